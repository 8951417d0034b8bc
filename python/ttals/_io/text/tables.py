"""Finding the layout of a bare table: its separator, its width, and where its rows start."""

import re
from collections import Counter

from ..._base.checks import MAX_ORDER
from ..._base.feedback import warn
from ..._text import parse_number
from ..errors import FileError, check_limit
from .layout import SEPARATORS, Dialect, Layout, Line

_NOT_FINITE = re.compile(rb"[+-]?(nan|inf|infinity)|#[A-Z/0]+[!?]?", re.IGNORECASE)
_VALUE_NAME = re.compile("(val|value|count|weight|rating)s?", re.IGNORECASE)
# A last column of whole numbers is taken for the value without a warning if a word of its name is.
_MEASURE_WORD = re.compile(
    "(v|val|value|count|cnt|weight|rating|n|num|number|freq|frequency|total|sum|amount|quantity|qty"
    "|size|score|data|entry|w|occurrence|event|hit|click|view|visit|trip|play|sale|price|cost)s?"
)


def table_layout(
    lines: list[Line], has_values: bool, order: int | None = None, *, is_confirmed: bool
) -> Layout:
    """Find it from the first lines that hold anything. A known shape confirms the columns."""
    if not lines:
        raise FileError("the file is empty but for comments and blank lines")
    dialect = find_dialect(lines, has_values, order)
    first = next((at for at, line in enumerate(lines) if _is_row(line, dialect)), None)
    if first is None:
        raise FileError("the file is not a tensor: it has no rows of numbers near its top")
    row = lines[first]
    if dialect.order == 0:
        raise FileError(
            "the row has one column, but needs indices and then a value; "
            "if it is an index, pass values=False (--no-values)",
            row.number,
        )
    check_limit("the number of modes", dialect.order, MAX_ORDER, row.number)
    names = _names_above(row, lines[first - 1], dialect) if first else ()
    _warn_of_doubtful_columns(row, names, dialect)
    if (
        names
        and has_values
        and not is_confirmed
        and _may_be_an_index(names, lines[first:], dialect)
    ):
        warn(
            f"the last column, {names[-1]!r}, was taken as the value, but looks like an index; to "
            "count the rows pass values=False (--no-values), and to confirm name it 'value'"
        )
    format = "FROSTT text" if dialect.separator == " " else "delimited text"
    return Layout(format, dialect, row.start, row.number - 1, names=names)


def find_dialect(lines: list[Line], has_values: bool, order: int | None) -> Dialect:
    """The dialect of most of the lines, so that a damaged one is the one that gets the blame."""
    votes = Counter(form for line in lines if (form := _form_of(line)))
    if not votes:  # no row is sound: choose so that the parser's message fits the last line
        separator = next((s for s in SEPARATORS if lines and s.encode() in lines[-1].text), " ")
        votes[separator, len(lines[-1].cells(separator)) if lines else 0] = 1
    separator, width = votes.most_common(1)[0][0]
    has_commas = separator == ";" and any(b"," in line.text for line in lines if _form_of(line))
    order = max(width - has_values, 0) if order is None else order
    return Dialect(order, has_values, separator, "," if has_commas else ".")


def _form_of(line: Line) -> tuple[str, int] | None:
    """The separator and the width with which a line is all numbers."""
    for separator in SEPARATORS:
        if separator == " " or separator.encode() in line.text:
            cells = line.cells(separator)
            if cells and all(map(_is_number, cells)):
                return separator, len(cells)
    return None


def _is_row(line: Line, dialect: Dialect) -> bool:
    """Whether a line is data, sound or damaged, as opposed to a title or the columns' names."""
    cells, words = line.cells(dialect.separator), line.words()
    numbers = sum(map(_is_number, cells))
    # Spaces also part the words of a title, which may well hold a number.
    enough = 1 if dialect.separator != " " or b"\t" in line.text else len(cells) / 2
    if len(cells) == dialect.width and numbers >= enough:
        return True
    has_word = any(re.match(rb"[^\d.+-]", word) for word in words)
    has_digit = re.search(rb"\d", line.text) is not None
    return 2 * sum(map(_is_number, words)) > len(words) or (has_digit and not has_word)


def _is_number(cell: bytes) -> bool:
    return parse_number(cell) is not None or _NOT_FINITE.fullmatch(cell) is not None


def _names_above(row: Line, line: Line, dialect: Dialect) -> tuple[str, ...]:
    """The columns' names, if the line above the first row holds them."""
    cells, width = line.cells(dialect.separator), dialect.width
    marks = row.text.count(b"\t" if dialect.separator == " " else dialect.separator.encode())
    if dialect.has_values and width < len(cells) == marks + 1 and len(row.words()) <= width:
        raise FileError(
            "the last column is named but empty; if every value is 1, pass values=False "
            "(--no-values)",
            row.number,
        )
    by_pandas = len(cells) == width and (not cells[0] or cells[0] == b"Unnamed: 0")
    by_pandas_with_tabs = len(cells) == width - 1 > 1 and line.text.startswith(b"\t")
    by_r = len(cells) == width - 1 > 1 and line.text.count(b'"') == 2 * len(cells)
    if by_pandas or by_pandas_with_tabs or by_r:
        raise FileError(
            "the first column has no name, so it may hold row numbers rather than indices; name "
            "it, or save the table without them (index=False in pandas, row.names=FALSE in R)",
            line.number,
        )
    return tuple(cell.decode(errors="replace") for cell in cells) if len(cells) == width else ()


def _warn_of_doubtful_columns(row: Line, names: tuple[str, ...], dialect: Dialect) -> None:
    numbered = [b"%d" % column for column in range(dialect.width)]
    if not names and dialect.separator != " " and row.cells(dialect.separator) == numbered:
        warn(
            f"line {row.number} was read as an entry, but may be the column numbers that pandas "
            "writes; if so, save the table with header=False"
        )
    likely = [name for name in names if _VALUE_NAME.fullmatch(name)]
    if dialect.has_values and likely and names[-1] not in likely:
        warn(
            f"the column {likely[0]!r} was taken as an index, and {names[-1]!r} as the value; "
            "if that is wrong, move the value to the last column"
        )


def _may_be_an_index(names: tuple[str, ...], rows: list[Line], dialect: Dialect) -> bool:
    """Whether the last column holds whole numbers from 0, under a name that is not a measure's."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", names[-1]).lower())
    is_label = bool({"id", "index", "idx"} & set(words)) or words[1:] == ["number"]
    is_measure = any(map(_MEASURE_WORD.fullmatch, words)) and not is_label
    is_x_of_r = names[-1] == "x" and names[0] == "i"  # as R lists a sparse matrix
    if is_measure or is_x_of_r or any(map(_VALUE_NAME.fullmatch, names)):
        return False
    return all(cells[-1].isdigit() for row in rows if (cells := row.cells(dialect.separator)))
