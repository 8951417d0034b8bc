"""Finding the known entries in whatever the user passes to `complete`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.extras import is_instance
from .._base.labelling import Field, Labelling
from .._base.memory import check_memory
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import as_values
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

    Without a mode of times nothing is masked, since a whole missing fibre may be the gap to fill.
    """
    shape, labelling = source.shape, replace(labelling, never_known=None, is_masked=False)
    modes = [mode for mode, size in enumerate(shape) if size > 1]
    if times := list(filter(labelling.is_time, modes)):
        cells, is_beyond_chance = _never_known(source, times[0])
        return replace(labelling, never_known=cells, is_masked=is_beyond_chance)
    has_one_time = any(map(labelling.is_time, range(len(shape)))) or any(
        each.meaning.time_units or each.values.dtype.kind == "M"
        for each in labelling.coordinates.values()
    )
    if has_one_time:
        return replace(labelling, never_known=_never_known(source, None)[0])
    found = (_never_known(source, mode) for mode in modes)
    return replace(
        labelling, never_known=next((cells for cells, is_beyond in found if is_beyond), None)
    )


def _never_known(source: SparseSource, time: int | None) -> tuple[Field | None, bool]:
    """Return the cells, if any, and whether they are more than random gaps would leave."""
    others = tuple(mode for mode in range(len(source.shape)) if mode != time)
    cells = np.ones([source.shape[mode] for mode in others], bool)
    cells[tuple(source.listed()[0][mode] for mode in others)] = False
    count, steps = np.count_nonzero(cells), math.prod(source.shape) // cells.size
    by_chance = cells.size * (1 - source.nnz / ((cells.size - count) * steps)) ** steps
    return Field(others, cells) if count else None, bool(
        count > 2 * by_chance + 4 * math.sqrt(by_chance)
    )


def known_in(array: ChunkedArray) -> SparseSource:
    shape, coords, values, count = array.shape, [], [], 0
    for key, block in array.blocks():
        places = np.nonzero(~np.isnan(block))
        coords.append(
            np.array(places, np.int32) + np.array([[span.start] for span in key], np.int32)
        )
        values.append(as_values(block[places]))
        if np.isinf(values[-1]).any():
            index = tuple(coords[-1][:, np.isinf(values[-1]).argmax()].tolist())
            raise BadValueError(f"the entry at {index} is infinite; mark it as unknown with NaN")
        size = (4 * len(shape) + values[-1].itemsize) * (count := count + len(values[-1]))
        check_memory(f"{count:,} known entries", 2 * size, "complete a part of the array", size)
    return adopt(np.hstack(coords), np.hstack(values), shape)._source
