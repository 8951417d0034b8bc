"""Looking all over a function for what a train has missed, which no sweep's fibres would show."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .._base.ranks import parameter_count
from .._base.types import Floats, Shape
from .._core.chain import Canonical
from .._core.linalg import norm
from .._tensors.function_fit import Probes, evaluator
from .._tensors.operand import Operand

Points: TypeAlias = NDArray[np.int64]  # (count, N)
Listed: TypeAlias = list[list[int]]  # the same, as the engine and checkpoints take them

CLIMBS = 4
CLIMBS_IF_EXACT = 12
MOST_PASSES = 3
STEEP = 30  # a pass that raises the miss so many times is followed by another
TINY = 5e-324
LARGEST_DIGIT = 4  # modes up to this size may be the digits of a number
SPLICED = 512
DIAGONAL_POINTS = 33
# Where most entries are zero, nothing leads to the others, and only many probes find them.
WIDE_PROBES = 1 << 15
WIDEST_PROBES = 1 << 17
ROUNDOFF = 1e-11  # an error that the function's own arithmetic may cause
HINT_SLACK = 3  # times the allowed error of the largest value, by which a train may miss a hint
MOST_HINTS = 64  # that a sweep takes on


class Texture(NamedTuple):
    is_patchy: bool  # many entries are zero
    has_plateaus: bool  # values repeat, as noisy ones would not


class GlobalSearch:
    def __init__(self, tensor: Operand) -> None:
        self._tensor, self._function, self._shape = tensor, tensor.remembering(), tensor.shape

    def first_point(self, count: int, rng: Generator) -> tuple[Listed, Texture]:
        """List the largest of the hints, the landmarks and some probes, unless all are zero."""
        points = rng.integers(self._shape, size=(count, len(self._shape)))
        values = self._function.entries(points)
        texture = Texture(bool(np.mean(values == 0) > 0.1), 2 * len(np.unique(values)) < count)
        points = np.vstack([points, self._affordable(self._checklist())])
        for wider in WIDE_PROBES // 16, WIDE_PROBES, WIDEST_PROBES:
            if not self._function.entries(points).any():
                points = self._affordable(_scattered(self._shape, wider, rng))
        sizes = np.abs(self._function.entries(points))
        return [points[sizes.argmax()].tolist()] if sizes.any() else [], texture

    def anchors(self) -> Listed:
        """List the points for every sweep: for digits the two corners, which show any jump."""
        corners = [[0] * len(self._shape), [size - 1 for size in self._shape]]
        return corners if max(self._shape) <= LARGEST_DIGIT else []

    def misses(
        self,
        train: Canonical,
        probes: Probes,
        pivots: list[Listed],
        texture: Texture,
        allowed: float,
        least: float,
        rng: Generator,
    ) -> Listed:
        """List points where the train misses over the `allowed` share of its norm, or of its peak.

        A single miss of up to `least` is one that the sweeps know of.
        """
        error, count = 1 - probes.fit(train).value, SPLICED
        more: list[Points] = []
        # Where a train is all but exact, no miss leads to another, so it takes more candidates.
        is_exact = error < 0.02 * allowed or min(error, least / self._function.largest) < ROUNDOFF
        if is_exact:
            count = max(8 * SPLICED, parameter_count(train.ranks, self._shape))
            more += [] if self.anchors() else _fibres_to_corners(self._shape, pivots)
        more.append(_spliced(self._shape, np.vstack(pivots), count, rng))
        if texture.is_patchy or is_exact:
            more.append(_scattered(self._shape, WIDE_PROBES if texture.is_patchy else count, rng))
        points = np.vstack([probes.indices, self._checklist(), self._affordable(np.vstack(more))])
        peaks, heights, shares = _climb(
            self._function, train, points, CLIMBS_IF_EXACT if is_exact else CLIMBS
        )
        allowed = max(allowed, 4 * error)
        is_high = heights > max(least, allowed * self._function.largest, _roundoff_of(train))
        return np.unique(peaks[is_high | (shares > allowed)], axis=0).tolist()

    def missed_hints(self, train: Canonical, allowed: float, *, curable: bool = True) -> Listed:
        """List the worst of them. Those within the train's own roundoff are not curable."""
        if not len(self._tensor.hints):
            return []
        least = HINT_SLACK * max(allowed, ROUNDOFF) * self._function.largest
        least = max(least, _roundoff_of(train)) if curable else least
        return self.worst(train, self._tensor.hints, least, MOST_HINTS)

    def worst(self, train: Canonical, points: Points, least: float, count: int) -> Listed:
        """List at most `count` of these points, which the train misses by more than `least`."""
        sizes = self.sizes(train, points)
        worst = np.argsort(-sizes)[:count]
        return points[worst[sizes[worst] > least]].tolist()

    def sizes(self, train: Canonical, points: Points) -> Floats:
        """Return |function - train| at these points."""
        return np.abs(self._function.entries(points) - evaluator(train)(points))

    def _checklist(self) -> Points:
        return np.vstack([self._tensor.hints, _landmarks(self._shape)])

    def _affordable(self, points: Points) -> Points:
        return points[: int(min(len(points), self._tensor.evaluations_left / 3))]


def _roundoff_of(train: Canonical) -> float:
    """Return the error that canonical form may leave in any one entry."""
    return 1e-15 * len(train.shape) * norm(train.centre)


def _landmarks(shape: Shape) -> Points:
    """List the points where functions and states tend to lie: the diagonal and its zigzags."""
    last = np.subtract(shape, 1)
    steps = np.linspace(0, 1, min(DIAGONAL_POINTS, max(shape)))
    diagonal = np.rint(np.outer(steps, last)).astype(np.int64)
    zigzag = last * (np.arange(len(shape)) % 2)
    return np.vstack([diagonal, zigzag, last - zigzag])


def _scattered(shape: Shape, count: int, rng: Generator) -> Points:
    """List uniform points, and those one step from the two corners, as a W state's entries are."""
    steps = np.diag(np.minimum(1, np.subtract(shape, 1)))
    uniform = rng.integers(shape, size=(min(count, (1 << 23) // len(shape)), len(shape)))
    return np.vstack([steps, np.subtract(shape, 1) - steps, uniform])[:count]


def _spliced(shape: Shape, pivots: Points, count: int, rng: Generator) -> Points:
    """List points that uniform probes all but never meet, where kinks and jumps tend to hide.

    Each is cut at a bond. A side comes from a pivot, or leans to one end of nearly all its modes.
    """
    sides = []
    for _ in range(2):
        shares = rng.random((count, len(shape))) ** np.exp(rng.uniform(0, 4, (count, 1)))
        shares *= np.minimum(1, rng.uniform(0, 2, (count, 1)))
        shares = np.where(
            rng.random(shares.shape) * len(shape) < 0.7, rng.random((count, 1)), shares
        )
        leaning = (shares * shape).astype(np.int64)
        leaning = np.where(rng.random((count, 1)) < 0.5, leaning, np.subtract(shape, 1) - leaning)
        sides.append(np.where(rng.random((count, 1)) < 0.25, rng.choice(pivots, count), leaning))
    return np.where(np.arange(len(shape)) < rng.integers(len(shape), size=(count, 1)), *sides)


def _fibres_to_corners(shape: Shape, pivots: list[Listed]) -> Iterator[Points]:
    """Yield each mode's fibres that have pivots on one side, and a corner on the other."""
    corners, places = np.outer([0, 1], np.subtract(shape, 1)), np.arange(len(shape))
    for mode, corner in product(range(len(shape)), corners):
        left, right = pivots[mode - 1], pivots[min(mode, len(pivots) - 1)]
        starts = np.vstack(
            [np.where(places < mode, left, corner), np.where(places > mode, right, corner)]
        )
        yield _lines(starts, mode, shape[mode]).reshape(-1, len(shape))


def _lines(points: Points, mode: int, size: int) -> Points:
    """Return the (points, size, N) indices of the fibres through these points."""
    lines = points[:, None].repeat(size, axis=1)
    lines[:, :, mode] = np.arange(size)
    return lines


def _climb(
    tensor: Operand, train: Canonical, candidates: Points, count: int
) -> tuple[Points, Floats, Floats]:
    """Raise |function - train| from the most promising candidates, one mode at a time.

    Return the peaks, their heights, and the norm of the misses around each as a share of the
    train's. That is its height times its width in each mode, as if it were a product.
    """
    model = evaluator(train)
    points, heights = _starts(candidates, tensor.entries(candidates), model(candidates), count)
    moving, shares = np.arange(len(points)), np.zeros(len(points))
    for _ in range(MOST_PASSES):
        if not len(moving):
            break
        before, log_widths = heights[moving], np.zeros(len(moving))
        for mode, size in enumerate(tensor.shape):
            moves = _moves(points[moving], mode, tensor.shape)
            flat = moves.reshape(-1, len(tensor.shape))
            misses = np.abs(tensor.entries(flat) - model(flat)).reshape(moves.shape[:2]) + TINY
            line = misses[:, :size]
            log_widths += np.log(np.linalg.norm(line / line.max(axis=1, keepdims=True), axis=1))
            points[moving] = moves[np.arange(len(moving)), misses.argmax(axis=1)]
            heights[moving] = misses.max(axis=1)
        log_shares = np.log(heights[moving]) + log_widths - math.log(norm(train.centre) + TINY)
        shares[moving] = np.exp(np.minimum(log_shares, 0))
        moving = moving[heights[moving] / STEEP > before]
    return points, heights, shares


def _moves(points: Points, mode: int, shape: Shape) -> Points:
    """Return (points, moves, N): the line along a mode and, if it is a digit, steps that carry."""
    line = _lines(points, mode, shape[mode])
    if max(shape) > LARGEST_DIGIT:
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


def _starts(points: Points, values: Floats, model: Floats, count: int) -> tuple[Points, Floats]:
    """Choose the largest misses, and those that dwarf the train, as on another peak's tail."""
    misses = np.abs(values - model)
    excess = np.log(misses + TINY) - np.log(np.abs(model) + TINY)
    by_turns = np.column_stack([np.argsort(-misses), np.argsort(-excess)])[:count].ravel()
    chosen = [at for at in dict.fromkeys(by_turns.tolist()) if misses[at] > 0][:count]
    return points[chosen], misses[chosen]
