"""One process's slab of a dense tensor, seen as the whole tensor with zeros outside it."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..._base.order import by_core
from ..._base.scalars import value_type
from ..._base.types import Order, Points, Shape, Values
from ..._core.chain import Canonical, Chain, Side, mode_between
from ..._core.core import Core, FactoredCore, PlainCore
from ..._core.engine import engine
from ..dense.array import DenseSource
from ..protocols import WHOLE_CORE, Contract, Onto, zero_sums


class Slab:
    """The indices of one mode from `start` on. There may be none."""

    def __init__(
        self, array: np.ndarray, start: int, shape: Shape, dtype: np.dtype, mode: int = 0
    ) -> None:
        """The shape and the type are those of the whole tensor."""
        self.shape, self.dtype = shape, dtype
        self._array, self._mode = array, mode
        self._span = slice(start, start + array.shape[mode])
        self._dense = DenseSource(array) if array.size else None

    def reordered(self, order: Order) -> "Slab":
        array, shape = self._array.transpose(order), by_core(self.shape, order)
        return Slab(array, self._span.start, shape, self.dtype, order.index(self._mode))

    def entries(self, indices: Points) -> Values:
        values = np.zeros(len(indices), self.dtype)
        rows, within = self._rows_within(indices, self._mode)
        values[rows] = self._array[tuple(within.T)]
        return values

    def norm(self) -> float:
        return self._dense.norm() if self._dense else 0.0

    def contraction_bytes(self, rank: int) -> int:
        return self._dense.contraction_bytes(rank) if self._dense else 0

    def array(self) -> Values:
        return self._padded(self._array, self._mode)

    def distance(self, train: Canonical) -> float:
        """Return |tensor - train| within the slab."""
        if self._dense is None:
            return 0.0
        centre = train.centre[self._span] if self._mode == 0 else train.centre
        return self._dense.distance(Canonical(centre, self._within(train.chain, self._cut)))

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        if self._dense is None:
            return zero_sums(sketch, self.shape[sketch.mode], factor)
        if sketch.mode != self._mode:
            column = self._mode - (self._mode > sketch.mode)
            return self._dense.sum_over(
                sketch, *self._rows_within(sketch.indices(), column), factor
            )
        if factor is None:
            return self._padded(self._dense.fibre_sum(sketch))
        return self._dense.fibre_sum(sketch, factor[self._span])

    def contraction(self) -> Contract:
        contract = self._dense.contraction() if self._dense else None
        cut = lru_cache(maxsize=2)(self._cut)  # The environments know a core by its identity.

        def contract_slab(behind: Chain, ahead: Chain, onto: Onto = WHOLE_CORE) -> Values:
            mode = mode_between(behind, ahead)
            if contract is not None:
                chains = self._within(behind, cut), self._within(ahead, cut)
                if mode != self._mode:
                    return contract(*chains, onto)
                if onto.factor is None:
                    return self._padded(contract(*chains, onto))
                return contract(*chains, Onto(factor=onto.factor[self._span]))
            if onto.basis is not None:
                return np.zeros((self.shape[mode], len(onto.basis)))
            size = self.shape[mode] if onto.factor is None else onto.factor.shape[1]
            return np.zeros((size, behind.rank, ahead.rank))

        return contract_slab

    def _cut(self, core: Core) -> Core:
        if core.factor is None:
            return PlainCore(core.array()[self._span])
        return FactoredCore(core.factor[self._span], core.reduced)

    def _within(self, chain: Chain, cut: Callable[[Core], Core]) -> Chain:
        depth = self._mode if chain.side is Side.LEFT else len(self.shape) - 1 - self._mode
        cores = (cut(core) if at == depth else core for at, core in enumerate(chain.cores))
        return Chain(chain.side, tuple(cores))

    def _rows_within(self, indices: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Find the rows of indices that lie in the slab, and their indices within it."""
        along = indices[:, column]
        rows = np.flatnonzero((along >= self._span.start) & (along < self._span.stop))
        within = indices[rows]
        within[:, column] -= self._span.start
        return rows, within

    def _padded(self, part: np.ndarray, axis: int = 0) -> Values:
        shape = *part.shape[:axis], self.shape[self._mode], *part.shape[axis + 1 :]
        whole = np.zeros(shape, value_type(self, part))
        whole[(slice(None),) * axis + (self._span,)] = part
        return whole
