"""A large sparse tensor's stand-in for the search: all of its entries in some random slices.

A sample of entries would bury the weaker patterns in noise. A sample of slices keeps each pattern
whole. Each slice is kept with a chance p that follows its squared norm, and is divided by the root
of p, so the singular values of every unfolding stay about the same (Frieze, Kannan and Vempala,
"Fast Monte-Carlo algorithms for finding low-rank approximations", 2004).
"""

import numpy as np
from numpy.random import Generator

from ..._base.types import Floats
from ..._sources.protocols import Nonzeros
from ..._sources.slices import Slices
from ..als.stand_in import estimated_slice_weights
from ..settings import ChoosingSettings as Settings

CALIBRATED_ON = 1 << 16  # The count of entries is estimated from this many of the sample's.


def sampled_slices(source: Nonzeros, entries: int, rng: Generator) -> tuple[Nonzeros, Slices]:
    """Keep as many slices of each mode as hold about this many entries."""
    if source.nnz <= entries or max(source.shape) <= Settings.FEWEST_SLICES:
        return source, Slices(source.shape)
    sample, _ = source.two_samples(rng)
    weights = estimated_slice_weights(sample, source.shape)
    stride = max(1, len(sample.values) // CALIBRATED_ON)
    coords, stands_for = sample.coords[:, ::stride], 1 / sample.chances.of(sample.values[::stride])
    count = float(Settings.FEWEST_SLICES)
    chances = [_chances(each, count) for each in weights]
    while (count := 1.25 * count) < max(source.shape):
        more = [_chances(each, count) for each in weights]
        kept = np.prod([each[at] for each, at in zip(more, coords, strict=True)], axis=0)
        if stride * kept @ stands_for > entries:
            break
        chances = more
    lists = [np.flatnonzero(_systematic(each, rng)) for each in chances]
    slices = Slices(source.shape, dict(enumerate(lists)))
    scales = [each[some] ** -0.5 for each, some in zip(chances, lists, strict=True)]
    return source.within(slices).scaled(scales), slices


def _chances(weights: Floats, count: float) -> Floats:
    """Return chances in proportion to the weights, but at most 1, that add up to `count`."""
    chances, is_open = np.ones(len(weights)), np.ones(len(weights), bool)
    while (left := count - (len(weights) - is_open.sum())) < np.count_nonzero(weights[is_open]):
        chances[is_open] = weights[is_open] * (left / weights[is_open].sum())
        if chances.max() <= 1:
            return chances
        is_open &= chances < 1
        chances[~is_open] = 1
    return np.where(weights > 0, 1.0, len(weights) <= count)


def _systematic(chances: Floats, rng: Generator) -> np.ndarray:
    """Mark each item with its chance, and as many in all as the chances add up to."""
    return np.diff(np.floor(chances.cumsum() + rng.random()), prepend=0) > 0
