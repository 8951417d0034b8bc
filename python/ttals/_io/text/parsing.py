"""Parsing rows on several threads: a stream into pieces, or a file straight into place."""

import os
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from ... import _text
from ..._base.scalars import parts_of
from ..._base.system import private_pages, read_into
from ..._core.threads import map_ahead
from ..errors import FileError
from ..extent import Extent
from ..pieces import Piece, check_room
from .blocks import next_line
from .layout import Dialect, Layout

STRETCH_BYTES = 4 << 20  # of a file, that one thread takes at a time
SURPLUS_ENTRIES = 1 << 16  # past a stated count, up to which they are counted for the message

_HUGE_PAGE = 2 << 20

Outcome = tuple[Piece, Extent] | FileError


def parsed_pieces(
    blocks: Iterable[memoryview], layout: Layout, lines_before: int = 0
) -> Iterator[tuple[Piece, Extent]]:
    """Parse consecutive blocks of whole lines. Yield each one's piece, and the extent up to it."""
    dialect = layout.dialect

    def parse(block: memoryview) -> Outcome:
        text = np.frombuffer(block, np.uint8)
        room = _allocate(dialect, _text.capacity_for(text, dialect))
        outcome = _parse(text, dialect, room)
        if isinstance(outcome, FileError) or 16 * outcome[1].entries > len(room[1]):
            return outcome
        return (outcome[0][0].copy(), outcome[0][1].copy()), outcome[1]  # mostly blanks or comments

    outcomes = map_ahead(parse, blocks)
    for piece, extent in _in_order(outcomes, Extent.empty(dialect.order, lines_before)):
        if layout.count is not None and extent.entries > layout.count + SURPLUS_ENTRIES:
            cause = f"the header states {layout.count:,} entries, but the file holds far more"
            raise FileError(cause, layout.header_lines if lines_before else None)
        yield piece, extent


def parse_blocks(
    blocks: Iterable[memoryview], layout: Layout, lines_before: int = 0
) -> tuple[list[Piece], Extent]:
    """Collect the parsed pieces, as long as they fit in memory."""
    order = layout.dialect.order
    pieces, extent = [], Extent.empty(order, lines_before)
    for piece, extent in parsed_pieces(blocks, layout, lines_before):
        pieces.append(piece)
        check_room(order, extent.entries + len(piece[1]), extent.entries, layout.dialect.dtype)
    return pieces, extent


def parse_in_place(
    descriptor: int, layout: Layout, report: Callable[[int], object]
) -> tuple[Piece, Extent]:
    """Count the lines in each stretch of a file, and then parse each straight to its place."""
    dialect, first, size = layout.dialect, layout.header_bytes, os.fstat(descriptor).st_size
    cuts = range(first + STRETCH_BYTES, size, STRETCH_BYTES)
    stretches = list(pairwise([first, *(next_line(descriptor, cut) for cut in cuts), size]))

    def text_of(stretch: tuple[int, int]) -> np.ndarray:
        text = np.empty(stretch[1] - stretch[0], np.uint8)
        return text[: read_into(descriptor, text.data, stretch[0])]

    def parse(at: int) -> Outcome:
        room = slice(starts[at], starts[at + 1])
        return _parse(text_of(stretches[at]), dialect, (coords[:, room], values[room]))

    starts = [0]
    for capacity in map_ahead(lambda it: _text.capacity_for(text_of(it), dialect), stretches):
        starts.append(starts[-1] + capacity)
        check_room(dialect.order, starts[-1], dtype=dialect.dtype)
    coords = np.empty((dialect.order, starts[-1]), np.int32)
    values = np.empty(starts[-1], dialect.dtype)

    extent = Extent.empty(dialect.order, layout.header_lines)
    outcomes = _in_order(map_ahead(parse, range(len(stretches))), extent)
    for at, (piece, extent) in enumerate(outcomes):
        if (place := extent.entries - len(piece[1])) < starts[at]:  # earlier lines held no entry
            coords[:, place : extent.entries], values[place : extent.entries] = piece
        report(stretches[at][1] - stretches[at][0])
    return (_closed_up(coords, extent.entries), values[: extent.entries]), extent


def _parse(text: np.ndarray, dialect: Dialect, room: Piece) -> Outcome:
    try:
        count, lines, lowest, highest = _text.parse_rows(text, dialect, room[0], parts_of(room[1]))
    except ValueError as error:
        line, cause = error.args
        return FileError(cause, line)
    return (room[0][:, :count], room[1][:count]), Extent(count, lines, lowest, highest)


def _in_order(outcomes: Iterable[Outcome], extent: Extent) -> Iterator[tuple[Piece, Extent]]:
    """Number the lines of consecutive outcomes, and raise the first error among them."""
    for outcome in outcomes:
        if isinstance(outcome, FileError):
            raise FileError(outcome.cause, extent.lines + (outcome.line or 0))
        extent = extent.then(outcome[1])
        yield outcome[0], extent


def _closed_up(coords: np.ndarray, count: int) -> np.ndarray:
    """Return coords[:, :count] as a contiguous array in the same memory."""
    closed = coords.reshape(-1)[: len(coords) * count].reshape(len(coords), count)
    if count < coords.shape[1]:
        for mode in range(1, len(coords)):
            closed[mode] = coords[mode, :count]
    return closed


def _allocate(dialect: Dialect, capacity: int) -> Piece:
    size = capacity * (dialect.dtype.itemsize + 4 * dialect.order)
    spare = -size % _HUGE_PAGE if size > _HUGE_PAGE else 0  # whole huge pages spare many faults
    pages = private_pages(size + spare)
    values = np.frombuffer(pages, dialect.dtype, capacity)
    indices = np.frombuffer(pages, np.uint8)[values.nbytes : size].view(np.int32)
    return indices.reshape(dialect.order, capacity), values
