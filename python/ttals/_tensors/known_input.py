"""Finding the known entries in whatever the user passes to `complete`."""

from typing import Any

import numpy as np

from .._base.extras import is_instance
from .._base.labels import Labelling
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
    tensor = bare(given)
    if isinstance(tensor, FunctionTensor) or is_train(tensor):
        raise BadTypeError(f"a {type(tensor).__name__} has no unknown entries; use decompose")
    if is_instance(tensor, "sparse", "SparseArray"):  # whatever its fill value
        coo = tensor.asformat("coo")
        tensor = SparseTensor(coo.coords, coo.data, coo.shape)
    elif is_instance(getattr(tensor, "index", None), "pandas", "MultiIndex") and tensor.ndim == 1:
        tensor = given = in_blocks(tensor.dropna())
    native = in_blocks(tensor)
    source = native._source if isinstance(native, SparseTensor) else _known_in(native)
    if source.repeats:
        raise BadValueError(
            f"{source.repeats:,} of the measurements repeat a position, and were added up, which "
            "suits counts but not known values; average them first, as with groupby(...).mean()"
        )
    if source.nnz == 0:
        raise BadValueError(
            "the tensor has no known entries, so there is nothing to complete it from"
        )
    return KnownSource(source), labelling_of(given)


def _known_in(array: ChunkedArray) -> SparseSource:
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
