"""Completion: Gibbs sweeps over the known entries, whose draws are averaged into the train.

A run has three phases, each of stages with fixed settings. Ranks grow while entries that are held
out gain, then the prior's strength is chosen on those, and then all entries are used. With
`max_error` nothing is held out or drawn, and the ranks grow until the known entries are met.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from .._base.ranks import feasible_ranks, most_unknowns, parameter_count
from .._base.types import Cores, Ranks
from .._core.arithmetic import add, constant, multiply_by
from .._core.chain import Canonical
from .._core.gauge import centred_on_first
from .._core.random_trains import enlarge, random_train, zero_padded
from .._tensors.known import KnownOperand
from .._tensors.operand import Capability, Fit
from .exact import exact_half_sweeps
from .gibbs import GibbsUpdate
from .method import Memory, Problem, Report, SweepMethod

GROWING, LEAN, TUNING, FINAL = "growing", "lean", "tuning", "final"
FIRST_STRENGTH = 3.0  # of the prior
STRENGTH_STEP = 3

BURN_IN = 2  # sweeps of a stage, before its draws are averaged
STAGE_SWEEPS = {GROWING: 6, LEAN: 5, TUNING: 8, FINAL: 25}  # the fewest
LONGEST_STAGE = 50
FEW_SWEEPS = 30  # under which there is no time to grow to a given rank
SPARE_RANKS = 4  # in the search for new patterns
PATTERN_STEP = 0.7  # a whole one could fit few entries exactly, with nothing learnt
MOST_TRIES = 8  # stages, while no pattern at all has shown
STEADY_GAIN = 0.04  # of the error in three sweeps, for which a stage goes on
CLEAR_GAIN = 0.01  # of the error, in a stage
BREAKTHROUGH = 0.9  # of the error: if a strength gains this much, the ranks may grow again
IDLE_LOSS = 0.003  # of the error on held-out entries, which is not worth any rank
LEAN_LOSS = 0.4  # the same, for a trial at lower ranks
CROWDED = 0.1  # parameters an entry, from which the draws' own noise can hide an exact fit
EXACT = 1e-11  # an error, against the entries' root mean square

MOST_UNKNOWNS = 640  # of a slice, where the ranks are chosen freely. Its cost is their cube.
MOST_UNKNOWNS_FOR_A_TARGET = 2500
MOST_PARAMETERS_AN_ENTRY = 1.25


@dataclass(frozen=True)
class Progress:
    draw: Canonical
    average: Canonical
    phase: str
    noise: float  # the draw's root mean square error
    strength: float = FIRST_STRENGTH
    averaged: int = 0  # draws
    errors: tuple[float, ...] = ()  # of the average after each sweep of this stage
    scores: tuple[float, ...] = ()  # the error by which each stage of this phase was judged
    strengths: tuple[float, ...] = ()  # those behind the scores, while tuning
    needed: Ranks = ()  # the ranks that held-out entries have shown to be of use
    validation_fit: float | None = None
    before_trial: Canonical | None = None


class Completion(SweepMethod):
    name = "completion"
    needs = Capability.KNOWN_ENTRIES
    solves_exactly = False
    patience = 1
    chooses_ranks = True
    fit_slack = 1e9  # a closer fit to the known entries is no better train

    def __init__(self, problem: Problem, seed: int, tol: float, has_start: bool) -> None:
        """A start may have seen all entries, so with one, none are held out."""
        super().__init__(problem)
        self._all: KnownOperand = self.tensor.known()
        self._seed, self._tol = seed, tol
        self._holds_out = problem.max_error is None and not has_start and problem.sweeps > 1
        self._scale = self._all.norm() / math.sqrt(self._all.count)
        self._is_fixed = bool(problem.ranks) and problem.max_error is None
        shape = self.tensor.shape
        self._caps = problem.ranks or feasible_ranks([self._all.count] * (len(shape) + 1), shape)
        self._is_started_at_caps = self._is_fixed and problem.sweeps < FEW_SWEEPS

    def start(self, ranks: Ranks, rng: Generator) -> Canonical:
        """Return the mean, and the leading patterns of the entries' distances from it."""
        first = self._caps if self._is_started_at_caps else self._wider(self._mean.ranks)
        return self._grown(self._mean, first, rng)

    start_for_growth = start

    def sweep(self, train: Canonical, memory: Memory, rng: Generator) -> tuple[Canonical, Memory]:
        if self._scale == 0:
            verdict = "converged" if self.problem.max_error is None else "max_error"
            return train, {"report": Report(Fit(1.0), verdict, is_final=True)}
        if memory:
            now = Progress(**{name: memory[name] for name in Progress.__dataclass_fields__})
        else:
            is_final = self.problem.max_error is None and len(self._parts) == 1
            is_final &= bool(self.problem.ranks)
            now = Progress(
                train, train, FINAL if is_final else GROWING, self._parts[0].noise(train)
            )
        done = memory.get("sweeps", 0) + 1
        now, reason = self._advanced(self._swept(now, rng), self.problem.sweeps - done, rng)
        train = now.average
        if reason is not None and now.needed and not self._is_fixed:
            train = self.problem.sweeper.rounded(train, ranks=tuple(now.needed))
        if self._is_fixed and train.ranks != self._caps:
            train = centred_on_first(zero_padded(train.cores(), self._caps))
        is_measured = now.errors and reason is None and self._entries(now) is self._all
        fit = Fit(1 - now.errors[-1] / self._scale) if is_measured else self._all.fit(train)
        report = Report(fit, reason, is_final=True)
        return train, {**vars(now), "sweeps": done, "report": report}

    def peak_bytes(self, ranks: Ranks) -> int:
        order, count = len(self.tensor.shape), self._all.count
        rows = 8 * max(ranks) * 2 * self.tensor.workload().nodes
        normal_matrices = 8 * 10 * most_unknowns(ranks) ** 2
        return count * (40 + 36 * order) + rows + 3 * self._core_bytes(ranks) + normal_matrices

    @cached_property
    def _parts(self) -> list[KnownOperand]:
        """The entries to fit while choosing, and any on which to choose and to validate."""
        held = self._all.split(np.random.default_rng(self._seed)) if self._holds_out else []
        return held or [self._all]

    @property
    def _chooser(self) -> KnownOperand:
        return self._parts[min(1, len(self._parts) - 1)]

    @cached_property
    def _mean(self) -> Canonical:
        return centred_on_first(constant(self._parts[0].mean(), self.tensor.shape))

    def _entries(self, now: Progress) -> KnownOperand:
        return self._all if now.phase == FINAL else self._parts[0]

    def _swept(self, now: Progress, rng: Generator) -> Progress:
        """Draw a train, and add it to the average, or begin that anew if the draw fits better."""
        entries, noise = self._entries(now), max(now.noise, 1e-14 * self._scale)
        update = GibbsUpdate(entries, noise, now.strength, rng)
        if self.problem.max_error is not None:  # what is left is then not noise, but to be fitted
            update = GibbsUpdate(entries, noise / 10, 1, None)
        draw = self.problem.sweeper.sweep(now.draw, update)
        noise = entries.noise(draw)
        average, averaged, error = draw, 1, noise
        if len(now.errors) >= BURN_IN and self.problem.max_error is None:
            weight = 2 / (now.averaged + 2)  # so that early draws fade
            mixed = self._mixed(now.average.cores(), 1 - weight, draw.cores(), weight, draw.ranks)
            if (mixed_error := entries.noise(mixed)) < noise:
                average, averaged, error = mixed, now.averaged + 1, mixed_error
        errors = (*now.errors, error)
        return replace(
            now, draw=draw, noise=noise, average=average, averaged=averaged, errors=errors
        )

    def _advanced(self, now: Progress, left: int, rng: Generator) -> tuple[Progress, str | None]:
        """Decide what follows a sweep, and return any reason to stop."""
        errors, is_exact = now.errors, now.errors[-1] <= EXACT * self._scale
        gain = 1 - errors[-1] / errors[-4] if len(errors) > 3 and errors[-4] else 1.0
        if now.phase == FINAL:
            is_settled = len(errors) >= STAGE_SWEEPS[FINAL] and abs(gain) < 3 * self._tol
            if self._tol > 0 and (is_exact or is_settled):
                return now, "converged"
            return now, None if left else "sweeps"
        is_long = len(errors) >= STAGE_SWEEPS[now.phase]
        is_over = is_exact or (is_long and gain < STEADY_GAIN) or len(errors) >= LONGEST_STAGE
        if self.problem.max_error is not None:
            return self._towards_the_target(now, self.problem.max_error, is_over, left, rng)
        is_late = left <= min(self.problem.sweeps // 2, 2 * STAGE_SWEEPS[FINAL])
        if is_over or is_late:
            is_exact = (
                is_exact and self._chooser.mean_miss(now.average) <= 1e3 * EXACT * self._scale
            )
            now = self._next_stage(now, is_late or is_exact, rng)
        return now, None if left else "sweeps"

    def _next_stage(self, now: Progress, is_last: bool, rng: Generator) -> Progress:
        """Judge a stage on the held-out entries, and set up the next."""
        idle = IDLE_LOSS + 5 / self._chooser.count  # few entries tell small gains apart by chance
        now, trimmed = replace(now, errors=()), self._trimmed(now.average, idle)
        if now.phase == GROWING and not is_last and (lean := self._lean(now.average)):
            return self._from(lean, replace(now, phase=LEAN, before_trial=trimmed))
        if now.before_trial is not None:
            trimmed = min(trimmed, now.before_trial, key=self._chooser.mean_miss)
            now = replace(now, phase=GROWING, before_trial=None, draw=trimmed)
        score = self._chooser.mean_miss(trimmed)
        if len(self._parts) > 1 and (now.phase == GROWING or score <= min(now.scores)):
            now = replace(now, validation_fit=self._parts[2].fit(trimmed).value)
        needed = map(max, trimmed.ranks, now.needed) if now.phase == TUNING else trimmed.ranks
        now = replace(now, scores=(*now.scores, score), needed=tuple(needed))

        if now.phase == GROWING:
            is_blank = (
                score > 0.9 * self._chooser.mean_miss(self._mean) and len(now.scores) < MOST_TRIES
            )
            if not is_last and (is_blank or not _has_stalled(now.scores)):
                return self._regrown(now, trimmed, rng)
            now = replace(now, phase=TUNING, scores=(min(now.scores),), strengths=())
            if now.draw is trimmed and not is_last:  # a trial has left it no spare ranks
                now = self._regrown(now, trimmed, rng)
        now = replace(now, strengths=(*now.strengths, now.strength))
        if not is_last and len(self._parts) > 1 and (strength := _next_strength(now)):
            return replace(now, strength=strength)
        now = replace(now, strength=now.strengths[int(np.argmin(now.scores))])
        if not is_last and min(now.scores) < BREAKTHROUGH * now.scores[0]:
            return self._regrown(
                replace(now, phase=GROWING, scores=(min(now.scores),)), trimmed, rng
            )
        is_exact = score <= 1e3 * EXACT * self._scale
        draw = enlarge(now.draw, self._caps, rng) if self._is_fixed else now.draw
        return self._from(trimmed if is_exact else draw, replace(now, phase=FINAL))

    def _from(self, draw: Canonical, now: Progress) -> Progress:
        return replace(now, draw=draw, noise=self._entries(now).noise(draw))

    def _towards_the_target(
        self, now: Progress, max_error: float, is_over: bool, left: int, rng: Generator
    ) -> tuple[Progress, str | None]:
        allowed = max_error * self._scale
        if now.errors[-1] <= allowed and (is_over or not left or now.errors[-1] < allowed / 2):
            roundings = self._roundings(now.average, max_error)
            train = next(each for each in roundings if self._all.noise(each) <= allowed)
            return replace(now, average=train), "max_error"
        if not left:
            return now, "sweeps"
        if not is_over:
            return now, None
        now = replace(now, scores=(*now.scores, now.errors[-1]))
        if now.errors[-1] <= EXACT * self._scale / 1e3:
            return now, "precision"
        if _has_stalled(now.scores):
            is_capped = self.problem.ranks and max(now.draw.ranks) == max(self._caps)
            is_largest = self._wider(now.draw.ranks) == now.draw.ranks
            return now, "rank_limit" if is_capped else "unreachable" if is_largest else "stalled"
        trimmed = self.problem.sweeper.rounded(now.draw, max_error=0.2 * max_error)
        return self._regrown(replace(now, errors=()), trimmed, rng), None

    def _regrown(self, now: Progress, trimmed: Canonical, rng: Generator) -> Progress:
        return self._from(self._grown(trimmed, self._wider(trimmed.ranks), rng), now)

    def _wider(self, ranks: Ranks) -> Ranks:
        """Add half as many ranks again, or as many of those as are affordable."""
        shape, most, per_entry = self.tensor.shape, MOST_UNKNOWNS, MOST_PARAMETERS_AN_ENTRY
        if self.problem.max_error is not None:
            most, per_entry = MOST_UNKNOWNS_FOR_A_TARGET, 10
        for share in 1, 0.5, 0.25:
            wanted = (rank + math.floor(share * (rank // 2 + 2)) for rank in ranks)
            wider = feasible_ranks(map(min, wanted, self._caps), shape)
            is_small = parameter_count(wider, shape) <= per_entry * self._all.count
            if self._is_fixed or (most_unknowns(wider) <= most and (is_small or max(wider) < 4)):
                return wider
        return ranks

    def _grown(self, train: Canonical, ranks: Ranks, rng: Generator) -> Canonical:
        """Reach `ranks` with the leading patterns of the residuals, taken as zero where unknown."""
        entries = self._parts[0]
        shape, residuals = self.tensor.shape, entries.residual_tensor(train)
        more = feasible_ranks(
            [SPARE_RANKS + max(np.subtract(ranks, train.ranks))] * len(ranks), shape
        )
        if residuals.norm() > 0 and ranks != train.ranks:
            start = random_train(shape, more, rng.standard_normal)
            patterns = exact_half_sweeps(Problem(residuals, self.problem.sweeper), start, 6)
            factor = PATTERN_STEP * entries.best_multiple(patterns, train)
            train = self._mixed(train.cores(), 1, patterns.cores(), factor, ranks)
        return enlarge(train, ranks, rng)

    def _lean(self, train: Canonical) -> Canonical | None:
        """Return a far lower rounding to try, if the train has many parameters for its entries."""
        size = parameter_count(train.ranks, train.shape)
        if size < CROWDED * self._all.count:
            return None
        lean = self._trimmed(train, LEAN_LOSS)
        is_far_lower = parameter_count(lean.ranks, lean.shape) < 0.8 * size
        return lean if is_far_lower and max(lean.ranks) > 1 else None

    def _trimmed(self, train: Canonical, loss: float) -> Canonical:
        """Return the lowest rounding whose held-out error is within `loss` of the best one's."""
        roundings = list(self._roundings(train, self._chooser.mean_miss(train) / self._scale))
        errors = np.array(list(map(self._chooser.mean_miss, roundings)))
        return roundings[np.argmax(errors <= (1 + loss) * errors.min() + EXACT * self._scale)]

    def _roundings(self, train: Canonical, error: float) -> Iterator[Canonical]:
        """Yield roundings that lose from more than this error down to none of it."""
        last = None
        for share in 3 * 0.7 ** np.arange(16):
            rounded = self.problem.sweeper.rounded(train, max_error=max(share * error, 1e-14))
            if rounded.ranks != last:
                yield rounded
            last = rounded.ranks
        yield train

    def _mixed(self, first: Cores, a: float, second: Cores, b: float, ranks: Ranks) -> Canonical:
        """Return a * first + b * second, rounded."""
        total = centred_on_first(add(multiply_by(first, a), multiply_by(second, b)))
        return self.problem.sweeper.rounded(total, ranks=ranks)


def _next_strength(now: Progress) -> float | None:
    """Try a stronger prior, and then one stronger still if that gained, or else a weaker one."""
    if len(now.scores) == 1:
        return now.strength * STRENGTH_STEP
    if len(now.scores) == 2:
        has_gained = now.scores[1] < now.scores[0]
        return now.strength * STRENGTH_STEP if has_gained else now.strengths[0] / STRENGTH_STEP
    return None


def _has_stalled(scores: tuple[float, ...]) -> bool:
    """Whether the last two stages have brought no clear gain."""
    return len(scores) > 2 and min(scores[-2:]) > (1 - CLEAR_GAIN) * min(scores[:-2])
