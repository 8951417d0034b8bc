"""Cutting an array into blocks that can be read one at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from .._base.types import Indices, Shape

Key = tuple[slice, ...]

BLOCK_NUMBERS = 1 << 20  # of a long factor or core at a time, which bounds the temporary arrays


def row_blocks(rows: int, width: int) -> list[slice]:
    step = max(BLOCK_NUMBERS // width, 1)
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def tiles(shape: Shape, entries: int, chunks: Sequence[int] | None = None) -> Iterator[Key]:
    """List blocks of whole chunks in row-major order, each of one chunk or at most `entries`."""
    steps = [
        min(size, chunk) for size, chunk in zip(shape, chunks or [1] * len(shape), strict=True)
    ]
    room = entries // math.prod(steps)
    for axis in reversed(range(len(shape))):
        count = max(1, min(room, -(-shape[axis] // steps[axis])))
        steps[axis], room = steps[axis] * count, room // count
    spans = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    )
    return product(*spans)


def unravelled(positions: np.ndarray, shape: Shape) -> Indices:
    """Turn row-major positions into (N, count) indices. NumPy's function takes too few axes."""
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    return (positions // strides[:, None] % np.array(shape)[:, None]).astype(np.int32)
