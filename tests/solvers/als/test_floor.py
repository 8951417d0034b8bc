import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, holey, planted, topic_counts, true_fit
from ttals import SparseTensor, decompose
from ttals._base.team import Team
from ttals._core.chain import Canonical
from ttals._core.forms import as_canonical
from ttals._solvers.als.floor import if_well_above_floor


def floor_of(tensor, rank):
    """The fit of the heaviest fibres of the best mode."""
    held = 0
    for mode in range(len(tensor.shape)):
        _, fibre = np.unique(np.delete(tensor.coords, mode, 0), axis=1, return_inverse=True)
        held = max(held, np.sort(np.bincount(fibre.ravel(), tensor.values**2))[-rank:].sum())
    return 1 - np.sqrt(max(0, 1 - held / np.sum(tensor.values**2)))


def with_heavy_fibres(shape, count, mode, seed):
    """Scattered entries, and some fibres of small entries that outweigh the largest of those."""
    rng = np.random.default_rng(seed)
    coords = rng.integers(shape, size=(count + 6 * 30, len(shape))).T
    coords[:, count:] = coords[:, count::30].repeat(30, axis=1)
    coords[mode, count:] = rng.integers(shape[mode], size=6 * 30)
    values = np.append(rng.exponential(size=count), rng.choice([-2.5, 2.5], 6 * 30))
    return SparseTensor(coords, values, shape)


CASES = {
    "first mode": lambda seed: with_heavy_fibres((300,) * 5, 5000, 0, seed),
    "inner mode": lambda seed: with_heavy_fibres((40, 900, 50, 300), 3000, 2, seed),
    "last mode": lambda seed: with_heavy_fibres((2,) * 39 + (99,), 2000, 39, seed),
    "tiny": lambda seed: with_heavy_fibres((9, 12, 10, 11, 8), 300, 3, seed),
}


@pytest.mark.parametrize("method", ["auto", "sampled"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("rank", [1, 4])
def test_the_default_holds_at_least_the_heaviest_fibres(case, method, rank):
    tensor = CASES[case](rank)
    result = decompose(
        tensor, rank, method=method, samples=None if method == "auto" else 9000, rng=0
    )
    assert result.train.fit(tensor) >= (1 - 1e-9 if method == "auto" else 0.98) * floor_of(
        tensor, rank
    )


def test_so_does_a_run_that_its_rank_stops_short_of_a_target():
    tensor = CASES["first mode"](0)
    with pytest.warns(UserWarning, match="rank allows no more"):
        assert decompose(tensor, 4, max_error=0.1, rng=0).fit >= (1 - 1e-9) * floor_of(tensor, 4)


def test_so_does_a_tensor_that_would_start_from_a_sample(monkeypatch):
    monkeypatch.setattr("ttals._sources.sparse.nonzeros.WORTH_SAMPLING", 0)
    monkeypatch.setattr("ttals._sources.sparse.nonzeros.START_ENTRIES", 100)
    tensor = CASES["first mode"](0)
    assert decompose(tensor, 4, rng=0).fit >= (1 - 1e-9) * floor_of(tensor, 4)


@pytest.mark.parametrize("sampled", [False, True])
def test_so_does_an_indexed_file(tmp_path, request, sampled):
    if sampled:
        request.getfixturevalue("small_limits")
    tensor = CASES["first mode"](0)
    ttals.write(tmp_path / "x.npz", tensor, index=True)
    train = decompose(ttals.read(tmp_path / "x.npz"), 4, rng=0).train
    assert train.fit(tensor) >= 0.99 * floor_of(tensor, 4)


@pytest.mark.filterwarnings("ignore:samples=300 was ignored")
@pytest.mark.parametrize("method", ["auto", "sampled"])
@pytest.mark.parametrize(("order", "size"), [(100, 2), (30, 50), (40, 1000)])
def test_a_few_entries_in_many_modes_reach_an_error_target(rng, method, order, size):
    coords, values = rng.integers(size, size=(order, 10)), rng.uniform(1, 2, 10)
    tensor = SparseTensor(coords, values, (size,) * order)
    result = decompose(tensor, max_error=1e-5, method=method, samples=300, rng=0)
    assert (result.stop_reason, max(result.train.ranks)) == ("max_error", 10)
    np.testing.assert_allclose(result.train.entries(coords.T), values, rtol=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_so_do_equal_entries_which_random_directions_cannot_tell_apart(seed):
    strings = np.random.default_rng(seed).integers(2, size=(9, 120))
    result = decompose(SparseTensor(strings.T, np.ones(9), (2,) * 120), max_error=1e-6, rng=0)
    np.testing.assert_allclose(result.train.entries(strings), 1, rtol=1e-4)


def test_a_tensor_with_patterns_needs_no_sort_of_its_fibres(monkeypatch):
    monkeypatch.delattr("ttals._sources.sparse.nonzeros.SparseSource.heavy_fibres")
    tensor = topic_counts((300, 300, 300), 100_000)
    assert decompose(tensor, 4, rng=0).fit > 2 * floor_of(tensor, 4)


def test_a_tiny_tensor_that_its_rank_stops_short_of_a_target_holds_the_floor():
    tensor = SparseTensor([[0, 1, 1, 2], [0, 1, 2, 2], [1, 0, 1, 1]], np.ones(4))
    with pytest.warns(UserWarning, match="rank allows no more"):
        assert decompose(tensor, 1, max_error=0.01, rng=0).fit >= floor_of(tensor, 1) - 1e-9


@pytest.mark.parametrize("is_planted", [False, True])
def test_a_rough_start_is_kept_only_well_above_the_floor(rng, is_planted):
    array = planted((30, 40, 20), 2) if is_planted else holey((30, 40, 20), 0.002)
    rough = Canonical(
        rng.random((30, 2)), as_canonical(ttals.decompose(array, 2).train._stored).chain
    )
    found = if_well_above_floor(as_sparse(array)._source, Team(), rough)
    assert (found and true_fit(array, found.cores())) == (pytest.approx(1) if is_planted else None)
