"""MATLAB files up to version 7. Those of version 7.3 are HDF5."""

from typing import Any

import numpy as np

from ..._base.extras import import_extra
from ..._tensors.adapters import to_native
from ..._tensors.sparse import SparseTensor
from ..contents import Contents, Options
from ..errors import FileError, reporting_damage
from ..streams import Source


def read_mat(source: Source, options: Options) -> Contents:
    options.allow("array", format="a .mat file")
    scipy_io = import_extra("scipy.io", "formats", "reading .mat files")
    with reporting_damage(".mat"):
        variables = scipy_io.whosmat(source.stream)
    name = options.pick_array([name for name, _, kind in variables if kind != "char"])
    with reporting_damage(".mat"):
        source.stream.seek(0)
        variable = scipy_io.loadmat(source.stream, variable_names=[name])[name]
        if hasattr(variable, "check_format"):
            variable.check_format()  # SciPy's conversions trust a sparse matrix's indices
    tensor = _from_toolbox(variable, name) if variable.dtype.names else to_native(variable)
    return Contents(tensor, f"MATLAB .mat, variable {name!r}")


def _from_toolbox(struct: Any, name: str) -> SparseTensor | np.ndarray:
    """Tensor Toolbox's `tensor` and `sptensor` objects, which are saved as their fields."""
    fields = set(struct.dtype.names)
    if struct.size != 1 or fields not in ({"data", "size"}, {"subs", "vals", "size"}):
        raise FileError(f"{name!r} is a struct, not an array; save the field that holds the tensor")
    record = struct.flat[0]
    with reporting_damage("Tensor Toolbox"):
        shape = tuple(int(size) for size in record["size"].ravel())
        if "data" in fields:
            return record["data"].reshape(shape, order="F")
        coords = record["subs"].reshape(-1, len(shape)).T.astype(np.int64) - 1
    return SparseTensor(coords, record["vals"].ravel(), shape)
