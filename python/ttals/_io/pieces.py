"""Entries with their indices as written, until the whole file has shown its base and shape."""

from itertools import accumulate

import numpy as np

from .._base.memory import check_memory
from .._base.scalars import REAL, value_type
from .._base.types import Indices, Values
from .._core.threads import run_all

Piece = tuple[Indices, Values]  # (order, count) and (count,)

STEP = 1 << 20  # entries that one thread takes at a time


def check_room(order: int, count: int, held: int = 0, dtype: np.dtype = REAL) -> None:
    """Refuse `count` entries, of which `held` are in memory already, if they do not fit."""
    each = 4 * order + dtype.itemsize
    cure = "read the file on a larger machine" + ", or use `ttals convert --index`" * (order > 0)
    check_memory(f"{count:,} entries", count * each, cure, held * each)


def join(pieces: list[Piece], base: Indices) -> Piece:
    """Join the pieces as 0-based coordinates and values, emptying the list to free them."""
    if len(pieces) == 1 and pieces[0][0].flags.c_contiguous:  # it is in its final place already
        coords, values = pieces.pop()
        parts = (
            coords[mode, at : at + STEP]
            for mode in np.flatnonzero(base)
            for at in range(0, len(values), STEP)
        )
        run_all(lambda part: np.subtract(part, 1, out=part), parts)
        return coords, values
    starts = [0, *accumulate(len(values) for _, values in pieces)]
    coords = np.empty((len(base), starts[-1]), np.int32)
    values = np.empty(starts[-1], value_type(*(values for _, values in pieces)))

    def move(placed: tuple[int, Piece]) -> None:
        start, piece = placed
        span = slice(start, start + len(piece[1]))
        np.subtract(piece[0], base[:, None], out=coords[:, span])
        values[span] = piece[1]

    pieces.reverse()
    run_all(move, ((start, pieces.pop()) for start in starts[:-1]))
    return coords, values
