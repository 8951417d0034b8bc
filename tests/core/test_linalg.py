import numpy as np
import pytest

from train_cases import assert_close
from ttals._core.linalg import invert_hermitian, multiply, multiply_in_place, norm, qr


@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
@pytest.mark.parametrize("condition", [1, 5, 500, 1e6, 1e20])
def test_qr_is_accurate_however_the_matrix_is_conditioned(rng, condition, scale):
    left, right = (np.linalg.qr(rng.standard_normal((rows, 9))).Q for rows in (3000, 9))
    matrix = scale * left * np.geomspace(1, 1 / condition, 9) @ right
    q, r = qr(matrix)
    assert_close(q.T @ q, np.eye(9), 1e-13)
    assert_close(q @ r, matrix, 1e-12)


def test_qr_completes_the_basis_of_a_zero_matrix():
    q, r = qr(np.zeros((2000, 4)))
    assert_close(q.T @ q, np.eye(4))
    assert not r.any()


@pytest.mark.parametrize("scale", [0, 1, 1e300, 1e-300])
def test_norm_is_safe_at_any_scale(scale):
    assert norm(np.full((100, 400), scale)) == pytest.approx(200 * scale, rel=1e-13, abs=0)


def test_wide_products_and_large_inverses_match_numpy(rng):
    factor = rng.standard_normal((1500, 451))
    gram = factor.T @ factor
    assert_close(multiply(factor.T, factor), gram)
    assert_close(invert_hermitian(gram), np.linalg.inv(gram))


@pytest.mark.parametrize("shape", [(1, 1), (1001, 13), (129, 64), (4000, 210)])
def test_a_product_can_take_the_place_of_its_left_factor(rng, shape):
    matrix, square = rng.normal(size=shape), rng.normal(size=(shape[1],) * 2)
    expected = matrix @ square
    assert multiply_in_place(matrix, square) is matrix
    np.testing.assert_allclose(matrix, expected, atol=1e-11)
