"""Completion: Gibbs sweeps over the known entries, whose draws are averaged into the train.

A run has three phases, each of stages with fixed settings. The ranks grow while that helps on
held-out entries, then the noise, the ordered modes and the prior's strength are chosen on those,
and then all entries are used. With `max_error` nothing is held out or drawn, and the ranks grow
until the known entries are met.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from ..._base.ranks import feasible_ranks, most_unknowns, parameter_count
from ..._base.scalars import parts_of
from ..._base.types import Number, Ranks
from ..._core.arithmetic import add, constant, multiply_by
from ..._core.chain import Canonical
from ..._core.factors import balanced, formed
from ..._core.gauge import canonical_form
from ..._core.linalg import norm
from ..._core.random_trains import enlarge, random_train
from ..._sources.fits import Fit
from ..._sources.protocols import Observed
from ..als.exact import exact_half_sweeps
from ..goal import ROUNDOFF, StopReason
from ..settings import CompletionSettings as Settings
from ..settings import GoalSettings
from ..solver import Job, Solver, core_bytes
from .gaps import Mask
from .gibbs import GibbsUpdate
from .holding_out import Split, hold_out
from .noise import Gaussian, Student, are_heavy_tails_better, has_gross_outlier, kurtosis
from .state import NOISE, CompletionState, Phase
from .validation import Validator

# Errors, as shares of the entries' root mean square, that only rounding explains.
LEAST_NOISE = 1e-14
EXACT_PREDICTION = 1e-8

# Limits on the unknowns in a slice, whose cube is its cost, where the ranks are chosen freely.
MOST_UNKNOWNS = 640
MOST_UNKNOWNS_FOR_A_TARGET = 2500


class Completion(Solver[CompletionState]):
    name = "completion"
    state_type = CompletionState

    def __init__(self, job: Job, source: Observed) -> None:
        super().__init__(job)
        self._all = source

    def peak_bytes(self) -> int:
        shape, ranks = self.goal.shape, self.goal.first_ranks
        normal_matrices = 8 * 10 * most_unknowns(ranks) ** 2
        trains = 3 * core_bytes(ranks, shape) + 8 * Settings.KEPT_DRAWS * parameter_count(
            ranks, shape
        )
        return self._all.solving_bytes(max(ranks)) + trains + normal_matrices

    def start(self, rng: Generator) -> CompletionState:
        """By default start from the mean, and the leading patterns of the distances from it."""
        can_choose, mean = self.split.validation is not None, self._mean
        state = CompletionState(train=mean, draw=mean, average=mean, strength=Settings.STRENGTH)
        if can_choose:
            doubted = self.job.ordered if self.job.validates_ordered else ()
            # If most values are equal, as of rain, heavy tails would take all others for outliers.
            deviations = self._all.residuals(self._median)
            may_be_heavy = Student().scale(deviations) > 0 or has_gross_outlier(deviations)
            is_heavy, untried = may_be_heavy and self._has_extremes, (NOISE,) * may_be_heavy
            state = replace(state, has_heavy_tails=is_heavy, untried=(*untried, *doubted))
        if can_choose or not self.job.validates_ordered:
            state = replace(state, ordered=self.job.ordered)

        if not isinstance(self.job.init, str):
            train = canonical_form(formed(balanced(self.job.init)).cores)
            if (ranks := self.goal.clip(train.ranks)) != train.ranks:  # A mode rank limits them.
                train = self.sweeper.round(train, ranks=ranks)
            is_heavy = kurtosis(self._all.residuals(train)) > Settings.OUTLIER_KURTOSIS
            state = replace(state, has_heavy_tails=is_heavy and not self.goal.max_error)
        else:
            is_brief = (
                self.goal.has_fixed_ranks and self.job.sweeps < Settings.FEWEST_SWEEPS_TO_GROW
            )
            ranks = self.goal.caps if is_brief else self._next_ranks(mean.ranks)
            # An outlier may have carried the mean far off.
            centre = self._median if state.has_heavy_tails else mean
            train = self._add_patterns(state, centre, ranks, rng)
        phase = Phase.FINAL if self.goal.has_fixed_ranks and not can_choose else Phase.GROWING
        return self._restart(replace(state, train=train, average=train), train, phase)

    def step(self, state: CompletionState, rng: Generator) -> CompletionState:
        began = time.perf_counter()
        if self._magnitude == 0:
            state = state.stopped(self.goal.stop_reason(Fit(1.0), resolution=0))
        else:
            state = self._decide(self._sweep(state, rng), rng)
        train = state.average
        if state.stop is not None and state.useful_ranks and not self.goal.has_fixed_ranks:
            train = self.sweeper.round(train, ranks=tuple(state.useful_ranks))
        if state.stop is not None and state.phase is Phase.FINAL:
            expected = self._validator.expected_fit(state, train)
            state = replace(state, validation_fit=expected)
        train = self.goal.pad(train)
        fit = self._all.fit(train)
        # A closer fit to the known entries is no better train, so the latest is the result.
        return state.after_sweep(train, began).with_fit(fit).with_result(train, fit)

    def ignored_arguments(self) -> dict[str, str]:
        return {"tol": "max_error says when to stop"} if self.goal.max_error else {}

    def warnings(self, state: CompletionState) -> Iterator[str]:
        return self._validator.warnings(state, [self._mean, self._median])

    @cached_property
    def split(self) -> Split:
        """A given start may have seen all entries, so with one, none are held out."""
        if self.goal.max_error or self.job.has_start or self.job.sweeps == 1:
            return Split(self._all, self._all)
        return hold_out(self._all, self._mask, np.random.default_rng(self.job.seed))

    @cached_property
    def _validator(self) -> Validator:
        return Validator(self.job, self._mask, self.split)

    @cached_property
    def _mask(self) -> Mask:
        return Mask(self._all.listed()[0], self.goal.shape, self.job.outside)

    @cached_property
    def _mean(self) -> Canonical:
        return canonical_form(constant(self.split.training.mean(), self.goal.shape))

    @cached_property
    def _median(self) -> Canonical:
        values = self.split.training.listed()[1]
        parts = np.median(parts_of(values[:, None]), axis=0)
        median = parts.view(values.dtype).item()
        return canonical_form(constant(median, self.goal.shape))

    @cached_property
    def _has_extremes(self) -> bool:
        return kurtosis(self._all.residuals(self._mean)) > Settings.OUTLIER_KURTOSIS

    @cached_property
    def _magnitude(self) -> float:
        """The size of a typical value, beside which a residual counts as roundoff."""
        if self.goal.max_error or not self._has_extremes:
            return self._all.norm() / math.sqrt(self._all.count)
        values = self._all.listed()[1]
        return float(np.median(np.abs(values[values != 0])))

    def _fitted(self, state: CompletionState) -> Observed:
        return self._all if state.phase is Phase.FINAL else self.split.training

    def _sweep(self, state: CompletionState, rng: Generator) -> CompletionState:
        """Draw a train, and add it to the average, or begin that anew if the draw fits better."""
        entries, noise = self._fitted(state), max(state.noise, LEAST_NOISE * self._magnitude)
        model = state.noise_model
        update = GibbsUpdate(entries, noise, state.strength, rng, state.ordered)
        if self.goal.max_error:  # What is left is then to be fitted, and is not noise.
            update = replace(
                update, noise=Settings.TARGET_NOISE_SHARE * noise, strength=1, rng=None
            )
        if state.has_heavy_tails:
            update.entry_scales = model.entry_scales(entries.residuals(state.draw), noise)
        draw = self.sweeper.sweep(state.draw, update)
        noise = model.scale(entries.residuals(draw))
        average, averaged, error = draw, 1, noise
        if len(state.errors) >= Settings.BURN_IN and not self.goal.max_error:
            weight = 2 / (state.averaged + 2)  # Early draws fade with it.
            mixed = self._combine(1 - weight, state.average, weight, draw, draw.ranks)
            if (mixed_error := model.scale(entries.residuals(mixed))) < noise:
                average, averaged, error = mixed, state.averaged + 1, mixed_error
        if not all(entries.has_entries(mode).all() for mode in self.job.ordered):
            average = self.sweeper.sweep(average, update.fill_empty_slices)
        if self.split.validation is not None:
            earlier = state.draws if len(state.errors) > Settings.BURN_IN else ()
            state = replace(state, draws=(*earlier, draw)[-Settings.KEPT_DRAWS :])
        state = replace(state, draw=draw, noise=noise, average=average, averaged=averaged)
        return replace(state, errors=(*state.errors, error))

    def _decide(self, state: CompletionState, rng: Generator) -> CompletionState:
        """Decide what follows a sweep: another, a new stage, or the end."""
        errors, window = state.errors, Settings.GAIN_SWEEPS
        left = self.job.sweeps - len(state.history) - 1
        earlier = errors[-1 - window] if len(errors) > window else 0
        gain = 1 - errors[-1] / earlier if earlier else 1.0
        is_exact = errors[-1] <= ROUNDOFF * self._magnitude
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
            # Student's scale is zero too if most entries are met, as by zero where rain is rare.
            residuals = self.split.selection.residuals(state.average)
            is_solved = is_exact and self._is_exact(Gaussian().score(residuals))
            state = self._next_stage(replace(state, errors=()), is_late or is_solved, rng)
        # The last sweep says so itself, since `step` then rounds the result.
        return state if state.stop or left else state.stopped(StopReason.SWEEPS)

    def _next_stage(self, state: CompletionState, is_last: bool, rng: Generator) -> CompletionState:
        """Judge a stage on the held-out entries, and set up the next."""
        selection, validation = self.split.selection, self.split.validation
        tolerance = Settings.RANK_TOLERANCE + Settings.CHANCE_ENTRIES / selection.count
        trimmed = self._lowest_rounding(state, tolerance)
        may_try = state.phase is Phase.GROWING and not is_last
        if may_try and (low := self._trial_start(state)):
            state = self._validator.measure(state, trimmed)
            return self._restart(replace(state, before_trial=trimmed), low, Phase.LOW_RANK_TRIAL)
        may_grow = not is_last
        if state.phase is Phase.MODEL_TRIAL:
            state, trimmed, may_grow = self._end_model_trial(state, trimmed)
        elif state.before_trial is not None:
            if self._score(state, state.before_trial) < self._score(state, trimmed):
                trimmed = state.before_trial
            else:
                state = self._validator.measure(state, trimmed)
            state = replace(state, phase=Phase.GROWING, before_trial=None, draw=trimmed)
        elif state.phase is Phase.GROWING or self._score(state, trimmed) <= min(state.scores):
            state = self._validator.measure(state, trimmed)
        score, is_growing = self._score(state, trimmed), state.phase is Phase.GROWING
        useful = trimmed.ranks if is_growing else tuple(map(max, trimmed.ranks, state.useful_ranks))
        state = replace(state, scores=(*state.scores, score), useful_ranks=useful)

        if is_growing:
            if may_grow and not is_last and not _has_stalled(state.scores):
                return self._grow(state, trimmed, rng)
            if state.untried[:1] == (NOISE,) and not self._may_have_heavy_tails(state, trimmed):
                state = replace(state, untried=state.untried[1:])
            if state.untried and not is_last:
                state = replace(
                    state.with_model_switched(), phase=Phase.MODEL_TRIAL, before_trial=trimmed
                )
                return self._grow(state, trimmed, rng)
            state = replace(state, phase=Phase.TUNING, scores=(min(state.scores),), strengths=())
            if state.draw is trimmed and not is_last:  # A trial has left it no spare ranks.
                state = self._grow(state, trimmed, rng)
        if state.best_draw is None or is_growing or score <= min(state.scores):
            state = replace(state, best_draw=state.draw)
        else:  # A prior that was too weak may have let the draw stray far in the gaps.
            state = self._restart(state, state.best_draw, state.phase)
            trimmed = self.sweeper.round(state.draw, ranks=useful)
        state = replace(state, strengths=(*state.strengths, state.strength))
        if not is_last and validation is not None and (strength := _next_strength(state)):
            return replace(state, strength=strength)

        best = min(state.scores)
        state = replace(state, strength=state.strengths[state.scores.index(best)])
        if not is_last and best < Settings.FAR_BETTER * state.scores[0]:
            return self._grow(replace(state, phase=Phase.GROWING, scores=(best,)), trimmed, rng)
        draw = enlarge(state.draw, self.goal.caps, rng) if self.goal.has_fixed_ranks else state.draw
        return self._restart(state, trimmed if self._is_exact(best) else draw, Phase.FINAL)

    def _end_model_trial(
        self, state: CompletionState, trimmed: Canonical
    ) -> tuple[CompletionState, Canonical, bool]:
        """Keep the better model. Also return its train, and whether the ranks should grow again."""
        old, before = state.with_model_switched(), state.before_trial or trimmed
        untried = state.untried[1:]
        if state.untried[0] == NOISE:
            heavy, plain = (trimmed, before) if state.has_heavy_tails else (before, trimmed)
            of_heavy, of_plain = map(self.split.selection.residuals, (heavy, plain))
            has_outlier = has_gross_outlier(self._all.residuals(heavy))
            is_heavy = are_heavy_tails_better(of_heavy, of_plain, has_outlier)
            has_won = is_heavy == state.has_heavy_tails
            if is_heavy and has_won:  # The later stage had an edge, so the Gaussian gets one too.
                untried = state.untried
        else:
            has_won = (1 - Settings.CLEAR_GAIN) * self._score(state, trimmed) < self._score(
                state, before
            )
        has_gained = self._score(state, trimmed) < Settings.FAR_BETTER * self._score(state, before)
        if has_won:
            state = replace(self._validator.measure(state, trimmed), scores=())
        else:
            state, trimmed = self._restart(old, before, state.phase), before
        state = replace(state, phase=Phase.GROWING, before_trial=None, untried=untried)
        return state, trimmed, has_won and has_gained

    def _may_have_heavy_tails(self, state: CompletionState, train: Canonical) -> bool:
        residuals = self.split.training.residuals(train)
        if not state.has_heavy_tails and self._is_exact(Gaussian().scale(residuals)):
            return False
        is_heavy = kurtosis(residuals) > Settings.HEAVY_KURTOSIS
        return state.has_heavy_tails or is_heavy or has_gross_outlier(self._all.residuals(train))

    def _score(self, state: CompletionState, train: Canonical) -> float:
        return state.noise_model.score(self.split.selection.residuals(train))

    def _approach_target(
        self, state: CompletionState, max_error: float, is_over: bool, left: int, rng: Generator
    ) -> CompletionState:
        error = state.errors[-1] / self._magnitude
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
        return replace(state, noise=state.noise_model.scale(self._fitted(state).residuals(draw)))

    def _grow(self, state: CompletionState, trimmed: Canonical, rng: Generator) -> CompletionState:
        draw = self._add_patterns(state, trimmed, self._next_ranks(trimmed.ranks), rng)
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

    def _add_patterns(
        self, state: CompletionState, train: Canonical, ranks: Ranks, rng: Generator
    ) -> Canonical:
        """Reach `ranks` with the leading patterns of the residuals, taken as zero where unknown."""
        entries, shape = self.split.training, self.goal.shape
        model, residuals = state.noise_model, entries.residuals(train)
        scales = model.entry_scales(
            residuals, max(model.scale(residuals), LEAST_NOISE * self._magnitude)
        )
        residuals = residuals if scales is None else scales**2 * residuals
        if residuals.any() and ranks != train.ranks:
            count = Settings.SPARE_PATTERNS + max(np.subtract(ranks, train.ranks))
            wide = feasible_ranks([count] * len(ranks), shape)
            start = random_train(shape, wide, rng.standard_normal)
            half_sweeps = 2 * Settings.PATTERN_SWEEPS
            patterns = exact_half_sweeps(
                entries.with_values(residuals), self.sweeper, start, half_sweeps
            )
            size = norm(values := entries.entries_of(patterns)) or 1
            factor = Settings.PATTERN_STEP * np.vdot(values / size, residuals).item() / size
            train = self._combine(1, train, factor, patterns, ranks)
        return enlarge(train, ranks, rng)

    def _trial_start(self, state: CompletionState) -> Canonical | None:
        """Return a far lower rounding to try, if the train has many parameters for its entries."""
        size = parameter_count(state.average.ranks, self.goal.shape)
        if size < Settings.TRIAL_PARAMETERS_PER_ENTRY * self._all.count:
            return None
        low = self._lowest_rounding(state, Settings.TRIAL_TOLERANCE)
        is_far_lower = parameter_count(low.ranks, low.shape) < Settings.TRIAL_SIZE * size
        return low if is_far_lower and max(low.ranks) > 1 else None

    def _lowest_rounding(self, state: CompletionState, tolerance: float) -> Canonical:
        """Round the average to the lowest ranks that score within `tolerance` of the best."""
        train, error_of = state.average, partial(self._score, state)
        scale = Gaussian().scale(self.split.selection.entries_of(train)) or self._magnitude
        most = Settings.WIDEST_ROUNDING * error_of(train) / scale
        roundings = list(self.sweeper.roundings(train, most))
        errors = np.array(list(map(error_of, roundings)))
        allowed = (1 + tolerance) * errors.min() + ROUNDOFF * self._magnitude
        return roundings[np.argmax(errors <= allowed)]

    def _is_exact(self, held_out_error: float) -> bool:
        return held_out_error <= EXACT_PREDICTION * self._magnitude

    def _combine(self, a: Number, x: Canonical, b: Number, y: Canonical, ranks: Ranks) -> Canonical:
        """Return a x + b y, rounded."""
        total = canonical_form(add(multiply_by(x.cores(), a), multiply_by(y.cores(), b)))
        return self.sweeper.round(total, ranks=ranks)


def _next_strength(state: CompletionState) -> float | None:
    """Try a stronger prior, and then one stronger still if that gained, or else a weaker one."""
    scores, step = state.scores, Settings.STRENGTH_STEP
    if len(scores) > 2:
        return None
    if len(scores) == 1 or scores[1] < scores[0]:
        return state.strength * step
    return weaker if (weaker := state.strengths[0] / step) >= 1 else None  # Or the draws diverge.


def _has_stalled(scores: Sequence[float]) -> bool:
    """True if the last two stages have brought no clear gain."""
    return len(scores) > 2 and min(scores[-2:]) > (1 - Settings.CLEAR_GAIN) * min(scores[:-2])
