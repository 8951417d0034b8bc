from collections import Counter

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ttals
from ttals import SparseTensor

TRIPS = {
    "city": ["Oslo", "Bern", "Oslo", "Oslo"],
    "hour": [23, 7, 23, 7],
    "fare": [1.5, 2.0, 4.0, 8.0],
}


def as_arrays(table):
    return {name: np.array(column) for name, column in table.items()}


def labels_of(column):
    """The labels of a single column, after checking that each row is counted under its own."""
    tensor, labels = SparseTensor.from_columns({"x": column})
    counts = zip(labels["x"], tensor.to_dense(), strict=True)
    rows = np.asarray(column) if labels["x"].dtype.kind == "M" else column  # They hash alike.
    assert {label: count for label, count in counts if count} == Counter(rows)
    return labels["x"]


@pytest.mark.parametrize("make_table", [dict, as_arrays, pd.DataFrame])
class TestEveryKindOfTable:
    def test_rows_are_counted_in_the_mode_order_given(self, make_table):
        tensor, labels = SparseTensor.from_columns(make_table(TRIPS), ["hour", "city"])
        assert tensor.to_dense().tolist() == [[1, 1], [0, 2]]
        assert [(name, list(found)) for name, found in labels.items()] == [
            ("hour", [7, 23]),
            ("city", ["Bern", "Oslo"]),
        ]

    def test_values_are_summed_over_all_the_other_columns(self, make_table):
        tensor, labels = SparseTensor.from_columns(make_table(TRIPS), values="fare")
        assert tensor.to_dense().tolist() == [[2, 0], [8, 5.5]]
        assert list(labels) == ["city", "hour"]


@settings(max_examples=20)
@given(st.lists(st.tuples(st.text("ab"), st.integers(-3, 3), st.integers(-9, 9)), min_size=1))
def test_sums_match_a_pandas_pivot_table(rows):
    frame = pd.DataFrame(rows, index=range(len(rows), 0, -1))
    expected = frame.pivot_table(2, index=0, columns=1, aggfunc="sum", fill_value=0)
    tensor, labels = SparseTensor.from_columns(frame, values=2)
    np.testing.assert_array_equal(tensor.to_dense(), expected)
    assert list(labels[0]) == list(expected.index)
    assert list(labels[1]) == list(expected.columns)


@pytest.mark.parametrize("wrap", [lambda column: column, pd.Series, pd.Index])
def test_categoricals_keep_their_order_and_unused_categories(wrap):
    days = pd.Categorical(["Wed", "Mon", "Wed"], categories=["Sun", "Mon", "Tue", "Wed"])
    assert list(labels_of(wrap(days))) == ["Sun", "Mon", "Tue", "Wed"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["1", 1, "1", 0], ["1", 1, 0]),
        ([(2, "a"), (1, "b"), (2, "a")], [(1, "b"), (2, "a")]),
        ([2**63 + 1, 2**63, -1], [-1, 2**63, 2**63 + 1]),
        (["nan", "None", ""], ["", "None", "nan"]),
        (np.array(["b", "a"], "T"), ["a", "b"]),
        (pd.Series([True, False], dtype="boolean"), [False, True]),
    ],
)
def test_labels_stay_distinct_and_are_sorted_where_they_can_be(column, expected):
    assert list(labels_of(column)) == expected


def test_dates_stay_dates():
    labels = labels_of(pd.Series(pd.to_datetime(["2014-06-01", "2014-04-01"])))
    assert np.datetime_as_string(labels, "D").tolist() == ["2014-04-01", "2014-06-01"]


@pytest.mark.parametrize(
    "column",
    [
        ["a", None],
        ["a", np.nan],
        ["a", pd.NA],
        [1.0, np.nan],
        np.array([1.0, np.nan]),
        np.array(["2014-04-01", "NaT"], "datetime64[D]"),
        np.ma.masked_equal([1, 2], 2),
        pd.Series(["a", None]),
        pd.Series([1, None], dtype="Int64"),
        pd.Series(["a", None], dtype="category"),
    ],
)
def test_a_missing_label_is_refused_with_its_row(column):
    with pytest.raises(ValueError, match="column 'x' has no label in row 1"):
        SparseTensor.from_columns({"x": column})


@pytest.mark.parametrize(
    ("table", "arguments", "error", "message"),
    [
        ([[1, 2]], {}, TypeError, "DataFrame or a mapping"),
        (TRIPS, {"columns": "city"}, TypeError, "list of column names"),
        (TRIPS, {"columns": ["town"]}, ValueError, "no column 'town'; its columns are"),
        (TRIPS, {"columns": ["city", "city"]}, ValueError, "appears twice"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {"columns": ["a"]}, ValueError, "twice"),
        (TRIPS, {"values": "tip"}, ValueError, "no column 'tip'"),
        (TRIPS, {"values": [1, 2, 3, 4]}, TypeError, "name of a column"),
        (TRIPS, {"values": "city"}, TypeError, "column 'city' must be an array of numbers"),
        ({"v": [1.0]}, {"values": "v"}, ValueError, "no columns of labels"),
        ({"a": [1, 2], "b": [1]}, {}, ValueError, "equally long"),
        ({"a": []}, {}, ValueError, "no rows"),
        ({"a": "text"}, {}, TypeError, "must be a sequence"),
        ({"a": np.eye(2)}, {}, ValueError, "one dimension"),
        ({"a": [1, 2], "v": [1, np.nan]}, {"values": "v"}, ValueError, "nan in row 1.*not unknown"),
    ],
)
def test_bad_tables_are_refused(table, arguments, error, message):
    with pytest.raises(error, match=message):
        SparseTensor.from_columns(table, **arguments)


@pytest.mark.parametrize("frame", [pyarrow.table, polars.DataFrame, polars.LazyFrame, dict])
def test_arrow_and_polars_tables_are_taken(frame):
    columns = {"city": ["Oslo", "Bern", "Oslo"], "hour": [9, 7, 9], "fare": [1.5, 2.0, 4.0]}
    arrays = {name: pyarrow.array(column) for name, column in columns.items()}
    tensor, labels = ttals.SparseTensor.from_columns(frame(arrays), values="fare")
    assert tensor.to_dense().tolist() == [[2, 0], [0, 5.5]]
    assert (tensor.names, labels["city"].tolist()) == (("city", "hour"), ["Bern", "Oslo"])
    with pytest.raises(ValueError, match="no label in row 1"):
        ttals.SparseTensor.from_columns(frame(arrays | {"hour": pyarrow.array([9, None, 9])}))


def test_a_polars_enum_keeps_its_order():
    sizes = polars.Series(["L", "S"], dtype=polars.Enum(["S", "M", "L"]))
    tensor, _ = ttals.SparseTensor.from_columns(polars.DataFrame({"size": sizes}))
    assert (tensor.labels[0].tolist(), tensor.to_dense().tolist()) == (["S", "M", "L"], [1, 0, 1])
