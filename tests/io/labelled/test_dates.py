import numpy as np
import pytest

import ttals
from file_cases import save


def labels_of(folder, cells, column="when"):
    path = save(folder, "\n".join(["when,other", *(f'"{cell}",1' for cell in cells)]))
    return ttals.read(path, columns=[column]).labels[0]


@pytest.mark.parametrize(
    "cells",
    [
        ("2013-02-13", "2013-03-01"),
        ("2013/2/13", "2013/3/1"),
        ("13.02.2013", "01.03.2013"),
        ("2/13/2013", "3/1/2013"),
        ("13-Feb-2013", "1-Mar-2013"),
        ("February 13, 2013", "March 1, 2013"),
    ],
)
def test_dates_are_read_in_the_one_form_that_suits_them_all(cells, tmp_path):
    assert labels_of(tmp_path, cells).astype(str).tolist() == ["2013-02-13", "2013-03-01"]


@pytest.mark.parametrize("column", ["when", "when:day", "when:weekday"])
def test_an_ambiguous_date_is_an_error(column, tmp_path):
    with pytest.raises(ValueError, match="'01/02/2024' could be 2024-01-02 or 2024-02-01"):
        labels_of(tmp_path, ["01/02/2024", "03/02/2024"], column)


def test_one_moment_in_two_zones_is_one_label(tmp_path):
    cells = ["2013-01-01T05:30:00.25Z", "2013-01-01 00:00:00.250-05:30"]
    assert list(labels_of(tmp_path, cells)) == [np.datetime64("2013-01-01T05:30:00.25")]


def test_hours_are_read_from_either_clock(tmp_path):
    cells = ["1/2/2013 12:05 AM", "1/2/2013 12:05 PM", "1/2/2013 1:00 pm", "1/2/2013 23:59:59"]
    assert labels_of(tmp_path, cells, "when:hour").tolist() == [0, 12, 13, 23]


def test_digits_are_a_date_only_when_cut(tmp_path):
    assert labels_of(tmp_path, ["20130101"]).tolist() == [20130101]
    assert labels_of(tmp_path, ["20130101"], "when:weekday").tolist() == ["Tue"]


def test_an_impossible_date_is_named(tmp_path):
    cells = ["2013-02-28", "2013-02-30"]
    with pytest.warns(UserWarning, match="kept as text, as '2013-02-30' is not a date"):
        assert labels_of(tmp_path, cells).tolist() == cells
    with pytest.raises(ValueError, match="'2013-02-30' is not a date"):
        labels_of(tmp_path, cells, "when:day")


def test_a_bare_date_has_no_hour(tmp_path):
    with pytest.raises(ValueError, match="no time of day"):
        labels_of(tmp_path, ["2013-02-28"], "when:hour")


def test_times_past_the_range_of_nanoseconds_stay_text(tmp_path):
    cells = ["2013-01-01 00:00:00.000000001", "9999-12-31 00:00:00"]
    with pytest.warns(UserWarning, match="kept as text"):
        assert labels_of(tmp_path, cells).tolist() == cells
