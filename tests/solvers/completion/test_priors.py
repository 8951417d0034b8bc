import numpy as np
import pytest
import xarray

from completion_cases import rms, smooth_field, with_random_gaps
from tensor_cases import planted
from ttals import complete
from ttals._solvers.completion.priors import Autoregression

FIELD = smooth_field(0, (48, 8, 8), (3, 2, 2), noise=0.02)
DAYS = np.arange("2020-01-01", 48, dtype="M8[D]")


def by_day(values):
    return xarray.DataArray(values, dims=["day", "y", "x"], coords={"day": DAYS})


def without_days(array, days):
    x = with_random_gaps(array, 0.8)
    x[days] = np.nan
    return x


def test_the_gaps_of_a_series_get_their_conditional_expectations(rng):
    filters, series = np.array([1, -1.1, 0.4]), rng.normal(size=12)
    is_known = ~np.isin(np.arange(12), [0, 4, 5, 6, 8, 11])
    model = Autoregression(filters.reshape(3, 1, 1), np.ones((1, 1)))
    found = model.filled(series.reshape(-1, 1, 1), is_known, np.zeros((16, 1, 1))).ravel()

    response = np.fft.irfft(1 / np.fft.rfft(filters, 4096))
    covariances = np.array([response[lag:] @ response[: 4096 - lag] for lag in range(12)])
    covariance = covariances[abs(np.subtract.outer(np.arange(12), np.arange(12)))][:, is_known]
    expected = covariance @ np.linalg.solve(covariance[is_known], series[is_known])
    np.testing.assert_allclose(found[2:-2], expected, atol=1e-9)


def test_a_series_own_filter_is_found(rng):
    series = rng.normal(size=5000)
    for at in range(2, len(series)):
        series[at] += 1.1 * series[at - 1] - 0.4 * series[at - 2]
    model = Autoregression.fit(series.reshape(-1, 1, 1), np.ones(len(series), bool))
    np.testing.assert_allclose(model.filters.ravel(), [1, -1.1, 0.4, *[0] * 6], atol=0.05)


@pytest.mark.parametrize(
    ("wrap", "options"),
    [(np.array, {"ordered": 0}), (by_day, {"ordered": ["day"], "order": [1, 0, 2]}), (by_day, {})],
)
def test_missing_days_are_filled_better_than_by_linear_interpolation(wrap, options):
    days = [10, 20, 21, 22, 35]
    found = complete(
        wrap(without_days(FIELD, days)), sweeps=70, rng=0, threads=1, **options
    ).train.to_dense()
    linear = by_day(FIELD).drop_isel(day=days).interp(day=DAYS[days])
    assert rms((found - FIELD)[days]) < 0.8 * rms(linear - FIELD[days])


@pytest.mark.parametrize(
    ("array", "options"), [(planted((48, 8, 8), 2), {}), (FIELD, {"ordered": []})]
)
def test_times_are_not_ordered_if_the_entries_or_the_user_disagree(array, options):
    with pytest.warns(UserWarning, match="no known entry"):
        found = complete(
            by_day(without_days(array, 20)), sweeps=70, rng=0, threads=1, **options
        ).train.to_dense()
    np.testing.assert_allclose(found[20], np.delete(found, 20, 0).mean(axis=0), atol=1e-9)


@pytest.mark.parametrize(
    ("ordered", "error"), [(3, ValueError), (["z"], ValueError), (1.5, TypeError)]
)
def test_ordered_must_name_modes(ordered, error):
    with pytest.raises(error, match="mode"):
        complete(by_day(FIELD), ordered=ordered)


def test_an_exact_fit_beside_a_missing_day_has_a_fair_validation_fit():
    array = planted((48, 8, 8), 2)
    x = without_days(array, 20)
    fits = [complete(x, ordered=0, rng=seed).validation_fit for seed in range(3)]
    assert 0 < min(fits) <= max(fits) < 0.9


def test_a_mode_whose_labels_are_out_of_order_cannot_be_ordered():
    with pytest.raises(ValueError, match="sort it first"):
        complete(by_day(FIELD).roll(day=5, roll_coords=True), ordered="day")


@pytest.mark.filterwarnings("ignore:.*(no known entry|too large)")
def test_days_with_few_entries_borrow_from_their_neighbours():
    x = with_random_gaps(FIELD, 0.8)
    x[1::4, 1:] = x[1::4, :, 2:] = np.nan
    errors = [
        rms((complete(x, ordered=modes, sweeps=70, rng=0).train.to_dense() - FIELD)[1::4])
        for modes in ([0], [])
    ]
    assert errors[0] < 0.3 * errors[1]
