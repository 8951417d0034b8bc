"""Completion: Gibbs sweeps over the known entries, whose draws are averaged into the train.

A run has three phases, each of stages with fixed settings. The ranks grow while that helps on
held-out entries, then the prior's strength is chosen on those, and then all entries are used. With
`max_error` nothing is held out or drawn, and the ranks grow until the known entries are met.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from ..._base.ranks import feasible_ranks, most_unknowns, parameter_count
from ..._base.types import Ranks
from ..._core.arithmetic import add, constant, multiply_by
from ..._core.chain import Canonical
from ..._core.factors import balanced, formed
from ..._core.gauge import canonical_form
from ..._core.random_trains import enlarge, random_train
from ..._sources.fits import Fit
from ..._sources.protocols import Observed
from ..als.exact import exact_half_sweeps
from ..goal import ROUNDOFF, StopReason
from ..settings import CompletionSettings as Settings
from ..settings import GoalSettings
from ..solver import Job, Solver, State, core_bytes, saved_as
from .gibbs import GibbsUpdate
from .holding_out import Split, hold_out

# Errors, as shares of the entries' root mean square, that only rounding explains.
LEAST_NOISE = 1e-14
EXACT_PREDICTION = 1e-8

# Limits on the unknowns in a slice, whose cube is its cost, where the ranks are chosen freely.
MOST_UNKNOWNS = 640
MOST_UNKNOWNS_FOR_A_TARGET = 2500


class Phase(str, Enum):
    GROWING = "growing"
    LOW_RANK_TRIAL = "lean"  # A stage at far lower ranks, between two stages of growth.
    TUNING = "tuning"
    FINAL = "final"


@dataclass(frozen=True, kw_only=True)
class CompletionState(State):
    VERSION = 2

    draw: Canonical = saved_as("draw")  # The sweeps go on from it.
    average: Canonical = saved_as("average")  # Of the draws. `train` is this at the final ranks.
    phase: Phase = saved_as("phase", Phase.GROWING, Phase)
    noise: float = saved_as("noise", 0.0)  # The draw's root mean square error.
    strength: float = saved_as("strength", 0.0)  # Of the prior.
    averaged: int = saved_as("averaged", 0)  # The draws in the average.
    errors: Sequence[float] = saved_as("errors", ())  # The average's, in each sweep of this stage.
    scores: Sequence[float] = saved_as("scores", ())  # The error of each stage of this phase.
    strengths: Sequence[float] = saved_as("strengths", ())  # Those behind the scores, in tuning.
    useful_ranks: Sequence[int] = saved_as("needed", ())  # As the held-out entries have shown.
    before_trial: Canonical | None = saved_as("before_trial", None)

    @classmethod
    def upgrade(cls, saved: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 has no draws if all the known entries are zero."""
        return dict.fromkeys(("draw", "average"), saved["train"]) | saved


class Completion(Solver[CompletionState]):
    name = "completion"
    state_type = CompletionState

    def __init__(self, job: Job, source: Observed) -> None:
        super().__init__(job)
        self._all, self._scale = source, source.norm() / math.sqrt(source.count)

    def peak_bytes(self) -> int:
        shape, ranks = self.goal.shape, self.goal.first_ranks
        normal_matrices = 8 * 10 * most_unknowns(ranks) ** 2
        return self._all.solving_bytes(max(ranks)) + 3 * core_bytes(ranks, shape) + normal_matrices

    def start(self, rng: Generator) -> CompletionState:
        """By default start from the mean, and the leading patterns of the distances from it."""
        if not isinstance(self.job.init, str):
            train = canonical_form(formed(balanced(self.job.init)).cores)
            if (ranks := self.goal.clip(train.ranks)) != train.ranks:  # A mode rank limits them.
                train = self.sweeper.round(train, ranks=ranks)
        elif self.goal.has_fixed_ranks and self.job.sweeps < Settings.FEWEST_SWEEPS_TO_GROW:
            train = self._add_patterns(self._mean, self.goal.caps, rng)
        else:
            train = self._add_patterns(self._mean, self._next_ranks(self._mean.ranks), rng)
        has_no_choice = self.goal.has_fixed_ranks and self._split.validation is None
        state = CompletionState(train=train, draw=train, average=train, strength=Settings.STRENGTH)
        return self._restart(state, train, Phase.FINAL if has_no_choice else Phase.GROWING)

    def step(self, state: CompletionState, rng: Generator) -> CompletionState:
        began = time.perf_counter()
        if self._scale == 0:
            state = state.stopped(self.goal.stop_reason(Fit(1.0), resolution=0))
        else:
            state = self._decide(self._sweep(state, rng), rng)
        train = state.average
        if state.stop is not None and state.useful_ranks and not self.goal.has_fixed_ranks:
            train = self.sweeper.round(train, ranks=tuple(state.useful_ranks))
        train = self.goal.pad(train)
        is_known = state.errors and state.stop is None and self._fitted(state) is self._all
        fit = Fit.of(state.errors[-1], self._scale) if is_known else self._all.fit(train)
        # A closer fit to the known entries is no better train, so the latest is the result.
        return state.after_sweep(train, began).with_fit(fit).with_result(train, fit)

    def ignored_arguments(self) -> dict[str, str]:
        return {"tol": "max_error says when to stop"} if self.goal.max_error else {}

    def warnings(self, state: CompletionState) -> Iterator[str]:
        validation, fit = self._split.validation, state.validation_fit
        if validation is None or fit is None:
            return
        of_mean = validation.fit(self._mean).value
        if 1 - of_mean + ROUNDOFF < (1 - Settings.CLEAR_GAIN) * (1 - fit):
            yield (
                "the train predicts held-out entries worse than their mean does: "
                f"validation_fit is {fit:.4g}, and the mean's is {of_mean:.4g}. "
                "The values may hold no pattern, or have outliers or a long tail; "
                "remove wrong values, or take logarithms"
            )

    @cached_property
    def _split(self) -> Split:
        """A given start may have seen all entries, so with one, none are held out."""
        if self.goal.max_error or self.job.has_start or self.job.sweeps == 1:
            return Split(self._all, self._all, None)
        return hold_out(self._all, np.random.default_rng(self.job.seed))

    @cached_property
    def _mean(self) -> Canonical:
        return canonical_form(constant(self._split.training.mean(), self.goal.shape))

    def _fitted(self, state: CompletionState) -> Observed:
        return self._all if state.phase is Phase.FINAL else self._split.training

    def _sweep(self, state: CompletionState, rng: Generator) -> CompletionState:
        """Draw a train, and add it to the average, or begin that anew if the draw fits better."""
        entries, noise = self._fitted(state), max(state.noise, LEAST_NOISE * self._scale)
        update = GibbsUpdate(entries, noise, state.strength, rng)
        if self.goal.max_error:  # What is left is then to be fitted, and is not noise.
            update = GibbsUpdate(entries, Settings.TARGET_NOISE_SHARE * noise, 1, None)
        draw = self.sweeper.sweep(state.draw, update)
        noise = entries.rms_error(draw)
        average, averaged, error = draw, 1, noise
        if len(state.errors) >= Settings.BURN_IN and not self.goal.max_error:
            weight = 2 / (state.averaged + 2)  # Early draws fade with it.
            mixed = self._combine(1 - weight, state.average, weight, draw, draw.ranks)
            if (mixed_error := entries.rms_error(mixed)) < noise:
                average, averaged, error = mixed, state.averaged + 1, mixed_error
        state = replace(state, draw=draw, noise=noise, average=average, averaged=averaged)
        return replace(state, errors=(*state.errors, error))

    def _decide(self, state: CompletionState, rng: Generator) -> CompletionState:
        """Decide what follows a sweep: another, a new stage, or the end."""
        errors, window = state.errors, Settings.GAIN_SWEEPS
        left = self.job.sweeps - len(state.history) - 1
        earlier = errors[-1 - window] if len(errors) > window else 0
        gain = 1 - errors[-1] / earlier if earlier else 1.0
        is_exact = errors[-1] <= ROUNDOFF * self._scale
        is_long = len(errors) >= Settings.STAGE_SWEEPS[list(Phase).index(state.phase)]
        is_flat = is_long and gain < Settings.STEADY_GAIN
        is_over = is_exact or is_flat or len(errors) >= Settings.LONGEST_STAGE
        is_late = left <= min(self.job.sweeps // 2, Settings.SWEEPS_KEPT_FOR_FINAL)
        if state.phase is Phase.FINAL:
            if self.job.tol > 0 and (is_exact or (is_long and abs(gain) < window * self.job.tol)):
                return state.stopped(StopReason.CONVERGED)
        elif self.goal.max_error:
            state = self._approach_target(state, self.goal.max_error, is_over, left, rng)
        elif is_over or is_late:
            is_solved = is_exact and self._is_exact(self._split.selection.mean_error(state.average))
            state = self._next_stage(replace(state, errors=()), is_late or is_solved, rng)
        # The last sweep says so itself, since `step` then rounds the result.
        return state if state.stop or left else state.stopped(StopReason.SWEEPS)

    def _next_stage(self, state: CompletionState, is_last: bool, rng: Generator) -> CompletionState:
        """Judge a stage on the held-out entries, and set up the next."""
        selection, validation = self._split.selection, self._split.validation
        tolerance = Settings.RANK_TOLERANCE + Settings.CHANCE_ENTRIES / selection.count
        trimmed = self._lowest_rounding(state.average, tolerance)
        may_try = state.phase is Phase.GROWING and not is_last
        if may_try and (low := self._trial_start(state.average)):
            return self._restart(replace(state, before_trial=trimmed), low, Phase.LOW_RANK_TRIAL)
        if state.before_trial is not None:
            trimmed = min(trimmed, state.before_trial, key=selection.mean_error)
            state = replace(state, phase=Phase.GROWING, before_trial=None, draw=trimmed)
        score, is_growing = selection.mean_error(trimmed), state.phase is Phase.GROWING
        if validation is not None and (is_growing or score <= min(state.scores)):
            state = replace(state, validation_fit=validation.fit(trimmed).value)
        useful = trimmed.ranks if is_growing else tuple(map(max, trimmed.ranks, state.useful_ranks))
        state = replace(state, scores=(*state.scores, score), useful_ranks=useful)

        if is_growing:
            if not is_last and not _has_stalled(state.scores):
                return self._grow(state, trimmed, rng)
            state = replace(state, phase=Phase.TUNING, scores=(min(state.scores),), strengths=())
            if state.draw is trimmed and not is_last:  # A trial has left it no spare ranks.
                state = self._grow(state, trimmed, rng)
        state = replace(state, strengths=(*state.strengths, state.strength))
        if not is_last and validation is not None and (strength := _next_strength(state)):
            return replace(state, strength=strength)

        best = min(state.scores)
        state = replace(state, strength=state.strengths[state.scores.index(best)])
        if not is_last and best < Settings.REGROW_BELOW * state.scores[0]:
            return self._grow(replace(state, phase=Phase.GROWING, scores=(best,)), trimmed, rng)
        draw = enlarge(state.draw, self.goal.caps, rng) if self.goal.has_fixed_ranks else state.draw
        return self._restart(state, trimmed if self._is_exact(score) else draw, Phase.FINAL)

    def _approach_target(
        self, state: CompletionState, max_error: float, is_over: bool, left: int, rng: Generator
    ) -> CompletionState:
        error = state.errors[-1] / self._scale
        is_well_past = error < GoalSettings.GROWTH_STOPS_AT * max_error
        if error <= max_error and (is_over or not left or is_well_past):
            most = Settings.WIDEST_ROUNDING * max_error
            train = self.sweeper.round_until(
                state.average, most, lambda rounded: self.goal.is_met(self._all.fit(rounded))
            )
            return replace(state, average=train, stop=StopReason.MAX_ERROR)
        if not is_over or not left:
            return state
        state, ranks = replace(state, scores=(*state.scores, state.errors[-1])), state.draw.ranks
        if error <= LEAST_NOISE:
            return state.stopped(StopReason.PRECISION)
        if not _has_stalled(state.scores):
            negligible = GoalSettings.NEGLIGIBLE_ERROR * max_error
            trimmed = self.sweeper.round(state.draw, max_error=negligible)
            return self._grow(replace(state, errors=()), trimmed, rng)
        if self.goal.is_capped(ranks):
            return state.stopped(StopReason.RANK_LIMIT)
        is_largest = self._next_ranks(ranks) == ranks
        return state.stopped(StopReason.UNREACHABLE if is_largest else StopReason.STALLED)

    def _restart(self, state: CompletionState, draw: Canonical, phase: Phase) -> CompletionState:
        state = replace(state, draw=draw, phase=phase)
        return replace(state, noise=self._fitted(state).rms_error(draw))

    def _grow(self, state: CompletionState, trimmed: Canonical, rng: Generator) -> CompletionState:
        draw = self._add_patterns(trimmed, self._next_ranks(trimmed.ranks), rng)
        return self._restart(state, draw, state.phase)

    def _next_ranks(self, ranks: Ranks) -> Ranks:
        """Grow the ranks as usual, or by as much of that as is affordable."""
        most_per_slice, per_entry = MOST_UNKNOWNS, Settings.PARAMETERS_PER_ENTRY
        if self.goal.max_error:
            most_per_slice = MOST_UNKNOWNS_FOR_A_TARGET
            per_entry = Settings.TARGET_PARAMETERS_PER_ENTRY
        for share in 1, 0.5, 0.25:
            wider = self.goal.grow(ranks, share)
            is_small = parameter_count(wider, self.goal.shape) <= per_entry * self._all.count
            is_small = is_small or max(wider) <= Settings.ALWAYS_ALLOWED_RANK
            if self.goal.has_fixed_ranks or (is_small and most_unknowns(wider) <= most_per_slice):
                return wider
        return ranks

    def _add_patterns(self, train: Canonical, ranks: Ranks, rng: Generator) -> Canonical:
        """Reach `ranks` with the leading patterns of the residuals, taken as zero where unknown."""
        entries, shape = self._split.training, self.goal.shape
        residuals = entries.residual_tensor(train)
        if residuals.norm() > 0 and ranks != train.ranks:
            count = Settings.SPARE_PATTERNS + max(np.subtract(ranks, train.ranks))
            wide = feasible_ranks([count] * len(ranks), shape)
            start = random_train(shape, wide, rng.standard_normal)
            half_sweeps = 2 * Settings.PATTERN_SWEEPS
            patterns = exact_half_sweeps(residuals, self.sweeper, start, half_sweeps)
            factor = Settings.PATTERN_STEP * entries.best_multiple(patterns, train)
            train = self._combine(1, train, factor, patterns, ranks)
        return enlarge(train, ranks, rng)

    def _trial_start(self, train: Canonical) -> Canonical | None:
        """Return a far lower rounding to try, if the train has many parameters for its entries."""
        size = parameter_count(train.ranks, train.shape)
        if size < Settings.TRIAL_PARAMETERS_PER_ENTRY * self._all.count:
            return None
        low = self._lowest_rounding(train, Settings.TRIAL_TOLERANCE)
        is_far_lower = parameter_count(low.ranks, low.shape) < Settings.TRIAL_SIZE * size
        return low if is_far_lower and max(low.ranks) > 1 else None

    def _lowest_rounding(self, train: Canonical, tolerance: float) -> Canonical:
        """Return the lowest one whose held-out error is within `tolerance` of the best one's."""
        error_of = self._split.selection.mean_error
        most = Settings.WIDEST_ROUNDING * error_of(train) / self._scale
        roundings = list(self.sweeper.roundings(train, most))
        errors = np.array(list(map(error_of, roundings)))
        allowed = (1 + tolerance) * errors.min() + ROUNDOFF * self._scale
        return roundings[np.argmax(errors <= allowed)]

    def _is_exact(self, held_out_error: float) -> bool:
        return held_out_error <= EXACT_PREDICTION * self._scale

    def _combine(self, a: float, x: Canonical, b: float, y: Canonical, ranks: Ranks) -> Canonical:
        """Return a x + b y, rounded."""
        total = canonical_form(add(multiply_by(x.cores(), a), multiply_by(y.cores(), b)))
        return self.sweeper.round(total, ranks=ranks)


def _next_strength(state: CompletionState) -> float | None:
    """Try a stronger prior, and then one stronger still if that gained, or else a weaker one."""
    scores, step = state.scores, Settings.STRENGTH_STEP
    if len(scores) > 2:
        return None
    is_stronger_better = len(scores) == 1 or scores[1] < scores[0]
    return state.strength * step if is_stronger_better else state.strengths[0] / step


def _has_stalled(scores: Sequence[float]) -> bool:
    """True if the last two stages have brought no clear gain."""
    return len(scores) > 2 and min(scores[-2:]) > (1 - Settings.CLEAR_GAIN) * min(scores[:-2])
