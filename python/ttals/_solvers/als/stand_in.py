"""A small stand-in for a large sparse tensor, on which a start is cheap to find.

It is made from a sample of the entries, and has the tensor's leading subspaces but not its scale.
"""

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats, Shape
from ..._core.chain import Canonical
from ..._core.engine import engine
from ..._core.linalg import norm
from ..._sources.slices import Slices
from ..._sources.sparse.entry_sample import EntrySample
from ..._sources.sparse.nonzeros import SparseSource
from ..settings import AlsSettings as Settings


class StandIn:
    """The sample without its lightest slices, whose rows would be most of the work on the cores."""

    def __init__(self, sample: EntrySample, shape: Shape, rank: int) -> None:
        kept = {
            mode: _heavy_slices(weights, len(sample.values), 2 * rank)
            for mode, weights in enumerate(estimated_slice_weights(sample, shape))
        }
        self.slices = Slices(shape, kept)
        self.source = reweighted(sample, shape).within(self.slices)

    def at_full_size(self, train: Canonical) -> Canonical:
        """Put zeros in a train of the stand-in for the dropped slices. It stays canonical."""
        parts, factors = train.parts(), train.factors
        for mode, factor in enumerate(train.factors):
            if factor is None:  # The parts after the centre are listed from the last mode.
                parts[-mode] = self.slices.pad(parts[-mode], mode, 0)
            else:
                factors[mode] = self.slices.pad(factor, mode, 0)
        return Canonical.from_parts(parts, factors)


def reweighted(sample: EntrySample, shape: Shape) -> SparseSource:
    """Make a stand-in with all of its slices."""
    return SparseSource(sample.coords, divide_by_chances(sample, Settings.UNBIASING), shape)


def estimated_slice_weights(sample: EntrySample, shape: Shape) -> list[Floats]:
    """Estimate the squared norms of each mode's slices, up to a common factor."""
    unbiased = SparseSource(sample.coords, divide_by_chances(sample, 1 / 2), shape)
    return list(unbiased.slice_squares(range(len(shape)), 1).values())


def divide_by_chances(sample: EntrySample, power: float) -> Floats:
    """Divide the values by this power of their chances, and by their norm."""
    return engine.divide_by_chances(sample.values, *sample.chances, norm(sample.values) or 1, power)


def _heavy_slices(weights: np.ndarray, entries: int, least: int) -> NDArray[np.int64]:
    """List in order the slices of one mode that are worth keeping."""
    order = np.argsort(weights, kind="stable")
    rising, total = weights[order], weights.sum()
    is_light = rising <= Settings.FEWEST_SLICE_ENTRIES * total / max(1, entries)
    droppable = is_light & (rising.cumsum() <= Settings.MOST_DROPPED * total)
    dropped = min(int(droppable.sum()), len(weights) - max(least, Settings.FEWEST_SLICES))
    return np.sort(order[max(0, dropped) :])
