"""A train as the tensor to be decomposed, or to be compared with. It is never made dense."""

from functools import cached_property

import numpy as np

from .._base.order import moves, places
from .._base.types import Order, Values
from .._core.chain import Chain, Environments, Side
from .._core.core import Core, make_core
from .._core.engine import engine
from .._core.factors import StoredTrain, distance, orthonormal
from .._core.forms import as_stored
from .._core.gauge import orthogonalize
from .._core.linalg import multiply, norm
from .._core.swaps import reordered
from .fits import DenseFit, FitMeter
from .function.callable import FunctionSource
from .protocols import WHOLE_CORE, Contract, Contractible, Onto, Samplable, Sizes


class TrainSource(Contractible, Samplable):
    def __init__(self, stored: StoredTrain, order: Order, function: FunctionSource) -> None:
        """The factors must be orthonormal. Core k holds mode order[k] of the function's entries."""
        self.shape, self.dtype, self.order = function.shape, stored.dtype, order
        self._stored, self._function = stored, function

    @cached_property
    def train(self) -> StoredTrain:
        """The cores in the order of this source's modes, with the centre first."""
        train = orthonormal(reordered(self._stored, places(self.order), keeps_kinds=False))
        return train.with_cores(orthogonalize(train.cores, 0))

    def reordered(self, order: Order) -> "TrainSource":
        return TrainSource(self._stored, moves(order, self.order), self._function.reordered(order))

    def sizes(self) -> Sizes:
        return Sizes(self.train.parameters)

    def norm(self) -> float:
        return norm(self.train.cores[0])

    def fit_meter(self) -> FitMeter:
        return DenseFit(
            self.norm, self.contraction, lambda other: distance(self.train, as_stored(other))
        )

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        return self._function.fibre_sum(sketch, factor)

    def contraction_bytes(self, rank: int) -> int:
        return 0

    def contraction(self) -> Contract:
        chains = [Chain.of(side, *self.train).cores for side in Side]

        def extend(side: Side, depth: int, overlap: Values, core: Core) -> Values:
            """Return the (chain's rank, own rank) overlap of the two interfaces."""
            own = chains[side][depth]
            if core.factor is not None:
                theirs, ours = core.reduced, own.on_factor(core.factor)
            else:
                theirs = core.reduced if own.factor is None else core.on_factor(own.factor)
                ours = own.reduced
            return np.tensordot(theirs.conj(), overlap @ ours, ((0, 1), (0, 1)))

        overlaps = Environments(extend)

        def contract(behind: Chain, ahead: Chain, onto: Onto = WHOLE_CORE) -> Values:
            own, near, far = chains[behind.side][len(behind)], *map(overlaps.of, (behind, ahead))
            if onto.factor is not None:
                return near @ own.on_factor(onto.factor) @ far.T
            if onto.basis is None:
                return make_core(near @ own.reduced @ far.T, own.factor).array()
            rows = np.tensordot(own.reduced, near.T @ onto.basis.conj() @ far, ((1, 2), (1, 2)))
            return rows if own.factor is None else multiply(own.factor, rows)

        return contract
