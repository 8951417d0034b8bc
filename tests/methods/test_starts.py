"""Each start is judged alone, since sweeps would hide a poor one."""

import numpy as np
import pytest

from tensor_cases import as_sparse, planted, true_fit, tt_svd_fit
from train_cases import assert_close, dense, random_train
from ttals import FunctionTensor, TensorTrain, decompose
from ttals._core.sweep import Sweeper
from ttals._methods import starts
from ttals._methods.exact import ExactAls
from ttals._methods.method import Problem
from ttals._methods.sampled import SampledAls
from ttals._tensors.adapters import as_operand

RANKS = (1, 3, 3, 1)
ARRAY = planted((20, 400, 25), 3, noise=0.1)
both_forms = pytest.mark.parametrize("form", [np.asarray, as_sparse])


def problem_of(tensor):
    return Problem(as_operand(tensor), Sweeper())


def built(start, tensor, rng):
    return TensorTrain(start.build(problem_of(tensor), RANKS, rng).cores())


@both_forms
@pytest.mark.parametrize("start", [starts.SVD, starts.RANDOMIZED_SVD], ids=["svd", "randomized"])
def test_the_svd_starts_have_the_fit_of_tt_svd(rng, form, start):
    fit = true_fit(ARRAY, built(start, form(ARRAY), rng))
    assert fit == pytest.approx(tt_svd_fit(ARRAY, 3), abs=1e-4)


@both_forms
def test_the_start_with_spare_ranks_has_the_fit_of_tt_svd(rng, form):
    cores = ExactAls(problem_of(form(ARRAY))).start(RANKS, rng).cores()
    assert true_fit(ARRAY, TensorTrain(cores)) == pytest.approx(tt_svd_fit(ARRAY, 3), abs=1e-4)


def test_a_given_start_is_the_given_train(rng):
    given = random_train(ARRAY.shape, 3)
    assert_close(dense(built(starts.given_start(given.cores), ARRAY, rng)), dense(given))


def test_the_gaussian_start_is_centred_on_zero_and_small_beside_a_sparse_tensor(rng):
    train = built(starts.GAUSSIAN, as_sparse(1e-9 * ARRAY), rng)
    assert train.norm() == pytest.approx(1e-12 * np.linalg.norm(ARRAY), rel=1e-12, abs=0)
    assert abs(train.sum()) < 5 * train.norm()


def test_the_start_for_growth_leans_towards_the_constant_tensor(rng):
    train = TensorTrain(ExactAls(problem_of(ARRAY)).start_for_growth(RANKS, rng).cores())
    assert abs(train.sum()) > 0.2 * train.norm() * np.sqrt(ARRAY.size)


def test_the_coarse_start_finds_the_other_modes_subspaces(rng):
    first = built(starts.COARSE, ARRAY, rng).cores[0][0]
    leading = np.linalg.svd(ARRAY.reshape(20, -1), full_matrices=False).U[:, :3]
    assert np.linalg.norm(leading.T @ first) > 0.999 * np.linalg.norm(first)


@pytest.mark.parametrize("hidden", [False, True])
def test_the_coarse_start_leads_to_the_fit_of_tt_svd(rng, hidden):
    array = ARRAY.copy()
    if hidden:  # the thinned copy is all zeros
        array[:, ::16] = 0
    start = built(starts.COARSE, array, rng)
    assert decompose(array, init=start, sweeps=2).fit > tt_svd_fit(array, 3) - 1e-6


def test_a_functions_start_recovers_a_sine_on_twelve_large_modes(rng):
    slopes, probes = rng.random(12), rng.integers(100, size=(1000, 12))
    problem = problem_of(FunctionTensor(lambda index: np.sin(index @ slopes), (100,) * 12))
    train = TensorTrain(SampledAls(problem).start((1, *[2] * 11, 1), rng).cores())
    assert np.abs(train.entries(probes) - np.sin(probes @ slopes)).max() < 1e-8
