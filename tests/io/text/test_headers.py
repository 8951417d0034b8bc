import numpy as np
import pytest
import pyttb
import scipy.io
import scipy.sparse

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save, table

PADDED = np.pad(DENSE, [(0, 1), (0, 0), (0, 1)])
BANNER = "%%MatrixMarket"


@pytest.mark.parametrize(
    "header",
    [
        "3\n5 3 3\n",
        "# by hand\n3\n\n5\t3\t3\n4\n",
        "sptensor\n3 \n5 3 3 \n4 \n",
        f"{BANNER} tensor coordinate real general\n% note\n5 3 3 4\n",
        f'"{BANNER} tensor coordinate real general",,,\n5,3,3,4\n',
        f"\x1b[1m{BANNER} tensor coordinate real general\n5 3 3 4\n",
        "# shape: 5 3 3\n",
        "# shape = (5, 3, 3)\ni j k value\n",
    ],
)
def test_the_headers_shape_is_kept(tmp_path, header):
    assert_reads_as(save(tmp_path, header + table()), PADDED)


def test_a_header_may_come_from_a_spreadsheet(tmp_path):
    assert_reads_as(save(tmp_path, "3,,,\n5,3,3,\n" + table(",")), PADDED)


def test_a_header_of_one_mode_is_told_from_the_rows(tmp_path):
    assert_reads_as(save(tmp_path, "1\n3\n2 7\n"), np.array([0, 7.0, 0]))


@pytest.mark.parametrize("header", ["2\n2 3\n", "sptensor\n2\n2 3\n0\n", "# shape: 2 3\n"])
def test_a_header_alone_is_a_tensor_of_zeros(tmp_path, header):
    assert_reads_as(save(tmp_path, header), np.zeros((2, 3)))


@pytest.mark.parametrize("base", [0, 1])
def test_sparse_files_of_pyttb(tmp_path, base):
    pyttb.export_data(pyttb.tensor(PADDED).to_sptensor(), str(tmp_path / "x"), index_base=base)
    assert_reads_as(tmp_path / "x", PADDED)


def test_dense_files_of_pyttb_are_column_major(tmp_path):
    pyttb.export_data(pyttb.tensor(DENSE), str(tmp_path / "x"))
    assert_reads_as(tmp_path / "x")


def test_matrix_files_are_taken_as_pyttb_writes_them_with_a_warning(tmp_path):
    matrix = np.arange(6.0).reshape(3, 2)
    pyttb.export_data(matrix, str(tmp_path / "x"))
    with pytest.warns(UserWarning, match="row by row"):
        assert_reads_as(tmp_path / "x", matrix)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize("dtype", [float, int])
@pytest.mark.parametrize(
    ("symmetry", "sign"), [("general", 3), ("symmetric", 1), ("skew-symmetric", -1)]
)
def test_matrix_market_files_of_scipy(tmp_path, form, dtype, symmetry, sign):
    half = np.random.default_rng(0).integers(0, 3, (5, 5))
    matrix = (half + sign * half.T).astype(dtype)
    scipy.io.mmwrite(tmp_path / "x.mtx", form(matrix), symmetry=symmetry)
    assert_reads_as(tmp_path / "x.mtx", matrix.astype(float))


def test_a_matrix_market_pattern_holds_ones(tmp_path):
    text = f"{BANNER} matrix coordinate pattern symmetric\n2 2 2\n2 1\n2 2\n"
    assert_reads_as(save(tmp_path, text), np.array([[0, 1.0], [1, 1]]))


def test_a_matrix_market_array_of_three_modes_is_column_major(tmp_path):
    values = "\n".join(map(str, DENSE.ravel(order="F")))
    assert_reads_as(save(tmp_path, f"{BANNER} tensor array real general\n4 3 2\n{values}"))


def test_dense_values_past_the_stated_number_are_left_out_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="states 2 entries, but the file holds 3"):
        assert_reads_as(save(tmp_path, "tensor\n1\n2\n7\n8\n9\n"), np.array([7.0, 8]))


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("3\n3 3 2\n" + table(), ", line 5: the index 4 of mode 0 is past the shape (3, 3, 2)"),
        ("2\n2 2\n2 2 1\n0 0 1\n", ", line 3: the index 2 of mode 0 is past the shape (2, 2), as"),
        ("3\n4 3\n" + table(), ", line 1: the row is too short"),
        ("3\n4 3 2\nx 1 1 1\n" + table(), ", line 3: the index 'x'"),
        ("3\n4 0 2\n", ", line 2: the shape is (4, 0, 2)"),
        ("2\n1000000000000000000 2\n", ", line 2: the size of mode 0 is 1,000,000,000,000,000,000"),
        ("sptensor\n3\n4 3 2\n5\n" + table(), ", line 4: the header states 5 entries, but"),
        ("sptensor\n3\n4 3 2\n3\n" + table(), ", line 4: the header states 3 entries, but"),
        ("sptensor\n3\n4 3 2\n" + table(), ", line 4: expected a whole number"),
        ("sptensor\n3\n", ", line 2: the sptensor header is cut off"),
        ("tensor\n2\n2 2\n1\n2\n3\n", ", line 3: the header states 4 entries, but"),
        ("tensor\n2\n2 2 1\n1\n2\n3\n4\n", ", line 3: the header states 2 modes, but"),
        ("tensor\n1\n2\n1\nnan\n", ", line 5: the value 'nan'"),
        ("ktensor\n2\n2 2\n1\n1.0\n", ", line 1: the file holds a ktensor"),
        ("list\n1\n2\n1\n2\n", ", line 1: the file holds a 'list'"),
        (f"{BANNER} matrix coordinate real symmetric\n2 3 0\n", ", line 2: a symmetric matrix"),
        (f"{BANNER} matrix\n2 3 0\n", ", line 1: expected a header like"),
        (f"{BANNER} matrix array real general\n", ", line 1: the Matrix Market header has no"),
        ("\n<!DOCTYPE html>\n<title>404</title>\n", ": the file is not a tensor: it is an HTML"),
        ('<?xml version="1.0"?><Error/>', ": the file is not a tensor: it is an HTML or XML"),
        (
            "version https://git-lfs.example/v1\nsize 12\n",
            ": the file is not a tensor: it is a Git",
        ),
    ],
)
def test_a_file_at_odds_with_its_header_is_refused(tmp_path, text, start):
    assert refusal(save(tmp_path, text)).startswith(start)


@pytest.mark.parametrize(
    "text",
    [
        f"sptensor\n1\n2\n{10**15}\n1 1\n",
        "tensor\n3\n100000 100000 100000\n1\n",
        f"{BANNER} matrix coordinate real general\n2 2 {10**15}\n1 1 1\n",
    ],
)
def test_a_huge_claim_is_refused_with_the_limit(tmp_path, text):
    assert f"is {10**15:,}, past the limit of {2**40:,}" in refusal(save(tmp_path, text))


@pytest.mark.parametrize(("mark", "place"), [("zero", (1, 2)), ("one", (0, 1))])
def test_gentens_header_states_the_base(tmp_path, mark, place):
    text = f"// by GenTen\nsptensor indices-start-at-{mark}\n2\n// sizes\n3 4\n1\n// rows\n1 2 7\n"
    expected = np.zeros((3, 4))
    expected[place] = 7
    assert_reads_as(save(tmp_path, text), expected)


def test_a_plain_sptensor_that_suits_gentens_base_better_gets_a_warning(tmp_path):
    path = save(tmp_path, "sptensor\n2\n4 5\n2\n3 2 7\n2 4 8\n")
    with pytest.warns(UserWarning, match="GenTen"):
        assert ttals.read(path).coords.max() == 3
    assert ttals.read(path, base=0).coords.max() == 4


def test_an_unknown_mark_after_the_kind_is_refused(tmp_path):
    assert "indices-start-at" in refusal(save(tmp_path, "sptensor from-two\n1\n4\n1\n2 7\n"))


@pytest.mark.parametrize("shape", [(9,), (5, 6), (4, 5, 6), (3, 3, 3, 3)])
@pytest.mark.parametrize("count", [0, 1, 2])
@pytest.mark.parametrize(
    "comment", ["# extended FROSTT format\n", "; extended FROSTT format\n", ""]
)
def test_mlirs_header_gives_the_order_the_count_and_the_shape(tmp_path, shape, count, comment):
    rows = "".join(f"{at} " * len(shape) + "2.5\n" for at in range(1, count + 1))
    sizes = " ".join(map(str, shape))
    expected = np.zeros(shape)
    expected[(np.arange(count),) * len(shape)] = 2.5
    if (shape, count, comment) == ((5, 6), 0, ""):  # two rows of a vector
        expected = np.array([0, 0, 0, 0, 6.0])
    assert_reads_as(save(tmp_path, f"{comment}{len(shape)} {count}\n{sizes}\n{rows}"), expected)


def test_mlirs_count_is_checked(tmp_path):
    assert "states 3 entries" in refusal(save(tmp_path, "2 3\n4 5\n1 1 1\n"))
