"""The layout of a bare table of indices and values, and checks that its columns are just those."""

import re

from ..._base.checks import MAX_ORDER
from ..._base.feedback import warn
from ..errors import FileError, check_limit
from .layout import Dialect, Layout, Line
from .sniffer import Header, find_header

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
    header = find_header(lines)
    if not header.rows:
        raise FileError("the file is not a tensor: it has no rows of numbers near its top")
    dialect, row = row_dialect(header, has_values, order), header.rows[0]
    if dialect.order == 0:
        raise FileError(
            "the row has one column, but needs indices and then a value; "
            "if it is an index, pass values=False (--no-values)",
            row.number,
        )
    check_limit("the number of modes", dialect.order, MAX_ORDER, row.number)
    names = _checked_names(header, dialect) if header.above else ()
    _warn_of_doubtful_columns(row, names, dialect)
    if names and has_values and not is_confirmed and _may_be_an_index(names, header.rows, dialect):
        warn(
            f"the last column, {names[-1]!r}, was taken as the value, but looks like an index; to "
            "count the rows pass values=False (--no-values), and to confirm name it 'value'"
        )
    format = "FROSTT text" if dialect.separator == " " else "delimited text"
    return Layout(format, dialect, row.start, row.number - 1, names=names)


def row_dialect(header: Header, has_values: bool, order: int | None) -> Dialect:
    has_commas = header.separator == ";" and any(b"," in row.text for row in header.rows)
    order = max(header.width - has_values, 0) if order is None else order
    return Dialect(order, has_values, header.separator, "," if has_commas else ".")


def _checked_names(header: Header, dialect: Dialect) -> tuple[str, ...]:
    """The columns' names, if there is one for each. Refuse an empty or an unnamed column."""
    names, line, row, width = header.names, header.above[-1], header.rows[0], dialect.width
    marks = row.text.count(b"\t" if dialect.separator == " " else dialect.separator.encode())
    if dialect.has_values and width < len(names) == marks + 1 and len(row.words()) <= width:
        raise FileError(
            "the last column is named but empty; if every value is 1, pass values=False "
            "(--no-values)",
            row.number,
        )
    by_pandas = len(names) == width and names[0] in ("", "Unnamed: 0")
    by_pandas_with_tabs = len(names) == width - 1 > 1 and line.text.startswith(b"\t")
    by_r = len(names) == width - 1 > 1 and line.text.count(b'"') == 2 * len(names)
    if by_pandas or by_pandas_with_tabs or by_r:
        raise FileError(
            "the first column has no name, so it may hold row numbers rather than indices; name "
            "it, or save the table without them (index=False in pandas, row.names=FALSE in R)",
            line.number,
        )
    return tuple(names) if len(names) == width else ()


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
