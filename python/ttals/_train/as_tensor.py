"""A train as the tensor to be decomposed, or to be compared with. It is never made dense."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from .._base.ranks import parameter_count
from .._base.types import Cores, Floats
from .._core import arithmetic, gauge
from .._core.chain import Canonical, Chain, Link, Side
from .._core.core_lists import ranks_of, shape_of
from .._core.engine import engine
from .._core.linalg import norm
from .._tensors.fits import DenseFit
from .._tensors.function import FunctionOperand, FunctionTensor
from .._tensors.operand import Capability, Contract, FitMeter, Operand
from .._tensors.workloads import TrainWorkload, Workload


class TrainOperand(Operand):
    capabilities = Capability.DRAWN_FIBRES | Capability.CONTRACTION | Capability.CORES
    is_tiny = True

    def __init__(self, cores: Cores, entries: Callable[[np.ndarray], Floats]) -> None:
        self.shape = shape_of(cores)
        self._cores = gauge.orthogonalize(cores, 0)
        self._by_entries = FunctionOperand(FunctionTensor(entries, self.shape))

    def cores(self) -> Cores:
        return self._cores

    def workload(self) -> Workload:
        return TrainWorkload(self.shape, parameter_count(ranks_of(self._cores), self.shape))

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return DenseFit(self, self._distance)

    def norm(self) -> float:
        return norm(self._cores[0])

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        return self._by_entries.fibre_sum(sketch)

    def contraction(self) -> Contract:
        own = [Chain.of(side, self._cores).cores for side in Side]
        environments: WeakKeyDictionary[Link, Floats] = WeakKeyDictionary()

        def environment(chain: Chain) -> Floats:
            """Return the (chain's rank, own rank) overlap of the two interfaces."""
            known = len(chain)
            while known and chain.links[known - 1] not in environments:
                known -= 1
            overlap = environments[chain.links[known - 1]] if known else np.ones((1, 1))
            for link, core in zip(chain.links[known:], own[chain.side][known:], strict=False):
                overlap = np.tensordot(link.core, overlap @ core, ((0, 1), (0, 1)))
                environments[link] = overlap
            return overlap

        def contract(behind: Chain, ahead: Chain) -> Floats:
            return environment(behind) @ own[behind.side][len(behind)] @ environment(ahead).T

        return contract

    def _distance(self, train: Canonical) -> float:
        return arithmetic.distance(self._cores, train.cores())
