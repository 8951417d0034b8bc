import copy
import math
import pickle

import numpy as np
import pytest
import teneva
import tensorly
from hypothesis import given
from tensorly.decomposition import tensor_train

from train_cases import assert_close, dense, random_train, scaled_cores, trains
from ttals import SparseTensor, TensorTrain


def test_sizes_follow_from_the_cores():
    train = random_train((4, 5, 6), (2, 3))
    assert train.shape == (4, 5, 6)
    assert train.ranks == (1, 2, 3, 1)
    assert train.parameters == 8 + 30 + 18
    assert train.compression_ratio == 120 / 56


def test_a_compression_ratio_beyond_float64_is_infinite():
    assert random_train((10,) * 400, 1).compression_ratio == math.inf


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float16, ">f8", np.float64])
def test_cores_are_copied_as_float64(dtype):
    core = np.ones((1, 3, 1), dtype)
    train = TensorTrain([core])
    core[:] = 0
    assert train.cores[0].dtype == np.float64
    assert train.to_dense().tolist() == [1, 1, 1]


def test_a_train_cannot_be_changed_through_its_cores():
    train = random_train((2, 3), 2)
    train.cores.pop()
    assert train.shape == (2, 3)
    with pytest.raises(ValueError, match="read-only"):
        train.cores[0][0, 0, 0] = 1


@pytest.mark.parametrize(
    ("cores", "error", "message"),
    [
        (3, TypeError, "list of 3-way arrays"),
        ("train.npz", TypeError, "list of 3-way arrays"),
        ([], ValueError, "1 to 1024 modes"),
        (np.ones((2, 3, 4)), ValueError, "use ttals.decompose"),
        ([np.ones((1, 0, 1))], ValueError, "each at least 1"),
        ([np.ones((1, 2, 3)), np.ones((2, 2, 1))], ValueError, "core 0 ends in rank 3"),
        ([np.ones((2, 2, 2))], ValueError, "must be 1, not 2 and 2"),
        ([np.ones((1, 2, 1), str)], TypeError, "array of numbers"),
        ([np.full((1, 2, 1), np.nan)], ValueError, "core 0 holds NaN"),
        ([np.broadcast_to(1.0, (1, 2**30, 1))] * 1000, MemoryError, "8.59 TB"),
    ],
)
def test_bad_cores_are_refused(cores, error, message):
    with pytest.raises(error, match=message):
        TensorTrain(cores)


def test_a_train_is_not_mistaken_for_a_list_of_cores():
    with pytest.raises(TypeError, match="not iterable"):
        list(random_train((2, 3), 2))


def unpickled(train):
    return pickle.loads(pickle.dumps(train))


@pytest.mark.parametrize("duplicate", [unpickled, copy.deepcopy, TensorTrain])
def test_copies_have_the_same_bits(duplicate):
    train = random_train((2, 3, 4), 2)
    np.testing.assert_equal(duplicate(train).cores, train.cores)


def test_pickles_name_only_the_public_class():
    stream = pickle.dumps(random_train((2, 3), 2), protocol=0)
    assert b"ttals:TensorTrain\n" in stream
    assert stream.count(b"ttals") == 1


def test_the_repr_is_short_at_any_order():
    assert repr(random_train((40, 50, 6), (20, 3))) == (
        "<TensorTrain of shape (40, 50, 6), ranks (1, 20, 3, 1), 3,818 parameters>"
    )
    assert "shape (10, 10, 10, ... 396 more ..., 10)" in repr(random_train((10,) * 400, 2))


def test_trains_pass_to_and_from_tensorly():
    theirs = tensor_train(np.random.default_rng(0).random((4, 5, 6)), rank=[1, 2, 3, 1])
    train = TensorTrain(theirs)
    assert_close(train.to_dense(), theirs.to_tensor())
    assert_close(tensorly.tt_to_tensor(train.cores), theirs.to_tensor())
    assert tensorly.tt_tensor.TTTensor(train.cores).rank == train.ranks


def test_trains_pass_to_and_from_teneva():
    theirs = teneva.rand([4, 5, 6], 3, seed=0)
    train = TensorTrain(theirs)
    assert_close(train.to_dense(), teneva.full(theirs))
    tripled = teneva.truncate(teneva.add(train.cores, teneva.mul(train.cores, 2)), 1e-6)
    assert_close(teneva.full(tripled), 3 * teneva.full(theirs), 1e-6)
    assert teneva.get(train.cores, [1, 2, 3]) == pytest.approx(train[1, 2, 3])


@given(trains())
def test_fit_is_one_minus_the_relative_error(train):
    tensor = np.random.default_rng(1).standard_normal(train.shape)
    expected = 1 - np.linalg.norm(tensor - dense(train)) / np.linalg.norm(tensor)
    sparse = SparseTensor(np.array(np.nonzero(tensor)), tensor.ravel(), tensor.shape)
    assert train.fit(tensor) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert train.fit(sparse) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_entries_are_sampled_in_proportion_to_their_squares(scale):
    train, count = random_train((3, 4, 2), 2), 100_000
    drawn = (scale * train).sample(count, rng=0)
    observed = np.bincount(np.ravel_multi_index(drawn.T, train.shape), minlength=24)
    expected = count * dense(train).ravel() ** 2 / np.sum(dense(train) ** 2)
    assert np.all(np.abs(observed - expected) < 5 * np.sqrt(expected) + 1)


def test_samples_of_400_modes_follow_each_mode():
    weights = np.arange(10.0)
    train = scaled_cores(TensorTrain([np.sqrt(weights).reshape(1, 10, 1)] * 400), [100] * 400)
    drawn = (train + train).sample(500, rng=0)
    assert drawn.shape == (500, 400)
    assert drawn.min() == 1
    np.testing.assert_allclose(np.bincount(drawn.ravel()) / drawn.size, weights / 45, atol=0.005)


def test_a_mean_is_that_of_the_array():
    train = TensorTrain(random_train((3, 4, 5), 2).cores, order=[1, 2, 0], names=list("abc"))
    assert train.mean() == pytest.approx(train.to_dense().mean())
    assert_close(train.mean(["c", 0]).to_dense(), train.to_dense().mean((2, 0)))
    assert train.mean("b").names == ("a", "c")
    assert TensorTrain([np.ones((1, 10, 1))] * 400).mean() == pytest.approx(1)


@pytest.mark.parametrize("scale", [1, 1e250j])
def test_singular_values_are_those_of_the_unfoldings(scale, rng):
    cores = random_train((3, 2, 5, 2), 4).cores
    train = TensorTrain(cores, factors=[None, rng.random((6, 2)), None, None])
    found = (train * scale).singular_values()
    assert list(map(len, found)) == [3, 4, 2]
    for values, rows in zip(found, (3, 18, 90), strict=True):
        expected = np.linalg.svd(dense(train).reshape(rows, -1), compute_uv=False)
        assert_close(values / abs(scale), expected[: len(values)])
