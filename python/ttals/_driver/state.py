"""Where a run stands between two sweeps. All that follows depends on this and the plan alone."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._core.chain import Canonical
from .._methods.method import Memory
from .._tensors.operand import Fit, FitMeter
from .result import Sweep

NO_FIT = Fit(-math.inf)


@dataclass(frozen=True)
class State:
    """A run's progress. A stage is a stretch of sweeps with one method and the same ranks."""

    seed: int
    train: Canonical
    method: str  # of the current stage
    memory: Memory = field(default_factory=dict)
    history: tuple[Sweep, ...] = ()
    stage_start: int = 0  # the current stage's first sweep
    stages: tuple[tuple[int, float], ...] = ()  # each earlier one's parameters and error
    best: Canonical | None = None  # of the trains whose fit was evaluated
    best_fit: Fit = NO_FIT
    is_fit_final: bool = False  # whether `best_fit` is the one to report
    stop_reason: str | None = None

    @property
    def stage_history(self) -> tuple[Sweep, ...]:
        return self.history[self.stage_start :]

    def after_sweep(self, train: Canonical, memory: Memory, seconds: float) -> "State":
        history = (*self.history, Sweep(len(self.history), seconds, None))
        return replace(self, train=train, memory=memory, history=history)

    def with_fit(self, fit: Fit, slack: float) -> "State":
        """Record the last sweep's fit. Its train is the best unless it loses over `slack`."""
        state = replace(
            self, history=(*self.history[:-1], self.history[-1]._replace(fit=fit.value))
        )
        is_best = fit.value + slack >= self.best_fit.value
        return replace(state, best=self.train, best_fit=fit) if is_best else state

    def next_stage(self, train: Canonical, method: str) -> "State":
        return replace(self, train=train, method=method, stage_start=len(self.history))

    def final_fit(self, meter: FitMeter, train: Canonical, known: Fit) -> Fit:
        """Return the fit that a result with this train would report."""
        return meter.final(train, known, random_stream(self.seed, "final fit"))

    def ending_with(self, train: Canonical, final_fit: Fit, reason: str) -> "State":
        return replace(self, best=train, best_fit=final_fit, is_fit_final=True, stop_reason=reason)

    def stopped(self, reason: str) -> "State":
        return replace(self, stop_reason=reason)


def random_stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Return a generator for one use alone, so that a resumed run needs no generator's state."""
    return np.random.default_rng([seed, index, *purpose.encode()])
