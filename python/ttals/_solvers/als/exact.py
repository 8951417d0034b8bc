"""TT-ALS on all rows.

The design matrix A = kron(left interface, right interface) has orthonormal columns, so the core
that minimises |A core - X| is A^T X: the tensor contracted with both chains.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from numpy.random import Generator

from ..._base.types import Ranks
from ..._core.chain import Canonical
from ..._core.core import PlainCore
from ..._core.sweep import CoreUpdate, Sweeper
from ..._sources.fits import Fit
from ..._sources.protocols import Contractible
from ..solver import core_bytes
from .sweeps import AlsState, Fits, Update, gain_per_sweep


@dataclass
class Exact(Update):
    source: Contractible
    sweeper: Sweeper
    name = "exact"
    is_exact = True

    def sweep(self, state: AlsState, rng: Generator) -> AlsState:
        return replace(state, train=self.sweeper.sweep(state.train, self._update))

    def peak_bytes(self, ranks: Ranks) -> int:
        return exact_bytes(self.source, ranks)

    def has_converged(self, fits: Fits, best: Fit, tol: float) -> bool:
        return gain_per_sweep(fits, 1) < tol

    @cached_property
    def _update(self) -> CoreUpdate:
        """It is kept, since a sweep reuses the last one's environments."""
        return exact_update(self.source)


def exact_update(source: Contractible) -> CoreUpdate:
    contract = source.contraction()
    return lambda behind, ahead, current: PlainCore(contract(behind, ahead))


def exact_half_sweeps(
    source: Contractible, sweeper: Sweeper, train: Canonical, count: int
) -> Canonical:
    update = exact_update(source)
    for _ in range(count):
        train = sweeper.half_sweep(train, update)
    return train


def exact_bytes(source: Contractible, ranks: Ranks) -> int:
    return source.contraction_bytes(max(ranks)) + core_bytes(ranks, source.shape)
