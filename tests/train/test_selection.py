import datetime

import numpy as np
import pytest
import xarray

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
def test_selection_agrees_with_xarray(wanted):
    part, expected = labelled_train().sel(**wanted), grid().sel(**wanted)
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
