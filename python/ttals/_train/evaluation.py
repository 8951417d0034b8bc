"""A train's entries at listed indices."""

from typing import Any

import numpy as np

from .._base.order import by_mode, is_own
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import is_complex, peaks
from .._base.types import Order, Values
from .._core.engine import engine
from .._core.factors import StoredTrain
from .._core.scaling import levelled, peak_exponent, scaled_entries

HARMLESS_GROWTH = 64  # powers of two: an underflow that grows no more than this stays under 1e-304
LEAST_EXPONENT = -1074  # of float64


class OutOfRangeError(IndexError, BadValueError):
    """An index past the end of a mode: a bad value, and what NumPy calls an IndexError."""

    @classmethod
    def at(cls, index: int, mode: int, size: int) -> "OutOfRangeError":
        return cls(f"index {index} is out of range for mode {mode}, which has 0 to {size - 1}")


def growth_by_factors(train: StoredTrain) -> int:
    """Bound the powers of two by which the factors enlarge the reduced cores' entries."""
    return sum(
        max(0, peak_exponent(factor) + (factor.shape[1] - 1).bit_length())
        for factor in train.factors
        if factor is not None
    )


class Evaluator:
    """Multiplies slices in float64, and again with exponents apart where that may have failed.

    The train's factors must be balanced.
    """

    def __init__(self, train: StoredTrain, order: Order) -> None:
        self._train, self._order = train, order
        slices = levelled([core.transpose(1, 0, 2) for core in train.cores])
        self._slices = [
            core if factor is None else (factor, core)
            for core, factor in zip(slices, train.factors, strict=True)
        ]
        # The most that the cores can enlarge what an earlier product lost to underflow.
        tops = np.array([max(peaks(core) * (1 + is_complex(core)), 1e-300) for core in slices])
        growth = np.maximum(0, np.log2(tops) + np.log2(train.ranks[:-1])).sum()
        growth += growth_by_factors(train)
        self._doubtful_below = LEAST_EXPONENT + 53 + growth if growth > HARMLESS_GROWTH else None

    def __call__(self, indices: Any) -> Values:
        indices, order = np.asarray(indices), len(self._slices)
        if indices.shape in {(0,), (0, order)}:
            return np.empty(0, self._train.dtype)
        if indices.dtype.kind not in "iu":
            raise BadTypeError(f"indices must be integers, not {indices.dtype}")
        if indices.ndim != 2 or indices.shape[1] != order:
            raise BadValueError(
                f"indices must have shape (m, {order}), one row for each entry, not "
                f"{indices.shape}; for a sparse tensor's entries, pass its coords.T"
            )
        by_core = indices if is_own(self._order) else indices.take(self._order, axis=1)
        try:
            values = engine.entries(self._slices, np.ascontiguousarray(by_core, dtype=np.int64))
        except IndexError:
            sizes = by_mode(self._train.shape, self._order)
            row, mode = np.argwhere((indices < 0) | (indices >= sizes))[0]
            raise OutOfRangeError.at(indices[row, mode], mode, sizes[mode]) from None
        if self._doubtful_below is not None:
            with np.errstate(divide="ignore"):
                is_sound = np.isfinite(values) & (np.log2(np.abs(values)) > self._doubtful_below)
            values[~is_sound] = scaled_entries(*self._train, by_core[~is_sound])
        return values
