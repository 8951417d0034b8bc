"""An array of any layout, described to the engine as a matrix, without a copy."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Axis(NamedTuple):
    """Positions in the order in which they lie in memory. See cpp/dense/strided.hpp."""

    size: int
    stride: int = 0
    offsets: NDArray[np.int64] | None = None
    labels: NDArray[np.int64] | None = None


class StridedMatrix(NamedTuple):
    array: np.ndarray
    rows: Axis
    columns: Axis

    def transposed(self) -> "StridedMatrix":
        return StridedMatrix(self.array, self.columns, self.rows)


def as_strided(matrix: np.ndarray) -> StridedMatrix:
    rows, columns = map(Axis, matrix.shape, matrix.strides)
    return StridedMatrix(matrix, rows, columns)


def unfold(array: np.ndarray, rows: Iterable[int], columns: Iterable[int]) -> StridedMatrix:
    """The matrix `array.transpose(*rows, *columns).reshape(row count, column count)`."""
    return StridedMatrix(array, _merge_modes(array, rows), _merge_modes(array, columns))


def _merge_modes(array: np.ndarray, modes: Iterable[int]) -> Axis:
    sizes, strides = array.shape, array.strides
    given = [mode for mode in modes if sizes[mode] > 1]
    if not given:
        return Axis(1)
    stored = sorted(given, key=lambda mode: -abs(strides[mode]))
    size = math.prod(sizes[mode] for mode in given)

    labels = None
    if stored != given:
        numbered = np.arange(size).reshape([sizes[mode] for mode in given])
        labels = numbered.transpose([given.index(mode) for mode in stored]).ravel()
    if all(strides[slow] == sizes[fast] * strides[fast] for slow, fast in pairwise(stored)):
        return Axis(size, strides[stored[-1]], labels=labels)
    offsets = np.zeros(1, np.int64)
    for mode in stored:
        offsets = np.add.outer(offsets, np.arange(sizes[mode]) * strides[mode]).ravel()
    return Axis(size, offsets=offsets, labels=labels)
