import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tensorly.decomposition import tensor_train

from train_cases import (
    assert_canonical,
    assert_close,
    decaying_train,
    decimal_entry,
    dense,
    random_train,
    scaled_cores,
    trains,
)
from ttals import TensorTrain
from ttals._core.rounding import kept_rank


def relative_error(rounded, train):
    return np.linalg.norm(dense(rounded) - dense(train)) / np.linalg.norm(dense(train))


@given(trains(), st.floats(0, 1.5))
def test_the_error_target_is_met_with_feasible_ranks(train, max_error):
    rounded = train.round(max_error=max_error)
    assert relative_error(rounded, train) <= max_error + 1e-12
    assert_canonical(rounded.cores, len(train.shape) - 1)
    assert all(core.shape[0] <= core[0].size for core in rounded.cores)


@pytest.mark.parametrize("ranks", [[1, 1, 1, 1, 1], [1, 2, 3, 2, 1], [1, 4, 2, 3, 1]])
def test_rounding_to_ranks_equals_tt_svd(ranks):
    train = random_train((5, 6, 4, 5), 5)
    rounded = train.round(ranks)
    assert list(rounded.ranks) == ranks
    assert_close(dense(rounded), tensor_train(dense(train), ranks).to_tensor())


@given(trains())
def test_redundant_rank_is_removed_by_default(train):
    sizes = np.cumprod(train.shape)[:-1]
    true_ranks = [np.linalg.matrix_rank(dense(train).reshape(rows, -1)) for rows in sizes]
    rounded = (train + train).round()
    assert rounded.ranks == (1, *true_ranks, 1)
    assert_close(dense(rounded), 2 * dense(train))


def test_asked_ranks_are_kept_even_where_they_carry_nothing():
    ones = TensorTrain([np.ones((1, 2, 1))] * 6)
    assert sum([ones] * 4).round(3).ranks == (1, 2, 3, 3, 3, 2, 1)
    assert ones.round(3).ranks == ones.ranks


def test_rank_caps_the_error_target():
    train = random_train((5, 6, 7), 2)
    assert (train + train).round([1, 3], max_error=1e-10).ranks == (1, 1, 2, 1)


def test_error_left_unused_at_one_bond_is_spent_at_the_next():
    matrix = np.diag([1, 0.1])
    train = TensorTrain([np.ones((1, 2, 1))] * 8 + [matrix[None], np.eye(2)[..., None]])
    assert train.round(max_error=0.1).ranks[-2] == 1
    assert train.round(max_error=0.099).ranks[-2] == 2


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_scale_does_not_change_the_rounding(scale):
    train = random_train((5, 6, 4, 5), 5)
    rounded = (train * scale).round(max_error=0.4)
    assert rounded.parameters < train.parameters
    assert_close(dense(rounded) / scale, dense(train.round(max_error=0.4)))


@pytest.mark.parametrize("core_scale", [1, 100, 0.001], ids=["in range", "above", "below"])
@pytest.mark.parametrize("target", [{}, {"rank": 3}, {"max_error": 1e-10}])
def test_rounding_a_doubled_train_of_400_modes_restores_its_rank(core_scale, target):
    x = scaled_cores(random_train((10,) * 400, 3), [core_scale] * 400)
    rounded = (x + x).round(**target)
    assert rounded.ranks == x.ranks
    index = np.random.default_rng(0).integers(10, size=400)
    assert float(decimal_entry(rounded, index) / decimal_entry(x, index)) == pytest.approx(2)


def test_a_zero_train_rounds_to_rank_one():
    rounded = (0 * random_train((3, 4, 5), 3)).round(max_error=0.1)
    assert rounded.ranks == (1, 1, 1, 1)
    assert not dense(rounded).any()


@pytest.mark.parametrize(
    ("target", "error"),
    [({"rank": 0}, ValueError), ({"rank": 0.1}, TypeError), ({"max_error": -1}, ValueError)],
)
def test_bad_targets_are_refused(target, error):
    with pytest.raises(error, match=next(iter(target))):
        random_train((3, 4), 2).round(**target)


@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
@pytest.mark.parametrize(
    ("allowed", "cap", "rank"),
    [(0, 9, 3), (3, 9, 2), (4.99, 9, 2), (5.01, 9, 1), (99, 9, 1), (0, 2, 2)],
)
def test_kept_rank_is_the_smallest_with_a_small_enough_tail(scale, allowed, cap, rank):
    assert kept_rank(scale * np.array([12.0, 4, 3, 0]), scale * allowed, cap) == rank


@pytest.mark.parametrize("max_error", [1e-2, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("is_complex", [False, True])
def test_fine_targets_are_met_where_a_gram_matrix_could_not(max_error, is_complex):
    x, y = (decaying_train((30, 20, 20, 12), 10, 0.06, seed, is_complex) for seed in (0, 1))
    rounded = (x + y).round(max_error=max_error)
    assert max_error / 100 < relative_error(rounded, x + y) <= max_error
    by_rank = (x + y).round(rounded.ranks)
    assert relative_error(by_rank, x + y) == pytest.approx(relative_error(rounded, x + y), 1e-3, 0)


def test_a_difference_that_nearly_cancels_is_rounded_to_its_own_norm():
    x, small = random_train((8,) * 5, 12), 1e-9 * random_train((8,) * 5, 2, seed=1)
    rounded = (x + small - x).round(max_error=1e-2)
    assert rounded.ranks == small.ranks
    assert relative_error(rounded, small) < 1e-3
