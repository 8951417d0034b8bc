import mmap
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import sparse

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save

VERSION_1 = Path(__file__).with_name("version_1.npz")
MATRIX = DENSE.reshape(4, 6)


def is_mapped(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def altered(tmp_path, **changes):
    with np.load(VERSION_1) as members:
        np.savez(tmp_path / "x.npz", **{**members, **changes})
    return tmp_path / "x.npz"


def test_a_version_1_file_still_reads():
    assert_reads_as(VERSION_1, np.pad(DENSE, [(0, 1), (0, 0), (0, 0)]))


def test_numpy_alone_opens_the_binary_form(tmp_path):
    ttals.write(tmp_path / "x.npz", ttals.SparseTensor([[0, 2], [1, 1]], [5, 6], (3, 4)))
    with np.load(tmp_path / "x.npz") as members:
        assert {name: array.tolist() for name, array in members.items()} == {
            "format": "ttals.sparse",
            "version": 1,
            "shape": [3, 4],
            "coords": [[0, 2], [1, 1]],
            "values": [5, 6],
        }


@pytest.mark.parametrize("count", [1, 7, 1000])
def test_the_binary_form_is_mapped_rather_than_read(tmp_path, count):
    ttals.write(tmp_path / "x.npz", ttals.SparseTensor([np.arange(count)] * 3, np.ones(count)))
    tensor = ttals.read(tmp_path / "x.npz")
    assert is_mapped(tensor.coords)
    assert is_mapped(tensor.values)


def test_a_dense_archive_of_ours_is_mapped(tmp_path):
    ttals.write(tmp_path / "x.npz", DENSE)
    assert is_mapped(ttals.read(tmp_path / "x.npz"))


def test_the_binary_form_may_be_written_by_numpy_in_any_row_order(tmp_path):
    coords = np.array([[1, 0, 1]], ">i4")
    path = altered(tmp_path, shape=[2], coords=coords, values=[1.0, 2.0, 4.0])
    assert_reads_as(path, np.array([2.0, 5.0]))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 4}, "upgrade ttals"),
        ({"version": "one"}, "no valid version"),
        ({"shape": [1, 1, 1]}, "its size is 1"),
        ({"shape": [4.0, 3.0, 2.0]}, "integers"),
        ({"values": [1.0]}, "(nnz,)"),
        ({"values": [1.0, 1, 1, np.nan]}, "absent entry means zero"),
        ({"format": "ttals.train"}, "ttals.load"),
    ],
)
def test_a_binary_file_that_breaks_the_format_is_refused(tmp_path, changes, cause):
    assert cause in refusal(altered(tmp_path, **changes))


@pytest.mark.parametrize("kind", ["sparse", "dense", "saved by NumPy"])
def test_a_flipped_bit_in_any_entry_is_refused(tmp_path, monkeypatch, rng, kind):
    for module in "crc", "archive":
        monkeypatch.setattr(f"ttals._io.binary.{module}.PIECE_BYTES", 1000)
    array, path = rng.random((9, 10, 11)), tmp_path / "x.npz"
    tensor = ttals.SparseTensor(np.nonzero(array), array.ravel())
    ttals.write(path, array if kind == "dense" else tensor)
    if kind == "saved by NumPy":  # whose members are not aligned
        np.savez(path, **dict(np.load(path)))
    assert_reads_as(path, array)
    sound = path.read_bytes()
    for member in [array] if kind == "dense" else [tensor.coords, tensor.values]:
        first = sound.index(member.tobytes())
        for place in 0, member.nbytes - 1, *rng.integers(member.nbytes, size=10):
            damaged = bytearray(sound)
            damaged[first + place] ^= 1 << int(rng.integers(8))
            assert "CRC" in refusal(save(tmp_path, bytes(damaged)))


def test_a_cut_off_archive_is_refused(tmp_path):
    assert "cut off" in refusal(save(tmp_path, VERSION_1.read_bytes()[:-30]))


def test_a_saved_train_is_pointed_to_load(tmp_path):
    ttals.TensorTrain([np.ones((1, 2, 1))]).save(tmp_path / "train.npz")
    assert "ttals.load" in refusal(tmp_path / "train.npz")


@pytest.mark.parametrize("save_arrays", [np.savez, np.savez_compressed])
def test_one_array_is_read_and_of_several_one_is_picked(tmp_path, save_arrays):
    path = tmp_path / "x.npz"
    save_arrays(path, x=DENSE)
    assert_reads_as(path)
    save_arrays(path, images=DENSE, labels=np.arange(4))
    assert "'images', 'labels'; pick one with array=" in refusal(path)
    assert "no array named 'x'" in refusal(path, array="x")
    assert_reads_as(path, array="images")


@pytest.mark.parametrize("format", ["coo", "csr", "csc", "bsr", "dia"])
def test_files_of_scipy(tmp_path, format):
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.coo_array(MATRIX).asformat(format))
    assert_reads_as(tmp_path / "x.npz", MATRIX)


@pytest.mark.parametrize("last", [0, 1])  # SciPy checks no starts of a matrix that looks empty
@pytest.mark.parametrize(("format", "data"), [(b"csr", [1.0]), (b"bsr", [[[1.0]]])])
def test_a_file_of_scipy_with_wild_indices_is_refused(tmp_path, format, data, last):
    members = {"indptr": [0, 10**9, last], "indices": [0], "data": data, "shape": [2, 2]}
    np.savez(tmp_path / "x.npz", format=format, **members)
    assert "damaged" in refusal(tmp_path / "x.npz")


def test_a_missing_scipy_gives_the_install_command(tmp_path, monkeypatch):
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.csr_array(MATRIX))
    monkeypatch.setitem(sys.modules, "scipy.sparse", None)
    with pytest.raises(ImportError, match="pip install scipy"):
        ttals.read(tmp_path / "x.npz")


@pytest.mark.parametrize("axes", [None, (1,), (0, 2)])
def test_files_of_pydata_sparse(tmp_path, axes):
    coo = sparse.COO.from_numpy(DENSE)
    sparse.save_npz(tmp_path / "x.npz", sparse.GCXS(coo, compressed_axes=axes) if axes else coo)
    assert_reads_as(tmp_path / "x.npz")


@pytest.mark.parametrize("fill_value", [1.0, np.nan])
def test_a_fill_value_is_refused(tmp_path, fill_value):
    sparse.save_npz(tmp_path / "x.npz", sparse.COO.from_numpy(DENSE, fill_value=fill_value))
    assert "absent entry means zero" in refusal(tmp_path / "x.npz")
