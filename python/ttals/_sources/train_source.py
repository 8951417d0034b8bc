"""A train as the tensor to be decomposed, or to be compared with. It is never made dense."""

import numpy as np

from .._base.types import CoreArrays, Floats
from .._core.arithmetic import distance
from .._core.chain import Chain, Environments, Side
from .._core.core import Core
from .._core.core_lists import shape_of
from .._core.engine import engine
from .._core.gauge import orthogonalize
from .._core.linalg import norm
from .fits import DenseFit, FitMeter
from .function.callable import EntryFunction, FunctionSource
from .protocols import Contract, Contractible, Samplable, Sizes


class TrainSource(Contractible, Samplable):
    def __init__(self, cores: CoreArrays, entries: EntryFunction) -> None:
        self.shape = shape_of(cores)
        self.cores = orthogonalize(cores, 0)
        self._function = FunctionSource(entries, self.shape)

    def sizes(self) -> Sizes:
        return Sizes(sum(core.size for core in self.cores))

    def norm(self) -> float:
        return norm(self.cores[0])

    def fit_meter(self) -> FitMeter:
        return DenseFit(
            self.norm, self.contraction, lambda other: distance(self.cores, other.cores())
        )

    def fibre_sum(self, sketch: engine.Sketch, factor: Floats | None = None) -> Floats:
        return self._function.fibre_sum(sketch, factor)

    def contraction_bytes(self, rank: int) -> int:
        return 0

    def contraction(self) -> Contract:
        own = [Chain.of(side, self.cores).arrays() for side in Side]

        def extend(side: Side, depth: int, overlap: Floats, core: Core) -> Floats:
            """Return the (chain's rank, own rank) overlap of the two interfaces."""
            return np.tensordot(core.array(), overlap @ own[side][depth], ((0, 1), (0, 1)))

        overlaps = Environments(extend)

        def contract(behind: Chain, ahead: Chain) -> Floats:
            return overlaps.of(behind) @ own[behind.side][len(behind)] @ overlaps.of(ahead).T

        return contract
