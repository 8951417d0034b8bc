"""Numbering a tensor's distinct values as they stream past, if they are few and real."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._base.scalars import REAL
from ..._base.types import Floats, Values
from ..._core.engine import engine
from ..scratch import Scratch, Spooled


class ValueSpool:
    """Keeps batches of values in a scratch file, as 16-bit codes for as long as those suffice."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._batches = scratch, list[Spooled]()
        self._seen = np.empty(0)  # The distinct values, in the order of their codes.
        self.dtype = REAL

    def add(self, values: Values) -> None:
        self.dtype = values.dtype
        if self._has_codes():
            codes = engine.encode_values(values, self._seen)
            new = np.flatnonzero(codes < 0)
            self._seen = np.append(self._seen, _distinct(values[new]))[
                : engine.MOST_CODES + 1
            ].copy()
            if self._has_codes():
                codes[new] = engine.encode_values(values[new], self._seen)
                self._batches.append(self._scratch.spool(codes.astype(np.uint16)))
                return
        self._batches.append(self._scratch.spool(values))

    @cached_property
    def table(self) -> Floats | None:
        """All distinct values, if they are few. They are sorted, so the batches leave no trace."""
        return _distinct(self._seen) if self._has_codes() else None

    def batches(self) -> Iterator[np.ndarray]:
        """Yield the values' places in the table, or the values if there is none."""
        final = self._seen if self.table is None else engine.encode_values(self._seen, self.table)
        for batch in map(np.asarray, self._batches):
            yield final.take(batch) if batch.dtype == np.uint16 else batch

    def _has_codes(self) -> bool:
        return self.dtype == REAL and len(self._seen) <= engine.MOST_CODES


def _distinct(values: Floats) -> Floats:
    """Values differ by their bits, so that -0.0 is kept."""
    return np.unique(values.view(np.uint64)).view(np.float64)
