"""A train matrix times an array, one core at a time.

From the left, a column of the array passes through the states

    (rows of the cores that are done, rank, columns of the others)

so each core is one batched matrix product, and nothing is transposed. From the right it is the
mirror of that. Small cores are multiplied out first, as a product of tiny matrices is slow.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._base.memory import check_memory
from .._base.scalars import COMPLEX, is_complex, parts_of, value_type
from .._base.types import CoreArrays, Values
from .scaling import levelled
from .threads import run_all, thread_limit

# Costs in multiplications. bench/algebra.py notices them.
MOVE_COST = 8  # of reading or writing one number
STEP_COST = 4000  # of one call into NumPy, for each column of a typical batch
THREADS_COST = 40_000_000  # from which threads pay

LARGEST_MERGED = 1 << 14  # numbers
FEWEST_COLUMNS = 16  # in a block of the batch
STATE_NUMBERS = 1 << 16  # in a block's largest state, if it can then have more columns


class Step(NamedTuple):
    matrix: Values  # multiplies the middle axis of a state of (before, its columns, after)
    before: int
    after: int


class ArrayProduct:
    """The cheapest sequence of steps for a matrix with these 4-way cores."""

    def __init__(self, cores: CoreArrays) -> None:
        cores = levelled(cores)
        self._rows = math.prod(core.shape[1] for core in cores)
        plans = [(*_cheapest_groups(cores, from_left), from_left) for from_left in (True, False)]
        self._cost, groups, from_left = min(plans, key=lambda plan: plan[0])
        steps = [_step(cores, group, from_left) for group in groups]
        self._steps = steps if from_left else steps[::-1]
        self._largest = max(it.before * max(it.matrix.shape) * it.after for it in steps)

    def __call__(self, array: Values) -> Values:
        """Multiply a C-ordered array of (columns, batch)."""
        dtype, batch = value_type(array, self._steps[0].matrix), array.shape[1]
        if is_complex(array) and not is_complex(self._steps[0].matrix):
            return self(parts_of(array)).view(COMPLEX)
        width = max(FEWEST_COLUMNS, STATE_NUMBERS // self._largest)
        size = dtype.itemsize * (self._rows * batch + 4 * self._largest * min(width, batch))
        check_memory("the product", size, "multiply a train in place of the array")
        if batch <= width:
            return self._block(array) if batch else np.empty((self._rows, 0), dtype)
        out = np.empty((self._rows, batch), dtype)

        def fill(first: int) -> None:
            out[:, first : first + width] = self._block(array[:, first : first + width])

        if self._cost * batch < THREADS_COST:
            for first in range(0, batch, width):
                fill(first)
        else:
            with thread_limit(None):
                run_all(fill, range(0, batch, width))
        return out

    def _block(self, state: Values) -> Values:
        batch = state.shape[1]
        for matrix, before, after in self._steps:
            if after * batch == 1:
                state = state.reshape(before, -1) @ matrix.T
            else:
                state = matrix @ state.reshape(before, -1, after * batch)
        return state.reshape(-1, batch)


def _cheapest_groups(cores: CoreArrays, from_left: bool) -> tuple[float, list[range]]:
    """Cut the cores into runs that are each one step. Also return their cost for one column."""
    best: list[tuple[float, list[range]]] = [(0, [])]  # for the first so many cores
    for stop in range(1, len(cores) + 1):
        options: list[tuple[float, list[range]]] = []
        for start in reversed(range(stop)):
            (before, outputs, inputs, after) = _step_shape(cores, range(start, stop), from_left)
            if options and outputs * inputs > LARGEST_MERGED:
                break
            cost = STEP_COST + before * after * (outputs * inputs + MOVE_COST * (outputs + inputs))
            options.append((best[start][0] + cost, [*best[start][1], range(start, stop)]))
        best.append(min(options, key=lambda option: option[0]))
    return best[-1]


def _step_shape(cores: CoreArrays, group: range, from_left: bool) -> tuple[int, int, int, int]:
    """Return `before`, the rows and the columns of the matrix, and `after`."""
    parts = cores[: group.start], cores[group.start : group.stop], cores[group.stop :]
    rows, columns = ([_size(part, axis) for part in parts] for axis in (1, 2))
    left, right = len(cores[group.start]), cores[group[-1]].shape[3]
    if from_left:
        return rows[0], rows[1] * right, left * columns[1], columns[2]
    return columns[0], left * rows[1], columns[1] * right, rows[2]


def _step(cores: CoreArrays, group: range, from_left: bool) -> Step:
    before, outputs, inputs, after = _step_shape(cores, group, from_left)
    core = reduce(_merged, cores[group.start : group.stop])
    matrix = core.transpose(1, 3, 0, 2) if from_left else core
    return Step(np.ascontiguousarray(matrix).reshape(outputs, inputs), before, after)


def _size(cores: Sequence[Values], axis: int) -> int:
    return math.prod(core.shape[axis] for core in cores)


def _merged(first: Values, second: Values) -> Values:
    pair = np.tensordot(first, second, 1).transpose(0, 1, 3, 2, 4, 5)
    return pair.reshape(len(first), first.shape[1] * second.shape[1], -1, second.shape[3])
