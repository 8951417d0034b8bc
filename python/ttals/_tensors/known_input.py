"""Finding the known entries in whatever the user passes to `complete`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.extras import is_instance
from .._base.labelling import Field, Labelling
from .._base.memory import check_memory
from .._base.refusals import BadTypeError, BadValueError
from .._sources.dense.chunked import ChunkedArray
from .._sources.known import KnownSource
from .._sources.sparse.nonzeros import SparseSource
from .adapters import bare, in_blocks, is_train
from .coordinates import labelling_of
from .function import FunctionTensor
from .sparse import SparseTensor, adopt


def known_entries(given: Any) -> tuple[KnownSource, Labelling]:
    if isinstance(tensor := bare(given), FunctionTensor) or is_train(tensor):
        raise BadTypeError(f"a {type(tensor).__name__} has no unknown entries; use decompose")
    native, labelling = with_unknown_entries(given)
    source = native._source if isinstance(native, SparseTensor) else known_in(native)
    check_no_repeats(source)
    if source.nnz == 0:
        raise BadValueError(
            "the tensor has no known entries, so there is nothing to complete it from"
        )
    if not isinstance(native, SparseTensor) and labelling.names and native.ndim > 1:
        labelling = _with_never_known_cells(labelling, source)
    return KnownSource(source), replace(labelling, is_completed=True)


def with_unknown_entries(given: Any) -> tuple[SparseTensor | ChunkedArray, Labelling]:
    """Take a tensor whose known entries are the stored ones, or else those that are not NaN."""
    tensor = bare(given)
    if is_instance(tensor, "sparse", "SparseArray"):  # whatever its fill value
        coo = tensor.asformat("coo")
        tensor = SparseTensor(coo.coords, coo.data, coo.shape)
    elif is_instance(getattr(tensor, "index", None), "pandas", "MultiIndex") and tensor.ndim == 1:
        tensor = given = in_blocks(tensor.dropna())
    return in_blocks(tensor), labelling_of(given)


def check_no_repeats(source: SparseSource) -> None:
    if source.repeats:
        raise BadValueError(
            f"{source.repeats:,} of the measurements repeat a position, and were added up, which "
            "suits counts but not known values; average them first, as with groupby(...).mean()"
        )


def _with_never_known_cells(labelling: Labelling, source: SparseSource) -> Labelling:
    """Record a grid's cells that no time step knows. They are a mask, unless chance explains them.

    If no mode is of times, the first stands for them, as it does in NetCDF's conventions.
    """
    shape, modes = source.shape, range(len(source.shape))
    time = next(filter(labelling.is_time, modes), 0)
    others = tuple(mode for mode in modes if mode != time)
    never_known = np.ones([shape[mode] for mode in others], bool)
    never_known[tuple(source.listed()[0][mode] for mode in others)] = False
    if not (count := np.count_nonzero(never_known)):
        return replace(labelling, never_known=None, is_masked=False)
    known_share = source.nnz / ((never_known.size - count) * shape[time])
    by_chance = never_known.size * (1 - known_share) ** shape[time]
    is_masked = bool(count > 2 * by_chance + 4 * math.sqrt(by_chance))
    return replace(labelling, never_known=Field(others, never_known), is_masked=is_masked)


def known_in(array: ChunkedArray) -> SparseSource:
    shape, coords, values, count = array.shape, [], [], 0
    for key, block in array.blocks():
        places = np.nonzero(~np.isnan(block))
        coords.append(
            np.array(places, np.int32) + np.array([[span.start] for span in key], np.int32)
        )
        values.append(block[places].astype(np.float64))
        if np.isinf(values[-1]).any():
            index = tuple(coords[-1][:, np.isinf(values[-1]).argmax()].tolist())
            raise BadValueError(f"the entry at {index} is infinite; mark it as unknown with NaN")
        size = (4 * len(shape) + 8) * (count := count + len(values[-1]))
        check_memory(f"{count:,} known entries", 2 * size, "complete a part of the array", size)
    return adopt(np.hstack(coords), np.hstack(values), shape)._source
