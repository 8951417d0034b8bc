"""A train's largest entries, exactly, by branch and bound.

An entry is p . s, for its prefix's row p of the left interface and its suffix's row s of the right
one. Each bond's suffixes lie in a box and a ball, which bound all entries under a prefix. The
search goes depth first, with the most promising prefixes together, and drops the hopeless.

A long factored core is never formed. Its slices are ranked by the norms of their rows of the
factor, and a prefix is extended only by those that are heavy enough to matter.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.memory import check_memory
from .._base.refusals import BadValueError
from .._base.types import CoreArrays, Floats
from .._core.core_lists import mirrored
from .._core.factors import StoredTrain, formed
from .._core.gauge import unit_canonical
from .._core.rounding import truncate
from .._core.scaling import along_mode
from .._core.tiling import row_blocks

MOST_WORK = 1 << 30  # numbers computed for prefixes
STEP_NUMBERS = 1 << 18  # at a time
STEP_OVERHEAD = 1 << 13  # that a step counts as, however small
WINDOW_NUMBERS = 1 << 18  # in the products of neighbouring slices that are formed to bound them
FORMED_NUMBERS = 1 << 20  # in the largest factored core that is simply formed
HEAVY_NUMBERS = 1 << 26  # in the slices of a longer one that are formed in turn to bound them
EXACT_NORMS = 256
TIE = 1e-12  # of the largest magnitude met: closer entries than this may come in either order


class _Hull(NamedTuple):
    """Every suffix's row s has |s - middle| <= reach in each coordinate, and |s| <= radius."""

    middle: Floats
    reach: Floats
    radius: float

    def bounds(self, prefixes: Floats) -> Floats:
        in_box = prefixes @ self.middle + np.abs(prefixes) @ self.reach
        return np.minimum(in_box, self.radius * np.sqrt(np.einsum("ij,ij->i", prefixes, prefixes)))


@dataclass
class _Level:
    """Prefixes of one length, in falling order of their bounds. Those before `done` are taken."""

    rows: Floats
    bounds: Floats
    parents: NDArray[np.int64]  # among the previous level's
    indices: NDArray[np.int64]
    done: int = 0


class _LongCore:
    """A factored core, with its slices in falling order of their rows' norms in the factor."""

    def __init__(self, reduced: Floats, factor: Floats) -> None:
        self.reduced, self.factor = reduced, factor
        norms = np.sqrt(np.einsum("ij,ij->i", factor, factor))
        self.heaviest = np.argsort(-norms, kind="stable")
        self.norms = norms[self.heaviest]
        self._rising = self.norms[::-1].copy()

    def extend(self, prefixes: Floats, least: float, step: int) -> tuple[Floats, NDArray[np.int64]]:
        """Extend the first few prefixes by all slices that could give a row of norm over `least`.

        Return the (prefixes taken, slices, rank) rows, and the indices of those slices.
        """
        halves = np.tensordot(prefixes, self.reduced, 1)  # (prefixes, mode rank, rank)
        gains = np.maximum.accumulate(np.linalg.norm(halves, axis=(1, 2))).clip(min=1e-300)
        with np.errstate(over="ignore"):
            counts = len(self.norms) - self._rising.searchsorted(least / gains)
        sizes = counts * np.arange(1, len(counts) + 1) * halves.shape[2]
        taken = max(1, int(sizes.searchsorted(step, "right")))
        count = max(1, counts[taken - 1])
        if 2 * count > len(self.factor):
            return along_mode(self.factor, halves[:taken]), np.arange(len(self.factor))
        slices = self.heaviest[:count]
        return along_mode(self.factor[slices], halves[:taken]), slices

    def hull(self, later: _Hull) -> _Hull:
        """Bound the heaviest slices as those of a plain core, and the rest from the factor."""
        left, width, right = self.reduced.shape
        middle, reach = self.reduced @ later.middle, np.abs(self.reduced) @ later.reach
        by_row = later.radius * np.linalg.norm(self.reduced, 2, axis=(1, 2))
        unfolding = self.reduced.transpose(1, 0, 2).reshape(width, -1)
        gain = later.radius * np.linalg.norm(unfolding, 2)
        heavy = min(len(self.factor), HEAVY_NUMBERS // (left * right))
        limits = []
        for rows in row_blocks(heavy, max(width, left * right)):
            slices = along_mode(self.factor[self.heaviest[rows]], self.reduced)
            limits.append(_limits(slices.transpose(1, 0, 2), later))
        for rows in row_blocks(len(self.factor) - heavy, max(width, left)):
            block, norms = self.factor[self.heaviest[heavy:][rows]], self.norms[heavy:][rows, None]
            middles, reaches = block @ middle.T, np.abs(block) @ reach.T
            low = np.maximum(middles - reaches, -norms * by_row)
            high = np.minimum(middles + reaches, norms * by_row)
            in_boxes = np.linalg.norm(np.maximum(-low, high), axis=1).max()
            limits.append((low.min(axis=0), high.max(axis=0), min(in_boxes, gain * norms[0, 0])))
        lows, highs, radii = zip(*limits, strict=True)
        return _hull_within(np.min(lows, axis=0), np.max(highs, axis=0), max(radii))


def largest_indices(train: StoredTrain, count: int) -> NDArray[np.int64]:
    """Return the (count, N) indices of the largest entries, or of all if there are fewer.

    The factors must be orthonormal.
    """
    count, order = min(count, math.prod(train.shape)), len(train.cores)
    check_memory(f"the {count:,} largest entries", 32 * count * (order + 2), "ask for fewer")
    cores, long_cores, hulls = _with_hulls(train)
    step = min(STEP_NUMBERS, 64 * STEP_NUMBERS // order)
    best, work = _Best(count, order), 0
    path = [_Level(np.ones((1, 1)), np.array([math.inf]), np.zeros(1, int), np.zeros(1, int))]
    while path:
        level, core = path[-1], cores[len(path) - 1]
        first, batch = level.done, max(1, step // core[0].size)
        level.done += int(np.count_nonzero(level.bounds[first : first + batch] > best.threshold))
        if level.done == first:
            path.pop()
            continue
        prefixes, slices = level.rows[first : level.done], None
        if (long_core := long_cores.get(len(path) - 1)) is None:
            rows = np.tensordot(prefixes, core, 1)
        else:
            least = best.threshold / (hulls[len(path)].radius or 1.0)
            rows, slices = long_core.extend(prefixes, least, step)
            level.done = first + len(rows)
        size, rows = rows.shape[1], rows.reshape(-1, core.shape[2])
        if (work := work + max(rows.size, STEP_OVERHEAD)) > MOST_WORK:
            raise BadValueError(
                f"top passed its limit of {MOST_WORK:,} steps, as too many entries come close to "
                "the largest; take a slice of the train, or draw large entries with sample"
            )
        is_last = len(path) == order
        bounds = rows[:, 0] if is_last else hulls[len(path)].bounds(rows)
        kept = np.flatnonzero(bounds > best.threshold)
        kept = kept[np.argsort(-bounds[kept], kind="stable")[: count if is_last else None]]
        parents, indices = np.divmod(kept, size)
        indices = indices if slices is None else slices[indices]
        path.append(_Level(rows[kept], bounds[kept], first + parents, indices))
        if is_last:
            best.add(_whole_indices(path), path.pop().bounds, np.abs(rows).max())
    return best.settled()


class _Best:
    """The largest entries so far. New ones wait until there are enough to be worth a sort."""

    def __init__(self, count: int, order: int) -> None:
        self._count, self._least, self._magnitude, self._waiting = count, -math.inf, 0.0, 0
        self._indices, self._values = [np.empty((0, order), np.int64)], [np.empty(0)]

    @property
    def threshold(self) -> float:
        return self._least + TIE * self._magnitude

    def add(self, indices: NDArray[np.int64], values: Floats, magnitude: float) -> None:
        self._magnitude = max(self._magnitude, magnitude)
        if len(values):
            self._indices.append(indices)
            self._values.append(values)
            self._waiting += len(values)
        if 8 * self._waiting >= self._count:
            self.settled()

    def settled(self) -> NDArray[np.int64]:
        values = np.concatenate(self._values)
        kept = np.argsort(-values, kind="stable")[: self._count]
        self._indices, self._values = [np.concatenate(self._indices)[kept]], [values[kept]]
        self._least = values[kept[-1]] if len(kept) == self._count else -math.inf
        self._waiting = 0
        return self._indices[0]


def _whole_indices(path: list[_Level]) -> NDArray[np.int64]:
    places, columns = np.arange(len(path[-1].bounds)), []
    for level in path[:0:-1] if len(places) else ():
        columns.append(level.indices[places])
        places = level.parents[places]
    return np.array(columns[::-1], np.int64).T


def _with_hulls(train: StoredTrain) -> tuple[CoreArrays, dict[int, _LongCore], list[_Hull]]:
    """Return the train up to a positive multiple, its long factored cores, and each bond's hull.

    Each bond is turned to its singular vectors, along which a box is tight: data far from zero
    then has one coordinate that is large and barely varies.
    """
    cores = unit_canonical(train.cores, len(train.cores) - 1)
    cores = mirrored(truncate(mirrored(cores), None, None))
    sizes = [size * core[:, 0].size for size, core in zip(train.shape, cores, strict=True)]
    short = {mode for mode, size in enumerate(sizes) if size <= FORMED_NUMBERS}
    cores, factors = formed(train.with_cores(cores), short)
    long_cores: dict[int, _LongCore] = {}
    hulls = [_Hull(np.ones(1), np.zeros(1), 1.0)] * (len(cores) + 1)
    for bond in reversed(range(len(cores))):
        if (factor := factors[bond]) is None:
            window = cores[bond : min(long_cores, default=None)]
            middle, reach, radius = _hull_through(window, hulls[bond + 1 :])
        else:
            long_cores[bond] = _LongCore(cores[bond], factor)
            middle, reach, radius = long_cores[bond].hull(hulls[bond + 1])
        scale = radius or 1.0  # keeps a long train's entries within float64
        cores[bond] = np.ascontiguousarray(cores[bond] / scale)
        hulls[bond] = _Hull(middle / scale, reach / scale, radius / scale)
        if factor is not None:
            long_cores[bond].reduced = cores[bond]
    return cores, long_cores, hulls


def _hull_through(cores: CoreArrays, hulls: list[_Hull]) -> _Hull:
    """Carry later hulls back through products of slices. Longer products lose less on the way."""
    high, radius = np.full(len(cores[0]), math.inf), math.inf
    low = -high
    products = np.eye(len(cores[0]))[None]  # (count, this bond's rank, a later one's)
    for at, (core, hull) in enumerate(zip(cores[:18], hulls, strict=False)):
        if at and products[..., 0].size * core[0].size > WINDOW_NUMBERS:
            break
        products = np.tensordot(products, core, 1).swapaxes(1, 2)
        products = products.reshape(-1, *products.shape[2:])
        lower, upper, length = _limits(products, hull)
        low, high, radius = np.maximum(low, lower), np.minimum(high, upper), min(radius, length)
    return _hull_within(low, high, radius)


def _limits(matrices: Floats, hull: _Hull) -> tuple[Floats, Floats, float]:
    """Bound each matrix times each row in the hull: from below, from above, and in norm."""
    middles, reaches = matrices @ hull.middle, np.abs(matrices) @ hull.reach
    in_boxes = np.linalg.norm(np.abs(middles) + reaches, axis=1).max()
    radius = min(in_boxes, hull.radius * _largest_spectral_norm(matrices))
    return (middles - reaches).min(axis=0), (middles + reaches).max(axis=0), radius


def _hull_within(low: Floats, high: Floats, radius: float) -> _Hull:
    low, high = np.maximum(low, -radius), np.minimum(high, radius)
    return _Hull((high + low) / 2, np.abs(high - low) / 2, float(radius))


def _largest_spectral_norm(matrices: Floats) -> float:
    """Bound it. For all but the heaviest few, the Frobenius norm serves."""
    norms = np.linalg.norm(matrices, axis=(1, 2))
    heaviest = np.argpartition(norms, max(0, len(norms) - EXACT_NORMS))[-EXACT_NORMS:]
    norms[heaviest] = np.linalg.norm(matrices[heaviest], 2, axis=(1, 2))
    return float(norms.max())
