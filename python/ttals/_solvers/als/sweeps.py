"""ALS at fixed ranks. The update of the cores, the start and the measure of the fit are parts."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from numpy.random import Generator

from ..._base.types import ModeRanks, Ranks
from ..._core.chain import Canonical
from ..._core.forms import as_canonical, as_stored, with_wider_factors
from ..._sources.fits import Fit, FitMeter
from ..._sources.function.evaluations import OutOfEvaluationsError
from ..goal import StopReason
from ..solver import Job, Solver, State, Sweep, saved_as

Fits: TypeAlias = list[tuple[int, float]]  # Each evaluated sweep's index and fit.
Stages: TypeAlias = Sequence[tuple[int, float]]  # Each stage's parameter count and error.

ROUNDING_SLACK = 1e-7  # An exact sweep loses no fit, though rounding may show a loss this large.


@dataclass(frozen=True, kw_only=True)
class AlsState(State):
    """A stage is a stretch of sweeps with the same update and the same ranks."""

    stage_start: int = saved_as("stage_start", 0)  # The index of the current stage's first sweep.
    earlier_stages: Stages = saved_as("stages", ())
    misses: int = saved_as("misses", 0)  # The updates in which no draw met a nonzero.

    @property
    def stage_history(self) -> tuple[Sweep, ...]:
        return self.history[self.stage_start :]


class Update(ABC):
    """How a sweep solves for each core."""

    name: str
    is_exact = False  # An exact update loses no fit, and leaves a centre whose norm gives the fit.

    @abstractmethod
    def sweep(self, state: AlsState, rng: Generator) -> AlsState:
        """Update each core, to the other end of the train and back."""

    @abstractmethod
    def peak_bytes(self, ranks: Ranks, mode_ranks: ModeRanks) -> int: ...

    @abstractmethod
    def has_converged(self, fits: Fits, best: Fit, tol: float) -> bool:
        """Judge from the fits of the current stage, which end with the latest sweep's."""

    def fit_every(self, sweeps_done: int) -> int:
        """Return the default number of sweeps between evaluations of the fit."""
        return 1

    def noise(self, state: State) -> float:
        """Estimate the share of the train's squared norm that the noise of the draws has cost."""
        return 0

    def warnings(self, state: AlsState) -> Iterable[str]:
        return ()


class Start(NamedTuple):
    build: Callable[[Job, Generator], Canonical]
    peak_bytes: int = 0  # It matters only if it is more than the sweeps need.


class Als(Solver[AlsState]):
    state_type = AlsState

    def __init__(self, job: Job, update: Update, start: Start, meter: FitMeter) -> None:
        super().__init__(job)
        self.name, self.update, self.meter, self.start_rule = update.name, update, meter, start

    def peak_bytes(self) -> int:
        return max(self.sweep_bytes(self.goal.first_ranks), self.start_rule.peak_bytes)

    def sweep_bytes(self, ranks: Ranks) -> int:
        return self.update.peak_bytes(ranks, self.goal.mode_ranks_at(ranks))

    def start(self, rng: Generator) -> AlsState:
        train = self.start_rule.build(self.job, rng)
        ranks = self.goal.clip(train.ranks)
        wanted = self.goal.mode_ranks_at(ranks)
        if (ranks, wanted) != (train.ranks, train.mode_ranks):
            train = self.sweeper.round(train, ranks=ranks, mode_ranks=wanted)
            train = self.goal.pad(as_canonical(with_wider_factors(as_stored(train), wanted, rng)))
        return AlsState(train=self.sweeper.synchronize(train))

    def step(self, state: AlsState, rng: Generator) -> AlsState:
        state, every = self.sweep(state, rng), self.job.fit_every
        every = self.update.fit_every(len(state.history)) if every is None else every
        if every and len(state.history) % every == 0:
            state = self.measure(state)
        if self.has_converged(state):
            return state.stopped(StopReason.CONVERGED)
        # Its job has one sweep fewer than the run if a FinalSweep follows.
        return state.stopped(StopReason.SWEEPS) if len(state.history) >= self.job.sweeps else state

    def finish(self, state: AlsState) -> AlsState:
        with suppress(OutOfEvaluationsError):
            state = (
                self.measure(state) if state.history and state.history[-1].fit is None else state
            )
        with suppress(OutOfEvaluationsError):  # A resumed run may have used its reserve.
            state = state.with_result(state.result, self.final_fit(state.result, state.best_fit))
        return state

    def ignored_arguments(self) -> dict[str, str]:
        return {"samples": "exact ALS uses every row"} if self.update.is_exact else {}

    def warnings(self, state: AlsState) -> Iterable[str]:
        return self.update.warnings(state)

    def sweep(self, state: AlsState, rng: Generator) -> AlsState:
        began = time.perf_counter()
        state = self.update.sweep(state, rng)
        return state.after_sweep(state.train, began)

    def measure(self, state: AlsState) -> AlsState:
        is_exact = self.update.is_exact
        fit = self.meter(state.train, centre_is_optimal=is_exact and bool(state.stage_history))
        return state.with_fit(fit, ROUNDING_SLACK if is_exact else 0)

    def final_fit(self, train: Canonical, known: Fit) -> Fit:
        return self.meter.final(train, known, self.job.rng("final fit"))

    def has_converged(self, state: AlsState) -> bool:
        if self.job.tol == 0 or state.history[-1].fit is None:
            return False
        fits = [(sweep.index, sweep.fit) for sweep in state.stage_history if sweep.fit is not None]
        return self.update.has_converged(fits, state.best_fit, self.job.tol)


class FinalSweep(Als):
    """One exact sweep after sampled ones, which removes their noise."""

    name = "final"

    def __init__(self, job: Job, update: Update, sampled: Als, index_bytes: int) -> None:
        """The sampled sweeps leave indexes of `index_bytes` in memory."""
        super().__init__(job, update, sampled.start_rule, sampled.meter)
        self.name, self._index_bytes = FinalSweep.name, index_bytes

    def peak_bytes(self) -> int:
        return self._index_bytes + self.sweep_bytes(self.goal.caps)

    def take_over(self, state: State) -> AlsState:
        return AlsState(
            train=state.train,
            best=state.best,
            best_fit=state.best_fit,
            history=state.history,
            stage_start=len(state.history),
        )

    def has_converged(self, state: AlsState) -> bool:
        return len(state.history) < self.job.sweeps


def gain_per_sweep(fits: Fits, window: int) -> float:
    """Return what the best of the last `window` fits has gained on the best before them."""
    if len(fits) <= window:
        return math.inf
    earlier, recent = fits[:-window], fits[-window:]
    gain = max(fit for _, fit in recent) - max(fit for _, fit in earlier)
    return gain / (recent[-1][0] - earlier[-1][0])
