"""Delimited text under a row of names. PyArrow parses it, a block of lines at a time."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from ..._base.extras import import_extra
from ..._base.labels import Meaning
from ..._base.types import Floats
from ..._tensors.columns import import_arrow
from ..._text import MAX_LINE_BYTES, parse_number
from ..errors import FileError
from ..streams import Source
from ..text.blocks import as_utf8, line_blocks, wide_encoding
from ..text.layout import decoded, lines_of
from ..text.sniffer import COMMENT_MARKS, Header, csv_cells, find_header
from .batches import Batch, Table, needs_columns
from .cells import AMBIGUOUS_NA, Cells

BLOCK_BYTES = 12 * MAX_LINE_BYTES  # Labels are converted once in each, so large ones are quicker.
HEADER_LINES = 100  # within which the names must stand

_LAST_CELL = b"\x1fend"  # of a row that is put after each block, and is lost in an open quote
_QUOTED_OR_BLANKS = re.compile(rb'("[^"\n]*")|(?:^|(?<=\n))[ \t]+|[ \t]+(?=\n)|([ \t])[ \t]*')
_STRAY_QUOTE = re.compile(rb'(?<=[\t\n])"(?!(?:[^"\t\n]|"")*" *[\t\n])[^\t\n]*')


class CsvTable(Table):
    format = "delimited text"

    def __init__(self, source: Source, asked: Collection[Any]) -> None:
        self._csv = import_extra("pyarrow.csv", "tables", "reading a table of labels")
        encoding = wide_encoding(source.head)
        blocks = _whole_lines(as_utf8(source.stream, encoding) if encoding else source.stream)
        first = next(blocks, b"")
        header = _header_of(first, asked)
        if not header.above:
            raise FileError("the file is empty but for blank lines")
        self.names, self._names_line = header.names, header.above[-1]
        self._separator, self._cells = header.separator, Cells(header.separator)
        self._blocks = chain([first[self._names_line.stop :]], blocks)
        # Empty rows, and the names again where files were joined.
        quote = '"' * (len(self.names) > 1)  # a lone "" is how a missing cell is written
        blank = re.escape(f" \t{quote}{header.separator}".encode())
        # With one column, a line like the name is a label, unless it starts another file.
        mark = b"(?:%b)%b" % (codecs.BOM_UTF8, b"?" * (len(self.names) > 1))
        names = mark + re.escape(self._names_line.text)
        self._skipped = re.compile(rb"\n(?:[%b]+|%b)(?=\n)" % (blank, names))
        # R quotes all text, and so can write a missing cell as a bare NA.
        self._quotes_text = self._names_line.text.startswith(b'"')
        self._has_unquoted_block = False

    def batches(self, names: list[str]) -> Iterator[Batch]:
        before, block = self._names_line.number, b"\n"  # each starts blank
        for more in self._blocks:
            if len(block) > MAX_LINE_BYTES + 2 * BLOCK_BYTES:
                break
            block += more
            if (columns := self._parse(tidied := self._tidied(block), names, before)) is None:
                continue  # the block ends within a quoted cell
            if len(columns[names[0]]):
                yield Batch(columns, partial(self._line_of, tidied, before))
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

    def meaning(self, name: str) -> Meaning:
        return Meaning(zone=self._cells.zones.get(name))

    def doubtful_label(self, name: str) -> str:
        return AMBIGUOUS_NA

    def is_missing_mark(self, name: str, labels: Any) -> bool:
        return self._has_unquoted_block and not self._cells.is_among_codes(labels)

    def as_written(self, column: Any) -> Any:
        return self._cells.decoded("", column)

    def _tidied(self, block: bytes) -> bytes:
        """Blank the lines to skip, and keep every line's number."""
        block, separator = self._skipped.sub(b"\n", block), self._separator.encode()
        if separator == b" ":
            return _QUOTED_OR_BLANKS.sub(lambda match: match[1] or b" " * bool(match[2]), block)
        if separator == b"\t" and b'"' in block:
            block = _with_stray_quotes_escaped(block, len(self.names))
        if separator + b' "' in block:  # PyArrow would take such a quote for part of the cell
            quoted_or_gap = rb'((?<![^\n%b])"(?:[^"]|"")*")|(?<=%b) +("(?:[^"]|"")*")'
            return re.sub(quoted_or_gap % ((re.escape(separator),) * 2), rb"\1\2", block)
        return block

    def _parse(self, block: bytes, names: list[str], before: int) -> dict[str, Any] | None:
        """Return the named columns as bytes, or None if the block ends within quotes."""
        arrow, separator, ragged = import_arrow(), self._separator, []

        def on_ragged(row: Any) -> str:
            if not _is_comment(row.text, row.actual_columns):
                ragged.append(row)
            return "error" if len(ragged) > 1 else "skip"

        # PyArrow hands over a ragged row as UTF-8, so other text goes through it as Latin-1.
        is_utf8 = block.isascii() or _is_utf8(block)
        text = block if is_utf8 else block.decode("latin-1").encode()
        text += separator.encode().join([_LAST_CELL] * len(self.names))
        is_quoted = self._quotes_text and b'"' in block
        self._has_unquoted_block |= not is_quoted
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
                    null_values=[AMBIGUOUS_NA],
                    strings_can_be_null=is_quoted,
                    quoted_strings_can_be_null=False,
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
        reader, start = csv.reader(lines, delimiter=self._separator), 0
        try:
            for cells in reader:
                if cells and (
                    len(cells) == len(self.names) or not _is_comment(cells[0], len(cells))
                ):
                    yield before + start
                start = reader.line_num
        except csv.Error:  # a cell past its limit, which an open quote makes
            yield before + start


@contextmanager
def suggesting_columns(source: Source) -> Iterator[None]:
    """If text cannot be read as indices and values, see whether it is a table of labels."""
    try:
        yield
    except FileError as error:
        if source.kind != "text" or not (names := _names_over_labels(source.head)):
            raise
        raise FileError(f"{error.cause}; {needs_columns(names)}", error.line) from error.__cause__


def _names_over_labels(head: bytes) -> list[str]:
    """Return the names at the top of a file, if most rows are not indices and then a value."""
    try:
        encoding = wide_encoding(head)
    except FileError:
        return []
    header = _header_of(head.decode(encoding, "ignore").encode() if encoding else head, ())
    if header.width < 2 or any(parse_number(name.encode()) is not None for name in header.names):
        return []
    rows = [csv_cells(row, header.separator) for row in header.rows]
    are_entries = [_is_entry(cells) for cells in rows if len(cells) == header.width]
    return header.names if 2 * sum(are_entries) < len(are_entries) else []


def _is_entry(cells: list[bytes]) -> bool:
    *indices, value = map(parse_number, cells)
    return value is not None and all(each is not None and each % 1 == 0 <= each for each in indices)


def _header_of(block: bytes, asked: Collection[Any]) -> Header:
    return find_header(list(islice(lines_of(memoryview(block)), HEADER_LINES)), asked)


def _is_comment(line: str, cells: int) -> bool:
    """Judge a line with the wrong number of cells. One like "#2,Smith,J" is a damaged row."""
    first_word = line.strip().partition(" ")[0]
    return first_word.startswith(COMMENT_MARKS) and (cells == 1 or not first_word.strip("#%/"))


def _with_stray_quotes_escaped(block: bytes, width: int) -> bytes:
    """Many files with tabs know no quoting. If each line is a whole row, no quote spans cells."""
    if not _STRAY_QUOTE.search(block):
        return block
    lines = (line for line in block.split(b"\n") if line and line.count(b"\t") != width - 1)
    if not all(_is_comment(decoded(line), line.count(b"\t") + 1) for line in lines):
        return block
    return _STRAY_QUOTE.sub(lambda cell: b'"%b"' % cell[0].replace(b'"', b'""'), block)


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
