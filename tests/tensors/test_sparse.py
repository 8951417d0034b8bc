import pickle

import numpy as np
import pytest

from tensor_cases import as_sparse, holey
from ttals import SparseTensor


def test_repeated_entries_add_up_in_the_norm_too():
    tensor = SparseTensor([[1, 0, 1], [2, 0, 2]], [2.0, 3.0, 2.0])
    assert (tensor.shape, tensor.nnz, tensor.norm()) == ((2, 3), 2, 5.0)
    assert tensor.to_dense().tolist() == [[3, 0, 0], [0, 0, 4]]


@pytest.mark.parametrize("dtype", ["i1", "i2", ">i4", "u8", "f8"])
def test_coordinates_of_any_numeric_type_serve(dtype):
    tensor = SparseTensor(np.array([[127, 0], [1, 2]], dtype), np.array([1, 2], np.uint8))
    assert tensor.shape == (128, 3)
    assert tensor.coords.tolist() == [[0, 127], [2, 1]]


def test_the_tensor_and_its_inputs_cannot_change_each_other():
    coords, values = np.array([[0, 1]], np.int32), np.array([1.0, 2.0])
    tensor = SparseTensor(coords, values)
    coords[0, 0], values[0] = 1, 9
    assert tensor.to_dense().tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        tensor.values[0] = 9


def test_entries_stay_distinct_when_the_shape_is_past_64_bits():
    tensor = SparseTensor([[1, 0]] + [[0, 0]] * 4, [3.0, 4.0], (2**16,) * 5)
    assert tensor.values.tolist() == [4, 3]
    with pytest.raises(MemoryError, match="would need about 10\\^25 bytes"):
        tensor.to_dense()


def test_map_changes_the_stored_values_of_a_new_tensor():
    array = np.abs(holey((4, 5, 6)))
    tensor = as_sparse(array)
    np.testing.assert_allclose(tensor.map(np.log1p).to_dense(), np.log1p(array))
    np.testing.assert_array_equal(tensor.to_dense(), array)
    with pytest.raises(ValueError, match="one value for each"):
        tensor.map(np.sum)


def test_it_pickles_under_its_public_name():
    tensor = as_sparse(holey((4, 5, 6)))
    data = pickle.dumps(tensor)
    assert b"_tensors" not in data
    np.testing.assert_array_equal(pickle.loads(data).to_dense(), tensor.to_dense())
    assert repr(tensor) == f"SparseTensor(shape=(4, 5, 6), nnz={tensor.nnz})"


@pytest.mark.parametrize(
    ("coords", "values", "shape", "kind", "message"),
    [
        ([[0], [-1]], [1], None, ValueError, "mode 1 has the negative index -1"),
        ([[0], [5]], [1], (2, 5), ValueError, "mode 1 has the index 5, but its size is 5"),
        ([[10**18]], [1], None, ValueError, "past the limit"),
        ([[2**32]], [1], (5,), ValueError, "but its size is 5"),
        ([[0.5]], [1], None, ValueError, "whole numbers"),
        ([[True]], [1], None, TypeError, "not booleans"),
        ([[0, 1, 2], [0, 1, 2]], [1, 2], None, ValueError, r"pass coords\.T"),
        ([[0], [1]], [1], (2,), ValueError, "shape has 1 modes"),
        ([[0], [1]], [np.nan], None, ValueError, r"at \(0, 1\) is nan.*means zero, not unknown"),
        ([[0, 0]], [1e308, 1e308], None, ValueError, "is inf"),
        ([[1j]], [1], None, TypeError, "not complex"),
        ([[0]], [[1]], None, ValueError, "values must have the shape"),
        ([], [], None, ValueError, "needs shape="),
    ],
)
def test_bad_input_names_its_cause(coords, values, shape, kind, message):
    with pytest.raises(kind, match=message):
        SparseTensor(coords, values, shape)
