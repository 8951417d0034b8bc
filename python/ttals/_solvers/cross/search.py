"""Searching all over a function for what a train has missed, which no sweep would show."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator

from ..._base.ranks import parameter_count
from ..._base.types import Floats, Points, Shape
from ..._core.chain import Canonical
from ..._sources.function.evaluations import EntryCache
from ..._sources.function.probes import Probes, evaluator
from ..._sources.protocols import Evaluable
from ..goal import ROUNDOFF
from ..settings import CrossSettings as Settings

PointList: TypeAlias = Sequence[list[int]]  # Points as the engine and checkpoints take them.

TINY = 5e-324  # The least positive float64, which keeps logarithms finite.
MOST_INDICES = 1 << 23  # In one array of uniform points.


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
                points = self._affordable(_scattered_points(self._shape, more, rng))
        sizes = np.abs(self._cache.entries(points))
        return [points[sizes.argmax()].tolist()] if sizes.any() else [], traits

    def anchors(self) -> PointList:
        """If the modes may be digits, list the first and last index, so that a jump shows."""
        corners = [[0] * len(self._shape), [size - 1 for size in self._shape]]
        return corners if max(self._shape) <= Settings.LARGEST_DIGIT else []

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
        error = probes.fit(train).error
        count, ascents = Settings.SPLICED, Settings.ASCENTS
        # Where a train is nearly exact, no miss leads to another, so it takes more candidates.
        is_exact = error < Settings.NEARLY_EXACT * allowed
        is_exact = is_exact or min(error, known_error / self._cache.largest) < ROUNDOFF
        if is_exact:
            count = max(Settings.SPLICED_IF_EXACT, parameter_count(train.ranks, self._shape))
            ascents = Settings.ASCENTS_IF_EXACT
        more = [_spliced_points(self._shape, np.vstack(pivots), count, rng)]
        if traits.has_many_zeros or is_exact:
            count = Settings.WIDE_PROBES if traits.has_many_zeros else count
            more.append(_scattered_points(self._shape, count, rng))
        points = [probes.indices, self._hints_and_landmarks(), self._affordable(np.vstack(more))]
        peaks, heights, shares = _ascend(self._cache, train, np.vstack(points), ascents)
        is_high = heights > max(known_error, allowed * self._cache.largest, _roundoff_of(train))
        return np.unique(peaks[is_high | (shares > allowed)], axis=0).tolist()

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
        return np.vstack([self._source.hints, _landmarks(self._shape)])

    def _affordable(self, points: Points) -> Points:
        return points[: int(min(len(points), self._source.budget.left * Settings.SEARCH_SHARE))]


def _roundoff_of(train: Canonical) -> float:
    """Return the error that canonical form may leave in any one entry."""
    return 1e-15 * len(train.shape) * train.norm()


def _landmarks(shape: Shape) -> Points:
    """List the points where functions and states tend to lie: the diagonal and its zigzags."""
    last = np.subtract(shape, 1)
    steps = np.linspace(0, 1, min(Settings.DIAGONAL_POINTS, max(shape)))
    diagonal = np.rint(np.outer(steps, last)).astype(np.int64)
    zigzag = last * (np.arange(len(shape)) % 2)
    return np.vstack([diagonal, zigzag, last - zigzag])


def _scattered_points(shape: Shape, count: int, rng: Generator) -> Points:
    """List uniform points, and those one step from the two corners, as a W state's entries are."""
    steps = np.diag(np.minimum(1, np.subtract(shape, 1)))
    uniform = rng.integers(shape, size=(min(count, MOST_INDICES // len(shape)), len(shape)))
    return np.vstack([steps, np.subtract(shape, 1) - steps, uniform])[:count]


def _spliced_points(shape: Shape, pivots: Points, count: int, rng: Generator) -> Points:
    """List points that uniform probes all but never meet, where kinks and jumps tend to hide.

    Each is cut at a bond. A side comes from a pivot, or leans to one end of nearly all its modes.
    """
    sides = []
    for _ in range(2):
        shares = rng.random((count, len(shape))) ** np.exp(
            rng.uniform(0, Settings.MOST_SKEW, (count, 1))
        )
        shares *= np.minimum(1, rng.uniform(0, 2, (count, 1)))
        is_free = rng.random(shares.shape) * len(shape) < Settings.FREE_MODES
        shares = np.where(is_free, rng.random((count, 1)), shares)
        leaning = (shares * shape).astype(np.int64)
        leaning = np.where(rng.random((count, 1)) < 0.5, leaning, np.subtract(shape, 1) - leaning)
        is_pivot = rng.random((count, 1)) < Settings.PIVOT_SHARE
        sides.append(np.where(is_pivot, rng.choice(pivots, count), leaning))
    return np.where(np.arange(len(shape)) < rng.integers(len(shape), size=(count, 1)), *sides)


def _ascend(
    cache: EntryCache, train: Canonical, candidates: Points, count: int
) -> tuple[Points, Floats, Floats]:
    """Raise |function - train| from the most promising candidates, one mode at a time.

    Return the peaks, their heights, and the norm of the misses around each as a share of the
    train's. That is its height times its width in each mode, as if it were a product.
    """
    model, shape = evaluator(train), train.shape
    points, heights = _most_promising(
        candidates, cache.entries(candidates), model(candidates), count
    )
    moving, shares = np.arange(len(points)), np.zeros(len(points))
    for _ in range(Settings.MOST_PASSES):
        if not len(moving):
            break
        before, log_widths = heights[moving], np.zeros(len(moving))
        for mode, size in enumerate(shape):
            moves = _moves(points[moving], mode, shape)
            flat = moves.reshape(-1, len(shape))
            misses = np.abs(cache.entries(flat) - model(flat)).reshape(moves.shape[:2]) + TINY
            line = misses[:, :size]
            log_widths += np.log(np.linalg.norm(line / line.max(axis=1, keepdims=True), axis=1))
            points[moving] = moves[np.arange(len(moving)), misses.argmax(axis=1)]
            heights[moving] = misses.max(axis=1)
        log_shares = np.log(heights[moving]) + log_widths - math.log(train.norm() + TINY)
        shares[moving] = np.exp(np.minimum(log_shares, 0))
        moving = moving[heights[moving] / Settings.STEEP > before]
    return points, heights, shares


def _moves(points: Points, mode: int, shape: Shape) -> Points:
    """Return (points, moves, N): the line along a mode and, if it is a digit, steps that carry."""
    line = points[:, None].repeat(shape[mode], axis=1)
    line[:, :, mode] = np.arange(shape[mode])
    if max(shape) > Settings.LARGEST_DIGIT:
        return line
    steps, sizes = [], np.array(shape[: mode + 1])
    for last, wrapped, step in (sizes - 1, 0, 1), (0, sizes - 1, -1):
        digits = points[:, : mode + 1]
        carries = np.cumprod((digits == last)[:, ::-1], axis=1)[:, ::-1] > 0
        reached = np.c_[carries[:, 1:], np.ones(len(points), bool)]
        steps.append(
            np.c_[np.where(carries, wrapped, digits + step * reached), points[:, mode + 1 :]]
        )
    return np.concatenate([line, np.stack(steps, axis=1)], axis=1)


def _most_promising(
    points: Points, values: Floats, model: Floats, count: int
) -> tuple[Points, Floats]:
    """Choose the largest misses, and those that dwarf the train, as on another peak's tail."""
    misses = np.abs(values - model)
    excess = np.log(misses + TINY) - np.log(np.abs(model) + TINY)
    by_turns = np.column_stack([np.argsort(-misses), np.argsort(-excess)])[:count].ravel()
    chosen = [at for at in dict.fromkeys(by_turns.tolist()) if misses[at] > 0][:count]
    return points[chosen], misses[chosen]
