"""Which slices of a sparse tensor's long modes the sweeps need.

Most slices of a mode of millions hold a few nonzeros and next to none of the fit, yet each costs a
sweep as much as a heavy one. So the sweeps run on the heaviest, and fill.py solves for the rest.

Light slices can still carry a pattern together. A trial finds out: it decomposes a sample in which
the light slices are added into a few buckets, with random signs. That is a CountSketch, which keeps
the weight of every pattern. The slices are then ranked by their norms, and the trial's train says
how many of them are needed.
"""

import numpy as np
from numpy.random import Generator

from ..._base.ranks import feasible_ranks, parameter_count
from ..._base.team import Team
from ..._base.types import Floats
from ..._core.chain import new_seed
from ..._core.engine import engine
from ..._core.gauge import unit_canonical
from ..._core.linalg import multiply
from ..._core.random_trains import positive_train
from ..._core.sweep import Sweeper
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
    least = max(Settings.FEWEST_SLICES, *goal.caps, *(rank or 0 for rank in mode_ranks))
    sizes = [min(size, entries) for size in source.shape]  # No more can hold an entry.
    modes = [mode for mode, size in enumerate(source.shape) if size > 2 * least]

    def is_worth_passes() -> bool:
        parameters = parameter_count(goal.caps, tuple(sizes), mode_ranks)
        is_large = parameters > max(Settings.SMALL_TRAIN, entries / Settings.ENTRIES_PER_PARAMETER)
        return is_large and max(sizes) > 2 * least

    if not is_worth_passes() or source.norm() == 0:
        return None
    weights = source.slice_weights(modes)
    long = [_LongMode(mode, weights[mode], least) for mode in modes]
    for each in long:
        sizes[each.mode] = len(each.falling)
    if not is_worth_passes():
        return None

    trial = _Trial(source, long, max(goal.caps), rng)
    cutoffs = team.broadcast_from_root([trial.cutoff(each) for each in long])
    if not any(cutoffs):
        return None
    kept = {each.mode: each.over(cutoff) for each, cutoff in zip(long, cutoffs, strict=True)}
    return Slices(
        source.shape, {m: some for m, some in kept.items() if len(some) < source.shape[m]}
    )


class _LongMode:
    """A mode's slices with their weights. The sweeps get at least `least` of them."""

    def __init__(self, mode: int, weights: Floats, least: int) -> None:
        self.mode, self.weights, self.least = mode, weights, least
        self.falling = np.sort(weights[weights > 0])[::-1]
        self.heavy = np.flatnonzero(weights > self.weight_after(least))

    def weight_after(self, count: int) -> float:
        """Return the weight of the first slice after the `count` heaviest."""
        return float(self.falling[count]) if count < len(self.falling) else 0.0

    def over(self, cutoff: float) -> np.ndarray:
        """List the slices over a weight, and others if those are too few."""
        heavier = np.flatnonzero(self.weights > cutoff)
        others = np.flatnonzero(self.weights[: self.least] <= cutoff)
        return np.sort(np.append(heavier, others[: max(0, self.least - len(heavier))]))


class _Trial:
    """A train of a sample with its light slices in buckets, and its worth on a second sample."""

    def __init__(self, source: Nonzeros, long: list[_LongMode], rank: int, rng: Generator) -> None:
        sample, self._probes = source.two_samples(rng)
        self._long, self._salt = long, np.uint64(new_seed(rng))
        shape = list(source.shape)
        for each in long:
            shape[each.mode] = len(each.heavy) + Settings.BUCKETS
        self._shape = tuple(shape)
        entries = self._hashed(sample, AlsSettings.UNBIASING).canonicalize()
        stand_in = SparseSource(*entries, self._shape)
        ranks = feasible_ranks([min(rank, Settings.TRIAL_RANK)] * (len(shape) + 1), self._shape)
        start = positive_train(self._shape, ranks, rng)
        train = exact_half_sweeps(stand_in, Sweeper(), start, AlsSettings.START_HALF_SWEEPS)
        self._cores, self._captured = train.cores(), (train.norm() / (stand_in.norm() or 1)) ** 2
        # Each probe's term of the inner product. The first sample's noise is independent of it.
        probes = self._hashed(self._probes, 1)
        self._terms = probes.values * entries_at(train.normalized(), probes)

    def cutoff(self, long: _LongMode) -> float:
        """Return a weight at and below which the slices can be left out, or 0 to keep them all."""
        total, allowed = self._terms.sum(), Settings.DROPPED_FIT
        # The fill extends the patterns of the slices that were kept, but cannot add another. So if
        # there is one, it must be small beside the error too.
        error = max(1 - self._captured, ROUNDING_OF_SQUARES) / (self._captured or 1)
        if self._share_in_light_patterns(long) > allowed * error:
            allowed *= min(1, error)
        weights, count = long.weights[self._probes.coords[long.mode]], long.least
        while 2 * count < len(long.falling) and total > 0:
            if abs(self._terms @ (weights <= long.weight_after(count))) <= allowed * total:
                return long.weight_after(count)
            count *= 2
        return 0.0

    def _share_in_light_patterns(self, long: _LongMode) -> float:
        """Return the train's share in the mode's singular vectors that lie mostly in buckets."""
        centre = unit_canonical(self._cores, long.mode)[long.mode]
        slices = centre.transpose(1, 0, 2).reshape(centre.shape[1], -1)
        squares, patterns = np.linalg.eigh(multiply(slices.T, slices))
        in_buckets = np.square(multiply(slices[len(long.heavy) :], patterns)).sum(axis=0)
        return float(in_buckets[2 * in_buckets > squares].sum())

    def _hashed(self, sample: EntrySample, power: float) -> engine.Entries:
        """Move the entries of light slices to their buckets, and divide by the chances' power."""
        coords, values = sample.coords.copy(), divide_by_chances(sample, power)
        for each in self._long:
            indices = sample.coords[each.mode]
            places = Slices((len(each.weights),), {0: each.heavy}).renumbered(indices[None])[0]
            bits = _mixed(indices.astype(np.uint64) + self._salt + np.uint64(each.mode << 32))
            buckets = len(each.heavy) + (bits >> 33).astype(np.int32) % Settings.BUCKETS
            coords[each.mode] = np.where(places < 0, buckets, places)
            np.negative(values, out=values, where=(places < 0) & (bits >> 32 & 1 == 1))
        return engine.Entries(coords, values, self._shape)


def _mixed(keys: np.ndarray) -> np.ndarray:
    """Hash 64-bit keys as SplitMix64 does. The high bits are the well-mixed ones."""
    keys = (keys ^ keys >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    return (keys ^ keys >> 27) * np.uint64(0x94D049BB133111EB)
