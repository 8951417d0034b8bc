"""TT-ALS on all rows.

The design matrix A = kron(left interface, right interface) has orthonormal columns, so the core
that minimises |A core - X| is A^T X: the tensor contracted with both chains.

A factored core is solved in the same way in two steps: the factor with the reduced core made
orthonormal, and then the reduced core with the factor made so.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..._base.team import Team
from ..._base.types import ModeRanks, Ranks
from ..._core.chain import Canonical, Chain
from ..._core.core import Core, FactoredCore, PlainCore
from ..._core.linalg import qr
from ..._core.sweep import CoreUpdate, Sweeper
from ..._sources.fits import Fit
from ..._sources.protocols import Contractible, Onto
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

    def peak_bytes(self, ranks: Ranks, mode_ranks: ModeRanks) -> int:
        return exact_bytes(self.source, ranks, mode_ranks)

    def has_converged(self, fits: Fits, best: Fit, tol: float) -> bool:
        return gain_per_sweep(fits, 1) < tol

    @cached_property
    def _update(self) -> CoreUpdate:
        """It is kept, since a sweep reuses the last one's environments."""
        return exact_update(self.source, self.sweeper.team)


def exact_update(source: Contractible, team: Team | None = None) -> CoreUpdate:
    contract = source.contraction()

    def update(behind: Chain, ahead: Chain, current: Core) -> Core:
        if not isinstance(current, FactoredCore):
            return PlainCore(contract(behind, ahead))
        factor, _ = qr(contract(behind, ahead, Onto(basis=current.split()[1])), overwrite=True)
        factor = np.ascontiguousarray((team or Team()).broadcast_from_root(factor))
        return FactoredCore(factor, contract(behind, ahead, Onto(factor=factor)))

    return update


def exact_half_sweeps(
    source: Contractible, sweeper: Sweeper, train: Canonical, count: int
) -> Canonical:
    update = exact_update(source, sweeper.team)
    for _ in range(count):
        train = sweeper.half_sweep(train, update)
    return train


def exact_bytes(source: Contractible, ranks: Ranks, mode_ranks: ModeRanks | None = None) -> int:
    return source.contraction_bytes(max(ranks)) + core_bytes(ranks, source.shape, mode_ranks)
