import numpy as np
import pytest
import scipy.sparse

from tensor_cases import orthonormal_cores
from train_cases import assert_close
from ttals._tensors.contraction import distinct_tuples

HUGE = (2**16,) * 5  # their product is past 2^64


def skewed_coords(shape, count, rng):
    return np.array([size * rng.random(count) ** 3 for size in shape], np.int32)


def canonical(engine, shape, count, rng):
    coords = np.ascontiguousarray(np.unique(skewed_coords(shape, count, rng), axis=1))
    values = rng.standard_normal(coords.shape[1])
    return coords, values, engine.Entries(coords, values, shape)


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
    ("shape", "rank"),
    [((9,), 1), ((30, 25, 40), 19), ((7, 1, 300, 6), 3), (HUGE, 2), ((3,) * 40, 2)],
)
def test_gather_sums_exactly_the_drawn_fibres(engine, rng, shape, rank):
    coords, values, entries = canonical(engine, shape, 3000, rng)
    for mode in range(0, len(shape), 1 + len(shape) // 10):
        sides = shape[:mode], shape[:mode:-1]
        left, right = (orthonormal_cores(side, [rank] * len(side), rng) for side in sides)
        # Some draws meet entries, and others are anywhere.
        draws = np.hstack([rng.choice(coords, 400, axis=1), skewed_coords(shape, 200, rng)])
        sketch = engine.Sketch(left, right, np.ascontiguousarray(np.delete(draws, mode, axis=0)))
        drawn = sketch.indices().tolist()
        row_at = dict(
            zip(map(tuple, drawn), sketch.weighted_rows(np.arange(len(drawn))), strict=True)
        )
        expected = np.zeros((shape[mode], sketch.unknowns))
        for index, value in zip(coords.T.tolist(), values, strict=True):
            along = index.pop(mode)
            expected[along] += value * row_at.get(tuple(index), 0)

        assert_close(engine.FibreIndex(entries, mode).gather(sketch), expected)


@pytest.mark.parametrize("count", [1, 15, 16, 17, 255, 256, 257, 4111])
def test_gather_finds_both_ends_of_every_fibre(engine, rng, count):
    """At counts around the sizes of the search tree's nodes."""
    matrix = np.zeros((60, 100))
    matrix.flat[rng.choice(matrix.size, count, replace=False)] = rng.random(count) + 1
    entries = engine.Entries(np.array(matrix.nonzero(), np.int32), matrix[matrix > 0], (60, 100))
    sketch = engine.Sketch([rng.random((60, 1, 2))], [], np.arange(60, dtype=np.int32)[None])
    expected = matrix[sketch.indices()[:, 0]].T @ sketch.weighted_rows(np.arange(60))
    assert_close(engine.FibreIndex(entries, 1).gather(sketch), expected)


def test_indexes_refuse_entries_out_of_order(engine):
    entries = engine.Entries(np.array([[1, 0]], np.int32), np.ones(2), (2,))
    with pytest.raises(ValueError, match="not canonical"):
        engine.FibreIndex(entries, 0)
