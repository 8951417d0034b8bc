"""The distance of a train from a sparse tensor, to roundoff.

Norms and an inner product give it only to 1e-8 of the tensor's norm. Here it is a sum of squares.
Each zero of the tensor has a shortest prefix that no nonzero shares. With right-orthonormal cores,
the train's norm under that prefix is the norm of the prefix's row.
"""

import math

import numpy as np

from .._base.scalars import value_type
from .._base.types import CoreArrays, Indices, Values
from . import linalg
from .gauge import norm, orthogonalize
from .tiling import row_blocks


def distance_from_entries(cores: CoreArrays, coords: Indices, values: Values) -> float:
    """`coords` is (N, nonzeros), in lexicographic order and without repeats."""
    if not len(values):
        return norm(cores)
    rows = np.ones((1, 1))  # for each distinct prefix so far
    starts_prefix, at_zeros = np.arange(len(values)) == 0, 0.0
    for core, indices in zip(orthogonalize(cores, 0), coords, strict=True):
        starts_longer = starts_prefix | (np.diff(indices, prepend=-1) != 0)
        parents = np.cumsum(starts_prefix[starts_longer]) - 1
        rows, outside = _extended(rows, core, parents, indices[starts_longer])
        starts_prefix, at_zeros = starts_longer, math.hypot(at_zeros, outside)
    return math.hypot(at_zeros, linalg.norm(rows[:, 0] - values))


def _extended(
    rows: Values, core: Values, parents: np.ndarray, slices: np.ndarray
) -> tuple[Values, float]:
    """Multiply each listed row by its slice. Also return the norm of all other such products."""
    left, size, right = core.shape
    is_used = np.bincount(slices, minlength=size) > 0
    places, used = np.cumsum(is_used)[slices] - 1, core[:, is_used].reshape(left, -1)
    outside = 0.0
    if not is_used.all():
        outside = linalg.norm(
            linalg.triangular_factor([rows]) @ core[:, ~is_used].reshape(left, -1)
        )
    extended = np.empty((len(parents), right), value_type(rows, core))
    for block in row_blocks(len(rows), used.shape[1]):
        products = (rows[block] @ used).reshape(block.stop - block.start, -1, right)
        listed = slice(*np.searchsorted(parents, (block.start, block.stop)))
        key = parents[listed] - block.start, places[listed]
        extended[listed], products[key] = products[key], 0
        outside = math.hypot(outside, linalg.norm(products))
    return extended, outside
