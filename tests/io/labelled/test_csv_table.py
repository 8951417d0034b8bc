import pytest

import ttals
from file_cases import refusal, save

TEXT = "city,hour,fare\nZürich,9,1.5\nOslo,10,2\nZürich,9,4\n"
OPTIONS = {"columns": ["city", "hour"], "value_column": "fare"}


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r").rstrip(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", "   "),
        TEXT.replace(",", " , "),
        TEXT.replace("Zürich", '"Zürich"').replace(",9", ', "9"'),
        "Fares of 2013\n\n# by hour\n" + TEXT,
        TEXT.replace("Oslo", ",,\n\n# a remark\nOslo"),
        TEXT.replace("Oslo", "city,hour,fare\nOslo"),
        TEXT.replace("Oslo", "city,hour,fare\nOslo").replace("\n", "\n# first part\n", 1),
        TEXT.replace(",9,1.5", ",9.0,+15D-1"),
        "fare,other,hour,city\n5.5,,9,Zürich\n2,x,10,Oslo\n",
    ],
)
def test_every_way_to_write_a_table_gives_one_tensor(content, tmp_path):
    tensor = ttals.read(save(tmp_path, content), **OPTIONS)
    assert [each.tolist() for each in tensor.labels] == [["Oslo", "Zürich"], [9, 10]]
    assert tensor.to_dense().tolist() == [[0, 2], [5.5, 0]]


def test_a_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'city' is not UTF-8"):
        tensor = ttals.read(save(tmp_path, TEXT.encode("cp1252")), **OPTIONS)
    assert tensor.labels[0].tolist() == ["Oslo", "Zürich"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Bern,3", "has 2 cells"),
        ("Bern,3,1,1", "has 4 cells"),
        ("#2,3,1,1", "has 4 cells"),
        ('"Bern,3,1', "never closed"),
        ("Bern,3,free", "'free', which is not a number"),
        ("Bern,3,inf", "infinite"),
        ('Bern,3,"1,234"', "may group thousands"),
        ("Bern,N/A,1", "as 'N/A'"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(row, cause, tmp_path):
    message = refusal(save(tmp_path, f'{TEXT}"two\nlines",1,1\n\n{row}\nOslo,1,1\n'), **OPTIONS)
    assert cause in message
    assert "line 8" in message


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        ("10 9 -1", [-1, 9, 10]),
        ("0.5 10 2", [0.5, 2, 10]),
        ("007 7 10", ["007", "10", "7"]),
        ("1.1 1.10 2", ["1.1", "1.10", "2"]),
        ("12E4 120000", ["120000", "12E4"]),
        (f"{2**70} {2**70 + 1}", [str(2**70), str(2**70 + 1)]),
        ("NA DE FR", ["DE", "FR", "NA"]),
    ],
)
def test_cells_become_numbers_only_if_that_loses_nothing(cells, labels, tmp_path):
    path = save(tmp_path, "\n".join(["code", *cells.split()]))
    assert ttals.read(path, columns=["code"]).labels[0].tolist() == labels


def test_a_value_may_have_a_typeset_minus_sign(tmp_path):
    path = save(tmp_path, "city,fare\nOslo,\N{MINUS SIGN}1.5\n")
    assert ttals.read(path, columns=["city"], value_column="fare").values.tolist() == [-1.5]


def test_a_label_in_two_unicode_forms_gets_a_warning(tmp_path):
    path = save(tmp_path, "city\nZürich\nZu\N{COMBINING DIAERESIS}rich\n")
    with pytest.warns(UserWarning, match="'Zürich' in two Unicode forms"):
        assert ttals.read(path, columns=["city"]).shape == (2,)


def test_a_header_alone_is_refused(tmp_path):
    assert "no rows" in refusal(save(tmp_path, "city,hour,fare\n"), **OPTIONS)


def test_a_comment_that_could_be_a_row_is_named(tmp_path):
    path = save(tmp_path, "city,kind\nOslo,a\n# checked by Ann, 2024\n")
    with pytest.warns(UserWarning, match="'# checked by Ann' was taken for a label"):
        assert ttals.read(path, columns=["city"]).shape == (2,)


@pytest.mark.parametrize("cells", ["NO YES NA", "OK failed NA", 'a b ""'])
def test_a_missing_cell_is_seen_in_a_lone_column(cells, tmp_path):
    path = save(tmp_path, "\n".join(["code", *cells.split()]))
    assert "missing in 1 of 3 rows" in refusal(path, columns=["code"])


@pytest.mark.parametrize("separator", ";\t")
@pytest.mark.parametrize("values", [("1,234", "2.5"), ("2,5", "1.234")])
def test_values_with_both_marks_may_group_thousands(separator, values, tmp_path):
    rows = ["a v", *(f"x {value}" for value in values)]
    path = save(tmp_path, "\n".join(rows).replace(" ", separator))
    assert "may group thousands" in refusal(path, columns=["a"], value_column="v")


def test_a_damaged_file_of_indices_is_not_taken_for_labels(tmp_path):
    message = refusal(save(tmp_path, "sptensor\n2\n9 9\n5\n" + "1 2 3.5\n" * 4))
    assert "cut off" in message
    assert "--columns" not in message
