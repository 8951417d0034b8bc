"""Rank-adaptive cross interpolation of a function. See cpp/cross/interpolation.hpp.

Each sweep adds pivots wherever a bond's residual is over a threshold, which follows from the error
on fresh probes. Any cross can converge with a part of the function missing, so a train that seems
done is searched for misses, and those become pivots too.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from numpy.random import Generator

from ..._base.checks import MAX_AXES
from ..._base.memory import free_memory
from ..._base.ranks import feasible_ranks, parameter_count
from ..._base.types import CoreArrays, Ranks
from ..._core.arithmetic import distance
from ..._core.chain import Canonical
from ..._core.core_lists import mirrored
from ..._core.gauge import canonical_form
from ..._sources.dense.array import DenseSource
from ..._sources.fits import Fit
from ..._sources.function.evaluations import OutOfEvaluationsError
from ..._sources.function.probes import FUNCTION_RESOLUTION, Probes, root_mean_square
from ..._sources.protocols import Evaluable
from ..als.exact import exact_half_sweeps
from ..goal import ROUNDOFF, Goal, StopReason
from ..settings import CrossSettings as Settings
from ..solver import Job, State, saved_as
from ..svd.tt_svd import tt_svd
from .function_solver import BYTES_PER_PARAMETER, FunctionSolver
from .search import PointList, ValueTraits

LEAST_AIM = 2e-14  # No interpolation in float64 gets closer.
MOST_PARAMETERS = 1 << 22  # Without a budget, the ranks grow no further.
BYTES_PER_ENUMERATED = 64  # An entry, its copies in TT-SVD, and a train that may be as large.


class Gain(NamedTuple):
    """Where the cross stood after the last sweep that clearly gained."""

    sweeps: int = 0
    rank: int = 0
    error: float = math.inf
    residual: float = math.inf


class Outcome(NamedTuple):
    train: Canonical
    fit: Fit
    stop: StopReason | None = None
    is_final: bool = False  # The fit is exact, or from entries that played no part in the train.


@dataclass(frozen=True, kw_only=True)
class CrossState(State):
    VERSION = 2

    pivots: Sequence[PointList] = saved_as("pivots", ())  # For each bond.
    traits: ValueTraits = saved_as("texture", ValueTraits(), lambda flags: ValueTraits(*flags))
    missed: PointList = saved_as("wanted", ())  # The points that the next sweep is to take in.
    threshold: float = saved_as("threshold", 0.0)  # The residual over which a pivot is added.
    residual: float = saved_as("residual", 0.0)  # The largest that the last half sweep left.
    has_grown: bool = saved_as("has_grown", True)  # In the last sweep.
    last_gain: Gain = saved_as("last_gain", Gain(), lambda numbers: Gain(*numbers))

    @classmethod
    def upgrade(cls, saved: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 keeps these fields together, as "progress"."""
        return saved | (saved.get("progress") or {})

    def pivot_points(self) -> Sequence[Sequence[int]]:
        return sorted({tuple(point) for bond in self.pivots for point in bond})


class Cross(FunctionSolver[CrossState]):
    name = "cross"
    state_type = CrossState

    def __init__(self, job: Job, source: Evaluable) -> None:
        super().__init__(job, source)
        self._sweep_probes = self.budget.fraction(Settings.BUDGET_PER_PROBE, Settings.SWEEP_PROBES)
        spare = (Settings.PIVOTS_PER_RANK * (cap + 1) for cap in self.goal.caps)
        self._most_pivots = feasible_ranks(spare, self.goal.shape)

    def step(self, state: CrossState, rng: Generator) -> CrossState:
        began = time.perf_counter()
        if not state.pivots and not self._is_worth_enumerating(state):
            points, traits = self.search.first_point(self._sweep_probes, rng)
            if points:
                state = replace(state, pivots=[points] * (len(self.goal.shape) - 1), traits=traits)
        if self._is_worth_enumerating(state):
            outcome = self._enumerated
        elif not state.pivots:
            outcome = Outcome(state.train, Fit(1.0), StopReason.ALL_ZERO, is_final=True)
        else:
            state, outcome = self._sweep(state, rng)

        state, stop = self.record(state, outcome.train, outcome.fit, began), outcome.stop
        if stop is StopReason.CONVERGED and self.job.tol == 0:
            stop = StopReason.SWEEPS if len(state.history) == self.job.sweeps else None
        if stop is not None and outcome.is_final:
            state = state.with_result(outcome.train, outcome.fit)
        return state.stopped(stop)

    def _sweep(self, state: CrossState, rng: Generator) -> tuple[CrossState, Outcome]:
        """Interpolate there and back, and judge the result."""
        counts, had_misses = list(map(len, state.pivots)), bool(state.missed)
        state, cores = self._half_sweep(state, is_mirrored=False)
        with suppress(OutOfEvaluationsError):
            state, cores = self._half_sweep(state, is_mirrored=True)
        state = replace(state, has_grown=list(map(len, state.pivots)) != counts)
        unrounded = canonical_form(cores)
        train = self.fit_to_ranks(unrounded)
        probes = self.draw_probes(unrounded, self._sweep_probes, rng)
        near_rounding = Settings.SHARE_OF_ROUNDING * _rounding_error(train, unrounded)
        aim = max(Settings.AIM * (self.goal.max_error or 0), near_rounding, LEAST_AIM)
        if not state.has_grown and state.residual == 0:  # No pivot is left above the roundoff.
            aim = max(aim, ROUNDOFF)

        allowed = aim / Settings.AIM
        missed = self.search.missed_hints(unrounded, allowed)
        error = probes.fit(unrounded).error
        try:
            if not missed and error <= aim:  # It seems done, so check it on more probes.
                probes = self.draw_probes(unrounded, self.budget.reserve, rng)
                fit = probes.fit(unrounded)
                # If the estimate is too noisy to meet the target, the threshold must fall too.
                error = max(fit.error, Settings.AIM * fit.error_bound)
                if replace(self.goal, max_error=allowed).is_met(fit):
                    missed = self._find_misses(state, unrounded, probes, aim, rng)
                    if not missed and not self._is_worth_enumerating(state):
                        return state, self._round_to_target(train, unrounded, probes)
        except OutOfEvaluationsError:
            return state, Outcome(train, probes.fit(train), StopReason.MAX_EVALUATIONS)
        state = self._set_threshold(replace(state, missed=missed), unrounded, probes, error, aim)
        state = self._note_gain(state, max(unrounded.ranks), error, aim)
        stop = self._reason_to_stop(state, unrounded.ranks)
        has_new_misses = bool(state.missed) and not had_misses and not state.has_grown
        if self._is_worth_enumerating(state) or (stop is StopReason.STALLED and has_new_misses):
            stop = None
        return state, Outcome(train, probes.fit(train), stop)

    def _half_sweep(self, state: CrossState, is_mirrored: bool) -> tuple[CrossState, CoreArrays]:
        step, threshold, cache = -1 if is_mirrored else 1, state.threshold, self.source.cache
        if self.budget.limit and not state.missed:
            threshold = max(threshold, Settings.WORST_FIRST * state.residual)
        first_fibres = 0 if state.history or is_mirrored else sum(self.goal.shape)
        spare = self.budget.left - self._sweep_probes - first_fibres
        typical = root_mean_square(state.train) or math.inf
        pivots, flat, residual = cache.table.half_sweep(
            cache.evaluate,
            self.goal.shape[::step],
            is_mirrored,
            [[point[::step] for point in points] for points in state.pivots[::step]],
            [point[::step] for point in (*state.missed, *self.search.anchors())],
            list(self._next_ranks(state))[::step],
            threshold,
            max(Settings.AIM * (self.goal.max_error or 0), LEAST_AIM) * typical,
            int(min(Settings.HALF_SWEEP_SHARE * spare, 2**62)),
        )
        bonds = [1, *map(len, pivots), 1]
        cores = [core.reshape(bonds[at], -1, bonds[at + 1]) for at, core in enumerate(flat)]
        pivots = [[point[::step] for point in points] for points in pivots[::step]]
        state = replace(state, pivots=pivots, residual=residual)
        return state, mirrored(cores) if is_mirrored else cores

    def _next_ranks(self, state: CrossState) -> Iterator[int]:
        """Let each bond grow in proportion, or by one pivot once half of a budget is used."""
        is_ample = self.budget.left > self.budget.used
        half_sweeps_left = 2 * max(1, self.job.sweeps - len(state.history))
        for points, most in zip(state.pivots, self._most_pivots[1:], strict=False):
            extra = len(points) // Settings.PIVOTS_PER_NEW_PIVOT if is_ample else 0
            growth = max(1 + extra, len(state.missed) - 1)
            if self.goal.has_fixed_ranks:  # A few sweeps must reach the ranks too.
                growth = max(growth, math.ceil((most - len(points)) / half_sweeps_left))
            yield min(most, len(points) + growth)

    def _find_misses(
        self, state: CrossState, train: Canonical, probes: Probes, aim: float, rng: Generator
    ) -> PointList:
        if self._is_worth_enumerating(state):
            return []
        if state.missed and not state.has_grown and self._is_capped(train.ranks):
            return []  # The ranks have no room for what a search would find.
        allowed, known = Settings.MISS_OVER_AIM * aim, Settings.MISS_OVER_RESIDUAL * state.residual
        return self.search.misses(train, probes, state.pivots, state.traits, allowed, known, rng)

    def _set_threshold(
        self, state: CrossState, train: Canonical, probes: Probes, error: float, aim: float
    ) -> CrossState:
        """Lower the threshold as far as the error asks, and take in the worst probes."""
        missed, threshold = list(state.missed), state.threshold
        if error > aim:
            count = 2 + max(train.ranks) // Settings.RANKS_PER_WORST_PROBE
            least = Settings.PROBE_OVER_RESIDUAL * state.residual
            missed += self.search.worst(train, probes.indices, least, count)
            ratio = min(Settings.THRESHOLD_FALL, Settings.THRESHOLD_MARGIN * aim / error)
            threshold = state.residual * ratio
        threshold = max(threshold, Settings.LEAST_THRESHOLD * aim * root_mean_square(train))
        return replace(state, missed=missed, threshold=threshold)

    def _note_gain(self, state: CrossState, rank: int, error: float, aim: float) -> CrossState:
        last, residual = state.last_gain, state.residual
        shares = Settings.GAIN_ON_LOW_BUDGET if self._budget_is_low() else Settings.GAIN
        has_gained = error < shares[0] * last.error or 0 < residual < shares[1] * last.residual
        if has_gained or (error <= aim and state.has_grown):
            is_refuted = error <= aim and state.missed  # Then later errors must not be held to it.
            error = math.inf if is_refuted else error
            last = Gain(len(state.history) + 1, rank, error, residual or math.inf)
        return replace(state, last_gain=last)

    def _reason_to_stop(self, state: CrossState, ranks: Ranks) -> StopReason | None:
        """Return the reason why more sweeps would be in vain, if they would."""
        if self.budget.left < Settings.FIBRES_PER_SWEEP * max(ranks) * max(self.goal.shape):
            return StopReason.MAX_EVALUATIONS
        if self._has_stalled(state, ranks):
            return StopReason.STALLED
        entries = parameter_count(ranks, self.goal.shape)
        is_too_large = entries > MOST_PARAMETERS and not self.budget.limit
        has_no_room = 2 * BYTES_PER_PARAMETER * entries > free_memory()
        if self.goal.max_error and (is_too_large or has_no_room):
            return StopReason.UNREACHABLE
        return None

    def _has_stalled(self, state: CrossState, ranks: Ranks) -> bool:
        last = state.last_gain
        idle_sweeps = len(state.history) + 1 - last.sweeps
        if not state.has_grown:
            return idle_sweeps > (0 if self._is_capped(ranks) else Settings.MOST_IDLE_SWEEPS)
        if idle_sweeps > 0 and self._budget_is_low() and last.error < Settings.LARGE_ERROR:
            return True
        # A function of high rank shows no gain at first, so a large error must reach a high rank.
        large_error, least_rank = Settings.LARGE_ERROR, Settings.RANK_FOR_LARGE_ERROR
        if state.traits.has_plateaus:
            large_error = Settings.LARGE_ERROR_WITH_PLATEAUS
            least_rank = Settings.RANK_WITH_PLATEAUS
        return max(ranks) >= max(2 * last.rank + 2, least_rank if last.error > large_error else 0)

    def _round_to_target(self, train: Canonical, unrounded: Canonical, probes: Probes) -> Outcome:
        """Round as far as the target allows. The probes played no part in making the train."""
        unrounded_error = probes.fit(unrounded).error

        @lru_cache(maxsize=1)
        def fit_of(rounded: Canonical) -> Fit:
            """The error of rounding is known exactly, and probes tend to miss where it lies."""
            fit = probes.fit(rounded)
            least = math.hypot(unrounded_error, _rounding_error(rounded, unrounded))
            return fit._replace(value=min(fit.value, 1 - least))

        train = self._round_within_target(train, fit_of)
        stop = self.goal.stop_reason(fit_of(train), FUNCTION_RESOLUTION)
        return Outcome(train, fit_of(train), stop, is_final=True)

    def _round_within_target(
        self, train: Canonical, fit_of: Callable[[Canonical], Fit]
    ) -> Canonical:
        def is_close(rounded: Canonical) -> bool:
            return self.goal.is_met(fit_of(rounded)) and self._holds_hints(rounded)

        if not self.goal.is_met(fit := fit_of(train)):
            return train
        return self.sweeper.round_until(train, self.goal.spare_error(fit), is_close)

    def _holds_hints(self, train: Canonical) -> bool:
        allowed = min(self.goal.max_error or 0, Settings.MOST_HINT_ERROR)
        return not self.search.missed_hints(train, allowed)

    def _budget_is_low(self) -> bool:
        """True once a sweep without clear gain must be the last, to save the budget."""
        return self.budget.left < Settings.LOW_BUDGET * self.budget.used

    def _is_capped(self, ranks: Ranks) -> bool:
        return max(ranks) == max(self._most_pivots)

    def _is_worth_enumerating(self, state: CrossState) -> bool:
        """True if the whole grid costs only a few times the evaluations so far."""
        total, order = math.prod(self.goal.shape), len(self.goal.shape)
        cost = Settings.ENUMERATION_COST
        if state.traits.has_plateaus:  # Jumps can hide single entries.
            cost = Settings.ENUMERATION_COST_WITH_PLATEAUS
        most = max(Settings.ALWAYS_ENUMERATED, cost * self.budget.used)
        with self.budget.use_reserve():  # Its fit needs no estimate.
            is_affordable = total <= min(most, self.budget.left) and order <= MAX_AXES
        return order == 1 or (is_affordable and BYTES_PER_ENUMERATED * total < free_memory())

    @cached_property
    def _enumerated(self) -> Outcome:
        """Evaluate every entry, and decompose them as an array."""
        with self.budget.use_reserve():
            self.source.cache.entries(self.source.hints)  # The listing itself keeps no entry.
            array = DenseSource(self.source.cache.array(self.goal.shape))

        def decompose(goal: Goal) -> Canonical:
            train = canonical_form(tt_svd(array.array(), goal.with_error_at_least(LEAST_AIM))[0])
            return exact_half_sweeps(array, self.sweeper, train, Settings.ENUMERATED_HALF_SWEEPS)

        train, meter = decompose(self.goal), array.fit_meter()
        if self.goal.max_error and not self._holds_hints(train):
            unrounded = decompose(replace(self.goal, max_error=LEAST_AIM))
            train = self._round_within_target(unrounded, meter)
        fit = meter(train)
        stop = (
            self.goal.stop_reason(fit, FUNCTION_RESOLUTION) if array.norm() else StopReason.ALL_ZERO
        )
        return Outcome(train, fit, stop, is_final=True)


def _rounding_error(rounded: Canonical, unrounded: Canonical) -> float:
    if all(map(int.__ge__, rounded.ranks, unrounded.ranks)):
        return 0.0
    return distance(unrounded.cores(), rounded.cores()) / (unrounded.norm() or 1)
