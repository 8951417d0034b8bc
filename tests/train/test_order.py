"""A train whose cores hold the modes in another order is the same tensor in every way."""

import pickle
from itertools import permutations

import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, chi_square_p
from train_cases import assert_close, dense, random_train
from ttals import FunctionTensor, LeverageSampler, TensorTrain
from ttals._base import memory
from ttals._cli import main

SHAPE = (4, 30, 5, 6)
ORDER = (2, 0, 3, 1)  # It is not its own inverse.


def ordered(order=ORDER, seed=0, mode_rank=None, shape=SHAPE):
    """A train, and its tensor by NumPy."""
    own = random_train([shape[mode] for mode in order], 3, seed).round(mode_rank=mode_rank)
    train = TensorTrain(own.reduced_cores, factors=own.factors, order=order)
    return train, dense(own).transpose(np.argsort(order))


@pytest.fixture(params=[None, 2], ids=["plain", "factored"])
def pair(request):
    return ordered(mode_rank=request.param)


def test_shape_and_entries_are_the_tensors_own(pair, rng):
    train, array = pair
    assert (train.shape, train.order, train.cores[0].shape[1]) == (SHAPE, ORDER, 5)
    assert_close(train.to_dense(), array)
    assert train.to_dense().flags.c_contiguous
    indices = rng.integers(SHAPE, size=(50, 4))
    assert_close(train.entries(indices), array[tuple(indices.T)])
    for reading in lambda: train.entries([[0, 0, 5, 0]]), lambda: train[0, 0, 5]:
        with pytest.raises(IndexError, match="mode 2, which has 0 to 4"):
            reading()


@pytest.mark.parametrize("key", [1, (..., 2), (slice(1, 3), 7), (0, slice(None), 1), (3, 2, 1, 0)])
def test_parts_are_those_of_the_array(pair, key):
    train, array = pair
    assert_close(np.asarray(train[key]), array[key])


def test_sums_take_their_weights_in_the_order_given(pair, rng):
    train, array = pair
    u, v = rng.random(6), rng.random(4)
    assert_close(train.sum([3, 0], [u, v]).to_dense(), np.einsum("ijkl,l,i->jk", array, u, v))
    assert_close(train.sum(2).to_dense(), array.sum(2))


def test_questions_about_a_mode_are_about_the_tensors_mode(pair, rng):
    train, array = pair
    other = rng.random(SHAPE)
    for mode in range(4):
        unfolding = np.moveaxis(array, mode, 0).reshape(SHAPE[mode], -1)
        rows = train.embedding(mode)
        assert_close(rows @ rows.T, unfolding @ unfolding.T)
        assert_close(
            np.abs(train.patterns(mode, 1)[:, 0]), np.abs(np.linalg.svd(unfolding).U[:, 0])
        )
        assert len(train.plot(mode).lines[-1].get_xdata()) in (2, SHAPE[mode])
        centre = train.orthogonalize(mode).cores[ORDER.index(mode)]
        assert np.linalg.norm(centre) == pytest.approx(np.linalg.norm(array))
        errors = np.linalg.norm(
            np.moveaxis(other - array, mode, 0).reshape(SHAPE[mode], -1), axis=1
        )
        for form in np.asarray, as_sparse:
            assert_close(train.slice_errors(form(other), mode), errors)
    indices, values = train.top(3)
    assert_close(array[tuple(indices.T)], np.sort(array.ravel())[:-4:-1])
    assert_close(values, array[tuple(indices.T)])


def test_draws_follow_the_tensors_entries_and_leverage_scores(pair):
    train, array = pair
    draws = np.ravel_multi_index(train.sample(100_000, rng=0).T, SHAPE)
    assert chi_square_p(draws, array.ravel() ** 2) > 1e-3
    indices, chances = LeverageSampler(train, 0).draw(500, rng=0)
    theirs, expected = LeverageSampler(TensorTrain(train.cores), 1).draw(500, rng=0)
    if not any(train.mode_ranks):  # which draw by other steps
        np.testing.assert_array_equal(indices, theirs[:, [2, 0, 1]])
        assert_close(chances, expected)
    assert (indices.max(axis=0) < SHAPE[1:]).all()


def test_the_fit_is_to_any_kind_of_tensor_in_its_own_order(pair, rng, tmp_path, small_limits):
    train, array = pair
    other = array + rng.normal(size=SHAPE)
    expected = 1 - np.linalg.norm(other - array) / np.linalg.norm(other)
    ttals.write(tmp_path / "x.npz", as_sparse(other), index=True)
    as_train = ttals.decompose(other, max_error=1e-12).train
    for tensor in other, as_sparse(other), ttals.read(tmp_path / "x.npz"), as_train:
        assert train.fit(tensor) == pytest.approx(expected)
    function = FunctionTensor(lambda index: other[tuple(index.T)], SHAPE)
    assert train.fit(function) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("order", list(permutations(range(4))))
def test_arithmetic_between_orders_is_that_of_the_arrays(pair, order):
    (x, a), (y, b) = pair, ordered(order, seed=1)
    for result, expected in (x + y, a + b), (y - x, b - a), (x * y, a * b), (x + 2, a + 2):
        assert_close(result.to_dense(), expected)
    assert ((x + y).order, (y - x).order) == (ORDER, order)
    assert x.dot(y) == pytest.approx(np.vdot(a, b))
    assert_close(x.slice_errors(y, 1), np.sqrt(((a - b) ** 2).sum(axis=(0, 2, 3))))
    assert any((x + y).mode_ranks) <= any(x.mode_ranks)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_swaps_keep_extreme_scales_and_do_not_grow_with_a_long_mode(scale):
    shape = (40_000, 3, 40_000)
    x, y = (
        random_train([shape[mode] for mode in order], 2, seed=1) for order in [(0, 1, 2), (2, 0, 1)]
    )
    y, indices = TensorTrain(y.cores, order=(2, 0, 1)), [[5, 1, 39_999], [20_000, 2, 7]]
    total = (scale * x + scale * y).entries(indices)
    assert_close(total / scale, x.entries(indices) + y.entries(indices))


def test_an_order_whose_ranks_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "NEVER_REFUSED", 0)
    monkeypatch.setattr(memory, "_tightest", lambda: (20_000, memory.Limit("a limit", 1)))
    with pytest.raises(MemoryError, match="in another order"):
        ordered()[0] + ordered((0, 1, 2, 3))[0]


def test_files_pickles_copies_and_roundings_keep_the_order(pair, tmp_path):
    train, array = pair
    train.save(tmp_path / "x.npz")
    copies = pickle.loads(pickle.dumps(train)), TensorTrain(train), train.round([9, 9, 9])
    for copy in ttals.load(tmp_path / "x.npz"), *copies, ttals.decompose(train, 3).train:
        assert copy.order == ORDER
        assert_close(copy.to_dense(), array)
    with np.load(tmp_path / "x.npz") as members:  # Older releases refuse this version.
        assert members["version"] == 3
        np.savez(tmp_path / "bad.npz", **dict(members) | {"order": [0, 0, 1, 2]})
    with pytest.raises(ValueError, match="damaged"):
        ttals.load(tmp_path / "bad.npz")


def test_labels_and_exports_follow_the_tensor(tmp_path, capsys):
    table = {"day": [1, 1, 2, 3], "city": ["a", "b", "b", "a"], "kind": list("xyzz")}
    tensor = ttals.SparseTensor.from_columns(table)[0]
    train = ttals.decompose(tensor, 9, order=["kind", "day", "city"]).train
    assert (train.names, train.order) == (("day", "city", "kind"), (2, 0, 1))
    assert train.sel(day=2, city="b", kind="z") == pytest.approx(1)
    assert_close(train.sel(city="b").to_dense(), tensor.to_dense()[:, 1])
    train.save(tmp_path / "x.npz")
    assert main(["export", str(tmp_path / "x.npz"), str(tmp_path / "x.npy")]) == 0
    assert_close(np.load(tmp_path / "x.npy"), tensor.to_dense())
    assert main(["info", str(tmp_path / "x.npz")]) == 0
    assert "order       2, 0, 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        ([0, 1, 1, 2], "repeats mode 1"),
        ([0, 1, 2], "lacks mode 3"),
        ([1, 2, 3, 4], "no mode 4"),
        ([0, 1, 2, "day"], "no names"),
        ([0, 1, 2, 3.0], "holds 3.0"),
        ("best", "'best'"),
        ({0, 1, 2, 3}, "must list"),
    ],
)
def test_a_bad_order_is_refused(order, cause):
    for call in (
        lambda: TensorTrain(random_train(SHAPE, 2).cores, order=order),
        lambda: ttals.decompose(np.ones(SHAPE), 2, order=order),
        lambda: ttals.complete(np.ones(SHAPE), order=order),
    ):
        with pytest.raises((TypeError, ValueError), match=cause):
            call()
