"""Counting a function's evaluations against a budget, and caching their values."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base.memory import check_memory
from ..._base.scalars import is_complex
from ..._base.types import Points, Shape, Values
from ..._core.engine import engine

FINAL_PROBES = 1024  # The most evaluations that are reserved for the final fit.
BUDGET_PER_PROBE = 12  # A budget must have this many evaluations for each of those.
LARGEST_BATCH = 1 << 16  # The most entries in one call of the function.
CACHED_ENTRIES = 1 << 23  # Each takes about 40 bytes.


class OutOfEvaluationsError(Exception):
    """The next entries would pass `max_evaluations`. It ends a run, and never reaches the user."""


@dataclass
class Budget:
    limit: int | None = None
    used: int = 0
    held_back: int = 0  # For one more fit, after the solvers have ended.
    _is_reserve_open: bool = False

    def fraction(self, divisor: int, most: int) -> int:
        """Return the limit over `divisor`, but at least 1 and at most `most`."""
        return most if self.limit is None else max(1, min(most, self.limit // divisor))

    @property
    def reserve(self) -> int:
        return self.fraction(BUDGET_PER_PROBE, FINAL_PROBES)

    @property
    def left(self) -> float:
        reserve = 0 if self._is_reserve_open else self.reserve
        return max(0, (self.limit or math.inf) - reserve - self.held_back - self.used)

    @contextmanager
    def use_reserve(self) -> Iterator[None]:
        was_open, self._is_reserve_open = self._is_reserve_open, True
        try:
            yield
        finally:
            self._is_reserve_open = was_open


class Extremes:
    """The lowest and the highest values that a function has returned, with their indices."""

    def __init__(self, order: int) -> None:
        self.points: Points = np.empty((0, order), np.int64)
        self.values: Values = np.empty(0)

    def update(self, points: Points, values: Values) -> None:
        points, values = np.vstack([self.points, points]), np.append(self.values, values)
        ends = self.among(values)
        self.points, self.values = points[ends], values[ends]

    @staticmethod
    def among(values: Values) -> np.ndarray:
        """Find the places of the lowest and highest real part, and those of the imaginary part."""
        parts = (values.real, values.imag) if is_complex(values) else (values,)
        return np.array([end for part in parts for end in (part.argmin(), part.argmax())])


class EntryCache:
    """A function's entries, none of which is evaluated twice."""

    def __init__(self, function: Callable[[Points], Values], order: int) -> None:
        self._function = function
        self.table = engine.EntryCache(order, CACHED_ENTRIES)
        self.largest = 0.0  # The largest magnitude so far.

    def entries(self, indices: Points) -> Values:
        return self.table.entries(self.evaluate, indices)

    def evaluate(self, indices: Points) -> Values:
        """Call the function, for entries that the table lacks."""
        values = self._function(indices)
        self.largest = max(self.largest, np.abs(values).max())
        return values

    def array(self, shape: Shape) -> Values:
        cure = "give it more modes, of smaller sizes"
        check_memory("the function's entries", 16 * math.prod(shape), cure)
        return self.table.list_all(self.evaluate, shape).reshape(shape)

    def restore(self, keys: NDArray[np.uint64], values: Values) -> None:
        self.table.restore(keys, values)
        self.largest = float(np.abs(values).max())
