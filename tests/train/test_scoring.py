import numpy as np
import pytest
import xarray

import ttals
from label_cases import grid, labelled_train, sparse_form, train_of
from train_cases import assert_close, random_train

NEW_LABELS = pytest.mark.filterwarnings("ignore:some labels are new")


def other(is_sparse):
    """Other modes' order, other labels, and a third of the entries absent."""
    array = grid(city=["Oslo", "Rome", "Bern"], depth=[0.1, 10, 2.5])[1:].transpose(..., "day") + 1
    array = array.where(np.random.default_rng(0).random(array.shape) < 0.7)
    return array, sparse_form(array) if is_sparse else array


def residuals(array, absent):
    theirs, ours = xarray.align(array, grid(), join="outer")
    if absent == "zero":
        theirs, ours = theirs.fillna(0), ours.fillna(0)
    return theirs - ours, theirs.where(ours.notnull())


def norm(array, *dims):
    return np.sqrt((array**2).sum(dims or None))


@NEW_LABELS
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("absent", ["zero", "unknown"])
@pytest.mark.parametrize("order", [None, [2, 0, 1]])
def test_modes_are_matched_by_name_and_slices_by_label(is_sparse, absent, order):
    train = ttals.decompose(grid(), 4, mode_rank=4, order=order, method="svd").train
    array, tensor = other(is_sparse)
    missed, scored = residuals(array, absent)
    assert train.fit(tensor, absent) == pytest.approx(float(1 - norm(missed) / norm(scored)))
    by_city = norm(missed, "day", "depth").sel(city=grid().city)
    assert_close(train.slice_errors(tensor, "city", absent), by_city.values, 1e-6)


@NEW_LABELS
@pytest.mark.parametrize("absent", ["zero", "unknown"])
def test_another_train_is_matched_too(absent):
    array = other(False)[0].fillna(2)
    missed, scored = residuals(array, absent)
    fit = labelled_train().fit(train_of(array), absent)
    assert fit == pytest.approx(float(1 - norm(missed) / norm(scored)))


def test_an_array_is_scored_on_what_it_holds():
    part = grid()[3:, ::-1].where(grid() < grid().max())
    assert labelled_train().fit(part) == pytest.approx(1)


def test_new_labels_are_named_in_a_warning():
    with pytest.warns(UserWarning, match=r"1 of 3 in city \(Rome\).*predicted as zero"):
        labelled_train().fit(other(True)[1])
    with pytest.raises(ValueError, match="share no entry"):
        labelled_train().fit(grid(depth=[1, 2, 3]))


def test_a_completed_train_takes_absent_entries_as_unknown_even_from_a_file(tmp_path):
    tensor = sparse_form(grid().where(np.random.default_rng(0).random(grid().shape) < 0.9))
    result = ttals.complete(tensor, 2, ordered=[], sweeps=20, rng=0)
    result.train.save(tmp_path / "t.npz")
    assert ttals.load(tmp_path / "t.npz").fit(tensor) == pytest.approx(result.fit)
    assert result.train.fit(tensor, "zero") == pytest.approx(result.train.fit(tensor.to_dense()))


def test_a_train_of_logarithms_gives_no_fit_or_total_in_silence(log1p_train):
    train, counts = log1p_train
    for call in (
        train.sum,
        lambda: 2 * train,
        lambda: train.fit(counts),
        lambda: train.slice_errors(counts, 0),
    ):
        with pytest.warns(UserWarning, match=r"log\(1 \+ x\)"):
            call()
    assert train.fit(counts.map(np.log1p)) == pytest.approx(1)
    assert train.to_xarray().sum() == pytest.approx(counts.values.sum())


def test_a_bad_comparison_names_its_cause():
    with pytest.raises(ValueError, match="both need labels"):
        labelled_train().fit(np.ones((6, 4, 2)))
    with pytest.raises(ValueError, match="absent must be"):
        random_train((2, 3), 1).fit(np.ones((2, 3)), absent="nan")
