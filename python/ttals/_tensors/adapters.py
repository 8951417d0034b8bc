"""Taking in whatever the user passes. Other libraries' tensors need no import of them."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import NOT_MISSING_DATA, check_numbers, check_shape
from .._base.extras import is_instance
from .._base.feedback import warn
from .._base.labelling import Labelling
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import value_type
from .._base.types import Shape
from .._core.tiling import Key
from .._sources.dense.array import DenseSource
from .._sources.dense.chunked import HELD_BYTES, ChunkedArray, ChunkedSource
from .._sources.function.callable import FunctionSource
from .._sources.sparse.nonzeros import SparseSource
from .._sources.train_source import TrainSource
from .conventions import PACKING
from .function import FunctionTensor
from .sparse import SparseTensor, relabelled


def as_source(tensor: Any) -> SparseSource | DenseSource | FunctionSource | TrainSource:
    if isinstance(tensor, FunctionTensor):
        return FunctionSource(tensor.function, tensor.shape, tensor.hints, weights=tensor.weights)
    if is_train(tensor):
        return tensor._as_source()
    if (chunked := as_chunked(tensor)) is not None:
        is_small = chunked.nbytes <= HELD_BYTES
        return DenseSource(np.asarray(chunked)) if is_small else ChunkedSource(chunked)
    native = to_native(tensor)
    return native._source if isinstance(native, SparseTensor) else DenseSource(native)


def is_train(obj: Any) -> bool:
    """Whether it is a TensorTrain, which this layer may not import."""
    return hasattr(obj, "_as_source")


def in_blocks(tensor: Any) -> SparseTensor | ChunkedArray:
    """Return a sparse tensor as it is, and any array as blocks in which a mask becomes NaN."""
    if (chunked := as_chunked(tensor)) is not None:
        return chunked
    native = to_native(tensor, keep_masks=True)
    if isinstance(native, SparseTensor):
        return native
    return ChunkedArray(native.shape, native.dtype, native.__getitem__)


def as_chunked(obj: Any) -> ChunkedArray | None:
    """Wrap an array of h5py, netCDF4, zarr, dask or xarray, unless it lies in memory."""
    if isinstance(obj, ChunkedArray):
        return obj
    obj = without_dataset(obj)
    if is_instance(obj, "xarray", "DataArray", "Variable"):
        variable = getattr(obj, "variable", obj)
        if getattr(variable, "_in_memory", True) or _holds_sparse(variable):
            return None
        stored = variable.encoding.get("preferred_chunks") or {}
        chunks = variable.chunks or [np.max(stored.get(name, 1)) for name in variable.dims]
        return _chunked(variable, lambda key: variable[key].compute().data, chunks)
    if is_instance(obj, "netCDF4", "Variable"):
        return _chunked(
            obj, obj.__getitem__, None if isinstance(obj.chunking(), str) else obj.chunking()
        )
    if not all(hasattr(obj, name) for name in ("chunks", "shape", "dtype", "__getitem__")):
        return None
    is_stored = is_instance(obj, "h5py", "Dataset") or is_instance(obj, "zarr", "Array")
    if is_stored and (unheeded := PACKING & set(obj.attrs)):
        warn(f"the dataset's {min(unheeded)} was not applied; ttals.read of its file applies it")
    if is_instance(obj, "dask.array", "Array"):
        if np.isnan(obj.shape).any():
            raise BadValueError("the dask array's shape is unknown; call its compute_chunk_sizes()")
        return _chunked(obj, lambda key: obj[key].compute(), obj.chunks)
    return None if np.dtype(obj.dtype).shape else _chunked(obj, obj.__getitem__, obj.chunks)


def _chunked(array: Any, read: Callable[[Key], Any], chunks: Any) -> ChunkedArray:
    shape = check_shape(array.shape or ())
    is_packed = is_instance(array, "netCDF4", "Variable")  # whose dtype is not that of its values
    dtype = read((slice(0, 1),) * len(shape)).dtype if is_packed else array.dtype
    check_numbers("tensor", np.empty(0, dtype))
    return ChunkedArray(shape, dtype, read, chunks)


def _holds_sparse(variable: Any) -> bool:
    is_variable = is_instance(variable, "xarray", "Variable")  # whose `data` would load a file
    return is_variable and is_instance(variable._data, "sparse", "SparseArray")


def bare(obj: Any) -> Any:
    """Take the sparse array out of an xarray object, which would make it dense."""
    obj = without_dataset(obj)
    return obj.data if _holds_sparse(getattr(obj, "variable", obj)) else obj


def without_dataset(obj: Any) -> Any:
    """Take the only variable of an xarray Dataset."""
    if not is_instance(obj, "xarray", "Dataset"):
        return obj
    if len(obj.data_vars) != 1:
        raise BadTypeError(f"pass one of the Dataset's variables: {list(obj.data_vars)}")
    return next(iter(obj.data_vars.values()))


def to_native(obj: Any, keep_masks: bool = False) -> SparseTensor | np.ndarray:
    """`obj` as a SparseTensor, or as an array that shares its memory where it can."""
    if isinstance(obj := bare(obj), SparseTensor):
        return obj
    if (chunked := as_chunked(obj)) is not None:
        return chunked.unpacked()
    if isinstance(obj, str | bytes | os.PathLike):
        raise BadTypeError(
            f"expected a tensor, not the path {obj!r}; open it with ttals.read first"
        )
    if is_instance(obj, "scipy.sparse", "sparray", "spmatrix"):
        return _from_scipy(obj)
    if is_instance(obj, "sparse", "SparseArray"):
        return _from_pydata(obj)
    if is_instance(obj, "pyttb", "sptensor"):
        return _from_pyttb(obj)
    if is_instance(obj, "pyttb", "tensor"):
        return check_numbers("tensor", obj.data)
    if is_instance(obj, "torch", "Tensor"):
        return _from_torch(obj)
    if is_instance(getattr(obj, "index", None), "pandas", "MultiIndex"):
        return _from_multiindex(obj)
    if is_instance(obj, "pandas", "DataFrame", "Series") and _has_own_number_types(obj):
        obj = obj.to_numpy(value_type(*_column_types(obj)), na_value=np.nan)
    if is_instance(obj, "pandas", "DataFrame") and np.asarray(obj.iloc[:1]).dtype == object:
        raise BadTypeError(
            "a DataFrame is taken as a matrix, and so must hold only numbers; for a table of "
            "labels, use SparseTensor.from_columns, or pass frame.groupby(columns)[value].mean()"
        )
    if keep_masks:
        return np.ma.array(obj) if isinstance(obj, list | tuple) else np.asanyarray(obj)
    return check_numbers("tensor", obj)


def _has_own_number_types(frame: Any) -> bool:
    """True if NumPy would make objects of its numbers, as it does of nullable ones."""
    are_numbers = all(each.kind in "biufc" for each in _column_types(frame))
    return are_numbers and np.asarray(frame.iloc[:1]).dtype == object


def _column_types(frame: Any) -> set[Any]:
    return set(frame.dtypes) if frame.ndim == 2 else {frame.dtype}


def from_library(coords: Any, values: Any, shape: Shape) -> SparseTensor:
    """Take entries whose repeated Booleans stay True, as in SciPy, pydata/sparse and PyTorch."""
    tensor = SparseTensor(coords, values, shape)
    return tensor.map(np.sign) if values.dtype == bool and tensor.nnz < len(values) else tensor


def _from_scipy(array: Any) -> SparseTensor:
    coo = array.tocoo()
    coords = coo.coords if hasattr(coo, "coords") else (coo.row, coo.col)  # before SciPy 1.13
    return from_library(np.stack(coords), coo.data, coo.shape)


def _from_pydata(array: Any) -> SparseTensor:
    if array.fill_value != 0:
        raise BadValueError(f"the fill value must be 0, not {array.fill_value}: {NOT_MISSING_DATA}")
    coo = array.asformat("coo")
    return from_library(coo.coords, coo.data, coo.shape)


def _from_pyttb(tensor: Any) -> SparseTensor:
    # With no nonzeros, pyttb's subs have an arbitrary shape and type.
    coords = tensor.subs.T if tensor.vals.size else np.empty((len(tensor.shape), 0), np.int32)
    return SparseTensor(coords, tensor.vals.ravel(), tensor.shape)


def _from_multiindex(table: Any) -> SparseTensor | np.ndarray:
    """Make a mode of each level of a Series, as `groupby` returns one."""
    if table.ndim > 1:
        warn("the DataFrame was taken as a matrix; pass its stack() to make a mode of each level")
        return check_numbers("tensor", table)
    levels = {level: table.index.get_level_values(level) for level in range(table.index.nlevels)}
    tensor, _ = SparseTensor.from_columns({**levels, "values": table}, values="values")
    names = Labelling.of(table.index.names, ()).names
    return relabelled(tensor, replace(tensor._labelling, names=names))


def _from_torch(tensor: Any) -> SparseTensor | np.ndarray:
    if tensor.device.type != "cpu":
        raise BadTypeError(
            f"the tensor is on {tensor.device}, but ttals runs on the CPU; pass x.cpu()"
        )
    if is_instance(tensor, "torch.masked", "MaskedTensor"):
        raise BadValueError(f"tensor must not be a masked tensor: {NOT_MISSING_DATA}")
    if tensor.is_nested:
        raise BadTypeError("a nested tensor has no single shape; pad it to one first")
    tensor = tensor.detach()
    if "sparse" not in str(tensor.layout):
        return _torch_array(tensor.to_dense())
    coo = tensor.to_sparse_coo()
    # The public accessors need coalesce(), which adds duplicates in the tensor's own precision.
    coords, blocks = coo._indices().numpy(), _torch_array(coo._values())
    if blocks.ndim == 1:
        return from_library(coords, blocks, tuple(coo.shape))
    # A hybrid tensor stores a dense block over its last modes at each position.
    position, *within = np.nonzero(blocks)
    values = blocks[(position, *within)]
    return from_library(np.vstack([coords[:, position], *within]), values, tuple(coo.shape))


def _torch_array(tensor: Any) -> np.ndarray:
    try:
        array = tensor.numpy(force=True)
    except TypeError:  # bfloat16 and other narrow types that NumPy lacks
        wider = tensor.cfloat() if tensor.is_complex() else tensor.dequantize()
        array = wider.numpy(force=True)
    return check_numbers("tensor", array)
