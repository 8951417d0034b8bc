"""How far a tensor is from a train in each slice of a mode."""

from collections.abc import Callable

import numpy as np

from .._base.refusals import BadValueError
from .._base.types import Floats
from .._core.tiling import Key
from .._sources.dense.chunked import ChunkedArray
from .._sources.sparse.nonzeros import STREAMED_ENTRIES
from .sparse import SparseTensor


def sparse_slice_distances(
    tensor: SparseTensor, mode: int, entries: Callable[[np.ndarray], Floats], own_norms: Floats
) -> Floats:
    """Subtract at the nonzeros. Elsewhere the distance is what is left of the slices' norms."""
    scale = max(tensor.norm(), own_norms.max()) or 1.0
    missed, rest = np.zeros(len(own_norms)), (own_norms / scale) ** 2
    for start in range(0, tensor.nnz, STREAMED_ENTRIES):
        coords, values = tensor._source.listed_in(slice(start, start + STREAMED_ENTRIES))
        model, slices = entries(coords.T) / scale, coords[mode]
        np.add.at(missed, slices, (values / scale - model) ** 2)
        np.subtract.at(rest, slices, model**2)
    return scale * np.sqrt(missed + np.maximum(rest, 0))


def dense_slice_distances(
    array: ChunkedArray, mode: int, block_at: Callable[[Key], Floats]
) -> Floats:
    """Subtract block by block, and leave unknown entries out."""
    distances = np.zeros(array.shape[mode])
    others = tuple(axis for axis in range(array.ndim) if axis != mode)
    for key, block in array.blocks():
        if np.isinf(block).any():
            raise BadValueError("the tensor holds an infinity; mark it as unknown with NaN")
        residual = np.nan_to_num(np.asarray(block - block_at(key), np.float64), copy=False)
        scale = np.abs(residual).max() or 1.0
        norms = scale * np.sqrt(np.square(residual / scale).sum(axis=others))
        distances[key[mode]] = np.hypot(distances[key[mode]], norms)
    return distances
