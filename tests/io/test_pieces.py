import numpy as np
import pytest

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save, table
from ttals._io.text.layout import Dialect, Layout
from ttals._io.text.parsing import parse_blocks


@pytest.mark.parametrize(
    "index", ["3", "+3", "03", "3.", "3.0", "3.000000000000000000e+00", ".3E1"]
)
def test_an_index_may_be_written_as_any_whole_number(tmp_path, index):
    assert_reads_as(save(tmp_path, f"{index} 7\n"), np.array([0, 0, 7.0]))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("+2", 2.0),
        ("1E3", 1000.0),
        ("1D3", 1000.0),
        ("-1.5d-2", -0.015),
        ("1.0e+000", 1.0),
        ("-.5", -0.5),
        ("\N{MINUS SIGN}4", -4.0),
        ("-0", -0.0),
        ("1e-400", 0.0),
        ("4.9e-324", 5e-324),
        ("9007199254740993", 2.0**53),
        ("18446744073709551617", 2.0**64),
        ("0." + "0" * 99 + "1", 1e-100),
    ],
)
@pytest.mark.parametrize("end", ["\n", ""])
def test_values_may_be_spelled_in_many_ways(tmp_path, text, value, end):
    assert ttals.read(save(tmp_path, f"1 {text}{end}")).values[0].hex() == value.hex()


def test_values_are_correctly_rounded():
    rng = np.random.default_rng(0)
    values = rng.standard_normal(500) * 10.0 ** rng.integers(-8, 20, 500)
    numbers = [f"{value:.{n}{style}}" for value in values for n in range(19) for style in "fe"]
    text = "".join(f"1 {number}\n" for number in numbers)
    [(_, found)], _ = parse_blocks([text.encode()], Layout("", Dialect(order=1), 0, 0))
    assert found.tobytes() == np.array([float(number) for number in numbers]).tobytes()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1 1 2", "too short: expected 4 columns (3 indices and a value), but found 3"),
        ("1 1 1 1 2", "too long"),
        ("1 1 1 2.0x", "the value '2.0x' is not a finite number"),
        ("1 1 1 1e", "'1e' is not a finite number"),
        ("1 1 1 0x10", "'0x10' is not a finite number"),
        ("1 1 1 nan", "'nan' is not a finite number"),
        ("1 1 1 -inf", "'-inf' is not a finite number"),
        ("1 1 1 1e999", "past the limit of float64"),
        ("1 1 1 2\0", "'2?' is not a finite number"),
        ("1 b 1 2", "the index 'b' is not"),
        ("1 -1 1 2", "the index '-1' is negative"),
        ("1 3.5 1 2", "the index '3.5' is not a whole number"),
        ("1 2147483648 1 2", "limit of 2,147,483,647"),
        ("1 1000000000000000000 1 2", "limit of 2,147,483,647"),
        ("1 18446744073709551617 1 2", "limit of 2,147,483,647"),
    ],
)
def test_a_bad_row_is_refused_with_its_line_and_cause(tmp_path, row, cause):
    message = refusal(save(tmp_path, "# rows\n" + table() * 200 + row + "\n" + table()))
    assert message.startswith(", line 802: ")
    assert cause in message


@pytest.mark.filterwarnings("ignore:mode . is nearly all empty")
def test_the_largest_mode_is_read_and_one_more_is_refused(tmp_path):
    assert ttals.read(save(tmp_path, "2147483647 1\n")).shape == (2**31 - 1,)
    assert "limit of 2,147,483,647" in refusal(save(tmp_path, "0 1\n2147483647 1\n"))


def test_repeated_rows_add_up(tmp_path):
    tensor = ttals.read(save(tmp_path, "1 1 1 2.0\n1 1 1 2.0\n"))
    assert (tensor.nnz, tensor.values[0], tensor.norm()) == (1, 4, 4)


def test_a_zero_makes_every_mode_count_from_zero(tmp_path):
    assert_reads_as(save(tmp_path, "0 1 5\n1 0 6\n"), np.array([[0, 5.0], [6, 0]]))


def test_modes_without_a_zero_are_named_in_a_warning(tmp_path):
    path = save(tmp_path, "1 0 1 5\n")
    with pytest.warns(UserWarning, match=r"modes 0, 2 hold no 0.*base=\[1, 0, 1\]") as warned:
        assert ttals.read(path).shape == (2, 1, 2)
    assert warned[0].filename == __file__
    assert ttals.read(path, base=0).shape == (2, 1, 2)
    assert ttals.read(path, base=[1, 0, 1]).shape == (1, 1, 1)


def test_a_base_that_does_not_suit_the_file_is_refused(tmp_path):
    path = save(tmp_path, "1 1 5\n1 0 5\n")
    assert refusal(path, base=1).startswith(", line 2: mode 1 has an index of 0")
    assert "3 items" in refusal(path, base=[0, 0, 0])


def test_a_given_shape_may_add_empty_slices_but_not_lose_entries(tmp_path):
    path = save(tmp_path, table())
    assert_reads_as(path, np.pad(DENSE, [(0, 1), (0, 0), (0, 2)]), shape=(5, 3, 4))
    assert refusal(path, shape=(3, 3, 2)).startswith(", line 3: the index 4 of mode 0 is past")
    assert "values=False" in refusal(path, shape=(4, 3, 2, 9))


def test_the_extents_of_separate_shares_add_up_to_the_whole():
    shares = [b"5 2 1\n# note\n", b"", b"3 9 1\n7 2 1\n"]
    first, second, third = (
        parse_blocks([share], Layout("", Dialect(order=2), 0, 0))[1] for share in shares
    )
    extent = first.then(second).then(third)
    assert (extent.entries, extent.lines) == (3, 4)
    assert extent.lowest.tolist() == [[3, 3], [2, 1]]
    assert extent.highest.tolist() == [[7, 4], [9, 3]]
