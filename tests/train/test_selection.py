import datetime
import sys
from decimal import Decimal

import numpy as np
import pandas
import pytest
import xarray

import ttals
from label_cases import assert_labelled_as, grid, labelled_train, train_of
from train_cases import assert_close, random_train


@pytest.mark.parametrize(
    "wanted",
    [
        {"city": "Oslo"},
        {"city": ["Zürich", "Bern", "Bern"]},
        {"city": ["Oslo"], "depth": 2.5},
        {"city": slice("C", "Oslo")},
        {"city": np.array([True, False, False, True])},
        {"depth": slice(5, 0)},
        {"depth": 10},
        {"day": "2013-01-30"},
        {"day": "2013-02"},
        {"day": "2013-1-31"},
        {"day": slice(None, "20130131")},
        {"depth": 6.25, "method": "nearest"},
        {"day": slice("2013-01-30", "2013-02")},
        {"day": slice(None, "2013-02-01", 2)},
        {"day": datetime.datetime(2013, 2, 3)},
        {"day": np.datetime64("2013-02-01")},
        {"depth": 3, "method": "nearest"},
        {"depth": [0, 99], "day": "2013-01-30T13:00", "method": "nearest"},
    ],
    ids=str,
)
@pytest.mark.parametrize("has_pandas", [True, False])
def test_selection_agrees_with_xarray(wanted, has_pandas, monkeypatch):
    expected, train = grid().sel(**wanted), ttals.TensorTrain(labelled_train())
    with monkeypatch.context() as patch:
        if not has_pandas:
            patch.setitem(sys.modules, "pandas", None)
        part = train.sel(**wanted)
    assert_close(part.to_dense(), expected.values)
    assert_labelled_as(part, expected)


def test_with_no_mode_left_it_is_a_float():
    wanted = {"day": "2013-01-29", "city": "Kyiv", "depth": 0.1}
    entry = labelled_train().sel(wanted)
    assert type(entry) is float
    assert entry == pytest.approx(grid().sel(wanted).item())


def test_a_range_of_unordered_labels_runs_between_their_places():
    shuffled = grid(city=["Oslo", "Bern", "Zürich", "Kyiv"])
    assert train_of(shuffled).sel(city=slice("Bern", "Kyiv")).labels[1].tolist() == [
        "Bern",
        "Zürich",
        "Kyiv",
    ]


def test_float32_labels_are_found_by_how_they_print():
    narrow = grid(depth=np.array([0.3, 0.2, 0.1], np.float32))
    assert_close(train_of(narrow).sel(depth=0.2).to_dense(), narrow.values[..., 1])


def test_dates_of_another_calendar_are_selected_as_written():
    days = xarray.date_range("2000-02-27", periods=6, calendar="360_day", use_cftime=True)
    model = grid(day=days)
    assert_close(train_of(model).sel(day="2000-02").to_dense(), model.values[:4])


def test_times_of_another_calendar_may_be_written_with_a_space():
    times = xarray.date_range("2000-01-01", periods=6, freq="12h", calendar="noleap")
    model, span = grid(day=times), slice("2000-01-01 12:00", "2000-01-02 12:00")
    assert_close(train_of(model).sel(day=span).to_dense(), model.values[1:4])


def test_codes_that_start_like_dates_are_matched_whole():
    coded = grid(city=["2024-10", "2024-101", "2024-102", "2024-11"])
    assert_close(train_of(coded).sel(city="2024-10").to_dense(), coded.values[:, 0])


def test_a_range_of_weekdays_follows_the_week_where_some_are_absent():
    train = train_of(grid(city=["Mon", "Tue", "Wed"]))
    assert train.sel(city=slice("Tue", "Sun")).labels[1].tolist() == ["Tue", "Wed"]


def test_a_mode_without_labels_takes_indices():
    train = train_of(grid().drop_vars("depth"))
    assert_close(train.sel(depth=slice(0, 2)).to_dense(), grid().values[..., :2])
    assert_close(train.sel(depth=2).to_dense(), grid().values[..., 2])


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"city": "Olso"}, "no label 'Olso'; similar ones are 'Oslo'"),
        ({"city": 1}, "no label 1"),
        ({"depth": 2.4}, "nearest"),
        ({"depth": "2.5"}, "no label '2.5'"),
        ({"day": "soon"}, "no label 'soon'"),
        ({"depth": slice(0, 5)}, "selects nothing from depth, which runs from 10.0 to 0.1"),
        ({"depth": slice(10, 0, -1)}, "positive step"),
        ({"depth": np.nan, "method": "nearest"}, "no label nan"),
        ({"city": []}, "selects nothing"),
        ({"city": [True, False]}, "needs 4 Booleans"),
        ({"city": "Oslo", "method": "nearest"}, "needs numbers or times"),
        ({"depth": 1, "method": "pad"}, "method must be"),
    ],
    ids=str,
)
def test_a_bad_selection_names_its_cause(wanted, message):
    with pytest.raises(ValueError, match=message):
        labelled_train().sel(**wanted)


def test_a_train_without_names_says_so():
    with pytest.raises(ValueError, match="no names"):
        random_train((2, 3), 1).sel(city=0)


ROME = pandas.date_range("2021-03-26", periods=96, freq="h", tz="Europe/Rome")
QUARTERS = pandas.period_range("2018Q1", periods=12, freq="Q")
MODEL_DAYS = xarray.date_range("2001-02-25", periods=9, calendar="360_day", use_cftime=True)
PRICES = pandas.Index(map(Decimal, ["1.5", "2.50", "9.5", "10"]))


def numbered(index):
    return xarray.DataArray(np.arange(len(index)) + 1.0, {"x": index}, "x")


@pytest.mark.parametrize(
    ("index", "query", "method"),
    [
        (ROME, "2021-03-28", None),
        (ROME, slice("2021-03-27 23:00", "2021-03-28 04:00"), None),
        (ROME, ROME[5].tz_convert("Asia/Tokyo"), None),
        (QUARTERS, slice("2018", "2019"), None),
        (QUARTERS, QUARTERS[3], None),
        (MODEL_DAYS, MODEL_DAYS[3] + datetime.timedelta(hours=13), "nearest"),
        (MODEL_DAYS, slice("2001-02-29", "2001-03-01"), None),
        (PRICES, slice(Decimal(2), Decimal(30)), None),
        (PRICES, Decimal("2.5"), None),
        (pandas.to_timedelta([0, 6, 12], "h"), "6h", None),
    ],
)
def test_labels_keep_their_meaning_through_a_file(index, query, method, tmp_path):
    train_of(array := numbered(index)).save(tmp_path / "t.npz")
    train = ttals.load(tmp_path / "t.npz")
    assert_close(
        np.asarray(train.sel(x=query, method=method)), array.sel(x=query, method=method).values
    )
    assert train.to_xarray().indexes["x"].equals(index)
    assert train.sel(x=train.labels[0][2]) == pytest.approx(3)


def test_each_date_of_a_long_list_stands_for_its_whole_day():
    days = [f"2021-03-{day}" for day in (26, 27, 28)]
    assert train_of(numbered(ROME)).sel(x=days * 4).shape == (4 * 71,)


def test_the_nearest_time_may_be_centuries_away():
    train = train_of(numbered(ROME.tz_localize(None).as_unit("ns")))
    assert train.sel(x=["1700-01-01", "2500"], method="nearest").to_dense() == pytest.approx(
        [1, 96]
    )


def test_a_data_frame_has_its_own_labels():
    frame = pandas.DataFrame([[1.5, 2], [3, 4]], [1, 2], ["b", "a"]).convert_dtypes()
    assert train_of(frame).sel({0: 1, 1: "a"}) == pytest.approx(2)


def test_points_are_not_taken_for_a_block():
    points = {
        "city": xarray.DataArray(["Oslo"], dims="p"),
        "depth": xarray.DataArray([10], dims="p"),
    }
    with pytest.raises(ValueError, match="predict"):
        labelled_train().sel(points)


@pytest.mark.parametrize(
    ("span", "days"),
    [
        (slice("2020-02", "2020-01"), 6),
        (slice(None, "2020-02"), 3),
        (slice("2020-02-01", "2020-01-30"), 3),
    ],
)
def test_a_range_of_falling_times_takes_whole_months_and_days(span, days):
    times = pandas.date_range("2020-01-29", periods=24, freq="6h")[::-1]
    assert train_of(numbered(times)).sel(x=span).shape == (4 * days,)
