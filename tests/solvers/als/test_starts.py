"""Each start is judged alone, since sweeps would hide a poor one."""

import numpy as np
import pytest

from tensor_cases import as_sparse, planted, true_fit, tt_svd_fit
from train_cases import assert_close, dense, random_train
from ttals import FunctionTensor, TensorTrain, decompose
from ttals._run.recipes.by_kind import make_plan
from ttals._solvers.als import starts
from ttals._solvers.goal import Goal
from ttals._solvers.solver import Job
from ttals._tensors.adapters import as_source

RANKS = (1, 3, 3, 1)
ARRAY = planted((20, 400, 25), 3, noise=0.1)
both_forms = pytest.mark.parametrize("form", [np.asarray, as_sparse])


def start_of(tensor, rng, method="exact", ranks=RANKS, max_error=None, **options):
    """The train from which a call with these arguments starts."""
    job = Job(Goal(tensor.shape, ranks, max_error), **options)
    plan = make_plan(as_source(tensor), method, job)
    return TensorTrain(plan.solvers[0].start(rng).train.cores())


def coarse(array, rng):
    job = Job(Goal(array.shape, RANKS))
    return TensorTrain(starts.coarse_start(array, starts.thinning(array, RANKS), job, rng).cores())


@both_forms
@pytest.mark.parametrize("init", ["svd", "randomized_svd", "auto"])
@pytest.mark.parametrize("shape", [(20, 400, 25), (30, 400, 25)], ids=["tiny", "larger"])
def test_the_svd_starts_and_the_default_have_the_fit_of_tt_svd(rng, form, init, shape):
    array = planted(shape, 3, noise=0.1)
    fit = true_fit(array, start_of(form(array), rng, init=init))
    assert fit == pytest.approx(tt_svd_fit(array, 3), abs=1e-4)


def test_a_given_start_is_the_given_train(rng):
    given = random_train(ARRAY.shape, 3)
    assert_close(dense(start_of(ARRAY, rng, init=given._stored)), dense(given))


def test_the_gaussian_start_is_centred_on_zero_and_small_beside_a_sparse_tensor(rng):
    train = start_of(as_sparse(1e-9 * ARRAY), rng, init="random")
    assert train.norm() == pytest.approx(1e-12 * np.linalg.norm(ARRAY), rel=1e-12, abs=0)
    assert abs(train.sum()) < 5 * train.norm()


def test_the_start_that_reads_nothing_leans_towards_the_constant_tensor(rng):
    array = np.broadcast_to(0.0, (30, 400, 25))
    train = start_of(array, rng, "sampled")
    assert abs(train.sum()) > 0.2 * train.norm() * np.sqrt(array.size)


def test_the_coarse_start_finds_the_other_modes_subspaces(rng):
    first = coarse(ARRAY, rng).cores[0][0]
    leading = np.linalg.svd(ARRAY.reshape(20, -1), full_matrices=False).U[:, :3]
    assert np.linalg.norm(leading.T @ first) > 0.999 * np.linalg.norm(first)


@pytest.mark.parametrize("hidden", [False, True])
def test_the_coarse_start_leads_to_the_fit_of_tt_svd(rng, hidden):
    array = ARRAY.copy()
    if hidden:  # the thinned copy is all zeros
        array[:, ::16] = 0
    assert decompose(array, init=coarse(array, rng), sweeps=2).fit > tt_svd_fit(array, 3) - 1e-6


def test_a_functions_start_recovers_a_sine_on_twelve_large_modes(rng):
    slopes, probes = rng.random(12), rng.integers(100, size=(1000, 12))
    tensor = FunctionTensor(lambda index: np.sin(index @ slopes), (100,) * 12)
    train = start_of(tensor, rng, "sampled", (1, *[2] * 11, 1))
    assert np.abs(train.entries(probes) - np.sin(probes @ slopes)).max() < 1e-8
