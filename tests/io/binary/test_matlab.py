import struct
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save


def saved(tmp_path, **variables):
    scipy.io.savemat(tmp_path / "x.mat", variables, do_compression=True)
    return tmp_path / "x.mat"


def test_the_only_array_is_read(tmp_path):
    assert_reads_as(saved(tmp_path, X=DENSE, title="pickups"))


def test_of_several_arrays_one_is_picked(tmp_path):
    matrix = DENSE.reshape(4, 6)
    path = saved(tmp_path, X=DENSE, S=scipy.sparse.csc_array(matrix))
    assert "several arrays: 'X', 'S';" in refusal(path)
    assert_reads_as(path, matrix, array="S")


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_a_sparse_matrix_is_read_without_a_warning_from_scipy(tmp_path):
    matrix = DENSE.reshape(4, 6)
    assert_reads_as(saved(tmp_path, S=scipy.sparse.csc_array(matrix)), matrix)


@pytest.mark.parametrize(
    "fields",
    [{"data": DENSE}, {"subs": np.argwhere(DENSE) + 1.0, "vals": DENSE[DENSE != 0][:, None]}],
)
def test_the_tensors_of_tensor_toolbox_are_read(tmp_path, fields):
    assert_reads_as(saved(tmp_path, X={**fields, "size": [4.0, 3.0, 2.0]}))


def test_another_struct_is_refused(tmp_path):
    assert "is a MATLAB struct" in refusal(saved(tmp_path, X={"weights": DENSE}, count=3))


def test_a_cut_off_file_is_refused(tmp_path):
    assert "cut off" in refusal(save(tmp_path, saved(tmp_path, X=DENSE).read_bytes()[:-20]))


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def numbers(name, values):
    head = element(6, struct.pack("<II", 9, 0)) + element(5, struct.pack("<ii", len(values), 1))
    return element(14, head + element(1, name) + element(2, values))


def test_objects_and_their_workspace_do_not_hide_the_array(tmp_path):
    names = b"".join(element(1, name) for name in (b"when", b"MCOS", b"datetime"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + numbers(b"", b"123"))
    cells = np.array([DENSE, "a"], object)
    content = saved(tmp_path, X=DENSE, none=np.zeros((0, 2)), s={"a": 1}, c=cells).read_bytes()
    path = save(tmp_path, content[:128] + opaque + content[128:] + numbers(b"", bytes(99)))
    assert_reads_as(path)
    assert "'when' is a MATLAB datetime" in refusal(path, array="when")
    assert "'none' is empty" in refusal(path, array="none")


def test_a_real_array_is_not_chosen_over_a_complex_one(tmp_path):
    path = saved(tmp_path, X=1j * DENSE, rate=100.0)
    assert "several arrays" in refusal(path)
    assert_reads_as(path, 1j * DENSE, array="X")


@pytest.mark.parametrize("last", [0, 2])
def test_a_sparse_matrix_with_wild_column_starts_is_refused(tmp_path, last):
    scipy.io.savemat(tmp_path / "x.mat", {"X": scipy.sparse.csc_array(np.eye(2))})
    sound, wild = (element(5, struct.pack("<3i", 0, *rest)) for rest in ([1, 2], [10**9, last]))
    content = (tmp_path / "x.mat").read_bytes().replace(sound, wild)
    assert "out of order" in refusal(save(tmp_path, content))


@pytest.mark.parametrize(
    "variable",
    [DENSE, scipy.sparse.csc_array(DENSE[0]), {"data": DENSE, "size": [4, 3, 2]}],
    ids=["dense", "sparse", "toolbox"],
)
@pytest.mark.filterwarnings("ignore")
def test_no_damaged_byte_crashes_the_reader(tmp_path, variable):
    scipy.io.savemat(tmp_path / "x.mat", {"X": variable})
    content, read = (tmp_path / "x.mat").read_bytes(), 0
    for at in range(128, len(content)):
        for byte in 0, 8, 14, 255:
            with suppress(ValueError, TypeError):
                ttals.read(save(tmp_path, content[:at] + bytes([byte]) + content[at + 1 :]))
                read += 1
    assert 0 < read < 4 * (len(content) - 128)
