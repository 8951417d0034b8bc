import numpy as np
import pytest
import scipy.io
import scipy.sparse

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


@pytest.mark.parametrize(
    "fields",
    [{"data": DENSE}, {"subs": np.argwhere(DENSE) + 1.0, "vals": DENSE[DENSE != 0][:, None]}],
)
def test_the_tensors_of_tensor_toolbox_are_read(tmp_path, fields):
    assert_reads_as(saved(tmp_path, X={**fields, "size": [4.0, 3.0, 2.0]}))


def test_another_struct_is_refused(tmp_path):
    assert "is a struct" in refusal(saved(tmp_path, X={"weights": DENSE}))


def test_a_cut_off_file_is_refused(tmp_path):
    assert "cut off" in refusal(save(tmp_path, saved(tmp_path, X=DENSE).read_bytes()[:-20]))
