"""The indexed file, decoded with NumPy alone as docs/formats.md describes it."""

import errno
import os
import shutil
import zipfile

import numpy as np
import pytest

import ttals
from tensor_cases import HUGE, skewed_coords
from ttals import SparseTensor
from ttals._base.labelling import Labelling
from ttals._io.binary.indexer import write_canonical

pytestmark = pytest.mark.usefixtures("small_limits")


def tensor_of(shape, count, rng, distinct_values=9):
    coords = np.unique(skewed_coords(shape, count, rng), axis=1)
    return SparseTensor(
        coords, rng.choice(rng.normal(size=distinct_values), coords.shape[1]), shape
    )


def checksums(row):
    sums = []
    for start in range(0, row.nbytes, 4096):
        page = row.tobytes()[start : start + 4096]
        words = np.frombuffer(page + bytes(-len(page) % 8), "<u8")
        bits = words + np.arange(1, len(words) + 1, dtype="u8") * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
        sums.append(int((bits ^ bits >> 31).sum()) % 2**32)
    return sums


def keys_of(others, sizes):
    words, used = [np.zeros(others.shape[1], np.int64)], 0
    for indices, size in zip(others, sizes, strict=True):
        bits = (size - 1).bit_length()
        if (used := used + bits) > 32:
            words, used = [*words, np.zeros_like(words[0])], bits
        words[-1] = words[-1] << bits | indices
    return np.column_stack(words)


def fields_at(words, bits, widths):
    """The field of each width that starts at each bit."""
    stream = np.append(np.unpackbits(words.view("u1"), bitorder="little"), np.zeros(64, "u1"))
    items = np.zeros(len(bits), np.int64)
    for place in range(np.max(widths, initial=0)):
        items |= (stream[bits + place].astype(np.int64) << place) * (place < widths)
    return items


def below(limit, words, count):
    width = max(0, limit - 1).bit_length()
    assert len(words) == 4 * width * -(-count // 256)
    return fields_at(words, width * np.arange(count), width)


def framed(members, name, count):
    block, row = np.divmod(np.arange(count), 256)
    frames = members[f"frames_of_{name}"].astype(np.int64)[block]
    bases, widths = np.divmod(frames[:, 1:], 256)
    bits = (frames[:, 0] + row * widths.sum(1))[:, None] + widths.cumsum(1) - widths
    return bases + fields_at(members[name], bits.ravel(), widths.ravel()).reshape(bits.shape)


def assert_holds(path, tensor):
    members = dict(np.load(path))
    assert (members["format"], members["version"]) == ("ttals.sparse", 3)
    assert (tuple(members["shape"]), members["norm"]) == (tensor.shape, tensor.norm())
    assert members["nnz"] == tensor.nnz
    assert {"coords", "values"}.isdisjoint(members)
    for mode in range(len(tensor.shape)):
        others = np.delete(tensor.coords, mode, axis=0)
        order = np.lexsort([tensor.coords[mode], *others[::-1]])
        keys = framed(members, f"keys_{mode}", members["fibres"][mode])
        lengths = np.diff(framed(members, f"starts_{mode}", len(keys) + 1)[:, 0])
        sizes = tensor.shape[:mode] + tensor.shape[mode + 1 :]
        np.testing.assert_array_equal(
            keys.repeat(lengths, axis=0), keys_of(others[:, order], sizes)
        )
        assert len(np.unique(keys, axis=0)) == len(keys)
        np.testing.assert_array_equal(members[f"fences_{mode}"], keys[::256])
        slices = below(tensor.shape[mode], members[f"slices_{mode}"], tensor.nnz)
        values = members[f"values_{mode}"]
        if (table := members.get("value_table")) is not None:
            values = table[below(len(table), values, tensor.nnz)]
        np.testing.assert_array_equal(slices, tensor.coords[mode, order])
        assert values.tobytes() == tensor.values[order].tobytes()
    for name in [name for name in members if f"checksums_of_{name}" in members]:
        rows = members[name] if name.endswith("coords") else [members[name]]
        assert members[f"checksums_of_{name}"].tolist() == list(map(checksums, rows))


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ((1,), 1),
        ((9000,), 9000),
        ((2, 70_000), 9000),  # a slice outgrows a batch
        ((2, 3000, 3), 9000),  # and so does a fibre
        ((50, 60, 70), 9000),
        ((7, 1, 300, 6), 5000),
        (HUGE, 3000),
        ((2**31 - 1,) * 3, 3000),
        ((2,) * 70, 200),
    ],
)
def test_the_file_holds_the_tensor_and_each_modes_fibres(tmp_path, rng, shape, count):
    ttals.write(tmp_path / "x.npz", tensor := tensor_of(shape, count, rng), index=True)
    assert_holds(tmp_path / "x.npz", tensor)
    assert zipfile.ZipFile(tmp_path / "x.npz").testzip() is None
    found = ttals.read(tmp_path / "x.npz")
    assert (found.shape, found.nnz, found.norm()) == (shape, tensor.nnz, tensor.norm())
    np.testing.assert_array_equal(found.coords, tensor.coords, strict=True)
    assert found.values.tobytes() == tensor.values.tobytes()
    assert os.listdir(tmp_path) == ["x.npz"]


def test_scattered_counts_in_long_modes_take_under_thirty_bytes_each(tmp_path, rng, monkeypatch):
    monkeypatch.setattr("ttals._io.listing.BATCH_BYTES", 400_000)
    monkeypatch.setattr("ttals._io.binary.indexer.FEWEST_SAMPLED", 1 << 18)
    shape = (4821207, 1774269, 1805187)
    coords = rng.integers(shape, size=(100_000, 3)).T  # each entry is a fibre of every mode
    ttals.write(tmp_path / "x.npz", SparseTensor(coords, rng.geometric(0.5, 100_000)), index=True)
    assert (tmp_path / "x.npz").stat().st_size < 30 * 100_000


@pytest.mark.parametrize("sizes", [[1], [0, 255, 1, 256], [4000]])
def test_the_bytes_do_not_depend_on_the_batches(tmp_path, rng, sizes):
    tensor = tensor_of((5, 40, 30), 3000, rng)
    ttals.write(tmp_path / "x.npz", tensor, index=True)
    cuts = np.cumsum(np.resize(sizes, 4000))
    cuts = cuts[cuts < tensor.nnz]
    batches = zip(np.split(tensor.coords, cuts, 1), np.split(tensor.values, cuts), strict=True)
    write_canonical(tmp_path / "y.npz", tensor.shape, batches, 0, Labelling(), False)
    assert (tmp_path / "y.npz").read_bytes() == (tmp_path / "x.npz").read_bytes()


def test_batches_out_of_order_are_refused(tmp_path):
    batches = [(np.array([[index]], np.int32), np.ones(1)) for index in (1, 1)]
    with pytest.raises(ValueError, match="lexicographic order"):
        write_canonical(tmp_path / "x.npz", (2,), batches, 2, Labelling(), False)
    assert os.listdir(tmp_path) == []


def test_values_that_are_too_many_for_codes_are_stored_as_they_are(tmp_path, rng, monkeypatch):
    monkeypatch.setattr("ttals._io.listing.BATCH_BYTES", 400_000)
    tensor = tensor_of((200, 300, 400), 90_000, rng, distinct_values=10**6)
    ttals.write(tmp_path / "x.npz", tensor, index=True)
    assert "value_table" not in np.load(tmp_path / "x.npz")
    assert_holds(tmp_path / "x.npz", tensor)


@pytest.mark.parametrize("values", [[], [0.0], [0.0, -0.0, 5e-324, -1e300]])
def test_empty_and_extreme_tensors_survive(tmp_path, values):
    tensor = SparseTensor([np.arange(len(values))] * 3, values, (90, 80, 70))
    ttals.write(tmp_path / "x.npz", tensor, index=True)
    assert_holds(tmp_path / "x.npz", tensor)
    assert ttals.decompose(ttals.read(tmp_path / "x.npz"), 2, rng=0).fit == pytest.approx(1)


def test_the_samples_are_entries_taken_with_their_stated_chances(tmp_path, rng):
    tensor = tensor_of((50, 60, 70), 40_000, rng).map(lambda values: np.append(values[1:], 1e6))
    ttals.write(tmp_path / "x.npz", tensor, index=True)
    members, dense = np.load(tmp_path / "x.npz"), tensor.to_dense()
    for name in "start", "probe":
        values, (floor, scale) = members[f"{name}_values"], members[f"{name}_chances"]
        np.testing.assert_array_equal(dense[tuple(members[f"{name}_coords"])], values)
        assert len(values) == pytest.approx(tensor.nnz / 4, rel=0.1)
        squares = values[:-1] ** 2 / np.minimum(1, floor + (values[:-1] / scale) ** 2)
        assert (values[-1], squares.sum()) == (
            1e6,
            pytest.approx(np.sum(tensor.values[:-1] ** 2), 0.05),
        )


def test_a_file_without_indexes_stays_version_1(tmp_path, rng):
    ttals.write(tmp_path / "x.npz", tensor_of((5, 6), 9, rng))
    assert np.load(tmp_path / "x.npz")["version"] == 1


@pytest.mark.parametrize(
    ("name", "tensor", "index", "message"),
    [
        ("x.npz", np.ones((2, 2)), True, "indexes are for sparse tensors"),
        ("x.tns", SparseTensor([[0]], [1]), True, "only an .npz file can hold indexes"),
        ("x.npz", SparseTensor([[0]], [1]), "yes", "index must be True or False"),
        ("x.npz", SparseTensor([[0, 1, 2]], [1.5e308] * 3), True, "norm is past"),
    ],
)
def test_what_cannot_be_indexed_is_refused(tmp_path, name, tensor, index, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ttals.write(tmp_path / name, tensor, index=index)
    assert os.listdir(tmp_path) == []


def test_too_little_disk_is_refused_before_anything_is_written(tmp_path, rng, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=50_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr(zipfile.ZipFile, "open", pytest.fail)
    with pytest.raises(OSError, match=r"needs about [\d.]+ kB more in .*but 50 kB is free"):
        ttals.write(tmp_path / "x.npz", tensor_of((50, 60, 70), 9000, rng), index=True)
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
@pytest.mark.parametrize(
    "step", ["ttals._io.scratch.read_into", "os.fsync", "ttals._core.engine.engine.page_checksums"]
)
def test_a_failure_leaves_the_old_file_and_no_other(tmp_path, rng, monkeypatch, failure, step):
    def fail(*_):
        raise failure

    (tmp_path / "x.npz").write_text("precious")
    monkeypatch.setattr(step, fail)
    with pytest.raises(type(failure)):
        ttals.write(tmp_path / "x.npz", tensor_of((50, 60, 70), 9000, rng), index=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
