"""TT-ALS on all rows.

The design matrix A = kron(left interface, right interface) has orthonormal columns, so the core
that minimises |A core - X| is A^H X: the tensor contracted with both chains, conjugated.

A factored core is solved in the same way in two steps: the factor with the reduced core made
orthonormal, and then the reduced core with the factor made so.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..._base.team import Team
from ..._base.types import ModeRanks, Ranks, Values
from ..._core.chain import Canonical, Chain, Side
from ..._core.core import Core, FactoredCore, PlainCore
from ..._core.linalg import norm, qr
from ..._core.sweep import Sweeper, once_a_sweep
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

    def __call__(self, behind: Chain, ahead: Chain, current: Core, step: float = 1) -> Core:
        if not isinstance(current, FactoredCore):
            return PlainCore(_step_towards(self.contract(behind, ahead), current, step))
        triangle, basis = current.split()
        centre = PlainCore(current.factor[:, None, :]).absorb(triangle.T)
        solved = _step_towards(self.contract(behind, ahead, Onto(basis=basis)), centre, step)
        factor, triangle = qr(solved, overwrite=True)
        factor, triangle = self.team.broadcast_from_root((np.ascontiguousarray(factor), triangle))
        reduced = PlainCore(np.tensordot(triangle, basis, 1))
        solved = _step_towards(self.contract(behind, ahead, Onto(factor=factor)), reduced, step)
        return FactoredCore(factor, solved)


def _step_towards(solution: Values, current: Core, step: float) -> Values:
    if step != 1:
        solution = np.ascontiguousarray(solution)
        solution *= step
        current.add_to(solution, 1 - step)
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
    _first_fit = -math.inf  # After the first update, if this run has made it.

    def sweep(self, state: AlsState, rng: Generator) -> AlsState:
        # A start from a sample is noisy, and a close fit converges at once. Whole steps suit both.
        size = self.source.norm() or 1
        captured = min(1, state.train.norm() / size) ** 2 if state.history else 1
        step = Settings.STEP + (1 - Settings.STEP) * captured**2

        def update(behind: Chain, ahead: Chain, current: Core) -> Core:
            is_last = behind.side is Side.RIGHT or not behind.cores  # Its whole step gives the fit.
            core = self._update(behind, ahead, current, 1 if is_last else step)
            if not state.history and len(behind) == 1 and not is_last:
                self._first_fit = Fit.of_projection(norm(core.reduced), size).value
            return core

        return replace(state, train=self.sweeper.sweep(state.train, once_a_sweep(update)))

    def has_converged(self, fits: Fits, best: Fit, tol: float) -> bool:
        """The start's fit is unknown, so the first sweep is compared with its own first update."""
        first = self.sweeper.team.broadcast_from_root(self._first_fit)
        gain = gain_per_sweep(fits, 1) if len(fits) > 1 else best.value - first
        negligible = Settings.LAST_GAIN * min(best.value, best.error) if tol >= DEFAULT_TOL else 0
        return gain < max(tol, negligible)


def exact_update(source: Contractible, team: Team | None = None) -> ExactUpdate:
    return ExactUpdate(source.contraction(), team or Team())


def exact_half_sweeps(
    source: Contractible, sweeper: Sweeper, train: Canonical, count: int
) -> Canonical:
    update = exact_update(source, sweeper.team)
    for _ in range(count):
        train = sweeper.half_sweep(train, update)
    return train


def exact_bytes(source: Contractible, ranks: Ranks, mode_ranks: ModeRanks | None = None) -> int:
    return source.contraction_bytes(max(ranks)) + core_bytes(ranks, source.shape, mode_ranks)
