"""A train as a lazy xarray.DataArray. Importing this module imports xarray."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
from xarray.core import indexing

from .._base.checks import MAX_AXES
from .._base.labelling import unused_name
from .._base.refusals import BadValueError
from .._tensors.conventions import time_encoding
from .label_index import as_pandas_index
from .restoring import restored, warn_of_filled_cells

if TYPE_CHECKING:
    from .train import TensorTrain


class LazyEntries(xarray.backends.BackendArray):  # type: ignore[misc]
    """It computes only the slices that are asked for."""

    def __init__(self, train: "TensorTrain") -> None:
        self.train, self.shape, self.dtype = train, train.shape, train.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._entries)

    def _entries(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [
            np.arange(*pick.indices(size)) if isinstance(pick, slice) else np.asarray(pick)
            for pick, size in zip(key, self.shape, strict=True)
        ]
        shape = [len(pick) for pick in picks if pick.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        part: Any = self.train._picked(list(map(np.atleast_1d, picks)))
        return np.asarray(restored(part)).reshape(shape)


def as_data_array(train: "TensorTrain") -> xarray.DataArray:
    if len(train.shape) > MAX_AXES:
        raise BadValueError(f"an array has at most {MAX_AXES} modes; take a part of the train")
    labelling = train._labelling
    warn_of_filled_cells(labelling)
    dimensions = labelling.dimensions(len(train.shape))
    fields = {dimensions[mode]: each for mode, each in labelling.label_fields().items()}
    fields |= {unused_name(name, dimensions): each for name, each in labelling.coordinates.items()}
    coordinates = {}
    for name, (modes, labels, meaning) in fields.items():
        index = as_pandas_index(labels.ravel(), meaning)
        coordinates[name] = xarray.Variable(
            [dimensions[mode] for mode in modes],
            index if len(modes) == 1 else index.to_numpy(copy=True).reshape(labels.shape),
            deepcopy(meaning.attributes),
            time_encoding(meaning),
        )
    entries = indexing.LazilyIndexedArray(LazyEntries(train))
    # This wrapper copies the entries before a write, as it does those of a file.
    values = xarray.Variable(
        dimensions, indexing.MemoryCachedArray(indexing.CopyOnWriteArray(entries))
    )
    return xarray.DataArray(
        values, coordinates, name=labelling.variable, attrs=deepcopy(dict(labelling.attributes))
    )
