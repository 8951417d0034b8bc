"""Where a tensor's unknown entries lie, and how large the gaps around them are."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..._base.labelling import Field
from ..._base.ranks import feasible_ranks
from ..._base.types import Floats, Indices, Points, Shape
from ..._core.random_trains import random_train
from ..._core.sweep import Sweeper
from ..._core.tiling import unravelled
from ..._sources.function.probes import evaluator
from ..._sources.protocols import Observed
from ..als.exact import exact_half_sweeps
from ..settings import CompletionSettings as Settings

NEIGHBOUR_SAMPLE = 1 << 14
SIGNIFICANT = 4  # Standard errors.


class Box(NamedTuple):
    corner: Points  # (N,)
    widths: Points  # (N,)

    @property
    def volume(self) -> int:
        return math.prod(self.widths.tolist())


class Mask:
    """The positions of the known entries, given in row-major order.

    Entries that are `outside` the field, as on land, are no gaps, and count here as known.
    """

    def __init__(self, coords: Indices, shape: Shape, outside: Field | None = None) -> None:
        self.coords, self.shape, self.count = coords, shape, coords.shape[1]
        self._outside = (
            outside if self.count > Settings.DENSITY_FOR_GAPS * math.prod(shape) else None
        )
        self.inside_share = 1 - float(self._outside.values.mean()) if self._outside else 1
        self.unknown_count = math.prod(shape) - (len(self._places) if self._outside else self.count)
        self.density = self.count / (self.count + self.unknown_count)
        self._is_sparse = self.density <= Settings.DENSITY_FOR_GAPS

    def is_known(self, coords: np.ndarray) -> NDArray[np.bool]:
        places = self._strides @ coords
        return self._places.take(self._places.searchsorted(places), mode="clip") == places

    def unknown_sample(self, count: int, rng: Generator) -> Points:
        """Draw (count, N) unknown entries. In a sparse mask, a rare one may be known."""
        if not self.unknown_count:
            return self.coords[:, rng.integers(self.count, size=count)].T.astype(np.int64)
        if self._is_sparse:
            return rng.integers(self.shape, size=(count, len(self.shape)))
        numbers = rng.integers(self.unknown_count, size=count)
        known_before = (self._places - np.arange(len(self._places))).searchsorted(numbers, "right")
        return unravelled(numbers + known_before, self.shape).T.astype(np.int64)

    def has_clustered_gaps(self, rng: Generator) -> bool:
        """True if in some mode the neighbours of unknown entries are known less often than most."""
        if self._is_sparse or not self.unknown_count:
            return False
        points = self.unknown_sample(NEIGHBOUR_SAMPLE, rng)
        variance = self.density * (1 - self.density) / min(len(points), self.unknown_count)
        steps = np.eye(len(self.shape), dtype=np.int64)[np.array(self.shape) > 1]
        shares = (self.is_known(((points + step) % self.shape).T).mean() for step in steps)
        return min(shares) < self.density - SIGNIFICANT * math.sqrt(variance)

    def unconnected_share(self) -> float:
        """Return the largest share of unknown entries that join unconnected slices of two modes.

        Two slices are connected if they share a known entry, or are both connected to a third.
        """
        shares = [0.0]
        for one, other in combinations(range(len(self.shape)), 2):
            first, second = _components(self.coords[one], self.coords[other], self.shape[one])
            length = max(first.max(), second.max()) + 1
            joined = np.bincount(first, minlength=length) @ np.bincount(second, minlength=length)
            shares.append(1 - int(joined) / (len(first) * len(second)))
        return min(1, max(shares) / (1 - self.density)) if self.unknown_count else 0

    def gap_around(self, point: Points) -> Box:
        """Stretch a box from an unknown entry in each mode in turn, the farthest reaching first.

        It takes in the slices in which it is under half as dense as the whole mask.
        """
        box = Box(point.copy(), np.ones_like(point))
        is_outside = self.coords != point[:, None].astype(self.coords.dtype)
        misses = is_outside.sum(axis=0, dtype=np.int16)

        def stretch(mode: int) -> tuple[int, int]:
            indices = self.coords[mode][misses == is_outside[mode]]
            counts = np.bincount(indices, minlength=self.shape[mode])
            ends = np.flatnonzero(2 * counts >= self.density * box.volume)
            start = ends[ends < point[mode]].max(initial=-1) + 1
            return start, ends[ends > point[mode]].min(initial=self.shape[mode]) - start

        def shortness(mode: int) -> tuple[bool, int]:
            width = stretch(mode)[1]
            return width < self.shape[mode], -width

        for mode in sorted(range(len(point)), key=shortness):
            box.corner[mode], box.widths[mode] = start, width = stretch(mode)
            misses -= is_outside[mode]
            is_outside[mode] = (self.coords[mode] < start) | (self.coords[mode] >= start + width)
            misses += is_outside[mode]
        return box

    @cached_property
    def _strides(self) -> Points:
        return np.cumprod([1, *self.shape[:0:-1]])[::-1]

    @cached_property
    def _places(self) -> Points:
        if self._outside is None:
            return self._strides @ self.coords
        is_taken = np.zeros(self.shape, bool)
        is_taken |= self._outside.spread_over([slice(None)] * len(self.shape))
        is_taken[tuple(self.coords)] = True
        return np.flatnonzero(is_taken)


def relative_density(
    entries: Observed, sweeper: Sweeper, rng: Generator
) -> Callable[[Points], Floats]:
    """Model how densely entries are known, relative to what their slices' counts would suggest.

    It is a train of low rank, fitted to the mask as to a normalised adjacency matrix.
    """
    coords, shape = entries.listed()[0], entries.shape
    counts = [np.bincount(row, minlength=size) for row, size in zip(coords, shape, strict=True)]
    roots = [np.sqrt(each * len(each) / entries.count) for each in counts]

    def expected_roots(indices: np.ndarray) -> Floats:
        return math.prod(map(np.take, roots, indices), start=np.ones(indices.shape[1]))

    ranks = feasible_ranks([Settings.DENSITY_RANK] * (len(shape) + 1), shape)
    start = random_train(shape, ranks, rng.random)
    mask = entries.with_values(1 / expected_roots(coords))
    model = evaluator(exact_half_sweeps(mask, sweeper, start, 4 * Settings.PATTERN_SWEEPS))

    def density(points: Points) -> Floats:
        expected = expected_roots(points.T) * entries.count / math.prod(shape)
        return np.divide(model(points), expected, out=np.ones(len(points)), where=expected > 0)

    return density


def _components(rows: Indices, columns: Indices, height: int) -> tuple[Points, Points]:
    """Label the components of a bipartite graph, for the rows and columns that are in it."""
    ends = np.array([rows, columns], np.int64)
    ends[1] += height
    roots, is_used = np.arange(ends.max() + 1), np.zeros(ends.max() + 1, bool)
    is_used[ends] = True
    while ends.size:
        np.minimum.at(roots, ends.max(axis=0), ends.min(axis=0))
        while (roots != (higher := roots[roots])).any():
            roots = higher
        ends = roots[ends]
        ends = ends[:, ends[0] != ends[1]]
    return roots[:height][is_used[:height]], roots[height:][is_used[height:]]
