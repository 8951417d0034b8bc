import sys

import h5py
import numpy as np
import pytest
import scipy.sparse

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save
from ttals._files.binary import hdf5


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(hdf5, "STEP", 3)


def saved(tmp_path, arrays, **storage):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **storage)
    return tmp_path / "x.h5"


def coordinates(dense, base):
    indices = (np.argwhere(dense) + base).T.astype(np.uint64)
    return {
        **{f"MODE_{mode}": row for mode, row in enumerate(indices)},
        "VALUES": dense[dense != 0],
        "MIN_MODE_SET": indices.min(axis=1),
        "MAX_MODE_SET": indices.max(axis=1),
    }


@pytest.mark.parametrize("storage", [{}, {"chunks": (3, 2, 2), "compression": "gzip"}])
def test_one_array_is_read_and_mapped_if_it_lies_in_one_stretch(tmp_path, storage):
    path = saved(tmp_path, {"run/x": DENSE}, **storage)
    assert_reads_as(path)
    assert isinstance(ttals.read(path), np.memmap) == (not storage)


def test_of_several_arrays_one_is_picked(tmp_path):
    path = saved(tmp_path, {"run/x": DENSE, "y": [1, 2], "note": "text", "count": 3})
    assert "several arrays: 'run/x', 'y';" in refusal(path)
    assert_reads_as(path, array="run/x")


@pytest.mark.parametrize("base", [0, 1, (1, 0, 1)])
def test_coordinates_count_from_the_base_that_the_file_lists(tmp_path, base):
    assert_reads_as(saved(tmp_path, coordinates(DENSE, base)))


def test_coordinates_keep_leading_empty_slices_as_text_does(tmp_path):
    padded = np.pad(DENSE, [(2, 0), (0, 0), (0, 0)])
    assert_reads_as(saved(tmp_path, coordinates(padded, 1)), padded)


@pytest.mark.parametrize(
    ("indices", "options", "cause"),
    [
        ([1, 2, 3], {}, "one length"),
        ([1, 2, 3, -1], {}, "whole numbers from 0"),
        ([1, 2, 3, 3.5], {}, "whole numbers from 0"),
        ([1, 2, 3, 10**18], {}, "past the limit"),
        ([1, 2, 3, 9], {"shape": (4, 3, 2)}, "entry 4: the index 9 of mode 0"),
    ],
)
def test_bad_coordinates_are_refused(tmp_path, indices, options, cause):
    path = saved(tmp_path, coordinates(DENSE, 1) | {"MODE_0": indices})
    assert cause in refusal(path, **options)


def test_matlab_arrays_get_their_axes_back(tmp_path):
    matrix = scipy.sparse.csc_array(DENSE.reshape(4, 6))
    path = tmp_path / "x.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("X", data=DENSE.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=[[104], [105]]).attrs["MATLAB_class"] = np.bytes_("char")
        group = file.create_group("S")
        group.attrs["MATLAB_sparse"] = np.uint64(4)
        group.update(data=matrix.data, ir=matrix.indices, jc=matrix.indptr)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    assert "several arrays: 'S', 'X';" in refusal(path)
    assert_reads_as(path, array="X")
    assert_reads_as(path, matrix.toarray(), array="S")


def test_a_huge_claim_is_refused_with_the_limit(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", (10**5,) * 3, "f8", chunks=(8, 8, 8))
    assert "past the limit" in refusal(tmp_path / "x.h5")


def test_a_cut_off_file_is_refused(tmp_path):
    assert "cut off" in refusal(save(tmp_path, saved(tmp_path, {"x": DENSE}).read_bytes()[:-9]))


def test_a_missing_h5py_gives_the_install_command(tmp_path, monkeypatch):
    path = saved(tmp_path, {"x": DENSE})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        ttals.read(path)
