"""The user's function, called in checked batches."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..._base.checks import check_numbers
from ..._base.order import by_core, columns_by_mode, is_own, own_order
from ..._base.refusals import BadValueError
from ..._base.scalars import REAL, value_type
from ..._base.types import Floats, Order, Points, Shape, Values
from ..._core.chain import new_seed
from ..._core.engine import engine
from ..._core.linalg import multiply
from ..fits import PROBES, FitMeter
from ..protocols import Evaluable, sine_weights, zero_sums
from .evaluations import LARGEST_BATCH, Budget, EntryCache, Extremes, OutOfEvaluationsError
from .probes import FunctionFit

EntryFunction: TypeAlias = Callable[[Points], ArrayLike]

BATCH_NUMBERS = 1 << 20  # The most numbers in a batch's indices, or in its design rows.


class FunctionSource(Evaluable):
    def __init__(
        self,
        function: EntryFunction,
        shape: Shape,
        hints: Points | None = None,
        order: Order | None = None,
        weights: Sequence[Floats] | None = None,
    ) -> None:
        """The shape, hints and weights are in this `order` of the function's own modes.

        The entries are the function's values times their `scales`, so that their plain norm is the
        function's weighted one. No scale is over 1, so no entry overflows.
        """
        self._weights = weights
        self.scales = weights and [np.sqrt(vector / vector.max()) for vector in weights]
        self.shape, self._function, self._order = shape, function, order or own_order(len(shape))
        self.hints = np.empty((0, len(shape)), np.int64) if hints is None else hints
        self.budget, self.cache = Budget(), EntryCache(self.entries, len(shape))
        self.extremes, self.dtype = Extremes(len(shape)), REAL
        self._batch = min(LARGEST_BATCH, BATCH_NUMBERS // len(shape))

    def reordered(self, order: Order) -> "FunctionSource":
        if is_own(order):
            return self
        shape, hints = by_core(self.shape, order), self.hints.take(order, axis=1)
        weights = self._weights and by_core(self._weights, order)
        return FunctionSource(self._function, shape, hints, by_core(self._order, order), weights)

    def as_given(self, indices: Points) -> Points:
        """Put (m, N) indices in the function's own order."""
        return columns_by_mode(indices, self._order)

    def fit_meter(self, rng: Generator | None = None) -> FitMeter:
        count = PROBES if self.budget.limit is None else self.budget.reserve
        return FunctionFit(
            self.entries, self.budget, count, new_seed(rng or np.random.default_rng(0))
        )

    def fingerprint(self) -> Values:
        shares = np.array([(sine_weights(16, mode) + 1) / 2 for mode in range(len(self.shape))])
        return self.entries(np.rint(shares.T * np.subtract(self.shape, 1)).astype(np.int64))

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        size, others = self.shape[sketch.mode], sketch.indices()
        total = zero_sums(sketch, size, factor)
        step = max(1, min(self._batch // size, BATCH_NUMBERS // sketch.unknowns))
        for first in range(0, len(others), step):
            rows = np.arange(first, min(first + step, len(others)))
            fibres = self.fibres(sketch.mode, others[rows])
            fibres = fibres if factor is None else multiply(fibres, factor)
            total = total + multiply(fibres.T, sketch.weighted_rows(rows))
        return total

    def fibres(self, mode: int, others: np.ndarray) -> Values:
        size = self.shape[mode]
        starts = np.insert(others.astype(np.int64), mode, 0, axis=1)

        def indices_at(positions: np.ndarray) -> Points:
            fibre, along = np.divmod(positions, size)
            indices = starts.take(fibre, axis=0)
            indices[:, mode] = along
            return indices

        return self._evaluate(len(others) * size, indices_at).reshape(-1, size)

    def entries(self, indices: Points) -> Values:
        return self._evaluate(len(indices), lambda positions: indices[positions])

    def _evaluate(self, count: int, indices_at: Callable[[np.ndarray], Points]) -> Values:
        """Call the function on batches, each a new array that it may keep or write to."""
        if count > self.budget.left:
            raise OutOfEvaluationsError
        values = np.zeros(count, self.dtype)
        for first in range(0, count, self._batch):
            positions = np.arange(first, min(count, first + self._batch))
            result = self._function(self.as_given(indices_at(positions)))
            batch = check_numbers("the function's result", result)
            self.budget.used += len(positions)
            if batch.shape != positions.shape:
                raise BadValueError(
                    f"the function must return one value for each row of indices, with the shape "
                    f"{positions.shape}, but it returned the shape {batch.shape}"
                )
            if not (finite := np.isfinite(batch)).all():
                index = tuple(self.as_given(indices_at(positions[~finite][:1]))[0].tolist())
                raise BadValueError(
                    f"the function returned {batch[~finite][0]} at {index}; it must be finite "
                    "(not NaN or inf) at every index"
                )
            self.dtype = value_type(self, batch)
            values = values.astype(self.dtype, copy=False)
            values[first : first + len(batch)] = batch
            if self.scales:
                for scale, indices in zip(self.scales, indices_at(positions).T, strict=True):
                    values[first : first + len(batch)] *= scale[indices]
        if count:
            ends = Extremes.among(values)
            self.extremes.update(indices_at(ends), values[ends])
        return values
