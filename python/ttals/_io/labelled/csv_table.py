"""Delimited text under a row of names. PyArrow parses it, a block of lines at a time."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import import_extra
from ..._base.types import Floats
from ..._tensors.columns import import_arrow
from ..._text import MAX_LINE_BYTES, parse_number
from ..errors import FileError
from ..streams import Source
from ..text.blocks import as_utf8, line_blocks, wide_encoding
from .batches import Batch, Table, needs_columns
from .cells import Cells, decoded

BLOCK_BYTES = 4 * MAX_LINE_BYTES
HEADER_LINES = 100  # within which the names must stand
SEPARATORS = ",;\t| "

_COMMENTS = ("#", "%", "//")
_LAST_CELL = b"\x1fend"  # of a row that is put after each block, and is lost in an open quote
_QUOTED_OR_BLANKS = re.compile(rb'("[^"\n]*")|(?:^|(?<=\n))[ \t]+|[ \t]+(?=\n)|([ \t])[ \t]*')


class Header(NamedTuple):
    names: list[str]
    separator: str
    line: int  # from 0


class CsvTable(Table):
    format = "delimited text"

    def __init__(self, source: Source, asked: Collection[Any]) -> None:
        self._csv = import_extra("pyarrow.csv", "tables", "reading a table of labels")
        encoding = wide_encoding(source.head)
        blocks = _whole_lines(as_utf8(source.stream, encoding) if encoding else source.stream)
        *lines, rest = next(blocks, b"\n").removeprefix(codecs.BOM_UTF8).split(b"\n", HEADER_LINES)
        self._header = header = find_header(lines, asked)
        self.names, self._cells = header.names, Cells(header.separator)
        self._blocks = chain([b"\n".join([*lines[header.line + 1 :], rest])], blocks)
        # Empty rows, and the names again where files were joined.
        quote = '"' * (len(self.names) > 1)  # a lone "" is how a missing cell is written
        blank = re.escape(f" \t{quote}{header.separator}".encode())
        names = re.escape(lines[header.line])
        self._skipped = re.compile(rb"\n(?:[%b]+|(?:\xef\xbb\xbf)?%b)(?=\n)" % (blank, names))

    def batches(self, names: list[str]) -> Iterator[Batch]:
        before, block, is_first = self._header.line + 1, b"\n", True  # each starts blank
        for more in self._blocks:
            if len(block) > MAX_LINE_BYTES + 2 * BLOCK_BYTES:
                break
            block += more
            if (columns := self._parse(tidied := self._tidied(block), names, before)) is None:
                continue  # the block ends within a quoted cell
            if len(columns[names[0]]):
                if is_first:
                    self._cells.preview(columns)
                yield Batch(columns, partial(self._line_of, tidied, before))
                is_first = False
            before, block = before + block.count(b"\n") - 1, b"\n"
        if len(block) > 1:
            *_, line = self._row_lines(block, before)
            raise FileError("a quote is opened in this row, and never closed", line)

    def cleaned(self, name: str, labels: Any) -> Any:
        return self._cells.cleaned(name, labels)

    def numbers(self, name: str, batch: Batch) -> Floats:
        return self._cells.numbers(name, batch)

    def typed(self, name: str, labels: Any) -> np.ndarray:
        return self._cells.typed(name, labels)

    def _tidied(self, block: bytes) -> bytes:
        """Blank the lines to skip, and keep every line's number."""
        block, separator = self._skipped.sub(b"\n", block), self._header.separator.encode()
        if separator == b" ":
            return _QUOTED_OR_BLANKS.sub(lambda match: match[1] or b" " * bool(match[2]), block)
        if separator + b' "' in block:  # PyArrow would take such a quote for part of the cell
            quoted_or_gap = rb'((?<![^\n%b])"(?:[^"]|"")*")|(?<=%b) +("(?:[^"]|"")*")'
            return re.sub(quoted_or_gap % ((re.escape(separator),) * 2), rb"\1\2", block)
        return block

    def _parse(self, block: bytes, names: list[str], before: int) -> dict[str, Any] | None:
        """Return the named columns as bytes, or None if the block ends within quotes."""
        arrow, separator, ragged = import_arrow(), self._header.separator, []

        def on_ragged(row: Any) -> str:
            if not _is_comment(row.text, row.actual_columns):
                ragged.append(row)
            return "error" if len(ragged) > 1 else "skip"

        # PyArrow hands over a ragged row as UTF-8, so other text goes through it as Latin-1.
        is_utf8 = block.isascii() or _is_utf8(block)
        text = block if is_utf8 else block.decode("latin-1").encode()
        text += separator.encode().join([_LAST_CELL] * len(self.names))
        places = {name: str(self.names.index(name)) for name in names}
        try:
            table = self._csv.read_csv(
                arrow.py_buffer(text),
                self._csv.ReadOptions(
                    use_threads=False,
                    block_size=len(text) + 1,
                    column_names=list(map(str, range(len(self.names)))),
                ),
                self._csv.ParseOptions(
                    delimiter=separator, newlines_in_values=True, invalid_row_handler=on_ragged
                ),
                self._csv.ConvertOptions(
                    column_types=dict.fromkeys(places.values(), arrow.binary()),
                    include_columns=list(places.values()),
                ),
            )
        except arrow.ArrowInvalid as error:
            if not ragged:
                raise FileError(f"the text cannot be parsed ({error})") from None
        if ragged and not ragged[0].text.endswith(_LAST_CELL.decode()):
            row = ragged[0]
            raise FileError(
                f"the row has {row.actual_columns} cells, but there are {len(self.names)} names",
                before + text.count(b"\n", 0, text.find(f"\n{row.text}\n".encode())) + 1,
            )
        if ragged or not len(table) or table[0][-1].as_py() != _LAST_CELL:
            return None
        columns = {name: table[place].combine_chunks()[:-1] for name, place in places.items()}
        return columns if is_utf8 else {name: _as_written(each) for name, each in columns.items()}

    def _line_of(self, block: bytes, before: int, row: int) -> str:
        return f"line {next(islice(self._row_lines(block, before), row, None), before)}"

    def _row_lines(self, block: bytes, before: int) -> Iterator[int]:
        """Yield the line on which each row starts."""
        lines = io.StringIO(block.decode("latin-1").replace("\0", " "))
        reader, start = csv.reader(lines, delimiter=self._header.separator), 0
        try:
            for cells in reader:
                if cells and (
                    len(cells) == len(self.names) or not _is_comment(cells[0], len(cells))
                ):
                    yield before + start
                start = reader.line_num
        except csv.Error:  # a cell past its limit, which an open quote makes
            yield before + start


def find_header(lines: list[bytes], asked: Collection[Any] = ()) -> Header:
    """Find the line and the separator that show the most of the names that are asked for."""
    filled = [(at, decoded(line)) for at, line in enumerate(lines) if line.strip(b' \t,;|"')]
    best: tuple[tuple[int, ...], Header] | None = None
    for (at, line), (_, below) in zip(filled, [*filled[1:], (0, "")], strict=False):
        for separator in SEPARATORS:
            names = _cells_of(line.removeprefix("# "), separator)
            merit = (
                len(set(names).intersection(asked) - {""}),
                not line.startswith(_COMMENTS),
                separator != " " and sum(map(bool, names)) > 1,
                len(names) == len(_cells_of(below, separator)),
                -at,
                len(names),
            )
            if best is None or merit > best[0]:
                best = merit, Header(names, separator, at)
    if best is None:
        raise FileError("the file is empty but for blank lines")
    return best[1]


@contextmanager
def suggesting_columns(source: Source) -> Iterator[None]:
    """If text cannot be read as indices and values, see whether it is a table of labels."""
    try:
        yield
    except FileError as error:
        names = _names_over_labels(source.head) if source.kind == "text" else None
        if names is None:
            raise
        raise FileError(f"{error.cause}; {needs_columns(names)}", error.line) from error.__cause__


def _names_over_labels(head: bytes) -> list[str] | None:
    """Return the names at the top of a file, if some column under them seldom holds an index."""
    try:
        encoding = wide_encoding(head)
        text = head.decode(encoding, "ignore").encode() if encoding else head
        lines = text.removeprefix(codecs.BOM_UTF8).splitlines()[:HEADER_LINES]
        names, separator, at = find_header(lines)
    except FileError:
        return None
    rows = [_cells_of(decoded(line), separator) for line in lines[at + 1 :]]
    numbers = [
        [parse_number(cell.encode()) for cell in row] for row in rows if len(row) == len(names)
    ]
    if len(names) < 2 or any(parse_number(name.encode()) is not None for name in names):
        return None
    for place, column in enumerate(zip(*numbers, strict=True), 1):
        is_value = place == len(names)
        others = sum(each is None or not (is_value or each % 1 == 0 <= each) for each in column)
        if 2 * others > len(column):
            return names
    return None


def _is_comment(line: str, cells: int) -> bool:
    """Judge a line with the wrong number of cells. One like "#2,Smith,J" is a damaged row."""
    first_word = line.strip().partition(" ")[0]
    return first_word.startswith(_COMMENTS) and (cells == 1 or not first_word.strip("#%/"))


def _cells_of(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _whole_lines(stream: Any) -> Iterator[bytes]:
    """Yield blocks of lines, each of which ends in LF."""
    is_cut = False
    for view in line_blocks(stream, BLOCK_BYTES):
        if is_cut:
            raise FileError(f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
        block = bytes(view)
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        is_cut = not block.endswith(b"\n")
        yield block + b"\n" * is_cut


def _is_utf8(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        return False
    return True


def _as_written(column: Any) -> Any:
    """Undo the step through Latin-1."""
    arrow, encoded = import_arrow(), column.dictionary_encode()
    cells = [cell.decode().encode("latin-1") for cell in encoded.dictionary.to_pylist()]
    return arrow.array(cells, arrow.binary()).take(encoded.indices)
