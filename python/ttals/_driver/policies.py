"""Fixed or growing ranks: where they start, what follows each sweep, and when a run ends."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

from numpy.random import Generator

from .._base.memory import free_memory
from .._base.ranks import feasible_ranks, most_unknowns, parameter_count
from .._base.refusals import BadValueError
from .._base.types import Ranks, Shape
from .._core.chain import Canonical
from .._core.random_trains import enlarge
from .._core.sweep import Sweeper, update_centre
from .._methods.exact import exact_update, raised_to_floor
from .._methods.floor import with_worst_entries
from .._methods.method import Memory, SweepMethod
from .._tensors.fits import DENSE_RESOLUTION, RefinedFit
from .._tensors.operand import Capability, Fit, FitMeter
from .result import Result
from .settings import Settings
from .state import State, random_stream

FIRST_RANK = 2  # from which ranks grow
TYPICAL_RANK = 16  # for judging costs before the ranks are known
SWEEPS_PER_STAGE = 2
AMPLE = 0.5  # of the target: from here rounding has nearly all of it to spend

WHY_UNMET = {
    "rank_limit": "rank allows no more",
    "sweeps": "the sweeps ran out",
    "stalled": "higher ranks have stopped lowering it",
    "unreachable": "a train that met it would outgrow the tensor or the memory",
    "max_evaluations": "the evaluations ran out",
    "precision": "float64 cannot tell such small errors apart for this tensor",
}
NOISE_FLOOR = "; so the function has a noise floor at or under that error, or far higher ranks"


class RankPolicy(ABC):
    is_fixed: ClassVar[bool]
    least_samples_per_unknown: ClassVar[int] = 0

    def __init__(self, settings: Settings, shape: Shape) -> None:
        self.settings, self.shape = settings, shape
        self.caps = settings.ranks or feasible_ranks([math.prod(shape)] * (len(shape) + 1), shape)
        self.first_ranks = self.typical_ranks = self.caps
        self.fit_every = settings.fit_every

    @abstractmethod
    def default_start(self, method: SweepMethod, rng: Generator) -> tuple[Canonical, Memory]: ...

    @abstractmethod
    def advance(self, state: State, method: SweepMethod, meter: FitMeter) -> State:
        """Decide what follows a sweep: another, a new stage, or the end."""

    @abstractmethod
    def direct_stop_reason(self, fit: float) -> str: ...

    def fit_meter(self, method: SweepMethod, rng: Generator) -> FitMeter:
        return method.fit_meter(rng)

    def warnings(self, result: Result) -> Iterator[str]:
        yield from ()


def rank_policy(settings: Settings, shape: Shape) -> RankPolicy:
    if settings.max_error is None:
        return FixedRanks(settings, shape)
    return GrowingRanks(settings, shape, settings.max_error)


def has_converged(state: State, method: SweepMethod, tol: float) -> bool:
    if tol == 0 or state.history[-1].fit is None:
        return False
    fits = [(sweep.index, sweep.fit) for sweep in state.stage_history if sweep.fit is not None]
    return method.has_converged(fits, state.best_fit, tol, state.memory)


class FixedRanks(RankPolicy):
    """Sweep at the given ranks until the fit converges."""

    is_fixed = True

    def __init__(self, settings: Settings, shape: Shape) -> None:
        super().__init__(settings, shape)
        if settings.ranks is None:  # the method chooses them
            self.first_ranks = feasible_ranks([FIRST_RANK] * len(self.caps), shape)
        least = most_unknowns(self.caps)
        if settings.samples is not None and settings.samples < least:
            raise BadValueError(
                f"samples must be at least {least}, the number of unknowns in a slice of the "
                f"largest core, not {settings.samples}; leave it out for a good default"
            )

    def default_start(self, method: SweepMethod, rng: Generator) -> tuple[Canonical, Memory]:
        return method.start(self.first_ranks, rng), method.memory_after_start()

    def advance(self, state: State, method: SweepMethod, meter: FitMeter) -> State:
        if has_converged(state, method, self.settings.tol):
            return state.stopped("converged")
        return state.stopped("sweeps") if len(state.history) == self.settings.sweeps else state

    def direct_stop_reason(self, fit: float) -> str:
        return "direct"


class GrowingRanks(RankPolicy):
    """Grow the ranks until an error target is met, and then round away what it does not need."""

    is_fixed = False
    least_samples_per_unknown = 4

    def __init__(self, settings: Settings, shape: Shape, max_error: float) -> None:
        super().__init__(settings, shape)
        self._max_error = max_error
        self.first_ranks = feasible_ranks((min(cap, FIRST_RANK) for cap in self.caps), shape)
        self.typical_ranks = tuple(min(cap, TYPICAL_RANK) for cap in self.caps)
        self.fit_every = 1

    def default_start(self, method: SweepMethod, rng: Generator) -> tuple[Canonical, Memory]:
        return self._at_caps(method, method.start_for_growth(self.first_ranks, rng), rng), {}

    def advance(self, state: State, method: SweepMethod, meter: FitMeter) -> State:
        error, target = meter.error_bound(state.best_fit), self._target(meter)
        sweeper, is_last = method.problem.sweeper, len(state.history) == self.settings.sweeps

        def finish(reason_if_unmet: str) -> State:
            return self._met(state, sweeper, meter) or state.stopped(reason_if_unmet)

        if is_last:
            return finish("sweeps")
        is_stage_over = len(state.stage_history) >= SWEEPS_PER_STAGE
        # An exact stage past the target lets rounding move rank between the bonds. A sampled one
        # costs too much for that.
        was_met = bool(state.stages) and state.stages[-1][1] <= target
        is_enough = is_stage_over and (was_met or not method.solves_exactly)
        if (error <= AMPLE * target or is_enough) and (met := self._met(state, sweeper, meter)):
            return met
        if not is_stage_over:
            return state

        trimmed = sweeper.rounded(state.train, max_error=0.1 * target)
        wanted = map(min, self.caps, (rank + rank // 2 + 2 for rank in trimmed.ranks))
        ranks = feasible_ranks(wanted, self.shape)
        has_stalled = all(map(int.__le__, ranks, state.train.ranks))
        if has_stalled and error > target and not has_converged(state, method, self.settings.tol):
            return state
        gain = state.stages[-1][1] ** 2 - error**2 if state.stages else math.inf
        least_gain = max((0.1 * target) ** 2, 0 if has_stalled else gain)
        patched = None
        if error > target:
            patched = with_worst_entries(method.problem, trimmed, ranks, least_gain)
        if has_stalled and patched is None:
            capped = self.settings.ranks and any(map(int.__eq__, ranks[1:-1], self.caps[1:-1]))
            return finish("rank_limit" if capped else "stalled")

        stages = (*state.stages, (parameter_count(state.train.ranks, self.shape), error))
        if obstacle := self._obstacle(stages, ranks, method, meter):
            return finish(obstacle)
        rng = random_stream(state.seed, "growth", len(state.history))
        train = method.after_growth(sweeper.synchronized(enlarge(patched or trimmed, ranks, rng)))
        train = self._at_caps(method, train, rng)
        return replace(state.next_stage(train, state.method), stages=stages)

    def fit_meter(self, method: SweepMethod, rng: Generator) -> FitMeter:
        """Allow passes after all, if an estimate could never confirm so small an error."""
        meter = method.fit_meter(rng)
        if self._max_error < meter.resolution and method.tensor.offers(Capability.STORED_INDEXES):
            return RefinedFit(meter, method.tensor.fit_meter(rng))
        return meter

    def direct_stop_reason(self, fit: float) -> str:
        if self._max_error < DENSE_RESOLUTION:
            return "precision"
        return "max_error" if 1 - fit <= self._max_error else "rank_limit"

    def warnings(self, result: Result) -> Iterator[str]:
        if result.history and self.settings.fit_every not in (None, self.fit_every):
            yield (
                f"fit_every={self.settings.fit_every} was ignored, since max_error needs the fit "
                "after every sweep; leave it out"
            )
        if result.stop_reason in WHY_UNMET:
            noise = f" +- {result.fit_error:.2g}" if result.fit_is_estimate else ""
            outcome = "confirmed" if noise and 1 - result.fit <= self._max_error else "reached"
            yield (
                f"max_error={self._max_error:g} was not {outcome}: the error is "
                f"{1 - result.fit:.4g}{noise} at ranks {result.train.ranks}, and "
                + WHY_UNMET[result.stop_reason]
                + NOISE_FLOOR * (result.stop_reason == "stalled" and result.evaluations is not None)
            )

    def _target(self, meter: FitMeter) -> float:
        return max(meter.margin * self._max_error, meter.resolution)

    def _at_caps(self, method: SweepMethod, train: Canonical, rng: Generator) -> Canonical:
        """Give a sparse tensor's last stage the floor that a run at fixed ranks would have."""
        offers = method.tensor.offers
        if max(train.ranks) < max(self.caps) or not offers(Capability.NONZEROS):
            return train
        if offers(Capability.STORED_INDEXES):
            return train
        return raised_to_floor(
            method.problem, update_centre(train, exact_update(method.tensor)), rng
        )

    def _met(self, state: State, sweeper: Sweeper, meter: FitMeter) -> State | None:
        """End with the best train, rounded as far as its final fit still meets the target."""
        error, target = meter.error_bound(state.best_fit), self._target(meter)
        if error > target or state.best is None:
            return None
        for train, fit in _roundings(state.best, state.best_fit, target, sweeper, meter):
            if self._max_error < meter.resolution:
                return replace(state, best=train, best_fit=fit).stopped("precision")
            if meter.error_bound(fit := state.final_fit(meter, train, fit)) <= self._max_error:
                return state.ending_with(train, fit, "max_error")
        return None

    def _obstacle(
        self,
        stages: tuple[tuple[int, float], ...],
        ranks: Ranks,
        method: SweepMethod,
        meter: FitMeter,
    ) -> str | None:
        """Return the reason why growing to `ranks` would be in vain, if it would."""
        parameters, error = stages[-1]
        if method.problem.sweeper.on_any_process(method.peak_bytes(ranks) > free_memory()):
            return "unreachable"
        if method.tensor.offers(Capability.ENTRIES_ON_DEMAND):  # noise sets a floor
            return "stalled" if len(stages) > 2 and error > 0.9 * stages[-3][1] else None
        budget = method.tensor.workload().parameter_budget()
        if budget is None or self.settings.ranks:
            return None
        # Give up once the train would outgrow the tensor, even if gains kept their latest pace.
        if parameter_count(ranks, self.shape) > budget and len(stages) > 2:
            return "unreachable"
        if len(stages) < 2 or stages[-2][0] >= parameters or math.prod(self.shape) <= budget:
            return None
        pace = (stages[-2][1] ** 2 - error**2) / (parameters - stages[-2][0])
        hopeless = error**2 - pace * (budget - parameters) > self._target(meter) ** 2
        return "unreachable" if hopeless and parameters > budget // 32 else None


def _roundings(
    train: Canonical, fit: Fit, target: float, sweeper: Sweeper, meter: FitMeter
) -> Iterator[tuple[Canonical, Fit]]:
    """Yield ever milder roundings of a train that stay within `target`, and then the train."""
    # What rounding removes is nearly orthogonal to the error that is there already, and is
    # measured against the train's norm, which falls short of the tensor's by that error.
    error = meter.error_bound(fit)
    room = math.sqrt((target**2 - error**2) / (1 - error**2))
    for share in (1, 0.95, 0.8, 0.5, 0.1):
        rounded = sweeper.rounded(train, max_error=share * room)
        if meter.error_bound(rounded_fit := meter(rounded)) <= target:
            yield rounded, rounded_fit
    yield train, fit
