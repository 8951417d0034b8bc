"""One process's slab of a dense tensor, seen as the whole tensor with zeros outside it."""

from functools import lru_cache

import numpy as np

from .._base.types import Floats, Shape
from .._core.chain import Canonical, Chain, Link, Side
from .._core.engine import engine
from .._tensors.dense import DenseOperand
from .._tensors.operand import Contract
from .._tensors.workloads import DenseWorkload, Workload


class Slab:
    """The indices of the first mode from `start` on. There may be none."""

    def __init__(self, array: np.ndarray, start: int, shape: Shape) -> None:
        self.shape = shape
        self._array = array
        self._span = slice(start, start + len(array))
        self._dense = DenseOperand(array) if len(array) else None

    def norm(self) -> float:
        return self._dense.norm() if self._dense else 0.0

    def workload(self) -> Workload:
        return self._dense.workload() if self._dense else DenseWorkload(self.shape)

    def array(self) -> Floats:
        return self._padded(self._array)

    def distance(self, train: Canonical) -> float:
        """Return |tensor - train| within the slab."""
        if self._dense is None:
            return 0.0
        return self._dense.distance(Canonical(train.centre[self._span], train.chain))

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        if self._dense is None:
            return np.zeros((self.shape[sketch.mode], sketch.unknowns))
        if sketch.mode == 0:
            return self._padded(self._dense.fibre_sum(sketch))
        indices = sketch.indices()
        indices[:, 0] -= self._span.start
        rows = np.flatnonzero((indices[:, 0] >= 0) & (indices[:, 0] < len(self._array)))
        return self._dense.sum_over(sketch, rows, indices[rows])

    def contraction(self) -> Contract:
        contract = self._dense.contraction() if self._dense else None

        @lru_cache(maxsize=1)  # the contraction remembers its work by the links' identity
        def cut(first: Link) -> Link:
            return Link(first.core[self._span])

        def within(chain: Chain) -> Chain:
            if chain.side is Side.RIGHT or not chain.links:
                return chain
            return Chain(Side.LEFT, (cut(chain.links[0]), *chain.links[1:]))

        def contract_slab(behind: Chain, ahead: Chain) -> Floats:
            mode = len(behind if behind.side is Side.LEFT else ahead)
            if contract is None:
                return np.zeros((self.shape[mode], behind.rank, ahead.rank))
            core = contract(within(behind), within(ahead))
            return core if mode else self._padded(core)

        return contract_slab

    def _padded(self, rows: np.ndarray) -> Floats:
        whole = np.zeros((self.shape[0], *rows.shape[1:]))
        whole[self._span] = rows
        return whole
