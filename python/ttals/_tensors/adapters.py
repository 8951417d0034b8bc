"""Taking in whatever the user passes. Other libraries' tensors need no import of them."""

import os
import sys
from typing import Any

import numpy as np

from .._base.checks import NOT_MISSING_DATA, check_real
from .._base.feedback import warn
from .._base.types import Shape
from .dense import DenseOperand
from .function import FunctionOperand, FunctionTensor
from .operand import Operand
from .sparse import SparseTensor

# Those by which a file's stored numbers differ from its values.
CODING_ATTRIBUTES = frozenset({"scale_factor", "add_offset", "_FillValue", "missing_value"})


def as_operand(tensor: Any) -> Operand:
    if isinstance(tensor, FunctionTensor):
        return FunctionOperand(tensor)
    if is_train(tensor):
        return tensor._as_operand()
    native = to_native(tensor)
    return native._store if isinstance(native, SparseTensor) else DenseOperand(native)


def is_train(obj: Any) -> bool:
    """Whether it is a TensorTrain, which this layer may not import."""
    return hasattr(obj, "_as_operand")


def to_native(obj: Any, keep_masks: bool = False) -> SparseTensor | np.ndarray:
    """`obj` as a SparseTensor, or as a real array that shares its memory where it can."""
    if isinstance(obj, SparseTensor):
        return obj
    if isinstance(obj, str | bytes | os.PathLike):
        raise TypeError(f"expected a tensor, not the path {obj!r}; open it with ttals.read first")
    if is_instance(obj, "scipy.sparse", "sparray", "spmatrix"):
        return _from_scipy(obj)
    if is_instance(obj, "sparse", "SparseArray"):
        return _from_pydata(obj)
    if is_instance(obj, "pyttb", "sptensor"):
        return _from_pyttb(obj)
    if is_instance(obj, "pyttb", "tensor"):
        return check_real("tensor", obj.data)
    if is_instance(obj, "torch", "Tensor"):
        return _from_torch(obj)
    if is_instance(obj, "h5py", "Dataset") and (unheeded := CODING_ATTRIBUTES & set(obj.attrs)):
        warn(f"the dataset's {min(unheeded)} was not applied; ttals.read would apply it")
    if is_instance(getattr(obj, "index", None), "pandas", "MultiIndex"):
        return _from_multiindex(obj)
    if keep_masks:
        return np.ma.array(obj) if isinstance(obj, list | tuple) else np.asanyarray(obj)
    return check_real("tensor", obj)


def from_library(coords: Any, values: Any, shape: Shape) -> SparseTensor:
    """Take entries whose repeated Booleans stay True, as in SciPy, pydata/sparse and PyTorch."""
    tensor = SparseTensor(coords, values, shape)
    return tensor.map(np.sign) if values.dtype == bool and tensor.nnz < len(values) else tensor


def is_instance(obj: object, module: str, *class_names: str) -> bool:
    """Test for a library's class without an import. If it was never imported, it is not one."""
    classes = (getattr(sys.modules.get(module), name, None) for name in class_names)
    return any(isinstance(cls, type) and isinstance(obj, cls) for cls in classes)


def _from_scipy(array: Any) -> SparseTensor:
    coo = array.tocoo()
    coords = coo.coords if hasattr(coo, "coords") else (coo.row, coo.col)  # before SciPy 1.13
    return from_library(np.stack(coords), coo.data, coo.shape)


def _from_pydata(array: Any) -> SparseTensor:
    if array.fill_value != 0:
        raise ValueError(f"the fill value must be 0, not {array.fill_value}: {NOT_MISSING_DATA}")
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
        return check_real("tensor", table)
    levels = {level: table.index.get_level_values(level) for level in range(table.index.nlevels)}
    return SparseTensor.from_columns({**levels, "values": table}, values="values")[0]


def _from_torch(tensor: Any) -> SparseTensor | np.ndarray:
    if tensor.device.type != "cpu":
        raise TypeError(
            f"the tensor is on {tensor.device}, but ttals runs on the CPU; pass x.cpu()"
        )
    if is_instance(tensor, "torch.masked", "MaskedTensor"):
        raise ValueError(f"tensor must not be a masked tensor: {NOT_MISSING_DATA}")
    if tensor.is_nested:
        raise TypeError("a nested tensor has no single shape; pad it to one first")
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
    return check_real("tensor", array)
