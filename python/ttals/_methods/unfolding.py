"""What TT-SVD has left to decompose, as a matrix that is read in blocks."""

import math
import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Floats, Shape
from .._numerics.engine import engine
from .._numerics.strided import unfold
from .._numerics.threads import map_ahead

BLOCK_ENTRIES = 1 << 18
ALWAYS_KEPT = 1 << 25  # bytes


@dataclass(frozen=True)
class Unfolding:
    """The matrix of (rank, next mode) by later modes.

    `array` is (rank, next mode, later modes...). Or its first `done` axes stand in for the rank,
    and `basis`, of (their entries, rank), is applied to each block as it is read. That costs a
    pass for each step, but spares a float64 copy of much of the tensor.
    """

    array: np.ndarray
    basis: Floats | None = None
    done: int = 1

    @property
    def rank(self) -> int:
        return len(self.array) if self.basis is None else self.basis.shape[1]

    @property
    def later_shape(self) -> Shape:
        return self.array.shape[self.done + 1 :]

    @property
    def rows(self) -> int:
        return self.rank * self.array.shape[self.done]

    @property
    def columns(self) -> int:
        return math.prod(self.later_shape)

    @property
    def is_wide(self) -> bool:
        return self.rows <= self.columns

    def parts(self) -> Iterator[tuple[slice, ...]]:
        """Slices of `array` that divide the long side, in the order in which they lie in memory."""
        short = min(self.rows, self.columns)
        length = max(BLOCK_ENTRIES // short, 2 * short)
        if self.is_wide:
            axes = list(range(self.done + 1, self.array.ndim))
            axes.sort(key=lambda axis: -abs(self.array.strides[axis]))
        else:
            axes, length = [self.done], max(1, length // self.rank)
        return _divide(self.array.shape, axes, length)

    def tall_block(self, part: tuple[slice, ...]) -> Floats:
        """One part, with the short side as its columns."""
        block = self._read(part)
        return block.T if self.is_wide else block

    def whole(self) -> Floats:
        return np.array(self._read(()))

    def times(self, thin: Floats) -> Floats:
        """matrix @ thin, for a matrix that is not wide."""

        def multiply(part: tuple[slice, ...]) -> Floats:
            return (self._read(part) @ thin).reshape(self.rank, -1, thin.shape[1])

        blocks = list(map_ahead(multiply, self.parts()))
        return np.concatenate(blocks, axis=1).reshape(self.rows, -1)

    def after(self, core: Floats) -> "Unfolding":
        """The next unfolding, from core.T @ matrix. It is stored if that takes little memory."""
        rank = core.shape[1]
        if self.basis is not None:
            core = (self.basis @ core.reshape(self.rank, -1)).reshape(-1, rank)
        lazy = Unfolding(self.array, np.ascontiguousarray(core), self.done + 1)
        budget = ALWAYS_KEPT if _is_mapped(self.array) else self.array.nbytes // 8
        if 8 * rank * self.columns > max(ALWAYS_KEPT, budget):
            return lazy
        return Unfolding(lazy._project(self.array).reshape(rank, *self.later_shape))

    def _read(self, part: tuple[slice, ...]) -> Floats:
        piece = self.array[part]
        rows = self.rank * piece.shape[self.done]
        return np.asarray(self._project(piece), np.float64).reshape(rows, -1)

    def _project(self, piece: np.ndarray) -> np.ndarray:
        if self.basis is None:
            return piece
        matrix = unfold(piece, range(self.done, piece.ndim), range(self.done))
        return engine.multiply(matrix, self.basis).T


def _is_mapped(array: Any) -> bool:
    """Whether it is a view of a file, which may be far larger than memory."""
    while isinstance(array, np.ndarray | memoryview):
        array = array.base if isinstance(array, np.ndarray) else array.obj
    return isinstance(array, mmap.mmap)


def _divide(shape: Shape, axes: list[int], length: int) -> Iterator[tuple[slice, ...]]:
    """Cut `axes`, slowest first, into parts that have at most `length` of their entries."""
    steps = dict(enumerate(shape))
    for axis in reversed(axes):
        steps[axis] = max(1, min(shape[axis], length))
        length //= shape[axis]
    for corner in np.ndindex(*(-(-shape[axis] // steps[axis]) for axis in axes)):
        starts = {axis: at * steps[axis] for axis, at in zip(axes, corner, strict=True)}
        yield tuple(
            slice(starts.get(axis, 0), starts.get(axis, 0) + step) for axis, step in steps.items()
        )
