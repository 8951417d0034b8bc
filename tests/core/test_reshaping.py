import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from train_cases import assert_close, decaying_train, dense, random_parts, random_train
from ttals import TensorTrain


@st.composite
def regroupings(draw, primes):
    """A shape whose product is that of these numbers, with modes of size 1 here and there."""
    shuffled = draw(st.permutations(primes))
    cuts = sorted(draw(st.lists(st.integers(0, len(primes)), max_size=5)))
    return tuple(math.prod(shuffled[a:b]) for a, b in zip([0, *cuts], [*cuts, None], strict=True))


@given(regroupings([2, 2, 2, 3, 3, 5]), regroupings([2, 2, 2, 3, 3, 5]), st.integers(0, 999))
def test_any_train_takes_any_shape_as_an_array_does(old, new, seed):
    rng = np.random.default_rng(seed)
    cores, factors = random_parts(rng, old)
    train = TensorTrain(cores, factors=factors, order=rng.permutation(len(old))) * 1j ** (seed % 2)
    found = train.reshape(new)
    assert found.order == tuple(range(len(new)))
    assert_close(found.to_dense(), train.to_dense().reshape(new))


def test_a_smooth_vector_splits_into_digits_of_low_rank():
    wave = np.sin(np.linspace(0, 9, 2**14))
    digits = TensorTrain([wave[None, :, None]]).reshape((2,) * 14)
    assert max(digits.ranks) == 2
    assert_close(dense(digits.reshape(-1)), wave)


def test_long_modes_are_not_merged_where_a_split_will_do():
    train = decaying_train((10**6, 10**6), 2, 1)
    found = train.reshape((2 * 10**6, -1))
    assert found[2 * 77 + 1, 5] == pytest.approx(train[77, 500_005])


def test_unchanged_modes_keep_their_factors_and_labels(rng):
    cores, labels = (
        random_train((6, 2, 4), 2).cores,
        {"a": range(6), "b": range(50, 90), "c": "wxyz"},
    )
    labels["c"] = list(labels["c"])
    train = TensorTrain(cores, factors=[None, rng.random((40, 2)), None], labels=labels)
    found = train.reshape((2, 3, 40, 1, 4))
    assert found.names == (None, None, "b", None, "c")
    assert found.mode_ranks == (None, None, 2, None, None)
    assert found.sel(b=53, c="y")[1, 2, 0] == pytest.approx(train[5, 3, 2])
    assert train.reshape((40, 6, 4)).names == (None, None, "c")


@pytest.mark.parametrize("shape", [(5, 5), (-1, 5), (24, 0), (-1, -1), (), "24", (2.0, 12)])
def test_bad_shapes_are_refused(shape):
    with pytest.raises((ValueError, TypeError), match=r"shape|size|modes"):
        random_train((2, 3, 4), 2).reshape(shape)


def test_a_mismatch_shows_both_shapes_and_a_huge_core_is_refused():
    with pytest.raises(ValueError, match=r"\(2, 3, 4\).*\(5, 5\)"):
        random_train((2, 3, 4), 2).reshape((5, 5))
    with pytest.raises(MemoryError, match="new shape"):
        random_train((1_000_003, 1_000_033), 1).reshape((1_000_033, -1))


def test_sizes_that_would_merge_all_cores_are_refused_before_any_merge(monkeypatch):
    monkeypatch.delattr("ttals._core.reshaping._regrouped")
    with pytest.raises(MemoryError, match="new shape"):
        random_train((6,) * 30, 1).reshape((2,) * 30 + (3,) * 30)


def test_sizes_and_axes_may_be_given_one_by_one():
    train = random_train((2, 3, 4), 2)
    assert_close(
        dense(train.transpose(1, 2, 0).reshape(6, -1)),
        dense(train).transpose(1, 2, 0).reshape(6, 4),
    )
