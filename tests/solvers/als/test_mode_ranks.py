"""ALS on factored cores. The runs start from random cores, so the sweeps must do the work."""

import numpy as np
import pytest
from tensorly.decomposition import tucker

import ttals
from tensor_cases import (
    as_sparse,
    assert_same_bits,
    chi_square_p,
    design_matrix,
    hilbert,
    leverage_distribution,
    planted,
    planted_in_factors,
    topic_counts,
    true_fit,
)
from train_cases import assert_close
from ttals import SparseTensor, TensorTrain, decompose
from ttals._base.memory import TooLargeError
from ttals._core.chain import Side, draw_design_rows, draw_factor_rows
from ttals._core.core import FactoredCore
from ttals._core.random_trains import random_train
from ttals._core.sweep import Sweeper
from ttals._solvers.als.exact import exact_update
from ttals._solvers.als.sampled import SampledUpdate
from ttals._solvers.als.schedule import SweepPlan
from ttals._sources.dense.chunked import ChunkedArray
from ttals._tensors.adapters import as_source

METHODS = "exact", "sampled"


def chunked(array):
    return ChunkedArray(array.shape, array.dtype, array.__getitem__, [5] * array.ndim)


def as_train(array):
    return decompose(array, max_error=1e-12, mode_rank=9).train


class Problem:
    """A random train of five modes, with its centre on the third."""

    shape = 4, 6, 9, 5, 3

    def __init__(self, rng):
        train = random_train(
            self.shape, (1, 3, 4, 3, 2, 1), rng.standard_normal, (None, 3, 4, 2, None)
        )
        self.left, self.core, self.right = Sweeper().walk(train, lambda *given: given[-1], 2)
        cores = [core.array().transpose(1, 0, 2) for core in (*self.left.cores, self.core)]
        cores += [core.array().transpose(2, 0, 1) for core in self.right.cores[::-1]]
        self.design, self.basis = design_matrix(cores, 2), self.core.split()[1]
        self.factor_design = self.design @ self.basis.reshape(4, -1).T
        self.array = planted(self.shape, 3, noise=0.3)
        self.target = np.moveaxis(self.array, 2, -1).reshape(-1, 9)

    def best_core(self):
        """Solve for the factor and then for the reduced core."""
        factor = np.linalg.qr(np.linalg.lstsq(self.factor_design, self.target)[0].T).Q
        return (factor @ np.linalg.lstsq(self.design, self.target @ factor)[0].T).reshape(9, 4, 3)


def test_rows_are_drawn_through_factored_cores_by_their_leverage_scores(rng):
    problem = Problem(rng)
    draws = draw_design_rows(problem.left, problem.right, rng, range(60_000))
    rows = np.ravel_multi_index(draws, (4, 6, 5, 3))
    assert chi_square_p(rows, leverage_distribution(problem.design)) > 1e-4


def test_a_factors_rows_are_drawn_by_their_own_leverage_scores(rng):
    problem = Problem(rng)
    draws = draw_factor_rows(problem.left, problem.right, problem.basis, rng, range(60_000))
    rows = np.ravel_multi_index(draws, (4, 6, 5, 3))
    assert chi_square_p(rows, leverage_distribution(problem.factor_design)) > 1e-4
    assert chi_square_p(rows, leverage_distribution(problem.design)) < 1e-9


@pytest.mark.parametrize("form", [np.asarray, as_sparse, chunked, as_train])
@pytest.mark.parametrize("side", Side)
def test_both_updates_find_the_least_squares_factor_and_reduced_core(rng, form, side):
    problem = Problem(rng)
    source, best = as_source(form(problem.array)), problem.best_core()
    given = problem.left, problem.right, problem.core
    if side is Side.RIGHT:
        given, best = (problem.right, problem.left, problem.core.turned()), best.mT
    assert_close(exact_update(source)(*given).array(), best, 1e-9)
    assert_close(SampledUpdate(source, SweepPlan(1_000_000), rng)(*given).array(), best, 0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.asarray, as_sparse])
@pytest.mark.parametrize("shape", [(12, 40, 15), (6, 14, 17, 5)])
def test_sweeps_recover_a_factored_train_and_never_form_a_core(monkeypatch, method, form, shape):
    array = planted_in_factors(shape, 4, 3)
    monkeypatch.setattr(FactoredCore, "array", pytest.fail)
    result = decompose(form(array), 4, mode_rank=3, method=method, init="random", rng=0)
    assert result.train.mode_ranks == (None, *[3] * (len(shape) - 2), None)
    assert true_fit(array, result.train) > 1 - 1e-6
    assert_close(result.train.factors[1].T @ result.train.factors[1], np.eye(3))


@pytest.mark.parametrize(("method", "loss"), [("exact", 1e-4), ("sampled", 5e-3)])
def test_three_modes_fit_as_tuckers_model_does(method, loss):
    array = planted_in_factors((20, 30, 25), 7, 6, noise=0.3)
    result = decompose(array, [4, 5], mode_rank=3, method=method, init="random", rng=0)
    core, _ = tucker(array, [4, 3, 5], tol=1e-10)
    expected = 1 - np.sqrt(1 - np.sum(core**2) / np.sum(array**2))
    assert result.fit == pytest.approx(true_fit(array, result.train), abs=1e-9)
    assert result.fit == pytest.approx(expected, abs=loss)


@pytest.mark.usefixtures("small_limits")
def test_an_indexed_file_nears_the_exact_fit_and_gains_on_its_start(tmp_path):
    ttals.write(tmp_path / "x.npz", tensor := topic_counts((60, 300, 80), 150_000), index=True)
    exact = decompose(tensor, 5, mode_rank=4, method="exact", rng=0)
    result = decompose(ttals.read(tmp_path / "x.npz"), 5, mode_rank=4, rng=0)
    assert (result.method, result.train.mode_ranks) == ("sampled", (None, 4, None))
    assert result.train.fit(tensor) == pytest.approx(exact.fit, rel=0.005)
    assert result.train.fit(tensor) == pytest.approx(result.fit, abs=4 * result.fit_error)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_an_error_target_takes_the_mode_rank_as_a_cap(method, form):
    array = planted_in_factors((12, 40, 30, 15), 5, 3)
    train = decompose(form(array), max_error=1e-3, mode_rank=8, method=method, rng=0).train
    assert true_fit(array, train) > 1 - 1e-3
    assert (train.ranks, train.mode_ranks) == ((1, 5, 5, 5, 1), (None, 3, 3, None))
    with pytest.warns(UserWarning, match="was not reached"):
        result = decompose(form(array), max_error=1e-3, mode_rank=2, method=method, sweeps=6, rng=0)
    assert result.stop_reason != "max_error"
    assert result.fit == pytest.approx(true_fit(array, result.train), abs=1e-9)


def test_a_very_sparse_tensor_keeps_its_heaviest_fibres(rng):
    coords = rng.integers(3000, size=(4, 5000))
    coords[[0, 2, 3], :60] = coords[[0, 2, 3], :3].repeat(20, axis=1)
    tensor = SparseTensor(coords, np.append(np.full(60, 3.0), rng.random(4940)))
    train = decompose(tensor, 3, mode_rank=3, rng=0).train
    assert train.entries(coords.T[:60]).min() > 2.99


@pytest.mark.parametrize(
    ("mode_rank", "ranks", "mode_ranks"),
    [
        (99, (1, 3, 3, 3, 1), (None, 9, 2, None)),
        (1, (1, 3, 3, 3, 1), (None, 1, 1, None)),
        ([None, 4, None, None], (1, 3, 3, 3, 1), (None, 4, None, None)),
        ([2, None, None, 9], (1, 2, 3, 3, 1), (2, None, None, 3)),
        ([None] * 4, (1, 3, 3, 3, 1), (None,) * 4),
    ],
)
@pytest.mark.parametrize("method", ["auto", "sampled", "svd", "randomized_svd"])
def test_mode_ranks_are_clipped_to_what_the_shape_allows(method, mode_rank, ranks, mode_ranks):
    array = planted((7, 12, 2, 8), 4, noise=0.1)
    result = decompose(array, 3, mode_rank=mode_rank, method=method, rng=0)
    assert (result.train.ranks, result.train.mode_ranks) == (ranks, mode_ranks)
    assert result.fit == pytest.approx(true_fit(array, result.train), abs=1e-9)


@pytest.mark.parametrize("mode_rank", [0, -2, [2, 2], [None, 0, None], 1.5, "3"])
def test_a_bad_mode_rank_is_refused(mode_rank):
    with pytest.raises(
        (ValueError, TypeError), match="mode_rank must be a positive integer, or a list of 3"
    ):
        decompose(hilbert(4, 5, 6), 2, mode_rank=mode_rank)


@pytest.mark.parametrize("of_start", [None, 2, 5])
@pytest.mark.parametrize("mode_rank", [None, 3])
def test_a_start_takes_the_mode_ranks_that_are_asked_for(of_start, mode_rank):
    array = planted_in_factors((12, 40, 15), 4, 3)
    start = decompose(planted((12, 40, 15), 4, seed=5), 4, mode_rank=of_start, rng=0).train
    train = decompose(array, init=start, mode_rank=mode_rank, rng=0).train
    assert train.mode_ranks == (None, mode_rank, None)
    assert true_fit(array, train) > 1 - 1e-9


@pytest.mark.parametrize("solve", [decompose, ttals.complete])
@pytest.mark.parametrize(
    ("mode_rank", "ranks"), [(2, (1, 3, 6, 7, 1)), ([1, None, None, 2], (1, 1, 7, 2, 1))]
)
def test_a_start_is_cut_to_the_ranks_that_mode_ranks_allow(solve, mode_rank, ranks):
    array = planted((3, 12, 11, 10), 7, noise=0.1)
    train = solve(array, init=decompose(array, 7).train, mode_rank=mode_rank, sweeps=2, rng=0).train
    again = solve(array, 7, init=train, mode_rank=mode_rank, sweeps=2, rng=0).train
    assert train.ranks == again.ranks == ranks
    assert max(rank or 0 for rank in train.mode_ranks) == 2


@pytest.mark.parametrize("method", METHODS)
def test_a_factored_run_resumes_to_the_same_bits(tmp_path, method):
    array = planted((12, 40, 9, 15), 4, noise=0.3)
    call = {"rank": 3, "mode_rank": 2, "method": method, "sweeps": 5, "tol": 0, "rng": 0}
    decompose(array, **call, checkpoint=tmp_path / "run", callback=lambda sweep: sweep.index == 1)
    assert_same_bits(
        decompose(array, **call, checkpoint=tmp_path / "run").train, decompose(array, **call).train
    )
    with pytest.raises(ValueError, match="mode_ranks"):
        decompose(array, **call | {"mode_rank": 3}, checkpoint=tmp_path / "run")


def test_a_train_too_large_to_form_is_decomposed_in_its_factors(rng):
    cores = [rng.normal(size=shape) for shape in [(1, 300, 300), (300, 2, 300), (300, 300, 1)]]
    train = TensorTrain(cores, factors=[None, rng.normal(size=(500_000, 2)), None])
    result = decompose(train, 300, mode_rank=2, sweeps=1, rng=0)
    assert result.train.fit(train) > 1 - 1e-9


def test_a_refusal_suggests_a_mode_rank_only_if_that_would_fit():
    def refusal(shape):
        with pytest.raises(TooLargeError) as caught:
            decompose(SparseTensor([[0], [0], [0]], [1], shape), 1000)
        return str(caught.value)

    assert "with mode_rank=" in refusal((3000, 200_000, 3000))
    assert "mode_rank" not in refusal((2 * 10**9, 200_000, 3000))
