"""Sweeps over the heavy slices of long modes, and the filling in of the others."""

import numpy as np
import pytest

import ttals
from tensor_cases import (
    as_sparse,
    assert_same_bits,
    design_matrix,
    planted,
    planted_in_factors,
    true_fit,
    with_light_slices,
)
from train_cases import assert_close
from ttals import SparseTensor, decompose
from ttals._base.team import Team
from ttals._solvers.als.heavy_slices import heavy_slices
from ttals._solvers.goal import Goal

pytestmark = pytest.mark.usefixtures("short_modes_are_long")


def kept_slices(tensor, rank):
    goal = Goal(tensor.shape, (1, *[rank] * (len(tensor.shape) - 1), 1))
    slices = heavy_slices(tensor._source, goal, Team(), np.random.default_rng(0))
    return slices and slices.kept


@pytest.mark.parametrize(
    ("shape", "modes"),
    [
        ((3000, 5, 6), [0]),
        ((5, 3000, 6), [1]),
        ((5, 6, 3000), [2]),
        ((600, 700), [0, 1]),
        ((3, 600, 700), [1, 2]),
        ((2, 700, 600, 2), [1, 2]),
        ((2, 600, 700, 2), [1, 2]),
        ((600, 2, 700), [0, 2]),
    ],
)
@pytest.mark.parametrize("mode_rank", [None, 3])
def test_every_light_slice_of_a_planted_train_is_recovered(shape, modes, mode_rank):
    array = with_light_slices(planted_in_factors(shape, 2, 3), modes)
    assert {
        mode: len(kept) for mode, kept in kept_slices(as_sparse(array), 2).items()
    } == dict.fromkeys(modes, 128)
    result = decompose(as_sparse(array), 2, mode_rank=mode_rank, init="random", rng=0)
    assert result.fit > 1 - 1e-6 > result.history[-1].fit
    assert all(core.flags.c_contiguous for core in result.train.cores)
    for mode in modes:
        others = tuple(axis for axis in range(array.ndim) if axis != mode)
        errors, norms = (np.sum(it**2, others) for it in (result.train.to_dense() - array, array))
        assert np.max(errors / norms) < 1e-10


@pytest.mark.parametrize("method", ["exact", "sampled", "randomized_svd"])
@pytest.mark.parametrize("is_indexed", [False, True])
@pytest.mark.usefixtures("small_limits")
def test_the_filled_core_is_the_least_squares_one_and_the_fit_is_exact(
    tmp_path, method, is_indexed
):
    array = with_light_slices(planted((7, 2000, 8), 4, noise=0.5), [1])
    ttals.write(tmp_path / "x.npz", as_sparse(array), index=is_indexed)
    result = decompose(ttals.read(tmp_path / "x.npz"), 3, method=method, rng=0)
    cores = result.train.cores
    best = np.linalg.lstsq(design_matrix(cores, 1), np.moveaxis(array, 1, -1).reshape(56, -1))[0]
    assert_close(cores[1].transpose(0, 2, 1).reshape(9, -1) / best, np.ones(best.shape), 1e-6)
    assert (result.fit, result.fit_is_estimate) == (
        pytest.approx(true_fit(array, result.train)),
        False,
    )
    assert result.fit > decompose(array, 3, method="exact", rng=0).fit - 2e-3


def test_the_sweeps_report_their_fit_to_the_whole_tensor():
    array, seen = with_light_slices(planted((7, 2000, 8), 4, noise=0.5), [1]), []
    result = decompose(as_sparse(array), 3, method="exact", rng=0, callback=seen.append)
    on_heavy_slices = np.zeros(array.shape)
    kept = kept_slices(as_sparse(array), 3)[1]
    on_heavy_slices[:, kept] = result.train.to_dense()[:, kept]
    assert seen == result.history
    assert seen[-1].fit == pytest.approx(
        1 - np.linalg.norm(array - on_heavy_slices) / np.linalg.norm(array)
    )


def test_the_heaviest_slices_are_kept_and_more_of_them_if_more_carry_the_fit():
    array = planted((5, 6000, 6), 2)
    for power, count in (1.5, 128), (0.8, 1024):
        scaled = array / (1 + np.arange(6000)[::-1, None]) ** power
        kept, weights = kept_slices(as_sparse(scaled), 2)[1], np.sum(scaled**2, axis=(0, 2))
        assert count / 8 < len(kept) <= count
        np.testing.assert_array_equal(kept, np.sort(np.argsort(-weights)[: len(kept)]))
        assert weights[kept].sum() > 0.96 * weights.sum()


@pytest.mark.parametrize(
    "array", [planted((5, 3000, 6), 2), np.ones((2, 3000, 2))], ids=["signed", "equal"]
)
def test_without_heavy_slices_all_are_solved(array):
    assert kept_slices(as_sparse(array), 2) is None


@pytest.mark.parametrize("share", [0.3, 0.003])
@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_pattern_that_lies_in_light_slices_alone_is_found(tmp_path, rng, share, is_indexed):
    array = np.zeros((6, 4000, 6))
    array[:4, :200, :4] = planted((4, 200, 4), 2) * (1 + rng.random((200, 1)))
    light = np.einsum("i,j,k", [1, 2], rng.choice([-1, 1], 3800), [2, -1])
    array[4:, 200:, 4:] = light * np.sqrt(share) * np.linalg.norm(array) / np.linalg.norm(light)
    assert kept_slices(as_sparse(array), 3) is None
    ttals.write(tmp_path / "x.npz", as_sparse(array), index=is_indexed)
    assert true_fit(array, decompose(ttals.read(tmp_path / "x.npz"), 3, rng=0).train) > 0.999


@pytest.mark.parametrize("mode_rank", [None, 25])
@pytest.mark.parametrize("long_mode", range(3))
def test_a_light_pattern_is_found_behind_many_heavy_ones(rng, long_mode, mode_rank):
    patterns = np.append(np.arange(600) % 24, np.full(4000, 24))
    values = np.append(1e4 / (20 + np.arange(600)), rng.uniform(0.5, 1.5, 4000))
    coords = np.insert([patterns, patterns], long_mode, rng.permutation(4600), axis=0)
    assert decompose(SparseTensor(coords, values), 25, mode_rank=mode_rank, rng=0).fit > 1 - 1e-6


def test_empty_slices_among_light_ones_stay_zero():
    array = with_light_slices(planted((4, 900, 5), 2), [1])
    coords = np.array(array.nonzero()) * [[1], [50], [200]]
    train = decompose(SparseTensor(coords, array[array != 0], (4, 45_000, 1000)), 2, rng=0).train
    assert_close(train[:, ::50, ::200].to_dense(), array, 1e-7)
    assert train.norm() == pytest.approx(np.linalg.norm(array))


@pytest.mark.parametrize("is_indexed", [False, True])
@pytest.mark.parametrize("mode_rank", [None, 4])
def test_a_resumed_run_keeps_its_slices(tmp_path, monkeypatch, is_indexed, mode_rank):
    array = with_light_slices(planted((7, 2000, 8), 4, noise=0.5), [1])
    ttals.write(tmp_path / "x.npz", as_sparse(array), index=is_indexed)
    tensor, path = ttals.read(tmp_path / "x.npz"), tmp_path / "run.npz"
    call = {"rank": 3, "mode_rank": mode_rank, "sweeps": 4, "tol": 0, "rng": 0}
    unbroken = decompose(tensor, **call)
    decompose(tensor, **call, checkpoint=path, callback=lambda sweep: sweep.index == 1)
    assert np.load(path)["heavy_slices_of_mode_1"].shape == (128,)
    monkeypatch.setattr("ttals._run.recipes.by_kind.heavy_slices", pytest.fail)
    assert_same_bits(decompose(tensor, **call, checkpoint=path).train, unbroken.train)


@pytest.mark.usefixtures("small_limits")
def test_an_indexed_file_stores_its_long_modes_weights(tmp_path, monkeypatch):
    monkeypatch.setattr("ttals._io.binary.indexer.FEWEST_WEIGHTS", 256)
    array = with_light_slices(planted((7, 2000, 8), 4), [1])
    ttals.write(tmp_path / "x.npz", as_sparse(array), index=True)
    expected = np.sum(array**2, axis=(0, 2)) / np.sum(array**2)
    assert_close(np.load(tmp_path / "x.npz")["weights_1"] / expected, np.ones(2000), 1e-6)
    monkeypatch.setattr("ttals._sources.sparse.indexed.PackedEntries.read", pytest.fail)
    assert len(kept_slices(ttals.read(tmp_path / "x.npz"), 3)[1]) == 128
