"""How far a tensor is from a train in each slice of a mode."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from .._base.labelling import Field
from .._base.refusals import BadValueError
from .._base.scalars import as_values, squared
from .._base.types import Floats, Values
from .._core.linalg import norm
from .._core.tiling import Key
from .._sources.dense.chunked import ChunkedArray
from .._sources.sparse.nonzeros import STREAMED_ENTRIES
from .sparse import SparseTensor


def sparse_slice_distances(
    tensor: SparseTensor,
    mode: int,
    entries: Callable[[np.ndarray], Floats],
    scored: Mapping[int, np.ndarray],
    own_norms: Floats | None,
) -> tuple[Floats, float]:
    """Subtract at the stored entries, in the slices that `scored` marks. Also return their norm.

    Given the norms of the train's slices, the other entries count as zeros.
    """
    size = tensor.shape[mode]
    scale = max(tensor.norm(), 0 if own_norms is None else own_norms.max()) or 1.0
    missed, met, squares = np.zeros(size), np.zeros(size), 0.0
    for start in range(0, tensor.nnz, STREAMED_ENTRIES):
        coords, values = tensor._source.listed_in(slice(start, start + STREAMED_ENTRIES))
        for other, is_scored in scored.items():
            rows = is_scored[coords[other]]
            coords, values = coords[:, rows], values[rows]
        model, values = entries(coords.T) / scale, values / scale
        np.add.at(missed, coords[mode], squared(values - model))
        np.add.at(met, coords[mode], squared(model))
        squares += float(np.vdot(values, values).real)
    if own_norms is not None:
        missed += np.maximum((own_norms / scale) ** 2 - met, 0)
    return scale * np.sqrt(missed), scale * math.sqrt(squares)


def dense_slice_distances(
    array: ChunkedArray,
    mode: int,
    block_at: Callable[[Key], Floats],
    scored: Mapping[int, np.ndarray],
    nan_is_zero: bool,
) -> tuple[Floats, float]:
    """Subtract block by block, in the slices that `scored` marks. Also return their norm."""
    distances, size = np.zeros(array.shape[mode]), 0.0
    others = tuple(axis for axis in range(array.ndim) if axis != mode)
    for key, block in array.blocks():
        if (np.isinf(block) & ~np.isnan(block)).any():
            raise BadValueError("the tensor holds an infinity; mark it as unknown with NaN")
        block = _zeroed(block) if nan_is_zero else block
        for other, is_scored in scored.items():
            block = np.where(Field((other,), is_scored).spread_over(key), block, np.nan)
        misses = np.abs(_zeroed(block - block_at(key)))
        scale = misses.max() or 1.0
        norms = scale * np.sqrt(np.square(misses / scale).sum(axis=others))
        distances[key[mode]] = np.hypot(distances[key[mode]], norms)
        size = math.hypot(size, norm(_zeroed(block)))
    return distances, size


def _zeroed(block: np.ndarray) -> Values:
    """Put 0 for each unknown entry. NumPy's `nan_to_num` would keep a complex one's other part."""
    return np.where(np.isnan(block), 0, as_values(block))
