import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

from train_cases import assert_close, decimal_entry, dense, random_train, scaled_cores, trains
from ttals import TensorTrain


def assert_same_part(actual, expected):
    assert isinstance(actual, TensorTrain if np.ndim(expected) else float)
    assert_close(dense(actual) if np.ndim(expected) else actual, expected)


@given(trains())
def test_the_dense_form_and_all_entries_match_a_plain_contraction(train):
    expected = dense(train)
    assert_close(train.to_dense(), expected)
    assert_close(np.asarray(train), expected)
    assert_close(train.entries(list(np.ndindex(train.shape))), expected.ravel())


def test_numpy_may_choose_the_type_but_cannot_share_memory():
    train = random_train((2, 3), 2)
    assert np.asarray(train, dtype=np.float32).dtype == np.float32
    with pytest.raises(ValueError, match="no dense array to share"):
        np.asarray(train, copy=False)


@pytest.mark.parametrize(("order", "size"), [(15, "8 PB"), (400, r"about 10\^401 bytes")])
def test_a_dense_form_that_cannot_fit_is_refused_with_its_size(order, size):
    with pytest.raises(MemoryError, match=size):
        random_train((10,) * order, 2).to_dense()


def test_the_dense_form_needs_little_more_memory_than_itself():
    train = random_train((100, 100, 50, 2), (2, 2, 20))
    tracemalloc.start()
    size = train.to_dense().nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * size


@given(trains(), st.data())
def test_indexing_matches_numpy(train, data):
    key = data.draw(basic_indices(train.shape))
    expected = dense(train)[key]
    assume(expected.size)
    assert_same_part(train[key], expected)


def test_numpy_integers_index_like_integers():
    train = random_train((300, 4), 2)
    assert_close(train[np.uint8(255), np.array(-1)], dense(train)[255, -1])


@pytest.mark.parametrize(
    ("key", "error", "message"),
    [
        (2, IndexError, "index 2 is out of range for mode 0"),
        ((0, -4), IndexError, "index -4 is out of range for mode 1"),
        ((0, 0, 0), IndexError, "too many indices: 3"),
        ((..., ...), IndexError, "only one"),
        (slice(1, 1), ValueError, "cannot be empty"),
        ([0, 1], TypeError, "use entries"),
        (np.array([0, 1]), TypeError, "use entries"),
        (1.0, TypeError, "not float"),
        (True, TypeError, "not bool"),
    ],
)
def test_bad_keys_are_refused(key, error, message):
    with pytest.raises(error, match=message):
        random_train((2, 3), 2)[key]


@given(trains(), st.data())
def test_sums_match_numpy(train, data):
    order = len(train.shape)
    mode = st.integers(-order, order - 1)
    modes = data.draw(st.none() | mode | st.lists(mode, unique_by=lambda m: m % order).map(tuple))
    assert_same_part(train.sum(modes), dense(train).sum(modes))


@pytest.mark.parametrize(
    ("modes", "error"), [(2, ValueError), ([1, -1], ValueError), (0.5, TypeError)]
)
def test_bad_modes_to_sum_are_refused(modes, error):
    with pytest.raises(error, match="mode"):
        random_train((2, 3), 2).sum(modes)


@pytest.mark.parametrize("dtype", [np.int8, np.uint64, ">i4"])
def test_entries_take_any_integer_layout(dtype):
    train = random_train((4, 5, 6), 3)
    coords = np.array([[0, 3], [4, 1], [2, 5]], dtype)
    assert_close(train.entries(coords.T), dense(train)[tuple(coords)])


@pytest.mark.parametrize("indices", [[], np.empty((0, 2), int)])
def test_no_indices_give_no_entries(indices):
    assert random_train((2, 3), 2).entries(indices).shape == (0,)


@pytest.mark.parametrize(
    ("indices", "error", "message"),
    [
        ([[0, 0], [1, 3]], ValueError, "index 3 is out of range for mode 1"),
        ([[-1, 0]], IndexError, "index -1 is out of range for mode 0"),
        (np.array([[0, 2**63]], np.uint64), ValueError, f"index {2**63} is out of range"),
        ([[2**32, 0]], ValueError, f"index {2**32} is out of range"),
        ([0, 1], ValueError, r"shape \(m, 2\)"),
        ([[0, 1, 0]], ValueError, r"shape \(m, 2\)"),
        ([[0.5, 1]], TypeError, "must be integers"),
    ],
)
def test_bad_indices_are_refused(indices, error, message):
    with pytest.raises(error, match=message):
        random_train((2, 3), 2).entries(indices)


def test_parts_of_a_train_of_400_modes():
    train = random_train((10,) * 400, 3)
    index = np.random.default_rng(0).integers(10, size=400)
    expected = float(decimal_entry(train, index))
    assert_close(train.entries([index]), [expected])
    assert_close(train[tuple(index)], expected)
    fibre = train[(*index[:200], slice(None), *index[201:])]
    assert_close(fibre.to_dense()[index[200]], expected)


def test_sums_over_400_modes_survive_partial_products_beyond_float64():
    train = TensorTrain([np.ones((1, 10, 1))] * 399 + [np.full((1, 10, 1), 1e-300)])
    assert_close(train.sum(), 1e100)
    assert_close(train.sum(range(399)).to_dense(), np.full(10, 1e99))


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_scales_that_cancel_along_the_train(scale):
    train = random_train((2, 3, 4, 5), 2)
    lopsided = scaled_cores(train, [scale, scale, 1 / scale, 1 / scale])
    assert_close(lopsided.to_dense(), dense(train))
    assert_close(lopsided.entries([[1, 2, 3, 4]]), [dense(train)[1, 2, 3, 4]])
    assert_close(dense(lopsided[1, 2]), dense(train)[1, 2])


def test_parts_of_a_zero_train_are_zero():
    zero = 0 * random_train((2, 3, 4), 2)
    assert zero.sum() == zero[1, 1, 1] == zero.dot(zero) == 0
    assert not zero.to_dense().any()
    assert not dense(zero[:, 1]).any()


def test_weighted_sums_are_those_of_the_array(rng):
    train = random_train((4, 5, 6), 3)
    a, b, c = (rng.normal(size=size) for size in train.shape)
    assert train.sum(weights=[a, b, c]) == pytest.approx(dense(train) @ c @ b @ a)
    np.testing.assert_allclose(dense(train.sum([2, 0], [c, a])), a @ (dense(train) @ c))
    np.testing.assert_allclose(dense(train.sum(-1, weights=c)), dense(train) @ c)


@pytest.mark.parametrize("weights", [np.ones(4), [np.ones(4)], [np.ones(4), [np.nan] * 4]])
def test_weights_that_do_not_suit_the_modes_are_refused(weights):
    with pytest.raises(ValueError, match="weights must"):
        random_train((4, 4), 2).sum(weights=weights)
