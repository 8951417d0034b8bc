import operator
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given

from train_cases import (
    assert_close,
    decimal_entry,
    dense,
    random_train,
    scaled_cores,
    train_pairs,
    trains,
)
from ttals import TensorTrain

OPERATORS = [operator.add, operator.sub, operator.mul]


@pytest.mark.parametrize("combine", OPERATORS)
@given(train_pairs)
def test_two_trains_combine_elementwise(combine, pair):
    x, y = pair
    expected = combine(dense(x), dense(y))
    np.testing.assert_allclose(dense(combine(x, y)), expected, atol=1e-10, strict=True)


@pytest.mark.parametrize("combine", OPERATORS)
@pytest.mark.parametrize(
    "number", [0, -3, 2.5, np.float64(0.1), np.float32(2), np.uint8(3), np.array(4.0)]
)
def test_numbers_combine_on_either_side(combine, number):
    x = random_train((2, 3, 4), 2)
    assert_close(dense(combine(x, number).cores), combine(dense(x), number))
    assert_close(dense(combine(number, x).cores), combine(number, dense(x)))


@given(trains())
def test_negation_and_division(x):
    assert_close(dense(-x), -dense(x))
    assert_close(dense(x / -3), dense(x) / -3)


def test_ranks_add_and_multiply():
    x, y = random_train((4, 4, 4), 2), random_train((4, 4, 4), 3)
    assert sum([x, y]).ranks == (1, 5, 5, 1)
    assert (x * y).ranks == (1, 6, 6, 1)


@given(train_pairs)
def test_dot_matches_numpy(pair):
    x, y = pair
    assert x.dot(y) == pytest.approx(np.vdot(dense(x), dense(y)), rel=1e-10)


@pytest.mark.parametrize("combine", OPERATORS)
def test_trains_of_400_modes_combine_elementwise(combine):
    x = random_train((10,) * 400, 2)
    y = x[..., ::-1]  # of the same magnitude, so that neither term hides the other
    index = np.random.default_rng(0).integers(10, size=400)
    expected = combine(decimal_entry(x, index), decimal_entry(y, index))
    assert float(decimal_entry(combine(x, y), index) / expected) == pytest.approx(1)


def test_dot_norm_and_sum_agree_on_400_modes():
    x = scaled_cores(random_train((10,) * 400, 3), [0.3] * 400)
    assert x.dot(x) == pytest.approx(x.norm() ** 2, rel=1e-10, abs=0)
    assert x.dot(x) == pytest.approx((x * x).sum(), rel=1e-10, abs=0)


def test_dot_survives_partial_products_beyond_float64():
    ones = TensorTrain([np.ones((1, 10, 1))] * 400)
    assert ones.dot(scaled_cores(ones, [1] * 399 + [1e-250])) == pytest.approx(1e150)
    assert ones.dot(-ones) == -np.inf


def test_terms_may_keep_their_scale_in_different_cores():
    x, y = random_train((3, 4, 5), 2, seed=1), random_train((3, 4, 5), 2, seed=2)
    total = scaled_cores(x, [1e200, 1, 1e-200]) + scaled_cores(y, [1e-200, 1, 1e200])
    expected = dense(x) + dense(y)
    assert_close(dense(total * total), expected**2)
    assert total.dot(total) == pytest.approx(np.sum(expected**2))


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_scaling_may_pass_the_range_of_one_core(scale):
    x = random_train((3, 4, 5), 2)
    expected = decimal_entry(x, (0, 1, 2)) * Decimal(scale) ** 2
    for far in (x * scale * scale, x / (1 / scale) / (1 / scale)):
        assert float(decimal_entry(far, (0, 1, 2)) / expected) == pytest.approx(1)


def test_a_result_that_no_cores_can_hold_is_refused():
    with pytest.raises(ValueError, match="too large for float64"):
        random_train((3,), 1) * 1e200 * 1e200


def test_a_product_that_cannot_fit_in_memory_is_refused():
    x = random_train((2, 2, 2), 1000)
    with pytest.raises(MemoryError, match=r"16 TB.*round both"):
        x * x


@pytest.mark.parametrize("combine", [*OPERATORS, TensorTrain.dot])
def test_shapes_must_agree(combine):
    with pytest.raises(ValueError, match=r"same shape, not \(2, 3\) and \(2, 1\)"):
        combine(random_train((2, 3), 2), random_train((2, 1), 2))


@pytest.mark.parametrize("combine", [*OPERATORS, operator.truediv, TensorTrain.dot])
@pytest.mark.parametrize("other", ["2", None, np.ones((2, 3))])
def test_other_operands_are_refused(combine, other):
    with pytest.raises(TypeError):
        combine(random_train((2, 3), 2), other)


def test_numbers_must_give_a_finite_train():
    x = random_train((2, 3), 2)
    with pytest.raises(ValueError, match="finite number, not nan"):
        x * np.nan
    with pytest.raises(ZeroDivisionError):
        x / 0


@pytest.mark.parametrize("combine", [operator.add, operator.sub, operator.mul])
def test_an_array_on_either_side_is_pointed_to_to_dense(combine):
    pair = random_train((2, 3), 2), np.ones((2, 3))
    for operands in pair, pair[::-1]:
        with pytest.raises(TypeError, match="to_dense"):
            combine(*operands)
