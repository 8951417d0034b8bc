"""Which slices of a sparse tensor's long modes the sweeps need.

Most slices of a mode of millions hold a few nonzeros and next to none of the fit, yet each costs a
sweep as much as a heavy one. So the sweeps run on the heaviest, and fill.py solves for the rest.

Light slices can still carry a pattern together. A trial finds out: it decomposes a sample in which
the light slices are added into a few buckets, with random signs. That is a CountSketch, which keeps
the weight of every pattern. The slices are then ranked by their norms, and the trial's train says
how many of them are needed.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._base.ranks import parameter_count
from ..._base.scalars import real_products, squared
from ..._base.team import Team
from ..._base.types import Floats, Shape
from ..._core.chain import new_seed
from ..._core.core import FactoredCore
from ..._core.engine import engine
from ..._core.linalg import inner_products
from ..._core.random_trains import positive_train
from ..._core.sweep import Sweeper, keep_current
from ..._sources.fits import ROUNDING_OF_SQUARES, entries_at
from ..._sources.protocols import Nonzeros
from ..._sources.slices import Slices
from ..._sources.sparse.entry_sample import EntrySample
from ..._sources.sparse.nonzeros import SparseSource
from ..goal import Goal
from ..settings import AlsSettings
from ..settings import LongModeSettings as Settings
from .exact import exact_half_sweeps
from .stand_in import divide_by_chances


def heavy_slices(source: Nonzeros, goal: Goal, team: Team, rng: Generator) -> Slices | None:
    """Return the slices to sweep over, or None if all that hold an entry are needed."""
    entries, mode_ranks = source.nnz, goal.mode_ranks_at(goal.caps)
    fewest = max(Settings.FEWEST_SLICES, *goal.caps, *(rank or 0 for rank in mode_ranks))
    occupied = [
        min(size, entries) for size in source.shape
    ]  # At most, until the weights are known.

    def is_worth_passes() -> bool:
        parameters = parameter_count(goal.caps, tuple(occupied), mode_ranks)
        least = max(Settings.FEWEST_PARAMETERS, entries / Settings.ENTRIES_PER_PARAMETER)
        return parameters > least and max(occupied) > 2 * fewest

    if not is_worth_passes() or source.norm() == 0:
        return None
    numbers = [number for number, size in enumerate(source.shape) if size > 2 * fewest]
    weights = source.slice_weights(numbers)
    modes = [_LongMode(number, weights[number], fewest) for number in numbers]
    for mode in modes:
        occupied[mode.number] = mode.occupied
    if not is_worth_passes():
        return None

    trial = _Trial(source, modes, goal, rng)
    cutoffs = team.broadcast_from_root([trial.cutoff(mode) for mode in modes])
    kept = {}
    for mode, cutoff in zip(modes, cutoffs, strict=True):
        if 2 * len(slices := mode.slices_over(cutoff)) <= len(mode.weights):
            kept[mode.number] = slices
    return Slices(source.shape, kept) if any(cutoffs) else None


class _LongMode:
    """A mode, with each slice's share of the squared norm. It keeps `fewest` slices or more."""

    def __init__(self, number: int, weights: Floats, fewest: int) -> None:
        self.number, self.weights, self.fewest = number, weights, fewest
        self._descending = np.sort(weights[weights > 0])[::-1]
        self.occupied = len(self._descending)
        self.heaviest = np.flatnonzero(weights > self.weight_after(fewest))

    def weight_after(self, count: int) -> float:
        """Return the weight of the first slice after the `count` heaviest."""
        return float(self._descending[count]) if count < self.occupied else 0.0

    def slices_over(self, cutoff: float) -> np.ndarray:
        """List the slices over a weight, and others if those are too few."""
        heavier = np.flatnonzero(self.weights > cutoff)
        others = np.flatnonzero(self.weights[: self.fewest] <= cutoff)
        return np.sort(np.append(heavier, others[: max(0, self.fewest - len(heavier))]))


class _Trial:
    """A train at the goal's ranks, of a sample in which the light slices are added into buckets."""

    def __init__(
        self, source: Nonzeros, modes: list[_LongMode], goal: Goal, rng: Generator
    ) -> None:
        sample, self._probes = source.two_samples(rng)
        self._modes, self._salt, shape = modes, np.uint64(new_seed(rng)), list(source.shape)
        for mode in modes:
            shape[mode.number] = len(mode.heaviest) + Settings.BUCKETS
        goal = replace(goal, shape=tuple(shape))
        entries = self._hashed(sample, AlsSettings.UNBIASING, goal.shape).canonicalize()
        stand_in = SparseSource(*entries, goal.shape)
        train = positive_train(goal.shape, goal.caps, rng, goal.mode_ranks_at(goal.caps))
        train = exact_half_sweeps(stand_in, Sweeper(), train, AlsSettings.START_HALF_SWEEPS)
        self._train, self._captured = train, (train.norm() / (stand_in.norm() or 1)) ** 2
        # The train also fits its sample's noise, so its parts are weighed on a second sample.
        probes = self._hashed(self._probes, 1, goal.shape)
        self._products = real_products(probes.values, entries_at(train.normalized(), probes))

    def cutoff(self, mode: _LongMode) -> float:
        """Return a weight at and below which the slices can be left out, or 0 to keep them all."""
        # The fill extends the patterns of the slices that were kept, but cannot add another. So a
        # pattern in the light slices may be dropped only if it is small beside the error too.
        error = max(1 - self._captured, ROUNDING_OF_SQUARES)
        lost = Settings.LOST_PATTERN * min(1, error / (self._captured or 1))
        allowed = lost if self._share_in_light_patterns(mode) > lost else Settings.DROPPED_FIT
        total = self._products.sum()
        weights, count = mode.weights[self._probes.coords[mode.number]], mode.fewest
        while 2 * count < mode.occupied and total > 0:
            if abs(self._products @ (weights <= mode.weight_after(count))) <= allowed * total:
                return mode.weight_after(count)
            count *= 2
        return 0.0

    def _share_in_light_patterns(self, mode: _LongMode) -> float:
        """Return the train's share in the singular vectors that lie mostly in a mode's buckets.

        They are those of the core's two bonds, and of its factor. The largest share counts.
        """
        _, core, _ = Sweeper().walk(self._train.normalized(), keep_current, mode.number)
        slices, first = core.reduced, len(mode.heaviest)
        rows = None if core.factor is None else core.factor[first:]
        in_buckets = slices[first:] if rows is None else FactoredCore(rows, slices).array()

        def share_along(axis: int) -> float:
            columns = np.moveaxis(slices, axis, -1).reshape(-1, slices.shape[axis])
            squares, vectors = np.linalg.eigh(inner_products(columns, columns))
            if rows is not None and axis == 0:
                light = squares * squared(rows @ vectors.conj()).sum(axis=0)
            else:
                light = squared(np.tensordot(in_buckets, vectors, (axis, 0))).sum(axis=(0, 1))
            return float(light[2 * light > squares].sum())

        return max(map(share_along, (1, 2) if rows is None else (0, 1, 2)))

    def _hashed(self, sample: EntrySample, power: float, shape: Shape) -> engine.Entries:
        """Move the entries of light slices to their buckets, and divide by the chances' power."""
        coords, values = sample.coords.copy(), divide_by_chances(sample, power)
        for mode in self._modes:
            indices = sample.coords[mode.number]
            places = Slices((len(mode.weights),), {0: mode.heaviest}).renumbered(indices[None])[0]
            bits = _mixed(indices.astype(np.uint64) + self._salt + np.uint64(mode.number << 32))
            buckets = len(mode.heaviest) + (bits >> 33).astype(np.int32) % Settings.BUCKETS
            coords[mode.number] = np.where(places < 0, buckets, places)
            np.negative(values, out=values, where=(places < 0) & (bits >> 32 & 1 == 1))
        return engine.Entries(coords, values, shape)


def _mixed(keys: np.ndarray) -> np.ndarray:
    """Hash 64-bit keys as SplitMix64 does. The high bits are the well-mixed ones."""
    keys = (keys ^ keys >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    return (keys ^ keys >> 27) * np.uint64(0x94D049BB133111EB)
