"""Rank-adaptive cross interpolation of a function. See cpp/cross/interpolation.hpp.

Each sweep adds pivots wherever a bond's residual is over a threshold, which follows from the error
on fresh probes. Any cross can converge with a part of the function missing, so a train that seems
done is searched for misses, and those become pivots too.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from .._base.checks import MAX_AXES
from .._base.memory import free_memory
from .._base.ranks import feasible_ranks, parameter_count
from .._base.types import Cores, Ranks
from .._core.arithmetic import distance
from .._core.chain import Canonical
from .._core.core_lists import mirrored
from .._core.gauge import centred_on_first
from .._core.linalg import norm
from .._core.random_trains import zero_padded, zero_train
from .._tensors.adapters import as_operand
from .._tensors.function_fit import FINAL_PROBES, FunctionFit, Probes, root_mean_square
from .._tensors.operand import Capability, Fit, FitMeter, OutOfEvaluationsError
from .exact import exact_half_sweeps
from .global_search import ROUNDOFF, GlobalSearch, Listed, Texture
from .method import Memory, Problem, Report, SweepMethod
from .svd import TtSvd

ALWAYS_ENUMERATED = 1 << 13  # entries
MOST_ENUMERATED = 1 << 21
MOST_FIBRE_ENTRIES = 1 << 22  # of a train that is worth growing, unless there is a budget
SWEEP_PROBES = 128

AIM = 0.6  # of max_error, for the interpolation. Rounding spends most of the rest.
BESIDE_ROUNDING = 0.3  # the share of rounding's loss under which a better interpolation is idle
RESOLUTION = 2e-14
NEGLIGIBLE = 1e-4  # of the allowed error: a pivot this small only adds roundoff
WORST_FIRST = 0.2  # of the largest residual, under which a bond waits if there is a budget


@dataclass(frozen=True)
class Progress:
    """What the cross carries from sweep to sweep."""

    pivots: list[Listed]  # for each bond
    texture: Texture
    wanted: Listed = field(default_factory=list)  # points that the train has missed
    threshold: float = 0.0
    residual: float = 0.0  # the largest that the last half sweep left
    sweeps: int = 0
    has_grown: bool = True  # in the last sweep
    # The last sweep that clearly gained: its number, rank, error and residual.
    last_gain: tuple[int, int, float, float] = (0, 0, math.inf, math.inf)


class Cross(SweepMethod):
    name = "cross"
    needs = Capability.ENTRIES_ON_DEMAND
    solves_exactly = False
    patience = 1
    chooses_ranks = True
    fit_slack = 0.5  # since its few probes are noisy

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._function = self.tensor.remembering()
        self._search = GlobalSearch(self.tensor)
        budget = problem.max_evaluations or math.inf
        self._sweep_probes = int(max(1, min(SWEEP_PROBES, budget / 32)))
        self._final_probes = int(max(1, min(FINAL_PROBES, budget / 12)))
        # With spare ranks, rounding comes close to the best train.
        self._most_pivots = feasible_ranks(
            (2 * cap + 2 for cap in problem.ranks), self.tensor.shape
        )

    def start(self, ranks: Ranks, rng: Generator) -> Canonical:
        """Return zero. The first sweep finds its own first pivot."""
        return zero_train(self.tensor.shape, ranks)

    start_for_growth = start

    def fit_meter(self, rng: Generator) -> FitMeter:
        return FunctionFit(self._function, rng, self._final_probes)

    def sweep(self, train: Canonical, memory: Memory, rng: Generator) -> tuple[Canonical, Memory]:
        progress = None
        if saved := memory.get("progress"):
            progress = Progress(**{**saved, "texture": Texture(*saved["texture"])})
        elif not self._is_worth_enumerating(None):
            points, texture = self._search.first_point(self._sweep_probes, rng)
            progress = Progress([points] * (len(train.shape) - 1), texture) if points else None
        if self._is_worth_enumerating(progress):
            train, report = self._enumerated(rng)
        elif progress is None:
            report = Report(Fit(1.0), "all_zero", is_final=True)
        else:
            train, report, progress = self._advanced(progress, rng)
        return train, {"progress": progress and vars(progress), **self._reporting(train, report)}

    def peak_bytes(self, ranks: Ranks) -> int:
        """Count the cache's entry and a few copies of each fibre's."""
        likely = feasible_ranks((rank + 2 for rank in ranks), self.tensor.shape)
        entries = parameter_count(likely, self.tensor.shape)
        return 100 * min(entries, self.problem.max_evaluations or entries)

    def warnings(self, memory: Memory) -> Iterator[str]:
        if (report := self.report(memory)) and report.stop_reason == "all_zero":
            yield (
                f"the function was zero at all {self._spent:,} entries that were tried, so the "
                "train is zero; if it is not zero everywhere, pass FunctionTensor an index at "
                "which it is not, as hints="
            )
        if missed := memory.get("missed_hints"):
            yield (
                f"the train is not right at the hint {missed[0]}: it is too faint beside the rest "
                "of the function for these ranks, for its noise or for float64"
            )

    def _reporting(self, train: Canonical, report: Report) -> Memory:
        """Return the memory of a report, with any hints that a last train misses."""
        missed = []
        if report.stop_reason is not None:
            allowed = max(self.problem.max_error or 0, 3 * (1 - report.fit.value))
            with suppress(OutOfEvaluationsError):
                missed = self._search.missed_hints(train, min(allowed, 0.03), curable=False)
        return {"report": report, "missed_hints": missed}

    @property
    def _spent(self) -> int:
        return self.tensor.evaluations or 0

    def _advanced(self, progress: Progress, rng: Generator) -> tuple[Canonical, Report, Progress]:
        """Interpolate there and back, and judge the result."""
        before = list(map(len, progress.pivots))
        cores, progress = self._half_sweep(progress, is_mirrored=False)
        with suppress(OutOfEvaluationsError):
            cores, progress = self._half_sweep(progress, is_mirrored=True)
        has_grown = list(map(len, progress.pivots)) != before
        progress = replace(progress, sweeps=progress.sweeps + 1, has_grown=has_grown)
        whole, train = centred_on_first(cores), self._as_asked(cores)
        probes = Probes.drawn(self._function, whole, self._sweep_probes, rng)
        loss = _loss(train, whole)
        goal = max(AIM * (self.problem.max_error or 0), BESIDE_ROUNDING * loss, RESOLUTION)
        if not has_grown and progress.residual == 0:  # no pivot is left above the roundoff
            goal = max(goal, ROUNDOFF)

        wanted = self._search.missed_hints(whole, goal / AIM)
        try:
            if not wanted and 1 - probes.fit(whole).value <= goal:
                probes = Probes.drawn(self._function, whole, self._final_probes, rng)
                if 1 - probes.fit(whole).value <= 1.4 * goal:
                    wanted = self._searched(whole, probes, goal, progress, rng)
                    if not wanted and not self._is_worth_enumerating(progress):
                        return *self._finished(train, whole, probes), progress
        except OutOfEvaluationsError:
            return train, Report(probes.fit(train), "max_evaluations"), progress
        progress = self._steered(progress, whole, probes, goal, wanted)
        return train, Report(probes.fit(train), self._obstacle(progress, whole.ranks)), progress

    def _half_sweep(self, progress: Progress, is_mirrored: bool) -> tuple[Cores, Progress]:
        step = -1 if is_mirrored else 1
        threshold = progress.threshold
        if self.problem.max_evaluations and not progress.wanted:
            threshold = max(threshold, WORST_FIRST * progress.residual)
        first_fibres = 0 if progress.sweeps or is_mirrored else sum(self.tensor.shape)
        spare = self.tensor.evaluations_left - self._sweep_probes - first_fibres
        pivots, flat, residual = self._function.cache.half_sweep(
            self._function.evaluate,
            self.tensor.shape[::step],
            is_mirrored,
            [[point[::step] for point in points] for points in progress.pivots[::step]],
            [point[::step] for point in progress.wanted + self._search.anchors()],
            list(self._next_ranks(progress))[::step],
            threshold,
            int(min(0.97 * spare, 2**62)),
        )
        bonds = [1, *map(len, pivots), 1]
        cores = [core.reshape(bonds[at], -1, bonds[at + 1]) for at, core in enumerate(flat)]
        pivots = [[point[::step] for point in points] for points in pivots[::step]]
        progress = replace(progress, pivots=pivots, residual=residual)
        return mirrored(cores) if is_mirrored else cores, progress

    def _next_ranks(self, progress: Progress) -> Iterator[int]:
        """Let each bond grow by a fifth, or by one pivot near the end of a budget."""
        is_ample = self.tensor.evaluations_left > self._spent
        sweeps_left = max(1, self.problem.sweeps - progress.sweeps)
        for points, most in zip(progress.pivots, self._most_pivots[1:], strict=False):
            growth = max(1 + len(points) // 5 * is_ample, len(progress.wanted) - 1)
            if self.problem.max_error is None:  # so that few sweeps reach the ranks too
                growth = max(growth, math.ceil((most - len(points)) / (2 * sweeps_left)))
            yield min(most, len(points) + growth)

    def _searched(
        self, train: Canonical, probes: Probes, goal: float, progress: Progress, rng: Generator
    ) -> Listed:
        if progress.wanted and not progress.has_grown and self._is_capped(train.ranks):
            return []  # the ranks have no room for what a search finds
        pivots, least = progress.pivots, 30 * progress.residual
        return self._search.misses(train, probes, pivots, progress.texture, 2 * goal, least, rng)

    def _steered(
        self, progress: Progress, train: Canonical, probes: Probes, goal: float, wanted: Listed
    ) -> Progress:
        """Set the next sweep's threshold and wanted points, and note whether this one gained."""
        error, residual, threshold = (
            1 - probes.fit(train).value,
            progress.residual,
            progress.threshold,
        )
        if error > goal:
            count = 2 + max(train.ranks) // 4
            wanted = wanted + self._search.worst(train, probes.indices, 4 * residual, count)
            threshold = residual * min(0.5, 0.8 * goal / error)
        if wanted:
            threshold = min(threshold, 0.1 * self._search.sizes(train, np.array(wanted)).min())
        threshold = max(threshold, NEGLIGIBLE * goal * root_mean_square(train))
        *_, last_error, last_residual = last_gain = progress.last_gain
        of_error, of_residual = (0.5, 0.1) if self._is_dear() else (0.7, 0.3)
        has_gained = error < of_error * last_error or 0 < residual < of_residual * last_residual
        if has_gained or (error <= goal and progress.has_grown):
            last_gain = progress.sweeps, max(train.ranks), error, residual or math.inf
        return replace(progress, wanted=wanted, threshold=threshold, last_gain=last_gain)

    def _obstacle(self, progress: Progress, ranks: Ranks) -> str | None:
        """Return the reason why more sweeps would be in vain, if they would."""
        if self.tensor.evaluations_left < 4 * max(ranks) * max(self.tensor.shape):
            return "max_evaluations"
        number, rank, error, _ = progress.last_gain
        idle = progress.sweeps - number
        # A function of high rank shows no gain at first, so a large error gets more patience.
        patience = 128 if progress.texture.has_plateaus and error > 0.01 else 48 * (error > 0.3)
        if progress.has_grown:
            is_flat = max(ranks) >= max(2 * rank + 2, patience)
            has_stalled = is_flat or (idle > 0 and self._is_dear() and error < 0.3)
        else:
            has_stalled = idle > (0 if self._is_capped(ranks) else 3)
        if has_stalled:
            return "stalled"
        entries = parameter_count(ranks, self.tensor.shape)
        is_too_large = entries > MOST_FIBRE_ENTRIES and not self.problem.max_evaluations
        is_unreachable = self.problem.max_error and (is_too_large or 200 * entries > free_memory())
        return "unreachable" if is_unreachable else None

    def _finished(
        self, train: Canonical, whole: Canonical, probes: Probes
    ) -> tuple[Canonical, Report]:
        """Round as far as the target allows. The probes played no part in making the train."""

        def fit_of(rounded: Canonical) -> Fit:
            """Rounding's loss is known exactly, and probes tend to miss where it lies."""
            fit, loss = probes.fit(rounded), _loss(rounded, whole)
            least = math.hypot(1 - probes.fit(whole).value, loss)
            return fit._replace(value=min(fit.value, 1 - least))

        max_error, fit = self.problem.max_error or 0, fit_of(train)
        is_capped = _loss(train, whole) > 0
        room = math.sqrt(max(0, (0.85 * max_error) ** 2 - (1 - fit.value + fit.error) ** 2))
        for share in (1, 0.5, 0.1, 1e-3) if room else ():
            rounded = self.problem.sweeper.rounded(train, max_error=share * room)
            is_close = 1 - (rounded_fit := fit_of(rounded)).value <= max_error
            if is_close and not self._search.missed_hints(rounded, max_error):
                train, fit = rounded, rounded_fit
                break
        return train, Report(fit, self._verdict(fit, is_capped), is_final=True)

    def _verdict(self, fit: Fit, is_capped: bool) -> str:
        max_error = self.problem.max_error
        if max_error is None:
            return "converged"
        if 1 - fit.value <= max_error and max_error >= FunctionFit.resolution:
            return "max_error"
        return "rank_limit" if is_capped and 1 - fit.value > ROUNDOFF else "precision"

    def _is_dear(self) -> bool:
        """Whether so much of a budget is gone that a sweep without clear gain must be the last."""
        return self.tensor.evaluations_left < 5 * self._spent

    def _is_capped(self, ranks: Ranks) -> bool:
        return max(ranks) == max(self._most_pivots)

    def _is_worth_enumerating(self, progress: Progress | None) -> bool:
        """Whether the whole grid costs only a few times what has been spent."""
        total, order = math.prod(self.tensor.shape), len(self.tensor.shape)
        times = 16 if progress and progress.texture.has_plateaus else 4  # jumps hide single entries
        is_small = total <= max(ALWAYS_ENUMERATED, min(times * self._spent, MOST_ENUMERATED))
        with self.tensor.spending_the_reserve():  # its fit needs no estimate
            is_affordable = total <= self.tensor.evaluations_left
        return order == 1 or (is_small and is_affordable and order <= MAX_AXES)

    def _enumerated(self, rng: Generator) -> tuple[Canonical, Report]:
        with self.tensor.spending_the_reserve():
            problem = Problem(as_operand(self._function.array()), self.problem.sweeper)
        for share in 1, 1e-3, 0:
            max_error = self.problem.max_error and max(share * self.problem.max_error, RESOLUTION)
            train = centred_on_first(TtSvd(problem).solve(self.problem.ranks, max_error, rng)[0])
            train = exact_half_sweeps(problem, train, 4)
            if max_error is None or not self._search.missed_hints(train, min(max_error, 0.03)):
                break
        fit = problem.tensor.fit_meter(rng)(train)
        reason = self._verdict(fit, is_capped=True) if problem.tensor.norm() else "all_zero"
        return train, Report(fit, reason, is_final=True)

    def _as_asked(self, cores: Cores) -> Canonical:
        """Round to the user's ranks, and reach them with zeros if they are fixed."""
        train, caps = centred_on_first(cores), self.problem.ranks
        if any(map(int.__gt__, train.ranks, caps)):
            train = self.problem.sweeper.rounded(train, ranks=caps)
        if self.problem.max_error is None and train.ranks != caps:
            return centred_on_first(zero_padded(train.cores(), caps))
        return train


def _loss(rounded: Canonical, whole: Canonical) -> float:
    """Return the relative error of rounding."""
    if all(map(int.__ge__, rounded.ranks, whole.ranks)):
        return 0.0
    return distance(whole.cores(), rounded.cores()) / (norm(whole.centre) or 1)
