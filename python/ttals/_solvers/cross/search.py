"""Searching all over a function for what a train has missed, which no sweep would show."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator

from ..._base.ranks import parameter_count
from ..._base.types import Floats, Points, Shape
from ..._core.chain import Canonical
from ..._sources.function.evaluations import EntryCache
from ..._sources.function.probes import Probes, evaluator, root_mean_square, scaled_cores
from ..._sources.protocols import Evaluable
from ..goal import ROUNDOFF
from ..settings import CrossSettings as Settings
from .candidates import (
    influential_points,
    landmarks,
    neighbours,
    scattered_points,
    sides_of_jumps,
    spliced_points,
)

PointList: TypeAlias = Sequence[list[int]]  # Points as the engine and checkpoints take them.

TINY = 5e-324  # The least positive float64, which keeps logarithms finite.
NO_MODE = -1


class ValueTraits(NamedTuple):
    has_many_zeros: bool = False
    has_plateaus: bool = False  # Values repeat, as noisy ones would not.


class Search:
    def __init__(self, source: Evaluable) -> None:
        self._source, self._cache, self._shape = source, source.cache, source.shape

    def first_point(self, count: int, rng: Generator) -> tuple[PointList, ValueTraits]:
        """List the largest of the hints, the landmarks and some probes, unless all are zero."""
        points = rng.integers(self._shape, size=(count, len(self._shape)))
        values = self._cache.entries(points)
        has_many_zeros = bool(np.mean(values == 0) > Settings.ZERO_SHARE)
        traits = ValueTraits(has_many_zeros, 2 * len(np.unique(values)) < count)
        points = np.vstack([points, self._affordable(self._hints_and_landmarks())])
        for more in Settings.FIRST_PROBES:
            if not self._cache.entries(points).any():
                points = self._affordable(scattered_points(self._shape, more, rng))
        sizes = np.abs(self._cache.entries(points))
        return [points[sizes.argmax()].tolist()] if sizes.any() else [], traits

    def anchors(self) -> PointList:
        """If the modes may be digits, list the first and last index, so that a jump shows."""
        corners = [[0] * len(self._shape), [size - 1 for size in self._shape]]
        return corners if _may_be_digits(self._shape) else []

    def misses(
        self,
        train: Canonical,
        probes: Probes,
        pivots: Sequence[PointList],
        traits: ValueTraits,
        allowed: float,
        known_error: float,
        rng: Generator,
    ) -> PointList:
        """List points where the train misses over the `allowed` share of its norm, or of its peak.

        The sweeps have seen single misses of up to `known_error`, so those do not count.
        """
        shape, error, rank = self._shape, probes.fit(train).error, max(train.ranks)
        known = np.unique(np.vstack(pivots), axis=0)
        least = max(known_error, allowed * self._cache.largest, _roundoff_of(train))
        count, ascents = Settings.SPLICED, Settings.ASCENTS
        # Where a train is nearly exact, no miss leads to another, so it takes more candidates.
        is_exact = error < Settings.NEARLY_EXACT * allowed
        is_exact = is_exact or min(error, known_error / self._cache.largest) < ROUNDOFF
        if is_exact:
            affordable = min(parameter_count(train.ranks, shape), Settings.LINES * max(shape))
            count, ascents = max(Settings.SPLICED_IF_EXACT, affordable), Settings.ASCENTS_IF_EXACT
        more = [spliced_points(shape, known, count, rng)]
        if traits.has_many_zeros or is_exact:
            wide = Settings.WIDE_PROBES if traits.has_many_zeros else count
            more += [neighbours(shape, known, count // 4, rng), scattered_points(shape, wide, rng)]
        if is_exact:
            more.append(influential_points(train, count, rng)[0])
        bisections = max(count // 4, Settings.BISECTIONS_PER_RANK * rank)
        sides = sides_of_jumps(train, least, bisections, rng)
        tried = self._affordable(np.vstack([sides, *more]))

        misses = _Misses(self._cache, train, least)
        starts = misses.most_promising(
            np.vstack([probes.indices, self._hints_and_landmarks(), tried]), ascents
        )
        peaks, heights, shares = misses.ascend(starts)
        found = peaks[(heights > least) | (shares > allowed)].tolist()
        if is_exact:
            allowance = min(self._source.budget.left * Settings.SEARCH_SHARE, 2**62)
            found += misses.follow(known, peaks[heights > least], count, allowance, rng)
        found += self.worst(train, tried[: len(sides)], least, rank)
        return np.unique(found, axis=0).tolist()

    def missed_hints(self, train: Canonical, allowed: float) -> PointList:
        """List the worst missed hints, but for errors that come from the train's roundoff."""
        least = max(self._hint_tolerance(allowed), _roundoff_of(train))
        return self.worst(train, self._source.hints, least, Settings.MOST_HINTS)

    def clearly_missed_hints(self, train: Canonical, allowed: float) -> PointList:
        least = self._hint_tolerance(min(allowed, Settings.MOST_HINT_ERROR))
        return self.worst(train, self._source.hints, least, 1)

    def worst(self, train: Canonical, points: Points, least: float, count: int) -> PointList:
        """List at most `count` of these points, which the train misses by more than `least`."""
        if not len(points):
            return []
        errors = np.abs(self._cache.entries(points) - evaluator(train)(points))
        worst = np.argsort(-errors)[:count]
        return points[worst[errors[worst] > least]].tolist()

    def _hint_tolerance(self, allowed: float) -> float:
        return Settings.HINT_SLACK * max(allowed, ROUNDOFF) * self._cache.largest

    def _hints_and_landmarks(self) -> Points:
        return np.vstack([self._source.hints, landmarks(self._shape)])

    def _affordable(self, points: Points) -> Points:
        return points[: int(min(len(points), self._source.budget.left * Settings.SEARCH_SHARE))]


def _roundoff_of(train: Canonical) -> float:
    """Return the error that canonical form may leave in any one entry."""
    return 1e-15 * len(train.shape) * train.norm()


def _may_be_digits(shape: Shape) -> bool:
    return max(shape) <= Settings.LARGEST_DIGIT


class _Misses:
    """The landscape of |function - train|, in which a single entry counts if it is over `least`."""

    def __init__(self, cache: EntryCache, train: Canonical, least: float) -> None:
        self._cache, self._train, self._least = cache, train, least
        self._model, self._cores = evaluator(train), scaled_cores(train)

    def most_promising(self, points: Points, count: int) -> Points:
        """Choose the largest misses, and those that dwarf the train, as on another peak's tail."""
        model = self._model(points)
        misses = np.abs(self._cache.entries(points) - model)
        excess = np.log(misses + TINY) - np.log(np.abs(model) + TINY)
        by_turns = np.column_stack([np.argsort(-misses), np.argsort(-excess)])[:count].ravel()
        return points[[at for at in dict.fromkeys(by_turns.tolist()) if misses[at] > 0][:count]]

    def ascend(self, starts: Points) -> tuple[Points, Floats, Floats]:
        """Climb from these points, one mode at a time.

        Return the peaks, their heights, and the norm of the misses around each as a share of the
        train's.
        """
        points, heights = starts.copy(), self._heights(starts)
        moving, shares = np.arange(len(points)), np.zeros(len(points))
        for _ in range(Settings.MOST_PASSES):
            if not len(moving):
                break
            before, free = heights[moving], np.full(len(moving), NO_MODE)
            points[moving], heights[moving], log_widths = self._pass(points[moving], free, 0)
            log_norms = np.log(heights[moving] + TINY) + log_widths
            shares[moving] = np.exp(np.minimum(log_norms - math.log(self._train.norm() + TINY), 0))
            moving = moving[heights[moving] / Settings.STEEP > before]
        return points, heights, shares

    def follow(
        self, pivots: Points, peaks: Points, count: int, allowance: float, rng: Generator
    ) -> PointList:
        """List the misses along thin features, from their ends among the pivots and the peaks.

        Each walk repeats its last step. If that leaves the feature, it searches the lines across.
        About `count` evaluations go to starting walks, and those that find misses may go on.
        """
        shape, lines = self._train.shape, sum(self._train.shape)
        points, steps = _loose_ends(pivots, shape)
        chosen = rng.permutation(len(points))[: max(Settings.ASCENTS, count // lines)]
        nearest = pivots[np.abs(peaks[:, None] - pivots).sum(axis=2).argmin(axis=1)]
        points, steps = (
            np.vstack([points[chosen], peaks]),
            np.vstack([steps[chosen], peaks - nearest]),
        )
        found: dict[tuple[int, ...], None] = {}
        while (
            len(found) < Settings.LONGEST_FEATURE
            and (allowance := allowance - lines * len(points)) > 0
        ):
            ahead = np.clip(points + steps, 0, np.subtract(shape, 1))
            heights = self._heights(ahead)
            lost = (heights <= self._least) & (ahead != points).any(axis=1)
            if lost.any():
                along = np.where(ahead == points, np.inf, np.abs(steps))[lost].argmin(axis=1)
                ahead[lost], heights[lost], _ = self._pass(ahead[lost], along, self._least)
            going = {tuple(ahead[at].tolist()): at for at in np.flatnonzero(heights > self._least)}
            walks = [at for point, at in going.items() if point not in found]
            if not walks:
                break
            found |= dict.fromkeys(going)
            points, steps = ahead[walks], (ahead - points)[walks]
        return list(map(list, found))

    def _heights(self, points: Points) -> Floats:
        return np.abs(self._cache.entries(points) - self._model(points))

    def _pass(self, points: Points, fixed: Points, least: float) -> tuple[Any, Any, Any]:
        return self._cache.table.ascend(
            self._cache.evaluate,
            self._cores,
            root_mean_square(self._train),
            points.tolist(),
            fixed,
            _may_be_digits(self._train.shape),
            least,
        )


def _loose_ends(pivots: Points, shape: Shape) -> tuple[Points, Points]:
    """List pivots, each with a step along one mode into a slice that holds no pivot."""
    points, steps = [], []
    for mode, unit in enumerate(np.eye(len(shape), dtype=np.int64)):
        used, first = np.unique(pivots[:, mode], return_index=True)
        for sign in 1, -1:
            is_loose = ~np.isin(used + sign, [-1, *used, shape[mode]])
            points.append(pivots[first[is_loose]])
            steps.append(np.tile(sign * unit, (is_loose.sum(), 1)))
    return np.vstack(points), np.vstack(steps)
