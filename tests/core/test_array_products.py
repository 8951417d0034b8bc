import numpy as np
import pytest

from train_cases import assert_close, dense_matrix, random_matrix_cores
from ttals import TensorTrainMatrix
from ttals._core import array_products

FACTORS = [
    ((7,), (5,)),
    ((2,) * 7, (2,) * 7),
    ((9, 8, 1), (1, 3, 11)),
    ((1, 3, 11), (9, 8, 1)),
    ((12, 5, 6), (10, 4, 7)),
]


@pytest.mark.parametrize(("rows", "columns"), FACTORS)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("is_split", [False, True], ids=["whole", "in many steps and blocks"])
def test_products_with_arrays_are_the_dense_ones(
    rows, columns, is_complex, is_split, rng, monkeypatch
):
    for name in ("LARGEST_MERGED", "STATE_NUMBERS", "THREADS_COST") if is_split else ():
        monkeypatch.setattr(array_products, name, 0)
    cores = random_matrix_cores(rows, columns, 3, is_complex=is_complex)
    matrix, expected = TensorTrainMatrix(cores), dense_matrix(cores)
    height, width = expected.shape
    for shape in (width,), (width, 1), (width, 37), (2, 3, width, 4):
        x = rng.standard_normal(shape)
        for array in x, x + 1j * x[::-1], np.asfortranarray(x, np.float32), x > 0:
            assert_close(matrix @ array, expected @ array)
    for shape in (height,), (37, height), (2, 3, height):
        array = rng.standard_normal(shape) * (1 + 2j)
        assert_close(array @ matrix, array @ expected)
    assert (matrix @ np.empty((width, 0))).shape == (height, 0)


def test_the_cheaper_end_goes_first():
    shrinking, growing = np.ones((1, 2, 500, 1)), np.ones((1, 500, 2, 1))
    for cores in [shrinking, growing], [growing, shrinking]:
        assert array_products.ArrayProduct(cores)._steps[0].matrix.shape == (2, 500)
