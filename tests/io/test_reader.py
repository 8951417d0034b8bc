import numpy as np
import pytest

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save, table


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"base": 2}, ValueError),
        ({"base": [1, 1, -1]}, ValueError),
        ({"base": True}, TypeError),
        ({"base": "1"}, TypeError),
        ({"shape": 4}, TypeError),
        ({"shape": (4, 0, 2)}, ValueError),
        ({"values": "count"}, TypeError),
        ({"array": 0}, TypeError),
        ({"threads": 0}, ValueError),
    ],
)
def test_bad_arguments_are_refused(tmp_path, options, error):
    with pytest.raises(error, match="must be"):
        ttals.read(save(tmp_path, table()), **options)


def test_a_file_descriptor_is_not_a_path():
    with pytest.raises(TypeError, match="name of a file"):
        ttals.read(0)


@pytest.mark.parametrize(
    ("suffix", "option", "value"),
    [(".tns", "array", "x"), (".npy", "base", 0), (".npz", "values", False)],
)
def test_an_option_that_would_do_nothing_is_refused(tmp_path, suffix, option, value):
    ttals.write(tmp_path / f"x{suffix}", DENSE)
    assert f"`{option}` option" in refusal(tmp_path / f"x{suffix}", **{option: value})


def test_a_shape_applies_to_binary_sparse_files_too(tmp_path):
    path = tmp_path / "x.npz"
    ttals.write(path, ttals.SparseTensor([[1]], [7]))
    assert_reads_as(path, np.array([0, 7.0, 0]), shape=[3])
    assert "its size is 1" in refusal(path, shape=[1])
    assert "does not suit" in refusal(path, shape=[3, 3])


def test_a_shape_must_match_a_dense_file(tmp_path):
    np.save(tmp_path / "x.npy", DENSE)
    assert_reads_as(tmp_path / "x.npy", shape=DENSE.shape)
    assert "reshape" in refusal(tmp_path / "x.npy", shape=(6, 4))
