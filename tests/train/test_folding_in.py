import numpy as np
import pytest

import ttals
from completion_cases import rms, with_random_gaps
from label_cases import grid, labelled_train, sparse_form
from tensor_cases import design_matrix
from train_cases import assert_close, dense, random_train


def least_squares(train, array, mode):
    """Each slice on its own, on the entries that are not NaN."""
    design = design_matrix(train.cores, mode)
    rows = np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)
    fitted = [design @ np.linalg.lstsq(design[row == row], row[row == row])[0] for row in rows]
    return np.moveaxis(np.reshape(fitted, np.moveaxis(array, mode, 0).shape), 0, mode)


@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("absent", ["zero", "unknown"])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_new_slices_are_the_least_squares_solutions(rng, mode, absent, is_sparse):
    train, shape = random_train((8, 9, 10), 3), [8, 9, 10]
    shape[mode] = 4
    array = with_random_gaps(rng.normal(size=shape), 0.6)
    known = ~np.isnan(array)
    tensor = ttals.SparseTensor(np.nonzero(known), array[known], shape) if is_sparse else array
    folded = train.fold_in(tensor, mode, absent)
    expected = least_squares(train, np.nan_to_num(array) if absent == "zero" else array, mode)
    assert_close(dense(folded), expected, 1e-6)
    assert all(folded.cores[at] is train.cores[at] for at in range(3) if at != mode)


@pytest.mark.parametrize("absent", ["zero", "unknown"])
@pytest.mark.parametrize(
    "change",
    [
        lambda train: train + train,
        lambda train: 1e-150 * train,
        lambda train: train.round(mode_rank=4),
        lambda train: ttals.decompose(grid(), 4, order=[1, 2, 0], method="svd").train,
    ],
)
def test_a_trains_own_slices_come_back_under_their_new_labels(change, absent):
    train = change(labelled_train())
    part = train.to_xarray().load().sel(city=["Oslo", "Bern"]).assign_coords(city=["x", "y"])
    folded = train.fold_in(sparse_form(part[::-1].transpose(..., "day")), "city", absent)
    assert folded.labels[1].tolist() == ["x", "y"]
    assert_close(folded.to_dense() / train.norm(), part.values / train.norm(), 1e-6)


def test_a_whole_array_is_projected(rng):
    train, array = random_train((5, 6, 7), 2), rng.normal(size=(5, 3, 7))
    assert_close(dense(train.fold_in(array, 1)), least_squares(train, array, 1))


def test_new_users_with_few_ratings_borrow_from_the_old_ones(rng):
    clean = 3 + rng.normal(size=(260, 3)) @ rng.normal(size=(3, 40)) / 2
    ratings = clean + rng.normal(0, 0.4, clean.shape)
    train = ttals.complete(with_random_gaps(ratings[:200], 0.5), sweeps=60, rng=0).train
    few = np.where(rng.random((60, 40)).argsort(axis=1) < 5, ratings[200:], np.nan)
    error = rms(dense(train.fold_in(few, 0)) - clean[200:])
    assert error < 0.6 * min(rms(least_squares(train, few, 0) - clean[200:]), clean.std())


def test_entries_with_new_labels_in_other_modes_are_left_out():
    array = grid().reindex(depth=[10, 2.5, 0.1, 99], fill_value=1e3)
    with pytest.warns(UserWarning, match="1 of 4 in depth.*left out"):
        assert_close(labelled_train().fold_in(array, "day").to_dense(), grid().values)


def test_a_slice_without_entries_gets_the_mean_and_a_warning():
    array = grid().where(grid().day != grid().day[0])
    with pytest.warns(UserWarning, match="1 of the new slices have no known entry"):
        folded = labelled_train().fold_in(array, "day")
    assert_close(folded[0].to_dense(), grid().mean("day").values, 1e-6)
