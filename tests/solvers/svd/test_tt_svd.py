import numpy as np
import pytest

from tensor_cases import hilbert, holey, planted, true_fit, tt_svd_fit
from ttals import decompose
from ttals._base import memory
from ttals._solvers.goal import Goal
from ttals._solvers.settings import SvdSettings
from ttals._solvers.svd import tt_svd as svd
from ttals._solvers.svd import unfolding


@pytest.fixture(params=["stored", "streamed"])
def small_blocks(request, monkeypatch):
    """Makes small tensors take the paths of large ones."""
    monkeypatch.setattr(SvdSettings, "BLOCK_ENTRIES", 64)
    monkeypatch.setattr(SvdSettings, "WORTH_MERGING", 0)
    if request.param == "streamed":
        monkeypatch.setattr(SvdSettings, "ALWAYS_KEPT", 0)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "shape", [(9, 10, 11, 8), (300, 4, 5), (2,) * 10, (5, 90, 7), (3, 1, 50, 2)]
)
def test_the_fit_is_tensorlys(shape, order):
    array = np.asarray(planted(shape, 5, noise=0.2), order=order)
    result = decompose(array, 3, method="svd")
    assert true_fit(array, result.train) == pytest.approx(tt_svd_fit(array, 3), abs=1e-10)
    assert result.fit == pytest.approx(tt_svd_fit(array, 3), abs=1e-10)
    assert (result.history, result.stop_reason) == ([], "direct")


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rank", [1, 3, 12])
@pytest.mark.parametrize("shape", [(2,) * 16, (3, 2, 5, 4, 2, 3, 7, 6, 2)])
def test_merged_modes_give_tensorlys_fit(shape, rank, order):
    assert next(svd.svd_steps(shape, (1, *[rank] * (len(shape) - 1), 1)))[0] > shape[0]
    array = np.asarray(planted(shape, 5, noise=0.2), order=order)
    result = decompose(array, rank, method="svd")
    expected = pytest.approx(tt_svd_fit(array, rank), abs=1e-10)
    assert (true_fit(array, result.train), result.fit) == (expected, expected)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("max_error", [1e-2, 1e-6, 1e-12])
def test_merged_modes_meet_a_target_with_the_ranks_of_single_steps(monkeypatch, max_error):
    array = (1 / np.arange(1, 2**16 + 1)).reshape((2,) * 16)
    merged = decompose(array, max_error=max_error, method="svd")
    monkeypatch.setattr(SvdSettings, "WORTH_MERGING", array.size + 1)
    assert merged.train.ranks == decompose(array, max_error=max_error, method="svd").train.ranks
    assert 1 - true_fit(array, merged.train) == pytest.approx(1 - merged.fit, rel=0.01, abs=0)
    assert 1 - merged.fit <= max_error


@pytest.mark.usefixtures("small_blocks")
def test_a_graded_spectrum_is_resolved():
    array = hilbert(30, 30, 30)
    result = decompose(array, 16, method="svd")
    assert 1 - true_fit(array, result.train) < 1e-12
    assert 1 - result.fit < 1e-12


@pytest.mark.parametrize("rank", [6, 9, 12])
def test_small_errors_are_reported_to_a_percent(rank):
    array = hilbert(30, 30, 30)
    result = decompose(array, rank, method="svd")
    error = 1 - tt_svd_fit(array, rank)
    assert [1 - result.fit, 1 - result.train.fit(array)] == pytest.approx(
        [error] * 2, rel=0.01, abs=0
    )


@pytest.mark.parametrize(
    "array",
    [
        holey((9, 8, 7, 6)),
        planted((130, 20, 30, 60), 12, noise=0.1),
        planted((400, 400, 30), 8, noise=1),
    ],
    ids=["small", "medium", "wide"],
)
def test_auto_reaches_the_fit_of_tt_svd(array):
    assert decompose(array, 4, rng=0).fit > decompose(array, 4, method="svd").fit - 1e-4


@pytest.mark.parametrize("max_error", [1e-7, 1e-9, 1e-12])
@pytest.mark.parametrize("shape", [(3, 20, 20), (4, 3, 30, 5), (40, 3), (3, 3, 3, 3, 3)])
def test_a_tight_target_gives_the_true_ranks(shape, max_error):
    for seed in range(25):
        ranks = decompose(planted(shape, 2, seed=seed), max_error=max_error).train.ranks
        assert max(ranks) == 2


def test_a_mapped_array_keeps_no_large_remainder_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(SvdSettings, "ALWAYS_KEPT", 0)
    np.save(tmp_path / "x.npy", planted((40, 9, 8), 2))
    mapped = np.asarray(np.load(tmp_path / "x.npy", mmap_mode="r"))[None]
    for array, is_streamed in (mapped, True), (mapped.copy(), False):
        after = unfolding.Unfolding(array).after(np.eye(40, 2))
        assert np.shares_memory(after.array, array) == is_streamed


@pytest.mark.parametrize("method", ["auto", "exact", "sampled", "svd", "randomized_svd"])
def test_an_array_of_64_axes_is_decomposed(method):
    array = planted((5, 6, 7), 2)
    spread = array.reshape((1,) * 20 + (5,) + (1,) * 21 + (6, 7) + (1,) * 20)
    np.testing.assert_allclose(
        decompose(spread, 2, method=method).train.to_dense(), spread, atol=1e-9
    )


@pytest.fixture
def memory_runs_out_after_one_step(monkeypatch):
    gram = unfolding.Unfolding.gram

    def gram_that_fills_memory(self):
        monkeypatch.setattr(memory, "NEVER_REFUSED", 0)
        monkeypatch.setattr(memory, "_tightest", lambda: (0, memory.Limit("the cap", 10**9)))
        return gram(self)

    monkeypatch.setattr(unfolding.Unfolding, "gram", gram_that_fills_memory)


@pytest.mark.usefixtures("memory_runs_out_after_one_step")
def test_a_step_reuses_the_memory_of_a_larger_one():
    array = planted((30, 20, 10), 5, noise=0.2)
    assert svd.tt_svd(array, Goal(array.shape, (1, 3, 3, 1)))[1].value == pytest.approx(
        tt_svd_fit(array, 3)
    )


@pytest.mark.usefixtures("memory_runs_out_after_one_step")
def test_a_step_larger_than_any_before_is_refused_if_it_cannot_fit():
    with pytest.raises(MemoryError, match="TT-SVD of a 60 by 40 unfolding would need"):
        svd.tt_svd(planted((10, 20, 40), 5, noise=0.2), Goal((10, 20, 40), (1, 3, 3, 1)))
