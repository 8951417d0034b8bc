import json

import numpy as np
import pytest
import scipy.sparse

import ttals
from completion_cases import with_random_gaps
from tensor_cases import assert_same_bits, hilbert, planted, true_fit
from train_cases import dense
from ttals import SparseTensor, complete
from ttals._cli import main

NOISY = planted((25, 20, 30), [2, 5], noise=0.2)
CLEAN = planted((25, 20, 30), [2, 5])


def fit_on(where, array, train):
    return 1 - np.linalg.norm((array - dense(train))[where]) / np.linalg.norm(array[where])


@pytest.mark.parametrize("rank", [None, 3])
@pytest.mark.parametrize("shape", [(60,) * 3, (22,) * 4, (12,) * 5, (8,) * 6])
def test_a_planted_train_is_recovered_from_a_few_percent(shape, rank):
    array = planted(shape, 3)
    result = complete(with_random_gaps(array, 0.04), rank, rng=0)
    assert true_fit(array, result.train) > 1 - 1e-6
    assert (max(result.train.ranks), result.stop_reason) == (3, "converged")


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_each_bonds_rank_is_chosen_and_both_fits_are_honest(scale):
    x = with_random_gaps(NOISY, 0.4)
    result = complete(scale * x, rng=0)
    train = result.train / scale
    assert train.ranks == (1, 2, 5, 1)
    assert true_fit(CLEAN, train) > 0.93
    assert result.fit == pytest.approx(fit_on(~np.isnan(x), NOISY, train), abs=1e-9)
    assert result.validation_fit == pytest.approx(fit_on(np.isnan(x), NOISY, train), abs=0.05)


def test_too_high_a_rank_is_regularised():
    result = complete(with_random_gaps(NOISY, 0.25), 10, rng=0)
    assert result.train.ranks == (1, 10, 10, 1)
    assert true_fit(CLEAN, result.train) > 0.87


@pytest.mark.filterwarnings("ignore:the train predicts")  # No train can predict these offsets.
def test_gaps_that_are_whole_fibres_are_not_flattered(rng):
    """Each fibre has an offset of its own, which its other entries would give away."""
    array = 3 + rng.normal(size=(30, 30, 1)) + 0.1 * rng.normal(size=(30, 30, 20))
    gaps = np.broadcast_to(rng.random((30, 30, 1)) < 0.3, array.shape)
    result = complete(np.where(gaps, np.nan, array), rng=0)
    assert result.validation_fit < fit_on(gaps, array, result.train) + 0.1


def test_data_far_from_zero_is_not_shrunk_and_an_empty_slice_gets_the_mean():
    array = 290 + planted((20, 15, 25), 2, noise=0.3) / 2
    x = with_random_gaps(array, 0.2)
    x[:, 6] = np.nan
    with pytest.warns(UserWarning, match="mode 1 has no known entry in slice 6,"):
        found = dense(complete(x, rng=0).train)
    assert abs(found.mean() - array.mean()) < 0.05
    np.testing.assert_allclose(found[:, 6], np.delete(found, 6, 1).mean(axis=1))


def test_every_form_of_the_same_entries_gives_the_same_train():
    x = with_random_gaps(np.round(NOISY[:, :, 0]), 0.7)
    known = ~np.isnan(x)
    assert (x == 0).any()
    forms = [
        np.ma.array(np.where(known, x, 1e20), mask=~known),
        x.astype(np.float32, order="F"),
        SparseTensor(np.nonzero(known), x[known], x.shape),
        scipy.sparse.coo_array((x[known], np.nonzero(known)), x.shape),
    ]
    for form in forms:
        assert_same_bits(
            complete(form, 2, sweeps=9, rng=0).train, complete(x, 2, sweeps=9, rng=0).train
        )


@pytest.mark.parametrize("max_error", [1e-2, 1e-5])
def test_an_error_target_compresses_the_known_entries(max_error):
    array = hilbert(14, 16, 18)
    x = np.where(np.indices(array.shape)[1:].prod(axis=0) % 7 == 3, np.nan, array)
    result = complete(x, max_error=max_error, rng=0)
    assert (result.stop_reason, result.validation_fit) == ("max_error", None)
    assert max_error / 30 < 1 - fit_on(~np.isnan(x), array, result.train) <= max_error


def test_a_target_that_the_rank_forbids_is_not_claimed():
    with pytest.warns(UserWarning, match="rank allows no more"):
        assert (
            complete(with_random_gaps(NOISY, 0.5), 2, max_error=0.01, rng=0).stop_reason
            == "rank_limit"
        )


@pytest.mark.filterwarnings("ignore:mode . has no known")
@pytest.mark.parametrize("value", [0, 7.5])
@pytest.mark.parametrize("shape", [(1,), (9,), (2, 2), (5, 1, 4)])
def test_a_constant_is_completed_as_one(shape, value):
    x = np.full(shape, value, float)
    x.flat[1::3] = np.nan
    np.testing.assert_allclose(dense(complete(x, rng=0).train), value, atol=1e-6)


def test_a_run_stopped_after_every_few_sweeps_ends_as_an_unbroken_one(tmp_path):
    x, options = with_random_gaps(NOISY, 0.3), {"sweeps": 70, "rng": 0}
    unbroken = complete(x, **options)
    for _ in range(0, len(unbroken.history), 5):
        stop = lambda sweep: sweep.index % 5 == 4  # noqa: E731
        result = complete(x, checkpoint=tmp_path / "run", callback=stop, **options)
    assert_same_bits(result.train, unbroken.train)
    assert (result.fit, result.validation_fit) == (unbroken.fit, unbroken.validation_fit)
    with pytest.raises(ValueError, match="another tensor"):
        complete(np.nan_to_num(x), checkpoint=tmp_path / "run", **options)


def test_a_start_is_improved_and_gives_no_validation_fit():
    start = ttals.decompose(np.nan_to_num(x := with_random_gaps(NOISY, 0.4)), [2, 5], rng=0).train
    result = complete(x, init=start, rng=0)
    assert (true_fit(CLEAN, result.train) > 0.93, result.validation_fit) == (True, None)


@pytest.mark.parametrize(
    ("tensor", "cause"),
    [
        (np.full((3, 3), np.nan), "no known entries"),
        (SparseTensor([], [], (3, 3)), "no known entries"),
        ([[1, np.nan], [np.inf, 2]], r"\(1, 0\) is infinite"),
        (
            SparseTensor([[0, 0, 1], [1, 1, 0]], [4, 5, 3]).map(np.log1p),
            "1 of the measurements repeat",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(tensor, cause):
    with pytest.raises(ValueError, match=cause):
        complete(tensor)


def test_decompose_points_to_it():
    with pytest.raises(ValueError, match=r"use ttals\.complete"):
        ttals.decompose(with_random_gaps(NOISY, 0.5), 2)


def test_the_command_completes_a_file_and_refuses_repeats(tmp_path, capsys):
    np.save(tmp_path / "x.npy", x := with_random_gaps(NOISY, 0.4))
    assert main(["complete", str(tmp_path / "x.npy"), "--seed", "0", "--json"]) == 0
    assert (
        json.loads(capsys.readouterr().out)["validation_fit"] == complete(x, rng=0).validation_fit
    )
    assert main(["info", str(tmp_path / "x.npy"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["unknown"] == np.isnan(x).sum()
    (tmp_path / "x.csv").write_text("user,item,rating\n1,1,4\n2,2,3\n1,1,5\n")
    assert main(["complete", str(tmp_path / "x.csv"), "--log1p"]) == 2
    assert "repeat a position" in capsys.readouterr().err


@pytest.mark.parametrize("offset", [0, 285])
@pytest.mark.parametrize("shape", [(5, 6), (8, 8)])
def test_a_gap_in_a_small_table_is_not_left_at_zero(shape, offset):
    truth = offset + np.outer(np.arange(1.0, shape[0] + 1), np.arange(1.0, shape[1] + 1))
    x = np.where(np.arange(truth.size).reshape(shape) == 2 * shape[1] + 3, np.nan, truth)
    found = [complete(x, rng=seed).train[2, 3] for seed in range(6)]
    np.testing.assert_allclose(found, truth[2, 3], atol=1.5)


def test_known_zeros_are_fitted_at_once():
    result = complete(with_random_gaps(0 * NOISY, 0.3), rng=0)
    assert (result.fit, result.train.norm(), len(result.history)) == (1, 0, 1)


def test_a_train_that_predicts_worse_than_the_mean_gets_a_warning():
    rng = np.random.default_rng(1)
    skewed = np.exp(2 * rng.normal(size=(12, 12, 12)))
    x = np.where(rng.random(skewed.shape) < 0.5, skewed, np.nan)
    with pytest.warns(UserWarning, match="worse than their mean"):
        result = complete(x, rng=0)
    gaps = np.isnan(x)
    of_mean = 1 - np.linalg.norm(skewed[gaps] - np.nanmean(x)) / np.linalg.norm(skewed[gaps])
    assert fit_on(gaps, skewed, result.train) < of_mean
