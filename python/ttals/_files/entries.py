"""Entries with their indices as written, until the whole file has shown its base and shape."""

import mmap
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate

import numpy as np

from .. import _text
from .._memory import check_memory
from .._threads import map_ahead
from .._types import Floats, Indices
from .errors import FileError
from .extent import Extent
from .layout import Dialect

Piece = tuple[Indices, Floats]  # (order, count) and (count,)

_HUGE_PAGE = 2 << 20


def parse_blocks(
    blocks: Iterable[memoryview], dialect: Dialect, lines_before: int = 0
) -> tuple[list[Piece], Extent]:
    """Parse consecutive blocks of whole lines, several at a time."""

    def parse(block: memoryview) -> tuple[Piece, Extent] | FileError:
        try:
            indices, values, count, lines, lowest, highest = _text.parse_rows(
                np.frombuffer(block, np.uint8), dialect, _allocate
            )
        except ValueError as error:
            line, cause = error.args
            return FileError(cause, line)
        return (indices[:, :count], values[:count]), Extent(count, lines, lowest, highest)

    pieces, extent = [], Extent.empty(dialect.order, lines_before)
    for parsed in map_ahead(parse, blocks):
        if isinstance(parsed, FileError):
            raise FileError(parsed.cause, extent.lines + (parsed.line or 0))
        pieces.append(parsed[0])
        extent = extent.then(parsed[1])
        check_room(dialect.order, extent.entries)
    return pieces, extent


def check_room(order: int, count: int) -> None:
    size = count * (4 * order + 8)
    check_memory(f"{count:,} entries", size, "read the file on a larger machine")


def _allocate(order: int, capacity: int) -> Piece:
    """Pages straight from the system, which gets them back when freed; malloc would keep them."""
    size = capacity * (8 + 4 * order)
    spare = -size % _HUGE_PAGE if size > _HUGE_PAGE else 0  # whole huge pages spare many faults
    pages = mmap.mmap(-1, size + spare, flags=mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    values = np.frombuffer(pages, np.float64, capacity)
    indices = np.frombuffer(pages, np.uint8)[values.nbytes : size].view(np.int32)
    return indices.reshape(order, capacity), values


def join(pieces: list[Piece], base: Indices) -> Piece:
    """The pieces as 0-based coordinates and values. It empties the list to free them on the way."""
    starts = [0, *accumulate(len(values) for _, values in pieces)]
    coords, values = np.empty((len(base), starts[-1]), np.int32), np.empty(starts[-1])

    def move(placed: tuple[int, Piece]) -> None:
        start, piece = placed
        span = slice(start, start + len(piece[1]))
        np.subtract(piece[0], base[:, None], out=coords[:, span])
        values[span] = piece[1]

    pieces.reverse()
    for _ in map_ahead(move, ((start, pieces.pop()) for start in starts[:-1])):
        pass
    return coords, values
