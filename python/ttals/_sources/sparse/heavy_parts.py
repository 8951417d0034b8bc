"""Finding a sparse tensor's heaviest fibres, and the entries that a train fits worst."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Indices, Shape, Values
from ..._core.engine import engine

HASH_BITS = 13  # A pass adds up fibres in buckets, which are numbered by this many bits.


class Parts(NamedTuple):
    """Entries with their residuals, or fibres (by an index in each) with their squared norms."""

    coords: Indices
    weights: Values

    def heaviest(self, count: int) -> "Parts":
        """Keep those of the largest magnitude, in falling order. Of equals, the first are kept."""
        sizes, kept = np.abs(self.weights), np.arange(len(self.weights))
        if len(sizes) > count:
            kept = np.flatnonzero(sizes >= np.partition(sizes, -count)[-count])
        kept = kept[np.argsort(-sizes[kept], kind="stable")[:count]]
        return Parts(self.coords[:, kept], self.weights[kept])

    def hashes(self, mode: int) -> NDArray[np.uint64]:
        """Return the hash of the fibre along `mode` through each. See cpp/sparse/fibre_squares."""
        hashes = np.zeros(len(self.weights), np.uint64)
        for other, multiplier in enumerate(hash_multipliers(len(self.coords))):
            if other != mode:
                hashes += self.coords[other].astype(np.uint64) * multiplier
        return hashes

    def summed_along(self, mode: int, shape: Shape) -> "Parts":
        """Add up the weights of each fibre, and list the fibres in lexicographic order."""
        indices = list(self.coords)
        indices[mode] = np.zeros_like(indices[mode])
        return Parts(*engine.Entries(indices, self.weights, shape).canonicalize())


def joined(parts: Iterable[Parts]) -> Parts:
    coords, weights = zip(*parts, strict=True)
    return Parts(np.hstack(coords), np.hstack(weights))


def hash_multipliers(order: int) -> NDArray[np.uint64]:
    return np.random.PCG64(0).random_raw(order) | np.uint64(1)
