"""Finding a text file's layout from its first block, where a header states it."""

import itertools
import math
import re
from dataclasses import replace
from typing import Literal

from ..._base.checks import MAX_ORDER
from ..._base.feedback import warn
from ..._base.types import Shape
from ..._text import MAX_LINE_BYTES, parse_number
from ..errors import MAX_ENTRIES, FileError, check_limit, check_sizes
from .layout import Dialect, Layout, Line, lines_of
from .sniffer import find_header
from .tables import row_dialect, table_layout

LINES_EXAMINED = 100  # not counting comments and empty rows
MAX_COMMENT_BYTES = 2 * MAX_LINE_BYTES  # so that a header lies in the first block

_MIRRORS: dict[str, Literal[0, 1, -1]] = {
    "general": 0,
    "symmetric": 1,
    "hermitian": 1,
    "skew-symmetric": -1,
}
_GENTEN_BASES = {b"indices-start-at-zero": 0, b"indices-start-at-one": 1}
# No two of its parts can match the same blank, so it takes linear time.
_SHAPE_COMMENT = re.compile(rb"\s*#\s*shape\s*[:=][\s(\[]*(\d[\d\s,x]*)(?:[)\]][\s)\]]*)?")
_NOT_TENSORS = (
    (rb"<(!doctype|html|head|body|\?xml)", "an HTML or XML page, perhaps a failed download's"),
    (rb"version https://git-lfs", "a Git LFS pointer; `git lfs pull` fetches the data"),
    (rb'[{\[]\s*["{\[\d]', "JSON"),
)


def find_layout(block: memoryview, has_values: bool, has_shape: bool) -> Layout:
    """Find the layout of the file that starts with `block`, whose shape the user may have given."""
    comments, lines = _top_of(block)
    top = b"\n".join(line.text for line in lines[:2]).lstrip()
    for pattern, kind in _NOT_TENSORS:
        if re.match(pattern, top, re.IGNORECASE):
            raise FileError(f"the file is not a tensor: it is {kind}")
    for line in comments + lines[:1]:  # even damaged, lest its line of sizes pass for an entry
        if b"%matrixmarket" in line.text.lower():
            return _matrix_market(line, [row for row in lines if row is not line], has_values)
    if lines and _is_toolbox_header(lines):
        return _toolbox(lines, has_values)
    if lines and _is_order_line(lines, has_values):
        return _order_and_shape(lines, has_values)
    if _is_extended_frostt(comments, lines, has_values):
        return _extended_frostt(lines, has_values)
    for line in comments:
        if stated := _SHAPE_COMMENT.fullmatch(line.text):
            return _commented(line._replace(text=stated[1].replace(b"x", b" ")), lines, has_values)
    return table_layout(lines, has_values, is_confirmed=has_shape)


def _top_of(block: memoryview) -> tuple[list[Line], list[Line]]:
    """The comments that open the file, and the first lines that hold anything else."""
    comments: list[Line] = []
    lines: list[Line] = []
    for line in lines_of(block):
        if len(line.text) > MAX_LINE_BYTES:
            cause = f"the line is longer than the limit of {MAX_LINE_BYTES} bytes"
            raise FileError(cause, line.number)
        is_mlirs_title = line.number == 1 and line.text.startswith(b"; extended FROSTT")
        if line.text[:2].strip() != b"#" and line.words() and not is_mlirs_title:
            lines.append(line)
        elif not lines:
            check_limit("the number of opening comment bytes", line.stop, MAX_COMMENT_BYTES)
            comments.append(line)
        if len(lines) == LINES_EXAMINED or (
            lines and line.stop - lines[-1].stop > MAX_COMMENT_BYTES
        ):
            break
    return comments, lines


def _commented(shape_line: Line, lines: list[Line], has_values: bool) -> Layout:
    """FROSTT's rows under a `# shape:` comment, as `write` makes them."""
    shape = _shape_on(shape_line)
    if not lines:
        return _sparse("FROSTT text", shape_line, [], shape, None, has_values)
    return replace(table_layout(lines, has_values, len(shape), is_confirmed=True), shape=shape)


def _is_order_line(lines: list[Line], has_values: bool) -> bool:
    if len(lines[0].words()) != 1 or not lines[0].words()[0].isdigit() or len(lines) < 2:
        return False
    order = _integers_on(lines[0])[0]
    if len(lines[1].words()) == 1:  # a header of order 1, or just a column of numbers
        return has_values and order == 1 and all(len(line.words()) > 1 for line in lines[3:])
    return len(lines[1].words()) == order


def _order_and_shape(lines: list[Line], has_values: bool) -> Layout:
    """ParTI's header: the order, the shape, and in some files the number of entries."""
    shape = _stated_shape(lines)
    counted = len(lines) > 2 and len(lines[2].words()) == 1
    count = _number_on(lines[2], "the number of entries", MAX_ENTRIES) if counted else None
    rows = 3 if counted else 2
    return _sparse("ParTI text", lines[rows - 1], lines[rows:], shape, count, has_values)


def _is_extended_frostt(comments: list[Line], lines: list[Line], has_values: bool) -> bool:
    """Whether the first line holds the order and a count, and the second that many sizes."""
    first, second, *rows = [line.words() for line in lines[:3]] + [[]] * (2 - len(lines))
    if len(first) != 2 or not all(word.isdigit() for word in first + second):
        return False
    if not second or first[0] != b"%d" % len(second):
        return False
    is_named = any(b"extended frostt" in line.text.lower() for line in comments)
    # With two modes, only a wider row tells it from a table of two columns.
    return len(second) != 2 or is_named or (has_values and [len(row) for row in rows] == [3])


def _extended_frostt(lines: list[Line], has_values: bool) -> Layout:
    """Read the header of MLIR's sparse tensor files."""
    count, shape = _integers_on(lines[0])[1], _shape_on(lines[1])
    check_limit("the number of entries", count, MAX_ENTRIES, lines[0].number)
    return _sparse("extended FROSTT text", lines[1], lines[2:], shape, count, has_values)


def _is_toolbox_header(lines: list[Line]) -> bool:
    """Whether a word, perhaps with GenTen's base, and then a number each have a line."""
    kind, order = lines[0].words(), lines[1].words() if len(lines) > 1 else []
    if len(kind) == 2 and (kind[1].lower() in _GENTEN_BASES or kind[0].lower() == b"sptensor"):
        return kind[1].lower().startswith(b"indices") or len(order) == 1
    if len(kind) != 1 or not kind[0].isalpha():
        return False
    return kind[0].lower() in (b"sptensor", b"ktensor") or (len(order) == 1 and order[0].isdigit())


def _toolbox(lines: list[Line], has_values: bool) -> Layout:
    """Read Tensor Toolbox's, pyttb's or GenTen's header: kind, order, shape, and any count."""
    word, *marks = (word.lower() for word in lines[0].words())
    kind = word.decode(errors="replace")
    if marks and marks[0] not in _GENTEN_BASES:
        cause = "expected indices-start-at-zero or indices-start-at-one after the kind"
        raise FileError(cause, lines[0].number)
    if kind not in ("sptensor", "tensor", "matrix"):
        found = "a ktensor, which is a CP model" if kind == "ktensor" else f"a {kind[:40]!r}"
        cause = f"the file holds {found}; only a sptensor, a tensor or a matrix can be read"
        raise FileError(cause, lines[0].number)
    if len(lines) < (4 if kind == "sptensor" else 3):
        raise FileError(f"the {kind} header is cut off", lines[-1].number)
    format, shape = f"Tensor Toolbox {kind}", _stated_shape(lines[1:])
    if kind == "sptensor":
        count = _number_on(lines[3], "the number of entries", MAX_ENTRIES)
        layout = _sparse(format, lines[3], lines[4:], shape, count, has_values)
        if marks:
            return replace(layout, format="GenTen sptensor", base=_GENTEN_BASES[marks[0]])
        return replace(layout, may_count_from_zero=True)
    layout = _dense(format, lines[2], shape, math.prod(shape))
    if kind == "tensor":
        return layout
    if math.prod(shape) > max(shape):
        warn(
            "a `matrix` file does not say in which order its values come, so they were taken row "
            "by row, as pyttb writes them; if MATLAB wrote it, change its first line to `tensor`"
        )
    return replace(layout, value_order="C")


def _matrix_market(banner: Line, lines: list[Line], has_values: bool) -> Layout:
    words = banner.text.decode(errors="replace").lower().strip('",;').split()
    _, _, storage, field, symmetry, *_ = itertools.chain(words, [""] * 4)
    fields = ("real", "double", "complex", "integer", "unsigned-integer", "pattern")
    if storage not in ("coordinate", "array") or field not in fields or symmetry not in _MIRRORS:
        cause = "expected a header like `%%MatrixMarket matrix coordinate real general`"
        raise FileError(cause, banner.number)
    if not lines:
        raise FileError("the Matrix Market header has no line of sizes after it", banner.number)
    format, mirror, sizes = f"Matrix Market {storage}", _MIRRORS[symmetry], _integers_on(lines[0])
    shape = sizes if storage == "array" else sizes[:-1]
    check_sizes(shape, lines[0].number)
    if mirror and shape != (shape[0], shape[0]):
        raise FileError(f"a {symmetry} matrix must be square, not {shape}", lines[0].number)
    if storage == "array":
        count = shape[0] * (shape[0] + mirror) // 2 if mirror else math.prod(shape)
        layout = _dense(format, lines[0], shape, count)
    else:
        check_limit("the number of entries", sizes[-1], MAX_ENTRIES, lines[0].number)
        has_values = has_values and field != "pattern"
        # The search for the rows' dialect takes a real part for one more index.
        columns = (*shape, 1) if field == "complex" and has_values else shape
        layout = replace(
            _sparse(format, lines[0], lines[1:], columns, sizes[-1], has_values), shape=shape
        )
    dialect = layout.dialect
    if field == "complex" and dialect.has_values:
        dialect = dialect._replace(order=max(0, dialect.order - 1), is_complex=True)
    return replace(layout, dialect=dialect, mirror=mirror, is_hermitian=symmetry == "hermitian")


def _sparse(
    format: str, last: Line, rows: list[Line], shape: Shape, count: int | None, has_values: bool
) -> Layout:
    dialect = row_dialect(find_header(rows), has_values, len(shape))
    return Layout(format, dialect, last.stop, last.number, shape, count)


def _dense(format: str, last: Line, shape: Shape, count: int) -> Layout:
    check_limit("the number of entries", count, MAX_ENTRIES, last.number)
    return Layout(format, Dialect(order=0), last.stop, last.number, shape, count)


def _stated_shape(lines: list[Line]) -> Shape:
    """Read the layout from an order line and a shape line."""
    order, shape = _number_on(lines[0], "the number of modes", MAX_ORDER), _shape_on(lines[1])
    if len(shape) != order:
        cause = f"the header states {order} modes, but its shape has {len(shape)} sizes"
        raise FileError(cause, lines[1].number)
    return shape


def _shape_on(line: Line) -> Shape:
    shape = _integers_on(line)
    check_sizes(shape, line.number)
    return shape


def _number_on(line: Line, what: str, limit: int) -> int:
    numbers = _integers_on(line)
    if len(numbers) != 1:
        raise FileError(f"expected {what}, alone on its line", line.number)
    check_limit(what, numbers[0], limit, line.number)
    return numbers[0]


def _integers_on(line: Line) -> tuple[int, ...]:
    integers = []
    for word in line.words():
        number = parse_number(word)
        if number is None or number < 0 or not number.is_integer():
            shown = word[:40].decode(errors="replace")
            raise FileError(f"expected a whole number in the header, not {shown!r}", line.number)
        integers.append(int(number))
    return tuple(integers)
