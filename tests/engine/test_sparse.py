from bisect import bisect_right

import numpy as np
import pytest
import scipy.sparse

from tensor_cases import HUGE, canonical, skewed_coords
from train_cases import assert_close, dense, random_train
from ttals import TensorTrain
from ttals._sources.contraction import distinct_tuples


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ((1,), 50),
        ((7, 1, 5), 1),
        ((30, 40, 50), 5000),
        (HUGE, 3000),
        ((2,) * 70, 500),
        ((2**31 - 1,) * 3, 99),
    ],
)
def test_entries_are_sorted_and_their_repeats_added(engine, rng, shape, count):
    coords = np.tile(skewed_coords(shape, count, rng), 2)
    values = rng.standard_normal(2 * count)
    distinct, entry_of = np.unique(coords, axis=1, return_inverse=True)

    sorted_coords, sums = engine.Entries(coords, values, shape).canonicalize()

    np.testing.assert_array_equal(sorted_coords, distinct)
    np.testing.assert_array_equal(sums, np.bincount(entry_of.ravel(), values))


def test_a_bucket_larger_than_the_cache_is_sorted(engine, rng):
    coords = rng.integers(2**17, size=(1, 150_000), dtype=np.int32)
    sorted_coords, _ = engine.Entries(coords, np.ones(150_000), (2**30,)).canonicalize()
    np.testing.assert_array_equal(sorted_coords[0], np.unique(coords))


@pytest.mark.parametrize("at", [1, 4095, 4096, 9999])
def test_survey_finds_one_flaw_wherever_it_is(engine, at):
    coords, values = np.array(np.divmod(np.arange(10_000), 100), np.int32), np.ones(10_000)
    assert engine.Entries(coords, values, (100, 100)).canonical
    coords[:, at], values[at] = coords[:, at - 1], np.inf
    flawed = engine.Entries(coords, values, (100, 100))
    assert (flawed.canonical, flawed.finite, flawed.in_bounds) == (False, False, True)
    coords[1, at] = -1
    assert not engine.Entries(coords, values, (100, 100)).in_bounds


def test_a_census_estimates_distinct_tuples_and_is_that_of_its_parts(engine, rng):
    shape = (50, 3, 400, 90)
    coords, values, entries = canonical(engine, shape, 40_000, rng)
    estimates = distinct_tuples(entries.census(), len(values))
    for side, counts in zip((coords, coords[::-1]), estimates, strict=True):
        expected = [np.unique(side[:k], axis=1).shape[1] for k in range(1, 5)]
        assert counts == pytest.approx(expected, rel=0.1)
    parts = [engine.Entries(coords[:, k::3], values[k::3], shape).census() for k in range(3)]
    np.testing.assert_array_equal(np.max(parts, axis=0), entries.census())


@pytest.mark.parametrize("rank", [1, 3, 8, 13, 16, 67])
def test_bond_matrix_products_match_scipy(engine, rng, rank):
    coords, values, entries = canonical(engine, (60, 50, 300, 200), 40_000, rng)
    # Leaves are numbered with the mode next to the bond varying slowest.
    row = np.unique(coords[1] * 60 + coords[0], return_inverse=True)[1]
    column = np.unique(coords[2] * 200 + coords[3], return_inverse=True)[1]
    expected = scipy.sparse.csr_array((values, (row, column)))
    left, right = (rng.standard_normal((size, rank)) for size in expected.shape)

    matrix = engine.BondMatrix(entries, 2)

    assert_close(matrix.multiply(right), expected @ right)
    assert_close(engine.TransposedBondMatrix(matrix).multiply(left), expected.T @ left)


@pytest.mark.parametrize(("outer", "inner"), [(1, 1), (5, 8), (12, 7), (3, 35), (66, 2)])
def test_trie_kernels_match_numpy(engine, rng, outer, inner):
    coords, _, entries = canonical(engine, (200, 300, 2), 9000, rng)
    index, first = np.unique(coords[1::-1], axis=1)
    parent = np.unique(first, return_inverse=True)[1]
    level = engine.BondMatrix(entries, 2).level(False, 1)
    core = rng.standard_normal((300, outer, inner))
    rows, sums = (
        rng.standard_normal((parent.max() + 1, outer)),
        rng.standard_normal((len(index), outer)),
    )

    assert_close(level.descend(rows, core), np.einsum("na,nab->nb", rows[parent], core[index]))

    ascended = np.zeros((len(rows), inner))
    np.add.at(ascended, parent, np.einsum("na,nab->nb", sums, core[index]))
    assert_close(level.ascend(sums, core), ascended)

    sums, projected = rng.standard_normal((len(index), inner)), np.zeros_like(core)
    np.add.at(projected, index, np.einsum("na,nb->nab", rows[parent], sums))
    assert_close(level.project(rows, sums, False), projected.reshape(300, -1))
    assert_close(level.project(rows, sums, True), projected.transpose(0, 2, 1).reshape(300, -1))


@pytest.mark.parametrize(
    "shape", [(40,), (30, 40, 50), HUGE, (2,) * 70, (1, 2**31 - 1, 2**31 - 1, 9, 9)]
)
def test_entries_are_dealt_in_their_order_between_the_splitters(engine, rng, shape):
    coords, numbers = skewed_coords(shape, 20_000, rng), np.arange(20_000.0)
    coords[: len(shape) * 14 // 15, ::2] = 0  # many agree in all the bits that fit a key
    splitters = np.unique(coords[:, :9], axis=1)
    dividers = engine.Entries(splitters, np.zeros(splitters.shape[1]), shape)

    (dealt, values), starts = engine.Entries(coords, numbers, shape).deal(dividers)

    buckets = [bisect_right(splitters.T.tolist(), entry) for entry in coords.T.tolist()]
    order = np.argsort(buckets, kind="stable")
    np.testing.assert_array_equal(values, order)
    np.testing.assert_array_equal(dealt, coords[:, order])
    assert np.diff(starts).tolist() == np.bincount(buckets, minlength=len(starts) - 1).tolist()


def test_entries_are_sampled_by_their_chances_wherever_they_are_held(engine, rng):
    shape = (300, 300, 300)
    coords, _, _ = canonical(engine, shape, 200_000, rng)
    values = rng.choice([0, -1, 2, 5.0], coords.shape[1])

    def places(part, seed):
        taken = engine.Entries(coords[:, part], values[part], shape).sample(0.05, 4, seed)
        found = np.searchsorted(*(np.ravel_multi_index(it, shape) for it in (coords, taken[0])))
        np.testing.assert_array_equal(taken[1], values[found])
        return found

    taken = places(slice(None), 7)
    for value, chance in (0, 0.05), (-1, 0.1125), (2, 0.3), (5, 1):
        found, count = (values[taken] == value).sum(), (values == value).sum()
        assert found == pytest.approx(
            chance * count, abs=4 * np.sqrt(chance * (1 - chance) * count)
        )
    np.testing.assert_array_equal(places(slice(1, None, 2), 7), taken[taken % 2 == 1])
    other = places(slice(None), 8)
    assert np.isin(taken[values[taken] == 2], other).mean() == pytest.approx(0.3, abs=0.02)


def test_thinning_keeps_entries_by_their_slices_and_divides_by_the_chance(engine, rng):
    shape = (300, 300, 300)
    coords, _, _ = canonical(engine, shape, 200_000, rng)
    values = rng.choice([-1, 8.0], coords.shape[1])
    weights = [rng.choice(np.float32([0, 0.5, 1]), size) for size in shape]
    products = np.prod([weight[at] for weight, at in zip(weights, coords, strict=True)], axis=0)
    chances = np.minimum(1, np.abs(values) / 4 * (0.125 + products))
    kept, divided = engine.Entries(coords, values, shape).thinned(weights, 0.125, 4, 7)
    taken = np.searchsorted(*(np.ravel_multi_index(it, shape) for it in (coords, kept)))
    assert_close(divided, (values / chances)[taken])
    for chance in np.unique(chances):
        found, count = (chances[taken] == chance).sum(), (chances == chance).sum()
        assert abs(found - chance * count) <= 4 * np.sqrt(chance * (1 - chance) * count)


@pytest.mark.parametrize(("shape", "rank"), [((9,), 1), ((4, 5, 900), 19), ((7, 1, 30, 6), 8)])
def test_a_train_is_evaluated_at_the_nonzeros_from_either_end(engine, rng, shape, rank):
    coords, _, entries = canonical(engine, shape, 5000, rng)
    cores = random_train(shape, rank).cores
    expected = dense(TensorTrain(cores))[tuple(coords)]
    from_left = [core.transpose(1, 0, 2) for core in cores]
    from_right = [core.transpose(1, 2, 0) for core in cores[::-1]]
    assert_close(engine.entries_at_nonzeros(from_left, entries, False), expected)
    assert_close(engine.entries_at_nonzeros(from_right, entries, True), expected)
