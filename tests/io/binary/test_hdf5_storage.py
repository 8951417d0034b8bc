import h5py
import numpy as np
import pytest

import ttals
from file_cases import DENSE, assert_reads_as, refusal


def virtual(path, sources, shape=DENSE.shape):
    layout = h5py.VirtualLayout(shape, "f8")
    for key, source in sources:
        layout[key] = source
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset("stack", layout)
    return path


@pytest.fixture
def frames(tmp_path):
    for at, frame in enumerate(DENSE):
        with h5py.File(tmp_path / f"{at}.h5", "w") as file:
            file["frame"] = frame
    return [(at, h5py.VirtualSource(f"{at}.h5", "frame", (3, 2))) for at in range(4)]


def test_a_virtual_dataset_finds_its_parts_beside_it(tmp_path, frames):
    assert_reads_as(virtual(tmp_path / "inner.h5", frames))
    inner = h5py.VirtualSource("inner.h5", "stack", DENSE.shape)
    assert_reads_as(virtual(tmp_path / "outer.h5", [(..., inner)]))


def test_a_virtual_dataset_may_be_made_from_its_own_file(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["raw"] = np.vstack([DENSE, DENSE])
    part = h5py.VirtualSource(".", "raw", (8, 3, 2))[4:]
    assert_reads_as(virtual(tmp_path / "x.h5", [(..., part)]), array="stack")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [(None, "is missing"), ({"other": DENSE[2]}, "not in that"), ({"frame": [[1, 2]]}, "small")],
)
def test_a_part_that_is_not_there_is_not_zeros(tmp_path, frames, arrays, cause):
    (tmp_path / "2.h5").unlink()
    if arrays:
        with h5py.File(tmp_path / "2.h5", "w") as file:
            file.update(arrays)
    assert cause in refusal(virtual(tmp_path / "x.h5", frames))


def test_a_virtual_dataset_that_is_made_of_itself_is_refused(tmp_path):
    itself = h5py.VirtualSource(".", "stack", DENSE.shape)
    assert "made of itself" in refusal(virtual(tmp_path / "x.h5", [(..., itself)]))


def test_values_in_a_raw_file_are_read_whole_or_refused(tmp_path):
    raw = tmp_path / "x.raw"
    raw.write_bytes(bytes(8) + DENSE.tobytes())
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", DENSE.shape, "f8", external=[(str(raw), 8, h5py.h5f.UNLIMITED)])
    assert_reads_as(tmp_path / "x.h5")
    raw.write_bytes(DENSE.tobytes())
    assert "missing or cut off" in refusal(tmp_path / "x.h5")


def twelve_bits():
    kind = h5py.h5t.STD_I16LE.copy()
    kind.set_precision(12)
    kind.set_offset(3)
    return kind


def brain_float():
    kind = h5py.h5t.IEEE_F32LE.copy()
    kind.set_fields(15, 7, 8, 0, 7)
    kind.set_precision(16)
    kind.set_size(2)
    return kind


def other_bias():
    kind = h5py.h5t.IEEE_F32LE.copy()
    kind.set_ebias(120)
    return kind


@pytest.mark.parametrize("make_type", [twelve_bits, brain_float, other_bias])
def test_a_type_that_numpy_lays_out_otherwise_is_converted(tmp_path, make_type):
    values = np.arange(-12.0, 12).reshape(4, 3, 2)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        h5py.h5d.create(file.id, b"x", make_type(), h5py.h5s.create_simple(values.shape))
        file["x"][...] = values
    np.testing.assert_array_equal(ttals.read(tmp_path / "x.h5"), values)


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        storage = {"chunks": DENSE.shape, "compression": 39999, "allow_unknown_filter": True}
        dataset = file.create_dataset("x", DENSE.shape, "f8", **storage)
        dataset.id.write_direct_chunk((0, 0, 0), b"packed")
    assert "filter 39999 (unnamed), which is not installed" in refusal(tmp_path / "x.h5")


@pytest.mark.parametrize("second", [3, 1])
def test_parts_without_limits_must_be_equally_long(tmp_path, second):
    layout, endless = h5py.VirtualLayout((1, 2), "f8", (None, 2)), slice(0, h5py.h5s.UNLIMITED)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for column, length in enumerate([3, second]):
            file.create_dataset(f"{column}", data=np.ones(length), maxshape=(None,))
            layout[endless, column] = h5py.VirtualSource(file[f"{column}"])[endless]
        file.create_virtual_dataset("stack", layout)
    if second == 3:
        assert_reads_as(tmp_path / "x.h5", np.ones((3, 2)), array="stack")
    else:
        assert "too small" in refusal(tmp_path / "x.h5", array="stack")
