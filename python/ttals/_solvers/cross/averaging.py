"""rTT-ALS after a stalled cross. A cross interpolates noise, and least squares averages it.

Each rank costs draws and adds noise to the train, so the ranks are chosen on probes in each round.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from ..._base.ranks import most_unknowns
from ..._base.types import Ranks
from ..._core.chain import Canonical
from ..._core.random_trains import enlarge
from ..._core.sweep import once_a_sweep
from ..._sources.function.probes import Probes
from ..als.sampled import SampledUpdate
from ..als.schedule import SweepPlan
from ..goal import ROUNDOFF, StopReason
from ..settings import AveragingSettings as Settings
from ..solver import State, saved_as
from .function_solver import FunctionSolver


@dataclass(frozen=True, kw_only=True)
class AveragingState(State):
    next_round: int = saved_as("round", 0)
    end: float | None = saved_as("end", None)  # The count of evaluations at which to stop.


class Averaging(FunctionSolver[AveragingState]):
    name = "averaging"
    state_type = AveragingState

    def take_over(self, state: State) -> AveragingState | None:
        least = len(Settings.ROUNDS) * Settings.FEWEST_DRAWS * sum(self.goal.shape)
        is_noisy = state.stop is StopReason.STALLED and state.best_fit.error > ROUNDOFF
        if not is_noisy or self._allowance() <= least:
            return None
        return AveragingState(train=state.result, best=state.best, history=state.history)

    def step(self, state: AveragingState, rng: Generator) -> AveragingState:
        began, end = time.perf_counter(), state.end or self.budget.used + self._allowance()
        count = np.clip(Settings.PROBE_SHARE * (end - self.budget.used), *Settings.PROBES)
        probes = self.draw_probes(state.train, int(count), rng)
        before = self._best_rounding(state.train, probes)

        number, ranks, plan = self._plan_round(
            state.next_round, before.ranks, end - self.budget.used
        )
        train = enlarge(self.sweeper.round(before, ranks=ranks), ranks, rng)
        train = self.sweeper.sweep(train, once_a_sweep(SampledUpdate(self.source, plan, rng)))
        if number + 1 < len(Settings.ROUNDS):
            state = replace(state, next_round=number + 1, end=end)
            return self.record(state, self.fit_to_ranks(train), probes.fit(train), began)

        train = max(self._best_rounding(train, probes), before, key=lambda it: probes.fit(it).value)
        with self.budget.use_reserve():
            fit = self.draw_probes(train, self.budget.reserve, rng).fit(train)
        stop = StopReason.CONVERGED
        if max_error := self.goal.max_error:
            is_met = self.goal.is_met(fit) and not self.search.missed_hints(train, max_error)
            stop = StopReason.MAX_ERROR if is_met else StopReason.STALLED
        state = self.record(state, self.fit_to_ranks(train), fit, began)
        return state.with_result(state.train, fit).stopped(stop)

    def warnings(self, state: AveragingState) -> Iterator[str]:
        yield from super().warnings(state)
        if state.stop is StopReason.CONVERGED and self.budget.limit:
            yield (
                "interpolation had stopped gaining, so the rest of max_evaluations went to least "
                f"squares; the function's noise floor is at or under {state.best_fit.error:.3g}"
            )

    def _allowance(self) -> float:
        return self.budget.left if self.budget.limit else Settings.WITHOUT_BUDGET * self.budget.used

    def _plan_round(self, first: int, ranks: Ranks, left: float) -> tuple[int, Ranks, SweepPlan]:
        """Return the next round that `left` evaluations can pay for, its ranks and its draws."""
        *earlier, (_, last_step, _) = Settings.ROUNDS
        for number, (share, step, spare) in enumerate(earlier[first:], first):
            wider = self.goal.clip(rank + spare for rank in ranks)
            plan = self._plan_draws(wider, share * left, step)
            if plan.samples >= Settings.ENOUGH_DRAWS * most_unknowns(wider):
                return number, wider, plan
        while True:
            plan = self._plan_draws(ranks, left, last_step)
            if plan.samples >= Settings.FEWEST_DRAWS * most_unknowns(ranks) or max(ranks) == 1:
                return len(earlier), ranks, plan
            ranks = tuple(min(rank, max(ranks) - 1) for rank in ranks)

    def _plan_draws(self, ranks: Ranks, evaluations: float, step: float) -> SweepPlan:
        """Plan as many draws as the evaluations allow. Each costs a fibre."""
        large = SweepPlan(10**6, step, most_unknowns(ranks))
        cores = zip(self.goal.shape, pairwise(ranks), strict=True)
        cost = sum(size * large.draws(left * right) for size, (left, right) in cores)
        samples = math.floor((evaluations - sum(self.goal.shape)) * large.samples / cost)
        return large._replace(samples=max(1, samples))

    def _best_rounding(self, train: Canonical, probes: Probes) -> Canonical:
        roundings = self.sweeper.roundings(train, min(1.0, probes.fit(train).error))
        return max(roundings, key=lambda rounded: probes.fit(rounded).value)
