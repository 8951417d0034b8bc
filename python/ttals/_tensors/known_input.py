"""Finding the known entries in whatever the user passes to `complete`."""

from typing import Any

import numpy as np

from .._base.checks import check_real, check_shape
from .._base.memory import check_memory
from .._numerics.tiling import tiles
from .adapters import is_instance, is_train, to_native
from .function import FunctionTensor
from .sparse import SparseTensor
from .sparse_store import SparseStore

STEP = 1 << 20  # entries of an array that are looked at together


def known_entries(tensor: Any) -> SparseStore:
    if isinstance(tensor, FunctionTensor) or is_train(tensor):
        raise TypeError(f"a {type(tensor).__name__} has no unknown entries; use decompose")
    if is_instance(tensor, "sparse", "SparseArray"):  # whatever its fill value
        coo = tensor.asformat("coo")
        tensor = SparseTensor(coo.coords, coo.data, coo.shape)
    elif is_instance(getattr(tensor, "index", None), "pandas", "MultiIndex") and tensor.ndim == 1:
        tensor = tensor.dropna()
    native = to_native(tensor, keep_masks=True)
    store = native._store if isinstance(native, SparseTensor) else _known_in(native)
    if store.repeats:
        raise ValueError(
            f"{store.repeats:,} of the measurements repeat a position, and were added up, which "
            "suits counts but not known values; average them first, as with groupby(...).mean()"
        )
    if store.nnz == 0:
        raise ValueError("the tensor has no known entries, so there is nothing to complete it from")
    return store


def _known_in(array: np.ndarray) -> SparseStore:
    shape, coords, values, count = check_shape(array.shape), [], [], 0
    for key in tiles(shape, STEP):
        block = check_real("tensor", np.ma.getdata(array[key]))
        places = np.nonzero(~(np.isnan(block) | np.ma.getmask(array[key])))
        coords.append(
            np.array(places, np.int32) + np.array([[span.start] for span in key], np.int32)
        )
        values.append(block[places].astype(np.float64))
        if np.isinf(values[-1]).any():
            index = tuple(coords[-1][:, np.isinf(values[-1]).argmax()].tolist())
            raise ValueError(f"the entry at {index} is infinite; mark it as unknown with NaN")
        size = (4 * len(shape) + 8) * (count := count + len(values[-1]))
        check_memory(f"{count:,} known entries", 2 * size, "complete a part of the array", size)
    return SparseStore(np.hstack(coords), np.hstack(values), shape)
