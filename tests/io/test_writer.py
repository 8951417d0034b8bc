import sys

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import ttals
from file_cases import DENSE, assert_reads_as, save
from platforms import posix_only, windows_only

finite = st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def sparse_tensors(draw):
    shape = draw(st.lists(st.integers(1, 4) | st.integers(1, 2**31 - 1), min_size=1, max_size=6))
    positions = st.tuples(*(st.integers(0, size - 1) for size in shape))
    entries = draw(st.dictionaries(positions, finite, max_size=8))
    coords = np.array(list(entries), np.int64).reshape(-1, len(shape)).T
    return ttals.SparseTensor(coords, list(entries.values()), shape)


@st.composite
def dense_tensors(draw):
    dtype = draw(st.sampled_from(["f8", ">f8", "f4", "f2", "i4", "u1", "?"]))
    elements = {"allow_nan": False, "allow_infinity": False}
    array = draw(
        arrays.arrays(dtype, arrays.array_shapes(max_dims=4, max_side=3), elements=elements)
    )
    return draw(st.sampled_from([array, array.T, array[::-2]]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips")


@pytest.mark.parametrize("name", ["x.tns", "x.tns.gz", "x.npz"])
@given(tensor=sparse_tensors())
def test_a_sparse_tensor_survives_bit_for_bit(folder, name, tensor):
    ttals.write(folder / name, tensor)
    found = ttals.read(folder / name)
    assert found.shape == tensor.shape
    np.testing.assert_array_equal(found.coords, tensor.coords)
    assert found.values.tobytes() == tensor.values.tobytes()


@pytest.mark.parametrize("name", ["x.npy", "x.npz"])
@given(array=dense_tensors())
def test_an_array_survives_bit_for_bit(folder, name, array):
    ttals.write(folder / name, array)
    found = ttals.read(folder / name)
    assert (found.shape, found.dtype, found.tobytes()) == (
        array.shape,
        array.dtype,
        array.tobytes(),
    )


@pytest.mark.parametrize("name", ["x.tns", "x.tns.gz"])
@given(array=dense_tensors())
def test_an_array_survives_text_as_its_nonzeros(folder, name, array):
    ttals.write(folder / name, array)
    assert_reads_as(folder / name, array.astype(float))


def test_another_librarys_tensor_is_written(tmp_path):
    ttals.write(tmp_path / "x.tns", scipy.sparse.csr_array(DENSE[0]))
    assert_reads_as(tmp_path / "x.tns", DENSE[0])


def test_gzip_is_written_without_isal(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "isal.igzip", None)
    ttals.write(tmp_path / "x.tns.gz", DENSE)
    assert_reads_as(tmp_path / "x.tns.gz")


@windows_only
def test_a_mapped_file_is_kept_whole_until_its_tensor_is_gone(tmp_path):
    ttals.write(path := tmp_path / "x.npy", DENSE)
    mapped = ttals.read(path)
    with pytest.raises(PermissionError, match="in use, and is unchanged"):
        ttals.write(path, mapped[::-1])
    assert list(tmp_path.iterdir()) == [path]
    np.testing.assert_array_equal(mapped, DENSE)
    del mapped
    ttals.write(path, DENSE[::-1])
    assert_reads_as(path, DENSE[::-1])


@posix_only
def test_a_mapped_file_can_be_written_over_itself(tmp_path):
    ttals.write(tmp_path / "x.npy", DENSE)
    ttals.write(tmp_path / "x.npy", ttals.read(tmp_path / "x.npy")[::-1])
    assert_reads_as(tmp_path / "x.npy", DENSE[::-1])


@pytest.mark.parametrize(
    ("name", "tensor", "cause"),
    [
        ("x.tns", np.array([1, np.nan]), "NaN"),
        ("x.npy", ttals.SparseTensor([[0]], [1]), "to_dense"),
        ("x.npy", np.zeros((2, 0)), "at least 1"),
        ("x.csv", DENSE, r"\.tns, \.tns\.gz, \.npz, \.npy"),
    ],
)
def test_a_failed_write_leaves_the_old_file_alone(tmp_path, name, tensor, cause):
    path = save(tmp_path, "old", name)
    with pytest.raises(ValueError, match=cause):
        ttals.write(path, tensor)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_train_is_pointed_to_save(tmp_path):
    with pytest.raises(TypeError, match=r"train\.save"):
        ttals.write(tmp_path / "x.npz", ttals.TensorTrain([np.ones((1, 2, 1))]))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".tns", ".npy", ".npz"])
def test_an_array_of_64_axes_survives(tmp_path, suffix):
    array = DENSE.reshape((1,) * 30 + DENSE.shape + (1,) * 31)
    ttals.write(tmp_path / f"x{suffix}", array)
    assert_reads_as(tmp_path / f"x{suffix}", array)
