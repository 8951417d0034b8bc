import mmap
import os

import numpy as np
import pytest
import scipy.sparse

from tensor_cases import HUGE, arrays_for, canonical, orthonormal_cores, skewed_coords
from train_cases import assert_close


def gathered(engine, arrays, sketch, shape, table=None, rows=None):
    stored = [engine.Stored(array, None) for array in arrays.values()]
    index = engine.FibreIndex(shape, sketch.mode, *stored, table)
    return engine.gather(index, sketch, *(rows or (0, sketch.size)))


def every_row(engine, count, rank, rng):
    """A sketch of all rows of a matrix, and its weighted design matrix."""
    sketch = engine.Sketch(
        [rng.random((count, 1, rank))], [], np.arange(count, dtype=np.int32)[None]
    )
    return sketch, sketch.weighted_rows(np.argsort(sketch.indices()[:, 0]))


@pytest.mark.parametrize(
    ("shape", "rank"),
    [((9,), 1), ((30, 25, 40), 19), ((7, 1, 300, 6), 3), (HUGE, 2), ((3,) * 40, 2)],
)
def test_gather_sums_exactly_the_drawn_fibres(engine, rng, shape, rank):
    coords, values, _ = canonical(engine, shape, 3000, rng)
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

        assert_close(
            gathered(engine, arrays_for(engine, coords, values, shape, mode), sketch, shape),
            expected,
        )


@pytest.mark.parametrize(
    "shape", [(3, 300, 500), (2**17, 2, 2**17), (2**31 - 1,) * 4, (2, 9, 1, 9)]
)
def test_fibres_are_listed_in_lexicographic_order(engine, rng, shape):
    coords, values, entries = canonical(engine, shape, 250_000, rng)
    for mode in range(len(shape) - 1):
        others = np.delete(coords, mode, axis=0)
        order = np.lexsort([coords[mode], *others[::-1]])
        _, starts, slices, moved = engine.list_fibres(entries, mode)
        np.testing.assert_array_equal(moved, values[order])
        np.testing.assert_array_equal(slices, coords[mode, order])
        firsts = np.flatnonzero(np.diff(others[:, order], prepend=-1).any(axis=0))
        np.testing.assert_array_equal(starts, [*firsts, len(values)])


@pytest.mark.parametrize("count", [0, 1, 255, 256, 257, 512, 1111])
def test_gather_finds_every_fibre_at_counts_around_the_fences(engine, rng, count):
    matrix = np.zeros((2000, 4))
    matrix[rng.choice(2000, count, replace=False)] = rng.random((count, 4)) + 1
    coords = np.array(matrix.nonzero(), np.int32)
    arrays = arrays_for(engine, coords, matrix[matrix > 0], matrix.shape, 1)
    sketch, design = every_row(engine, 2000, 2, rng)
    assert_close(gathered(engine, arrays, sketch, matrix.shape), matrix.T @ design)


def test_narrow_types_and_shares_of_the_rows_give_the_same_sums(engine, rng):
    shape = (90, 2**16)
    coords, _, _ = canonical(engine, shape, 200_000, rng)
    table, codes = rng.normal(size=300), rng.integers(300, size=coords.shape[1], dtype="u2")
    arrays = arrays_for(engine, coords, table[codes], shape, 1)
    arrays |= {
        "starts": arrays["starts"].astype("u4"),
        "slices": coords[1].astype("u2"),
        "values": codes,
    }
    sketch, design = every_row(engine, 90, 3, rng)
    total = sum(
        gathered(engine, arrays, sketch, shape, table, rows) for rows in [(0, 0), (0, 31), (31, 90)]
    )
    assert_close(total, scipy.sparse.coo_array((table[codes], coords), shape).T @ design)


def test_a_gather_in_several_rounds_has_the_same_bits_on_any_threads(engine, rng):
    shape, rank = (70, 3000, 70), 48
    array = rng.normal(size=shape) * (rng.random(shape) < 0.05)
    arrays = arrays_for(engine, np.array(array.nonzero(), np.int32), array[array != 0], shape, 1)
    left, right = rng.random((70, 1, 2)), rng.random((70, 1, rank))
    sketch = engine.Sketch([left], [right], np.indices((70, 70), np.int32).reshape(2, -1))
    sums = gathered(engine, arrays, sketch, shape)
    first, last = sketch.indices().T
    assert_close(sums, array[first, :, last].T @ sketch.weighted_rows(np.arange(sketch.size)))
    engine.set_threads(1)
    np.testing.assert_array_equal(gathered(engine, arrays, sketch, shape), sums)


@pytest.mark.parametrize(
    ("name", "value"),
    [("starts", -1), ("starts", 10**6), ("starts", 0), ("slices", -1), ("slices", 50)],
)
def test_a_number_out_of_range_is_reported_and_never_followed(engine, rng, name, value):
    coords = np.indices((40, 50), np.int32).reshape(2, -1)
    arrays = arrays_for(engine, coords, np.ones(2000), (40, 50), 1)
    arrays[name][20] = value
    with pytest.raises(engine.DamageError, match="out of range"):
        gathered(engine, arrays, every_row(engine, 40, 2, rng)[0], (40, 50))


def test_only_the_fetched_pages_are_checked(engine, rng):
    data = rng.integers(256, size=5 * 4096 + 13, dtype=np.uint8)
    checksums = engine.page_checksums(data)
    data[[4096, -1]] ^= 1
    stored = engine.Stored(data, checksums)
    stored.fetch(0, 4096)
    stored.fetch(2 * 4096, 5 * 4096)
    for span in (4095, 4097), (5 * 4096, 5 * 4096 + 1):
        with pytest.raises(engine.DamageError, match="checksum"):
            stored.fetch(*span)


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="the file must be dropped from cache")
def test_a_cold_file_is_not_read_one_fault_at_a_time(engine, tmp_path):
    data, resource = np.arange(500 * 512), pytest.importorskip("resource")

    def faults_of(read):
        with open(tmp_path / read.__name__, "w+b") as file:
            data.tofile(file)
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        mapping.madvise(mmap.MADV_RANDOM)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_majflt
        read(np.frombuffer(mapping, data.dtype))
        return resource.getrusage(resource.RUSAGE_SELF).ru_majflt - before

    if faults_of(np.sum) < 400:
        pytest.skip("this file system keeps its files in memory")
    checksums = engine.page_checksums(data)
    assert faults_of(lambda mapped: engine.Stored(mapped, checksums).fetch(0, len(data))) < 50


def test_values_are_encoded_by_their_bits(engine):
    codes = engine.encode_values(np.array([2.5, 0.0, -0.0, 7, 2.5]), np.array([-0.0, 2.5, 0.0]))
    assert codes.tolist() == [1, 2, 0, -1, 1]


def test_indexes_refuse_entries_out_of_order(engine):
    entries = engine.Entries(np.array([[1, 0]], np.int32), np.ones(2), (2,))
    with pytest.raises(ValueError, match="not canonical"):
        engine.list_fibres(entries, 0)
