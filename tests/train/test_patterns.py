import numpy as np
import pytest
from hypothesis import given

from label_cases import labelled_train
from train_cases import assert_close, dense, random_train, trains
from ttals import TensorTrain, decompose


def unfolding(train, mode):
    return np.moveaxis(dense(train), mode, 0).reshape(train.shape[mode], -1)


def in_another_gauge(train, rng):
    mixers = [np.eye(1), *(rng.normal(size=(r, r)) for r in train.ranks[1:-1]), np.eye(1)]
    return TensorTrain(
        np.einsum("ab,bic,cd->aid", np.linalg.inv(before), core, after)
        for before, core, after in zip(mixers, train.cores, mixers[1:], strict=False)
    )


@pytest.mark.parametrize("mode", range(4))
def test_patterns_are_the_unfoldings_signed_singular_vectors(mode):
    train = random_train((6, 7, 8, 5), 4)
    expected = np.linalg.svd(unfolding(train, mode))[0][:, :3]
    expected *= np.sign(expected[np.abs(expected).argmax(axis=0), range(3)])
    assert_close(train.patterns(mode), expected)


def test_there_are_no_more_patterns_than_the_rank():
    train = random_train((6, 7), 2)
    assert (train + train).patterns(0, count=5).shape == (6, 2)


@given(trains())
def test_embedded_rows_have_the_slices_inner_products(train):
    for mode in range(len(train.shape)):
        rows, slices = train.embedding(mode), unfolding(train, mode)
        assert_close(rows @ rows.T, slices @ slices.T)


@pytest.mark.parametrize("call", ["patterns", "embedding"])
def test_neither_depends_on_the_gauge_and_a_name_serves(call, rng):
    other = in_another_gauge(labelled_train(), rng)
    assert_close(getattr(other, call)(1), getattr(labelled_train(), call)("city"), 1e-9)


def test_outliers_are_scored_by_their_mahalanobis_distance():
    train = random_train((60, 7, 8), 4)
    rows = unfolding(train, 0) - unfolding(train, 0).mean(axis=0)
    expected = np.sqrt(np.diag(rows @ np.linalg.pinv(np.cov(rows.T), 1e-10) @ rows.T))
    for each in train, train + train, 1e200 * train, train.round(mode_rank=[4, 7, 4]):
        assert_close(each.outliers(0), expected, 1e-8)


def test_a_small_slice_can_be_the_most_unusual(rng):
    days = 50 + rng.normal(size=(100, 12, 12))
    days[40] = rng.random((12, 12))
    assert decompose(days.transpose(1, 0, 2), 12, rng=0).train.outliers(1).argmax() == 40
