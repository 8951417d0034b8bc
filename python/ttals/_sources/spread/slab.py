"""One process's slab of a dense tensor, seen as the whole tensor with zeros outside it."""

from functools import lru_cache

import numpy as np

from ..._base.types import Floats, Shape
from ..._core.chain import Canonical, Chain, Side, mode_between
from ..._core.core import Core, PlainCore
from ..._core.engine import engine
from ..dense.array import DenseSource
from ..protocols import WHOLE_CORE, Contract, Onto, zero_sums


class Slab:
    """The indices of the first mode from `start` on. There may be none."""

    def __init__(self, array: np.ndarray, start: int, shape: Shape) -> None:
        self.shape = shape
        self._array = array
        self._span = slice(start, start + len(array))
        self._dense = DenseSource(array) if len(array) else None

    def norm(self) -> float:
        return self._dense.norm() if self._dense else 0.0

    def contraction_bytes(self, rank: int) -> int:
        return self._dense.contraction_bytes(rank) if self._dense else 0

    def array(self) -> Floats:
        return self._padded(self._array)

    def distance(self, train: Canonical) -> float:
        """Return |tensor - train| within the slab."""
        if self._dense is None:
            return 0.0
        return self._dense.distance(Canonical(train.centre[self._span], train.chain))

    def fibre_sum(self, sketch: engine.Sketch, factor: Floats | None = None) -> Floats:
        if self._dense is None:
            return zero_sums(sketch, self.shape[sketch.mode], factor)
        if sketch.mode == 0:  # An end core has no factor.
            return self._padded(self._dense.fibre_sum(sketch))
        indices = sketch.indices()
        indices[:, 0] -= self._span.start
        rows = np.flatnonzero((indices[:, 0] >= 0) & (indices[:, 0] < len(self._array)))
        return self._dense.sum_over(sketch, rows, indices[rows], factor)

    def contraction(self) -> Contract:
        contract = self._dense.contraction() if self._dense else None

        @lru_cache(maxsize=1)  # The environments know a core by its identity.
        def cut(first: Core) -> Core:
            return PlainCore(first.array()[self._span])

        def within(chain: Chain) -> Chain:
            if chain.side is Side.RIGHT or not chain.cores:
                return chain
            return Chain(Side.LEFT, (cut(chain.cores[0]), *chain.cores[1:]))

        def contract_slab(behind: Chain, ahead: Chain, onto: Onto = WHOLE_CORE) -> Floats:
            mode = mode_between(behind, ahead)
            if contract is not None:
                core = contract(within(behind), within(ahead), onto)
                return core if mode else self._padded(core)
            if onto.basis is not None:
                return np.zeros((self.shape[mode], len(onto.basis)))
            size = self.shape[mode] if onto.factor is None else onto.factor.shape[1]
            return np.zeros((size, behind.rank, ahead.rank))

        return contract_slab

    def _padded(self, rows: np.ndarray) -> Floats:
        whole = np.zeros((self.shape[0], *rows.shape[1:]))
        whole[self._span] = rows
        return whole
