"""What TT-SVD has left to decompose, as a matrix that is read in blocks."""

import math
import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.scalars import value_type
from ..._base.types import Shape, Values
from ..._core.engine import engine
from ..._core.strided import unfold
from ..._core.threads import map_ahead
from ..settings import SvdSettings as Settings


@dataclass(frozen=True)
class Unfolding:
    """The matrix of (rank, the `merged` next modes) by later modes.

    `array` is (rank, next modes..., later modes...). Or its first `done` axes stand in for the
    rank, and `basis`, of (their entries, rank), is applied to each block as it is read. That costs
    a pass for each step, but spares a float64 copy of much of the tensor.
    """

    array: np.ndarray
    basis: Values | None = None
    done: int = 1
    merged: int = 1

    @property
    def rank(self) -> int:
        return len(self.array) if self.basis is None else self.basis.shape[1]

    @property
    def next_shape(self) -> Shape:
        return self.array.shape[self.done : self.done + self.merged]

    @property
    def later_shape(self) -> Shape:
        return self.array.shape[self.done + self.merged :]

    @property
    def rows(self) -> int:
        return self.rank * math.prod(self.next_shape)

    @property
    def columns(self) -> int:
        return math.prod(self.later_shape)

    @property
    def is_wide(self) -> bool:
        return self.rows <= self.columns

    def gram(self) -> Values:
        """Return the Gram matrix of the short side."""
        if self.is_wide and self.basis is None and self.rows <= Settings.FEW_ROWS:
            rows = range(self.done + self.merged)
            return engine.gram(unfold(self.array, rows, self._later_axes()))

        @np.errstate(all="ignore")
        def square(part: tuple[slice, ...]) -> Values:
            block = self._tall_block(part)
            return block.T.conj() @ block

        with np.errstate(all="ignore"):
            squares = map_ahead(square, self._parts())
            total = next(squares)
            for gram in squares:
                total += gram
        return total

    def triangular_factor(self) -> Values:
        """Return R of the short side's QR, which keeps the digits that a Gram matrix loses."""
        pending: list[Values] = []
        for triangle in map_ahead(lambda part: _r_of(self._tall_block(part)), self._parts()):
            pending.append(triangle)
            if len(pending) == 4:
                pending = [_r_of(np.vstack(pending))]
        return _r_of(np.vstack(pending))

    def whole(self) -> Values:
        return np.array(self._read(()))

    def times(self, thin: Values) -> Values:
        """Return matrix @ thin, for a matrix that is not wide."""

        def multiply(part: tuple[slice, ...]) -> Values:
            return (self._read(part) @ thin).reshape(self.rank, -1, thin.shape[1])

        blocks = list(map_ahead(multiply, self._parts()))
        return np.concatenate(blocks, axis=1).reshape(self.rows, -1)

    def after(self, core: Values) -> "Unfolding":
        """Return the next unfolding, conj(core).T @ matrix. It is stored if it is small."""
        rank = core.shape[1]
        if self.basis is not None:
            core = (self.basis @ core.reshape(self.rank, -1)).reshape(-1, rank)
        lazy = Unfolding(self.array, np.ascontiguousarray(core), self.done + self.merged)
        budget = 0 if _is_mapped(self.array) else self.array.nbytes // Settings.SHRINKAGE_TO_KEEP
        if value_type(self.array).itemsize * rank * self.columns > max(
            Settings.ALWAYS_KEPT, budget
        ):
            return lazy
        return Unfolding(lazy._project(self.array).reshape(rank, *self.later_shape))

    def _parts(self) -> Iterator[tuple[slice, ...]]:
        """Cut the long side into slices of `array`, in the order in which they lie in memory."""
        short = min(self.rows, self.columns)
        length = max(Settings.BLOCK_ENTRIES // short, 2 * short)
        if self.is_wide:
            axes = self._later_axes()
        else:  # No modes are merged in a tall unfolding.
            axes, length = [self.done], max(1, length // self.rank)
        return _divide(self.array.shape, axes, length)

    def _later_axes(self) -> list[int]:
        """List the later axes in the order in which they lie in memory."""
        axes = range(self.done + self.merged, self.array.ndim)
        return sorted(axes, key=lambda axis: -abs(self.array.strides[axis]))

    def _tall_block(self, part: tuple[slice, ...]) -> Values:
        """Read one part, with the short side as its columns."""
        block = self._read(part)
        return block.T.conj() if self.is_wide else block

    def _read(self, part: tuple[slice, ...]) -> Values:
        piece = self.array[part]
        rows = self.rank * math.prod(piece.shape[self.done : self.done + self.merged])
        return np.asarray(self._project(piece), value_type(piece)).reshape(rows, -1)

    def _project(self, piece: np.ndarray) -> np.ndarray:
        if self.basis is None:
            return piece
        matrix = unfold(piece, range(self.done, piece.ndim), range(self.done))
        return engine.multiply(matrix, self.basis.conj()).T


def _r_of(block: Values) -> Values:
    return np.asarray(np.linalg.qr(block, mode="r"))


def _is_mapped(array: Any) -> bool:
    """True if it is a view of a file, which may be far larger than memory."""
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
