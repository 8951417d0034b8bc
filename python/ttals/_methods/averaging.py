"""rTT-ALS after a stalled cross. A cross interpolates noise, and least squares averages it.

Each rank costs draws and adds noise to the train, so the ranks are chosen on probes in each round.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from .._base.ranks import feasible_ranks, most_unknowns
from .._base.types import Ranks
from .._core.chain import Canonical
from .._core.random_trains import enlarge
from .._tensors.function_fit import Probes
from .climb import Round
from .cross import Cross
from .global_search import ROUNDOFF
from .method import Memory, Report
from .sampled import SampledUpdate

# For each round: its share of the evaluations that are left, its step, and its spare ranks.
ROUNDS = ((0.12, 1.0, 0), (0.3, 0.8, 1), (1.0, 0.75, 0))
# Draws for each unknown. A round with fewer than the first is merged with the last round, and that
# lowers its ranks if it has fewer than the second.
ENOUGH_DRAWS = 12
FEWEST_DRAWS = 4
WITHOUT_A_BUDGET = 2  # times the cross's evaluations
PROBE_SHARE = 0.02  # of the evaluations, in each round


class Averaging(Cross):
    """Its memory holds the next `round`, and the count of evaluations at which to `end`."""

    name = "averaging"

    def has_work(self, fit: float) -> bool:
        least = 3 * FEWEST_DRAWS * sum(self.tensor.shape)
        return 1 - fit > ROUNDOFF and self._allowance() > least

    def sweep(self, train: Canonical, memory: Memory, rng: Generator) -> tuple[Canonical, Memory]:
        end, number = memory.get("end", self._spent + self._allowance()), memory.get("round", 0)
        count = int(np.clip(PROBE_SHARE * (end - self._spent), 4, 4096))
        probes = Probes.drawn(self._function, train, count, rng)
        before = self._denoised(train, probes)

        number, ranks, planned = self._planned(number, before.ranks, end - self._spent)
        train = enlarge(self.problem.sweeper.rounded(before, ranks=ranks), ranks, rng)
        train = self.problem.sweeper.sweep(train, SampledUpdate(self.tensor, planned, rng))
        if number + 1 < len(ROUNDS):
            report = Report(probes.fit(train))
            return self._as_asked(train.cores()), {
                "end": end,
                "round": number + 1,
                "report": report,
            }
        train = max(self._denoised(train, probes), before, key=lambda each: probes.fit(each).value)
        with self.tensor.spending_the_reserve():
            fit = Probes.drawn(self._function, train, self._final_probes, rng).fit(train)
        reason = "converged"
        if max_error := self.problem.max_error:
            is_met = 1 - fit.value + 2 * fit.error <= max_error
            is_met = is_met and not self._search.missed_hints(train, max_error)
            reason = "max_error" if is_met else "stalled"
        return self._as_asked(train.cores()), self._reporting(train, Report(fit, reason, True))

    def warnings(self, memory: Memory) -> Iterator[str]:
        yield from super().warnings(memory)
        report = self.report(memory)
        if report and report.stop_reason == "converged" and self.problem.max_evaluations:
            yield (
                "interpolation had stopped gaining, so the rest of max_evaluations went to least "
                f"squares; the function's noise floor is at or under {1 - report.fit.value:.3g}"
            )

    def _allowance(self) -> float:
        has_budget = self.problem.max_evaluations is not None
        return self.tensor.evaluations_left if has_budget else WITHOUT_A_BUDGET * self._spent

    def _planned(self, number: int, ranks: Ranks, left: float) -> tuple[int, Ranks, Round]:
        """Return the next round that can be afforded, its ranks and its settings."""
        for later, (share, step, spare) in list(enumerate(ROUNDS))[number:-1]:
            wanted = map(min, np.add(ranks, spare), self.problem.ranks)
            wider = feasible_ranks(wanted, self.tensor.shape)
            planned = self._round(wider, share * left, step)
            if planned.samples >= ENOUGH_DRAWS * most_unknowns(wider):
                return later, wider, planned
        while True:
            planned = self._round(ranks, left, ROUNDS[-1][1])
            if planned.samples >= FEWEST_DRAWS * most_unknowns(ranks) or max(ranks) == 1:
                return len(ROUNDS) - 1, ranks, planned
            ranks = tuple(min(rank, max(ranks) - 1) for rank in ranks)

    def _round(self, ranks: Ranks, evaluations: float, step: float) -> Round:
        """Plan as many draws as the evaluations allow. Each costs a fibre."""
        large = Round(10**6, step, most_unknowns(ranks))
        cores = zip(self.tensor.shape, pairwise(ranks), strict=True)
        cost = sum(size * large.draws(left * right) for size, (left, right) in cores)
        samples = math.floor((evaluations - sum(self.tensor.shape)) * large.samples / cost)
        return large._replace(samples=max(1, samples))

    def _denoised(self, train: Canonical, probes: Probes) -> Canonical:
        """Return the rounding that fits the probes best."""
        error = min(1.0, 1 - probes.fit(train).value)
        shares = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.08, 1e-3)
        roundings = (self.problem.sweeper.rounded(train, max_error=at * error) for at in shares)
        return max(roundings, key=lambda rounded: probes.fit(rounded).value)
