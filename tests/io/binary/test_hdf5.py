import gzip
import sys

import h5py
import numpy as np
import pytest
import scipy.sparse

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr("ttals._io.binary.grids.STEP", 3)
    monkeypatch.setattr("ttals._io.binary.hdf5_coordinates.STEP", 3)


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


@pytest.mark.parametrize("name", ["run/x", "/run/x", "soft", "hard", "loop/run/x", "outside"])
def test_any_path_to_an_array_names_it_and_all_count_as_one(tmp_path, name):
    with h5py.File(saved(tmp_path, {"run/x": DENSE}), "a") as file:
        file.update(soft=h5py.SoftLink("/run/x"), hard=file["run/x"], loop=file["/"])
        file["outside"] = h5py.ExternalLink("x.h5", "soft")
    assert_reads_as(tmp_path / "x.h5", array=name)
    assert_reads_as(tmp_path / "x.h5")


def test_an_array_in_another_file_is_read_from_that_file(tmp_path):
    saved(tmp_path, {"padding": np.ones(99), "run/x": DENSE})
    with h5py.File(tmp_path / "master.h5", "w") as file:
        file.update(data=h5py.ExternalLink("x.h5", "run"), angles=np.arange(999.0))
    assert "several arrays: 'angles', 'data/x';" in refusal(tmp_path / "master.h5")
    assert_reads_as(tmp_path / "master.h5", array="data/x")


@pytest.mark.parametrize("link", [h5py.SoftLink("/data"), h5py.ExternalLink("gone.h5", "x")])
def test_a_broken_link_is_not_passed_over_silently(tmp_path, link):
    with h5py.File(saved(tmp_path, {"x": DENSE}), "a") as file:
        file["data"] = link
    with pytest.warns(UserWarning, match="'data' is a link to something that is missing"):
        assert_reads_as(tmp_path / "x.h5")
    assert "link to something that is missing" in refusal(tmp_path / "x.h5", array="data")


@pytest.mark.parametrize("size", [512, 4096, 1 << 20])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_user_block_of_any_size_is_skipped(tmp_path, size, pack):
    with h5py.File(tmp_path / "x.h5", "w", userblock_size=size) as file:
        file["x"] = DENSE
    block = b"1 1 1 1\n" * (size // 8)  # which would pass for a tensor
    assert_reads_as(save(tmp_path, pack(block + (tmp_path / "x.h5").read_bytes()[size:])))


def test_a_file_that_is_open_for_writing_is_read(tmp_path):
    with h5py.File(saved(tmp_path, {"x": DENSE}), "a"):
        assert_reads_as(tmp_path / "x.h5")


def test_elements_that_are_arrays_add_their_axes(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", (4,), np.dtype(("f8", (3, 2))))[...] = DENSE
    assert_reads_as(tmp_path / "x.h5")


def matlab_73(tmp_path, **variables):
    """Each variable is (class, array), or (class, fields) for a struct or an object."""

    def store(group, name, kind, value):
        if isinstance(value, dict):
            item = group.create_group(name)
            for key, field in value.items():
                store(item, key, "double", field)
        elif 0 in np.shape(value):
            item = group.create_dataset(name, data=np.array(np.shape(value), "u8"))
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            item = group.create_dataset(name, data=np.transpose(value))
        item.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(tmp_path / "x.mat", "w", userblock_size=512) as file:
        for name, (kind, value) in variables.items():
            store(file, name, kind, value)
    return tmp_path / "x.mat"


HANDLE = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")


@pytest.mark.parametrize(
    "other",
    [("double", np.zeros((0, 3))), ("string", HANDLE), ("table", HANDLE), ("inline", {"n": [[1]]})],
)
def test_what_is_not_data_in_matlab_neither_is_read_nor_hides_the_array(tmp_path, other):
    assert_reads_as(matlab_73(tmp_path, X=("double", DENSE), other=other))
    assert "not an array of numbers" in refusal(tmp_path / "x.mat", array="other")
    assert "no array of numbers" in refusal(matlab_73(tmp_path, other=other))


def test_a_real_array_is_not_chosen_over_a_complex_one(tmp_path):
    pairs = np.ones(DENSE.shape, [("real", "f8"), ("imag", "f8")])
    path = matlab_73(tmp_path, X=("double", pairs), rate=("double", [[100.0]]))
    assert "several arrays: 'X', 'rate';" in refusal(path)
    assert_reads_as(path, np.full(DENSE.shape, 1 + 1j), array="X")


def test_tensor_toolboxs_objects_are_read_from_version_73(tmp_path):
    entries = {"subs": np.argwhere(DENSE) + 1.0, "vals": DENSE[DENSE != 0][:, None]}
    for kind, fields in ("sptensor", entries), ("tensor", {"data": DENSE}):
        assert_reads_as(matlab_73(tmp_path, X=(kind, fields | {"size": [[4.0, 3, 2]]})))


def test_coordinates_with_a_mode_left_out_are_refused(tmp_path):
    arrays = coordinates(DENSE, 1)
    del arrays["MODE_1"], arrays["MIN_MODE_SET"]
    assert "lacks MODE_1" in refusal(saved(tmp_path, arrays))
