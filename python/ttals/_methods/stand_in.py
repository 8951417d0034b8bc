"""A small stand-in for a large sparse tensor, on which a start is cheap to find.

It is made from a sample of the entries, and has the tensor's leading subspaces but not its scale.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Shape
from .._core.chain import Canonical, Chain, Link, Side
from .._tensors.adapters import as_operand
from .._tensors.entry_sample import EntrySample
from .._tensors.slices import Slices
from .._tensors.sparse import SparseTensor, adopt

# Dividing values by their chances makes the sample unbiased, but lets the small ones swamp it with
# noise. Not dividing at all overrates the patterns that have large values. This power lies between.
UNBIASING = 0.75

FEWEST_ENTRIES = 8  # of the sample, for a slice to show anything of a pattern
MOST_DROPPED = 0.1  # of the squared norm, in each mode
FEWEST_SLICES = 1024


class StandIn:
    """The sample without its lightest slices, whose rows would be most of the work on the cores."""

    def __init__(self, sample: EntrySample, shape: Shape, rank: int) -> None:
        squares = _divided_by_chances(sample, 1 / 2) ** 2  # their sums estimate the tensor's
        kept = {
            mode: _heavy_slices(np.bincount(indices, squares, size), len(squares), 2 * rank)
            for mode, (indices, size) in enumerate(zip(sample.coords, shape, strict=True))
        }
        self.slices = Slices(shape, kept)
        coords = self.slices.renumbered(sample.coords)
        inside = coords.min(axis=0) >= 0
        values = _divided_by_chances(sample, UNBIASING)[inside]
        self.tensor = as_operand(adopt(coords.compress(inside, axis=1), values, self.slices.sizes))

    def at_full_size(self, train: Canonical) -> Canonical:
        """Put zeros in a train of the stand-in for the dropped slices. It stays canonical."""
        modes = range(len(train.chain), 0, -1)
        links = map(Link, map(partial(self.slices.padded, axis=0), train.chain.cores, modes))
        return Canonical(self.slices.padded(train.centre, 0, 0), Chain(Side.RIGHT, tuple(links)))


def reweighted(sample: EntrySample, shape: Shape) -> SparseTensor:
    """Make a stand-in with all of its slices."""
    return adopt(sample.coords, _divided_by_chances(sample, UNBIASING), shape)


def _divided_by_chances(sample: EntrySample, power: float) -> Floats:
    """Divide the values by this power of their chances, and by the largest of them."""
    unit = sample.values / (np.abs(sample.values).max(initial=0) or 1)
    return unit / sample.chances.of(sample.values) ** power


def _heavy_slices(weights: np.ndarray, entries: int, least: int) -> NDArray[np.int64]:
    """List in order the slices of one mode that are worth keeping."""
    order = np.argsort(weights, kind="stable")
    rising, total = weights[order], weights.sum()
    droppable = (rising <= FEWEST_ENTRIES * total / max(1, entries)) & (
        rising.cumsum() <= MOST_DROPPED * total
    )
    dropped = min(int(droppable.sum()), len(weights) - max(least, FEWEST_SLICES))
    return np.sort(order[max(0, dropped) :])
