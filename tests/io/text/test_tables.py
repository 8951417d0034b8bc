import numpy as np
import pytest

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save, table


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table("\t"),
        table("  \t "),
        table(end="  \n\n"),
        table(end=" # a note\n"),
        table(cell=" {}"),
        "# one\n\n  # two\n% three\n" + table(end="\n#\n"),
        table(","),
        table(", "),
        table("|"),
        table(";"),
        table(";").replace(".", ","),
        table("\t").replace(".", ","),
        table(",", cell='"{}"').replace(".", ","),
        table(",", cell='"{}"'),
        table(" ", cell='"{}"'),
        table(",", end=",,\n,,,,,\n"),
        "i j k value\n" + table(),
        "mode 1\tmode 2\tmode 3\tcount\n" + table("\t"),
        "Pickups in March 2014\n\n" + table(),
        "Pickups 2014,,,\n,,,\nday,hour,zone,count\n" + table(","),
        "2014 pickups; by day, hour and zone\n1st;2nd;3rd;count\n" + table(";"),
        "PAR1,PAR2,PAR3,value\n" + table(","),
        "sep=;\n" + table(";"),
    ],
)
def test_every_style_of_table_gives_the_same_tensor(tmp_path, text):
    assert_reads_as(save(tmp_path, text))


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("above", ["", "i j k value\n"])
@pytest.mark.parametrize(
    "row",
    [
        "x 1 1 2.0",
        "1 1 1 two",
        "1 l l 2.0",
        "1 1 2.0",
        "1 1 1 1 2.0",
        "1x 1x 1x 2x",
        "7",
        "1 1 1 nan",
    ],
)
def test_a_damaged_first_row_is_never_skipped_as_a_header(tmp_path, separator, above, row):
    text = (above + row).replace(" ", separator) + "\n" + table(separator)
    assert refusal(save(tmp_path, text)).startswith(f", line {2 if above else 1}: ")


@pytest.mark.parametrize("line", [1, 3])
@pytest.mark.parametrize("row", ["#N/A,1,1,2", "1,1,1,#DIV/0!", ",1,1,2", "1,1,1,"])
def test_a_spreadsheets_broken_cell_is_an_error(tmp_path, row, line):
    rows = table(",").splitlines()
    rows.insert(line - 1, row)
    assert refusal(save(tmp_path, "\n".join(rows))).startswith(f", line {line}: ")


@pytest.mark.parametrize(
    "text", ["1\t1\t2\n1\t2\t1,234\n", '1,1,2\n1,2,"1,234"\n', "1;1;2,5\n1;2;1.234\n"]
)
def test_a_mark_that_may_group_thousands_is_refused(tmp_path, text):
    message = refusal(save(tmp_path, text))
    assert message.startswith(", line 2: ")
    assert "ambiguous" in message


@pytest.mark.parametrize("text", ["1;1,234\n", "1;1.234\n", "1 1.234\n"])
def test_three_decimal_places_are_not_thousands(tmp_path, text):
    assert_reads_as(save(tmp_path, text), np.array([1.234]))


@pytest.mark.parametrize("separator", [",", "\t"])
def test_the_row_numbers_of_pandas_are_not_taken_for_a_mode(tmp_path, separator):
    pandas = pytest.importorskip("pandas")
    frame = pandas.read_csv(save(tmp_path, "i,j,k,value\n" + table(",")))
    frame.to_csv(tmp_path / "with.csv", sep=separator)
    assert "index=False" in refusal(tmp_path / "with.csv")
    frame.to_csv(tmp_path / "without.csv", sep=separator, index=False)
    assert_reads_as(tmp_path / "without.csv")


def test_the_column_numbers_of_pandas_do_not_silently_become_an_entry(tmp_path):
    with pytest.warns(UserWarning, match="header=False|no 0") as warned:
        ttals.read(save(tmp_path, "0,1,2,3\n" + table(",")))
    assert "header=False" in str(warned[0].message)


@pytest.mark.parametrize("separator", [",", "\t"])
def test_an_empty_value_column_does_not_make_an_index_the_value(tmp_path, separator):
    path = save(tmp_path, "day,hour,count\n1,2,\n".replace(",", separator))
    assert refusal(path).startswith(", line 2: the last column is named but empty")
    assert_reads_as(path, np.array([[0, 1.0]]), values=False)


def test_a_value_column_that_is_not_last_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'rating' was taken as an index, and 'time' as the value"):
        ttals.read(save(tmp_path, "user,film,rating,time\n1,1,5,1700000000\n"))


def test_without_a_value_column_every_value_is_one(tmp_path):
    text = "".join(row.rpartition(" ")[0] + "\n" for row in table().splitlines())
    assert_reads_as(save(tmp_path, text), (DENSE != 0) * 1.0, values=False)


def test_a_lone_row_that_starts_with_zero_is_an_entry(tmp_path):
    assert_reads_as(save(tmp_path, "0 3\n"), np.array([3.0]))


def test_a_single_column_needs_the_option(tmp_path):
    path = save(tmp_path, "1\n3\n3\n1\n")
    assert "values=False" in refusal(path)
    assert_reads_as(path, np.array([2.0, 0, 2]), values=False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing\n\n", "empty"),
        ("Permission is granted\nto any person.\n", "not a tensor"),
        ("1 " * 1026, "limit of 1,024"),
        (("#" * 9999 + "\n") * 500 + table(), "opening comment"),
    ],
    ids=["comments", "prose", "wide", "late"],
)
def test_text_that_is_no_table_is_refused(tmp_path, text, cause):
    assert cause in refusal(save(tmp_path, text))


@pytest.mark.parametrize("name", ["hour", "item_id", "z", "trip_number"])
def test_a_last_column_that_looks_like_an_index_gets_a_warning(tmp_path, name):
    path = save(tmp_path, f"month,day,{name}\n1,1,5\n1,2,6\n")
    with pytest.warns(UserWarning, match=f"{name!r}, was taken as the value"):
        ttals.read(path)
    assert ttals.read(path, values=False).shape == (1, 2, 6)
    assert ttals.read(path, shape=(1, 2)).values.tolist() == [5, 6]


@pytest.mark.parametrize(("name", "last"), [("numTrips", 6), ("n", 6), ("heat", 6.5), ("heat", -6)])
def test_a_last_column_that_looks_like_a_value_gets_none(tmp_path, name, last):
    path = save(tmp_path, f"month,day,{name}\n1,1,5\n1,2,{last}\n")
    assert ttals.read(path).values.tolist() == [5, last]


@pytest.mark.parametrize("indices", [(20130101, 20131231), (2013, 2020), (7, 900_000_000)])
def test_a_mode_that_is_nearly_all_empty_gets_a_warning(tmp_path, indices):
    path = save(tmp_path, "1 {} 2\n2 {} 3\n".format(*indices))
    with pytest.warns(UserWarning, match="mode 1 is nearly all empty"):
        shape = ttals.read(path).shape
    assert ttals.read(path, shape=shape).shape == (2, indices[1])
