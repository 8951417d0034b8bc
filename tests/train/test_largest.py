import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from train_cases import assert_close, dense, random_train, scaled_cores, trains
from ttals import TensorTrain


def assert_is_top(train, count):
    array = dense(train)
    indices, values = train.top(count)
    assert_close(values, np.sort(array, axis=None)[::-1][:count])
    assert_close(array[tuple(indices.T)], values)
    assert len(np.unique(indices, axis=0)) == len(values)


@given(trains(), st.integers(1, 30))
def test_top_agrees_with_sorting_every_entry(train, count):
    assert_is_top(train, count)


@pytest.mark.parametrize("offset", [0, 300, -300])
@pytest.mark.parametrize("shape", [(30, 20, 40, 25), (2,) * 18, (3000, 2, 200)])
def test_top_is_exact_where_most_entries_are_never_visited(shape, offset):
    train = random_train(shape, 4)
    assert_is_top(train / train.top(1)[1][0] + offset, 50)


@pytest.mark.parametrize("value", [0, 1, -1])
def test_equal_entries_do_not_make_it_visit_them_all(value):
    indices, values = (value * TensorTrain([np.ones((1, 10, 1))] * 30)).top(5)
    assert values == pytest.approx([value] * 5)
    assert len(np.unique(indices, axis=0)) == 5


def test_a_spike_is_found_among_10_to_the_40_entries(rng):
    place = rng.integers(10, size=40)
    spike = TensorTrain(np.eye(10)[at].reshape(1, 10, 1) for at in place)
    background = TensorTrain(rng.uniform(0.99, 1, (1, 10, 1)) for _ in place)
    assert (background + spike).top(1)[0].tolist() == [place.tolist()]


def test_the_scale_of_the_cores_does_not_matter():
    train = random_train((5, 6, 7), 3)
    indices, _ = scaled_cores(train, [1e200, 1e-300, 1e100]).top(9)
    assert indices.tolist() == train.top(9)[0].tolist()


def test_past_its_limit_it_refuses_rather_than_guess(monkeypatch):
    monkeypatch.setattr("ttals._train.largest.MOST_WORK", 1 << 20)
    with pytest.raises(ValueError, match="limit of 1,048,576 steps"):
        random_train((10,) * 30, 8).top()
