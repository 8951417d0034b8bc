"""Packed indexes, and reading the entries back from the last mode's."""

import mmap

import numpy as np
import pytest

from platforms import posix_only
from tensor_cases import HUGE, canonical
from train_cases import assert_close


def packed(engine, rows, width=None):
    rows = np.asarray(rows, np.uint64)
    words, frames = engine.pack_rows(rows if rows.ndim == 2 else rows[:, None], width)
    return engine.Stored(
        words, None, len(rows), engine.Stored(frames, None) if width is None else width
    )


def index_of(engine, shape, keys, starts, slices, values, table):
    """The last mode's index. All but the table are numbers, or are packed already."""
    fences = engine.Stored(np.array(keys[:: engine.KEYS_PER_FENCE], np.uint32), None)
    slices, values = (
        part if isinstance(part, engine.Stored) else packed(engine, part, width)
        for part, width in [(slices, (shape[-1] - 1).bit_length()), (values, 9)]
    )
    keys, starts = packed(engine, keys), packed(engine, starts)
    return engine.FibreIndex(shape, len(shape) - 1, keys, fences, starts, slices, values, table)


def assert_reads(index, begin, end, coords, values):
    found, entries = index.read_entries(begin, end)
    np.testing.assert_array_equal(found, coords)
    np.testing.assert_array_equal(entries.coords, coords)
    np.testing.assert_array_equal(entries.values, values)


@pytest.mark.parametrize(
    "shape",
    [(70_000,), (9000, 1), (3, 2**16), (40, 50, 60), (2**31 - 1,) * 4, (2,) * 70, HUGE]
    + [(300, 2**bits) for bits in (7, 28, 29)],
)
def test_any_span_of_the_entries_is_read_back(engine, rng, shape):
    coords, _, entries = canonical(engine, shape, 40_000, rng)
    keys, starts, _, _ = engine.list_fibres(entries, len(shape) - 1)
    count = coords.shape[1]
    table, codes = rng.normal(size=300), rng.integers(300, size=count)
    index = index_of(engine, shape, keys, starts, coords[-1], codes, table)
    spans = [(0, count), (0, 1), (count - 1, count), *np.sort(rng.integers(count, size=(9, 2)))]
    for begin, end in spans:
        assert_reads(index, begin, end, coords[:, begin:end], table[codes[begin:end]])


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("keys", 9, 8),  # a repeat
        ("keys", 256, 254),  # the first of a block
        ("keys", 512, 510),  # the first of a task
        ("keys", 599, 600),
        ("starts", 0, 1),
        ("starts", 9, 8 * 16),
        ("starts", 256, 2**50),
        ("starts", 600, 9599),
        ("slices", 17, 0),
        ("slices", 31, 20),
        ("values", 5000, 2),
        ("table", 0, np.inf),
    ],
)
def test_entries_that_are_not_canonical_are_reported(engine, name, place, value):
    arrays = {
        "keys": np.arange(600)[:, None],
        "starts": 16 * np.arange(601),
        "slices": np.tile(np.arange(16), 600),
        "values": np.zeros(9600),
        "table": np.ones(2),
    }
    index_of(engine, (600, 20), **arrays).read_entries(0, 9600)
    arrays[name][place] = value
    with pytest.raises(engine.DamageError):
        index_of(engine, (600, 20), **arrays).read_entries(0, 9600)


@pytest.mark.parametrize(("column", "value"), [(0, 64), (0, 2**64 - 1), (1, 57), (1, 10)])
def test_a_frame_out_of_range_is_reported_and_never_followed(engine, column, value):
    words, frames = engine.pack_rows(np.arange(200, dtype=np.uint32)[:, None], None)
    frames[0, column] = value
    keys = engine.Stored(words, None, 200, engine.Stored(frames, None))
    fences, zeros = engine.Stored(np.zeros(1, np.uint32), None), packed(engine, np.zeros(200), 0)
    starts = packed(engine, np.arange(201))
    index = engine.FibreIndex((200, 1), 1, keys, fences, starts, zeros, zeros, np.ones(1))
    with pytest.raises(engine.DamageError, match="out of range"):
        index.read_entries(0, 200)


def test_an_item_wider_than_its_field_is_refused(engine):
    with pytest.raises(ValueError, match="too large"):
        engine.pack_rows(np.array([[8]], np.uint32), 3)


@pytest.fixture
def zeros(tmp_path):
    """Makes vectors of any length that take no room until they are written: sparse files."""

    def zeros(size, dtype=np.uint64):
        with open(tmp_path / "hole", "w+b") as file:
            file.truncate(size * np.dtype(dtype).itemsize)
            (tmp_path / "hole").unlink()
            return np.frombuffer(mmap.mmap(file.fileno(), 0), dtype)

    return zeros


@posix_only
def test_entries_past_two_to_the_32_are_gathered_and_read(engine, rng, zeros):
    """One fibre holds the first 2^32 + 256 entries, and those of the next two are looked at."""
    skipped, shape = 2**32 + 256, (3, 5)
    slices, codes, table = [0, 3, 4, 1, 2], [4, 0, 2, 7, 1], rng.normal(size=8)

    def after_a_hole(items):
        tail = engine.pack_rows(np.array(items, np.uint32)[:, None], 3)[0]
        words = zeros(skipped * 3 // 64 + len(tail))
        words[-len(tail) :] = tail
        return engine.Stored(words, None, skipped + 5, 3)

    starts = [0, skipped, skipped + 3, skipped + 5]
    index = index_of(
        engine, shape, [[0], [1], [2]], starts, after_a_hole(slices), after_a_hole(codes), table
    )
    coords = np.array([[1, 1, 1, 2, 2], slices])
    assert_reads(index, skipped, skipped + 5, coords, table[codes])

    matrix = np.zeros(shape)
    matrix[tuple(coords)] = table[codes]
    sketch = engine.Sketch([rng.random((3, 1, 2))], [], np.array([[1, 2]], np.int32))
    expected = matrix[sketch.indices()[:, 0]].T @ sketch.weighted_rows(np.arange(2))
    assert_close(engine.gather(index, sketch, 0, 2), expected)


@posix_only
def test_fibres_and_bit_offsets_past_two_to_the_32_are_found_and_read(engine, rng, zeros):
    """Each fibre has one entry. All before the last block are left as zeros, which sort first."""
    skipped, shape, far = 2**32, (2, 2**31 - 1, 1), 2**33
    fibres, seconds = skipped + 200, 7 * np.arange(200)

    def after_a_hole(rows, count):
        tail, (frame,) = engine.pack_rows(rows.astype(np.uint64)[:, None], None)
        words, frames = zeros(far // 64 + len(tail)), zeros(2 * (skipped // 256 + 1))
        words[-len(tail) :], frames[-2:] = tail, (far, frame[1])
        return engine.Stored(words, None, count, engine.Stored(frames, None))

    keys = after_a_hole(2**31 + seconds, fibres)
    starts = after_a_hole(skipped + np.arange(201), fibres + 1)
    fences = zeros(skipped // 256 + 1, np.uint32)
    fences[-1] = 2**31
    empty = engine.Stored(np.empty(0, np.uint64), None, fibres, 0)
    fenced = engine.Stored(fences, None)
    index = engine.FibreIndex(shape, 2, keys, fenced, starts, empty, empty, np.array([2.5]))
    coords = np.array([np.ones(200), seconds, np.zeros(200)])
    assert_reads(index, skipped, fibres, coords, np.full(200, 2.5))

    # Over short modes with keys of as many bits, a sketch can be made to look the same keys up.
    sizes = (2**16, 2**16)
    index = engine.FibreIndex((*sizes, 1), 2, keys, fenced, starts, empty, empty, np.array([2.5]))
    draws = np.array([[2**15] * 3, [14, 15, 700]], np.int32)
    sketch = engine.Sketch([rng.random((size, 1, 1)) for size in sizes], [], draws)
    is_listed = sketch.indices()[:, 1] % 7 == 0
    expected = 2.5 * is_listed[None] @ sketch.weighted_rows(np.arange(3))
    assert_close(engine.gather(index, sketch, 0, 3), expected)
