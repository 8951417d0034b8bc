import dask.array
import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, holey
from train_cases import assert_close, dense, random_train

SHAPE = (6, 7, 8)
TRAIN = random_train(SHAPE, 3)


def norms_of_slices(residual, mode):
    return np.sqrt(np.nansum(residual**2, axis=tuple({0, 1, 2} - {mode})))


@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize(
    "kind",
    [
        np.asfortranarray,
        as_sparse,
        lambda array: dask.array.from_array(array, (4, 3, 5)),
        lambda array: ttals.decompose(array, max_error=1e-13, method="svd").train,
    ],
)
def test_slice_errors_agree_with_numpy(kind, mode):
    array = holey(SHAPE)
    assert_close(TRAIN.slice_errors(kind(array), mode), norms_of_slices(array - dense(TRAIN), mode))


def test_unknown_entries_are_left_out():
    masked = np.ma.masked_equal(holey(SHAPE), 0)
    expected = norms_of_slices(masked.filled(np.nan) - dense(TRAIN), 1)
    assert_close(TRAIN.slice_errors(masked, 1), expected)
    assert_close(TRAIN.slice_errors(masked.filled(np.nan), 1), expected)


@pytest.mark.parametrize("kind", [np.asarray, as_sparse])
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_squares_do_not_overflow(kind, scale):
    errors = (scale * TRAIN).slice_errors(kind(scale * holey(SHAPE)), 0)
    assert_close(errors / scale, norms_of_slices(holey(SHAPE) - dense(TRAIN), 0))


def test_a_vast_sparse_tensor_is_not_made_dense():
    train = ttals.TensorTrain([np.eye(1000)[:1, :, None]] * 8)
    tensor = ttals.SparseTensor([[0, 5]] * 8, [3.0, 4.0], train.shape)
    assert train.slice_errors(tensor, 3)[:6] == pytest.approx([2, 0, 0, 0, 0, 4])


def test_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(6, 7, 8\), but the tensor \(6, 7\)"):
        TRAIN.slice_errors(np.ones((6, 7)), 0)
