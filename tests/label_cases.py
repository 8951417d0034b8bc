"""A labelled grid, as xarray holds it and as a train."""

from functools import cache

import numpy as np
import xarray

import ttals
from train_cases import dense, random_train

NAMES = ("day", "city", "depth")
DAYS = np.arange("2013-01-29", "2013-02-04", dtype="M8[D]").astype("M8[ns]")
CITIES = ["Bern", "Kyiv", "Oslo", "Zürich"]
DEPTHS = [10.0, 2.5, 0.1]


def grid(**changed):
    labels = dict(zip(NAMES, (DAYS, CITIES, DEPTHS), strict=True)) | changed
    values = dense(random_train(tuple(map(len, labels.values())), 2))
    return xarray.DataArray(values, labels, NAMES, name="heat")


def train_of(tensor):
    return ttals.decompose(tensor, max_error=1e-12, method="svd").train


@cache
def labelled_train():
    return train_of(grid())


def assert_labelled_as(ours, theirs):
    """`theirs` is an xarray object."""
    assert ours.names == theirs.dims
    for labels, name in zip(ours.labels, theirs.dims, strict=True):
        np.testing.assert_array_equal(labels, theirs[name].values)


def sparse_form(array):
    """The entries of an xarray object that are not NaN."""
    known = array.notnull().values
    labels = {name: array[name].values for name in array.dims}
    return ttals.SparseTensor(np.nonzero(known), array.values[known], labels=labels)
