"""Handing a file to its format's reader, and checking what comes back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.checks import check_real
from .._base.types import PathLike, Shape
from .._tensors.sparse import SparseTensor, derived
from .binary.hdf5 import read_hdf5
from .binary.matlab import read_mat
from .binary.netcdf import read_netcdf
from .binary.npz import read_npy, read_npz
from .contents import Contents, Options
from .errors import FileError, check_sizes, naming_file
from .streams import Source, open_source
from .text.reading import read_text

_READERS: dict[str, Callable[[Source, Options], Contents]] = {
    "text": read_text,
    "npy": read_npy,
    "npz": read_npz,
    "hdf5": read_hdf5,
    "netcdf": read_netcdf,
    "mat": read_mat,
}


def read_contents(path: PathLike, options: Options) -> Contents:
    with naming_file(path), open_source(path) as source:
        return read_source(source, options)


def read_source(source: Source, options: Options) -> Contents:
    contents = _READERS[source.kind](source, options)
    return replace(
        contents,
        tensor=check_tensor(contents.tensor, options.shape),
        format=" in ".join([contents.format, *reversed(source.layers)]),
    )


def check_order(found: Shape, given: Shape | None) -> None:
    if given is not None and len(given) != len(found):
        raise FileError(f"the shape {given} does not suit a tensor of shape {found}")


def check_tensor(
    tensor: SparseTensor | np.ndarray, shape: Shape | None
) -> SparseTensor | np.ndarray:
    if isinstance(tensor, SparseTensor):
        if shape is None or shape == tensor.shape:
            return tensor
        check_order(tensor.shape, shape)
        return derived(tensor, tensor.values, shape)
    check_real("the tensor", tensor)
    check_sizes(tensor.shape)
    if shape not in (None, tensor.shape):
        raise FileError(
            f"the array has shape {tensor.shape}, not {shape}; "
            "leave shape out, and reshape it afterwards (--reshape)"
        )
    return tensor
