import datetime
import pickle

import numpy as np
import pandas
import pytest
import xarray

import ttals
from label_cases import NAMES, assert_labelled_as, grid, labelled_train, train_of
from train_cases import assert_close, random_train


@pytest.mark.parametrize("method", ["auto", "exact", "sampled", "svd", "randomized_svd"])
def test_every_method_keeps_the_labels(method):
    assert_labelled_as(ttals.decompose(grid(), 2, method=method, rng=0).train, grid())


def test_completion_keeps_the_labels():
    gappy = grid().where(grid() < grid().max())
    assert_labelled_as(ttals.complete(gappy, 2, sweeps=6, rng=0).train, gappy)


def test_a_tensor_without_labels_gives_a_train_with_none():
    for tensor in grid().values, xarray.DataArray(grid().values):
        train = train_of(tensor)
        assert (train.names, train.labels, train.log1p) == (None, None, False)


def test_slices_and_sums_keep_the_labels_that_remain():
    train = labelled_train()
    assert_labelled_as(train[1:5:2, 0], grid()[1:5:2, 0])
    assert_labelled_as(train.sum(["depth", 0]), grid().sum(["depth", "day"]))
    assert_close(train.sum("city").to_dense(), grid().sum("city").values)


def test_operations_that_move_no_entry_keep_the_labels():
    train = labelled_train()
    plain = random_train(train.shape, 1)
    for result in 2 * train, 1 - train, train * train, plain + train, train.round(1):
        assert_labelled_as(result, grid())
    assert_labelled_as(train.orthogonalize("city"), grid())


def test_arithmetic_on_different_labels_warns_and_goes_by_position():
    other = train_of(grid(city=["Oslo", "Bern", "Kyiv", "Zürich"]))
    with pytest.warns(UserWarning, match="labels differ in city.*no labels"):
        total = labelled_train() + other
    assert (total.names, total.labels) == (NAMES, None)
    assert_close(total.to_dense(), 2 * grid().values)


def test_an_inner_product_with_other_labels_warns():
    with pytest.warns(UserWarning, match="labels differ in depth"):
        labelled_train().dot(train_of(grid(depth=[1.0, 2.0, 3.0])))


def test_both_constructors_take_names_and_labels():
    labels = {"city": ["Oslo", 7, ("a", 1)], "hour": None}
    tensor = ttals.SparseTensor([[0, 1], [1, 0]], [5, 6], labels=labels)
    assert (tensor.shape, tensor.names) == ((3, 2), ("city", "hour"))
    cores = train_of(tensor.to_dense().T).cores
    train = ttals.TensorTrain(
        cores, order=[1, 0], names=["city", None], labels=[labels["city"], None]
    )
    assert train.sel(city=7).to_dense() == pytest.approx([6, 0])
    assert ttals.TensorTrain(train, names=["town", "h"]).sel(town="Oslo", h=1) == pytest.approx(5)


@pytest.mark.parametrize(
    ("given", "error", "cause"),
    [
        ({"names": ["a"]}, ValueError, "1 items, but there are 2 modes"),
        ({"names": "ab"}, TypeError, "an item for each mode"),
        ({"names": ["a", 1]}, TypeError, "must be text"),
        ({"names": ["a", "a"]}, ValueError, "must differ"),
        ({"labels": [[1, 2, 3], None]}, ValueError, "2 indices, but 3 labels"),
        ({"labels": [[1, 1], None]}, ValueError, "repeat"),
        ({"labels": [[1, None], None]}, ValueError, "missing label"),
        ({"labels": ["ab", None]}, TypeError, "a label for each index"),
        ({"names": ["a", "b"], "labels": {"c": [1, 2]}}, ValueError, "given for 'c'"),
    ],
)
def test_bad_names_and_labels_are_refused(given, error, cause):
    with pytest.raises(error, match=cause):
        ttals.TensorTrain(random_train((2, 3), 1).cores, **given)
    with pytest.raises(error, match=cause):
        ttals.SparseTensor([[0], [0]], [1], (2, 3), **given)


def test_an_unknown_name_gets_the_list_of_names():
    with pytest.raises(ValueError, match=r"no mode is named 'town'.*'day', 'city', 'depth'"):
        labelled_train().sum("town")


def test_labels_are_copied_and_cannot_be_changed():
    depths = np.array([3.0, 2.0, 1.0])
    train = train_of(grid(depth=depths))
    depths[0] = 9
    assert train.labels[2].tolist() == [3, 2, 1]
    with pytest.raises(ValueError, match="read-only"):
        train.labels[2][0] = 5


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (np.array([2**63, 1, 2], np.uint64), [2**63, 1, 2]),
        (np.array([0.5, np.inf, -0.25], np.float32), [0.5, np.inf, -0.25]),
        (["", "a\0", '"\n😀'], ["", "a\0", '"\n😀']),
        (np.array([1, "1", 2.5], object), [1, "1", 2.5]),
        (np.array([0, 1, 2], "m8[s]"), [datetime.timedelta(seconds=each) for each in range(3)]),
        (
            pandas.date_range("2020-01-01 01:00", periods=3, tz="Europe/Oslo", unit="s"),
            [datetime.datetime(2020, 1, day) for day in (1, 2, 3)],
        ),
        (pandas.MultiIndex.from_product([["a"], [1, 2, 3]]), [("a", 1), ("a", 2), ("a", 3)]),
    ],
)
def test_every_kind_of_label_survives_a_file_and_a_pickle(given, expected, tmp_path):
    index = given if isinstance(given, pandas.Index) else pandas.Index(given)
    train = train_of(xarray.DataArray(np.eye(3), [("x", index.to_flat_index()), ("y", [1, 2, 3])]))
    train.save(tmp_path / "t.npz")
    for each in train, ttals.load(tmp_path / "t.npz"), pickle.loads(pickle.dumps(train)):
        assert each.labels[0].tolist() == expected


def test_a_series_gives_its_levels():
    rows = pandas.DataFrame({"city": ["Oslo", "Bern", "Oslo"], "hour": [7, 9, 9]})
    train = train_of(rows.groupby(["city", "hour"]).size())
    assert train.names == ("city", "hour")
    assert train.sel(city="Oslo").to_dense() == pytest.approx([1, 1])


def test_a_sparse_tensor_keeps_its_labels_through_map_files_and_pickles(tmp_path):
    tensor, _ = ttals.SparseTensor.from_columns({"city": ["Oslo", "Bern"], "hour": [7, 9]})
    ttals.write(tmp_path / "plain.npz", tensor)
    ttals.write(tmp_path / "indexed.npz", tensor, index=True)
    copies = map(ttals.read, tmp_path.iterdir())
    for each in tensor.map(np.log1p), pickle.loads(pickle.dumps(tensor)), *copies:
        train = ttals.decompose(each, 2, rng=0).train
        assert train.sel(city="Bern", hour=9) == pytest.approx(each.values[0], rel=1e-6)
