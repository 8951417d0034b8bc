"""Where a run stands between two sweeps. All that follows depends on this and the plan alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._chain import Canonical
from .result import Sweep


@dataclass(frozen=True)
class State:
    seed: int
    train: Canonical
    solver: str  # "sampled" or "exact"
    history: tuple[Sweep, ...] = ()
    stage_start: int = 0  # the first sweep with the present solver and ranks
    stages: tuple[tuple[int, float], ...] = ()  # each earlier one's parameters and error
    best: Canonical | None = None  # of the trains whose fit was evaluated
    best_fit: float = -math.inf
    misses: int = 0  # sampled updates in which no draw met a nonzero
    stop_reason: str | None = None

    @property
    def stage_history(self) -> tuple[Sweep, ...]:
        return self.history[self.stage_start :]

    def after_sweep(self, train: Canonical, seconds: float, misses: int) -> "State":
        history = (*self.history, Sweep(len(self.history), seconds, None))
        return replace(self, train=train, history=history, misses=self.misses + misses)

    def with_fit(self, fit: float) -> "State":
        """Record the last sweep's fit."""
        state = replace(self, history=(*self.history[:-1], self.history[-1]._replace(fit=fit)))
        # Exact sweeps lose nothing, so there the latest is the best, whatever rounding says.
        slack = 1e-7 if self.solver == "exact" else 0
        return (
            replace(state, best=self.train, best_fit=fit) if fit + slack >= self.best_fit else state
        )

    def next_stage(self, train: Canonical, solver: str) -> "State":
        return replace(self, train=train, solver=solver, stage_start=len(self.history))

    def stopped(self, reason: str) -> "State":
        return replace(self, stop_reason=reason)


def random_stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Each use has a stream of its own, so a resumed run needs no generator's state."""
    return np.random.default_rng([seed, index, *purpose.encode()])
