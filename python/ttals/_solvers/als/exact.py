"""TT-ALS on all rows.

The design matrix A = kron(left interface, right interface) has orthonormal columns, so the core
that minimises |A core - X| is A^T X: the tensor contracted with both chains.

A factored core is solved in the same way in two steps: the factor with the reduced core made
orthonormal, and then the reduced core with the factor made so.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..._base.team import Team
from ..._base.types import Floats, ModeRanks, Ranks
from ..._core.chain import Canonical, Chain, Side
from ..._core.core import Core, FactoredCore, PlainCore
from ..._core.linalg import norm, qr
from ..._core.sweep import Sweeper
from ..._sources.fits import Fit
from ..._sources.protocols import Contract, Contractible, Onto
from ..settings import FirstCallSettings as Settings
from ..solver import DEFAULT_TOL, core_bytes
from .sweeps import AlsState, Fits, Update, gain_per_sweep


@dataclass
class ExactUpdate:
    """The core update. It sets core = (1 - step) * current + step * solution."""

    contract: Contract
    team: Team
    norms: list[float] = field(default_factory=list)  # Of the solutions that it has stepped past.

    def __call__(self, behind: Chain, ahead: Chain, current: Core, step: float = 1) -> Core:
        if not isinstance(current, FactoredCore):
            return PlainCore(self._step(current, self.contract(behind, ahead), step))
        triangle, basis = current.split()
        centre = PlainCore(current.factor[:, None, :]).absorb(triangle.T)
        solved = self._step(centre, self.contract(behind, ahead, Onto(basis=basis)), step)
        factor, triangle = self.team.broadcast_from_root(qr(solved, overwrite=True))
        factor = np.ascontiguousarray(factor)
        reduced = self.contract(behind, ahead, Onto(factor=factor))
        if step != 1:
            reduced = step * reduced + (1 - step) * np.tensordot(triangle, basis, 1)
        return FactoredCore(factor, reduced)

    def _step(self, current: Core, solution: Floats, step: float) -> Floats:
        if step != 1:
            self.norms.append(norm(solution))
            current.mix_into(solution, step)
        return solution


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
    def _update(self) -> ExactUpdate:
        """It is kept, since a sweep reuses the last one's environments."""
        return exact_update(self.source, self.sweeper.team)


class OverRelaxed(Exact):
    """Exact sweeps for a tensor so large that each must count. They overshoot, and stop early."""

    name = "over-relaxed"

    def sweep(self, state: AlsState, rng: Generator) -> AlsState:
        # A close fit converges at once by whole steps, and overshooting would only slow it.
        captured = min(1, state.train.norm() / (self.source.norm() or 1)) ** 2
        step = Settings.STEP + (1 - Settings.STEP) * captured**2
        self._update.norms.clear()
        return replace(state, train=one_way_sweep(self.sweeper, state.train, self._update, step))

    def has_converged(self, fits: Fits, best: Fit, tol: float) -> bool:
        """The start's fit is unknown, so the first sweep is compared with its own first update."""
        gain = gain_per_sweep(fits, 1)
        if math.isinf(gain) and self._update.norms:
            first = self.sweeper.team.broadcast_from_root(self._update.norms[0])
            gain = best.value - Fit.of_projection(first, self.source.norm() or 1).value
        negligible = Settings.LAST_GAIN * min(best.value, best.error) if tol >= DEFAULT_TOL else 0
        return gain < max(tol, negligible)


def exact_update(source: Contractible, team: Team | None = None) -> ExactUpdate:
    return ExactUpdate(source.contraction(), team or Team())


def one_way_sweep(
    sweeper: Sweeper, train: Canonical, update: ExactUpdate, step: float
) -> Canonical:
    """Update each core once. The first comes last and takes a whole step, which gives the fit."""

    def update_once(behind: Chain, ahead: Chain, current: Core) -> Core:
        if behind.side is Side.LEFT and behind.cores:
            return update(behind, ahead, current, step)
        return current if ahead.cores else update(behind, ahead, current)

    return sweeper.sweep(train, update_once)


def exact_half_sweeps(
    source: Contractible, sweeper: Sweeper, train: Canonical, count: int
) -> Canonical:
    update = exact_update(source, sweeper.team)
    for _ in range(count):
        train = sweeper.half_sweep(train, update)
    return train


def exact_bytes(source: Contractible, ranks: Ranks, mode_ranks: ModeRanks | None = None) -> int:
    return source.contraction_bytes(max(ranks)) + core_bytes(ranks, source.shape, mode_ranks)
