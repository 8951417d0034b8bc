import math

import numpy as np
import pytest
import teneva
from hypothesis import given
from hypothesis import strategies as st

from train_cases import assert_canonical, assert_close, dense, random_train, scaled_cores, trains
from ttals import TensorTrain
from ttals._core.gauge import unit_canonical


@given(trains(), st.data())
def test_orthogonalizing_keeps_the_tensor(train, data):
    order = len(train.shape)
    mode = data.draw(st.integers(-order, order - 1))
    result = train.orthogonalize(mode)
    assert_close(dense(result), dense(train))
    assert_canonical(result.cores, mode % order)


@pytest.mark.parametrize("mode", range(6))
def test_infeasible_ranks_shrink_on_both_sides(mode):
    assert random_train((2,) * 6, 5).orthogonalize(mode).ranks == (1, 2, 4, 5, 4, 2, 1)


@given(trains())
def test_norm_matches_numpy(train):
    assert train.norm() == pytest.approx(np.linalg.norm(dense(train)), rel=1e-12)


def test_the_norm_of_a_small_difference_keeps_its_digits():
    x, y = random_train((5, 6, 7), 3, seed=1), random_train((5, 6, 7), 2, seed=2)
    assert ((x + 1e-11 * y) - x).norm() / 1e-11 == pytest.approx(np.linalg.norm(dense(y)), rel=1e-3)


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_extreme_scales_in_any_core(scale):
    train = random_train((3, 4, 5, 2), 2)
    scaled = scaled_cores(train, [scale, scale, 1, 1 / scale])
    assert scaled.norm() / scale == pytest.approx(np.linalg.norm(dense(train)))
    assert_close(dense(scaled.orthogonalize(2)) / scale, dense(train))


def test_blocks_far_apart_in_scale_all_count():
    x, y = random_train((4, 4, 4), 2, seed=1), random_train((4, 4, 4), 2, seed=2)
    terms = scaled_cores(x, [1e200, 1, 1e-200]), scaled_cores(y, [1e-200, 1, 1e200])
    total = TensorTrain(teneva.add(*(term.cores for term in terms)))
    expected = dense(x) + dense(y)
    assert_close(total.to_dense(), expected)
    assert total.norm() ** 2 == pytest.approx(np.sum(expected**2))
    assert total.dot(total) == pytest.approx(np.sum(expected**2))
    for mode in range(3):
        assert_close(dense(total.orthogonalize(mode)), expected)


def test_a_train_of_400_modes():
    train = TensorTrain([np.ones((1, 10, 1))] * 400)
    assert train.norm() == pytest.approx(1e200)
    cores = (train + train).orthogonalize(123).cores
    assert_canonical(cores, 123)
    assert np.linalg.norm(cores[123] / 1e200) == pytest.approx(2)


@pytest.mark.parametrize(("value", "norm", "power"), [(10, math.inf, 600), (0.01, 0, -600)])
def test_a_norm_beyond_float64(value, norm, power):
    train = TensorTrain([np.full((1, 10, 1), value)] * 400)
    assert train.norm() == norm
    assert_close(np.abs(unit_canonical(train.cores, 7)), np.full((400, 1, 10, 1), 10**-0.5))
    with pytest.raises(ValueError, match=f"about 1e{power}, is beyond float64"):
        train.orthogonalize(7)


@given(trains())
def test_the_unit_form_is_the_train_over_its_norm(train):
    mode = len(train.shape) // 2
    cores = unit_canonical(train.cores, mode)
    assert_close(dense(cores), dense(train) / np.linalg.norm(dense(train)))
    assert_canonical(cores, mode)


@pytest.mark.parametrize("factors", [(0, 1, 1), (1, 0, 1), (1, 1, 0), (0, 0, 0)])
def test_a_zero_train_gets_a_zero_centre(factors):
    zero = scaled_cores(random_train((3, 4, 5), 2), factors)
    assert zero.norm() == 0
    for cores in (zero.orthogonalize(1).cores, unit_canonical(zero.cores, 1)):
        assert_canonical(cores, 1)
        assert not cores[1].any()


def test_the_mode_must_exist():
    with pytest.raises(ValueError, match="mode must be at most 1"):
        random_train((2, 3), 2).orthogonalize(2)
