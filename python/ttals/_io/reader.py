"""Handing a file to its format's reader, and checking what comes back."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from .._base.checks import check_numbers
from .._base.labelling import Labelling
from .._base.memory import check_memory
from .._base.scalars import with_joined_parts
from .._base.types import PathLike, Shape
from .._tensors.sparse import SparseTensor, derived
from .binary.hdf5 import read_hdf5
from .binary.matlab import read_mat
from .binary.netcdf import read_netcdf
from .binary.npz import read_npy, read_npz
from .binary.zarr_store import is_zarr, read_zarr
from .contents import Contents, Options, Tensor
from .errors import FileError, check_sizes, naming_file
from .labelled.csv_table import suggesting_columns
from .labelled.parquet_table import ParquetTable, is_parquet_folder
from .labelled.rows import asked_names, open_table, read_rows
from .streams import Source, open_source
from .text.reading import read_text

Kind = TypeVar("Kind", bound=Tensor)

_READERS: dict[str, Callable[[Source, Options], Contents]] = {
    "text": read_text,
    "npy": read_npy,
    "npz": read_npz,
    "hdf5": read_hdf5,
    "netcdf": read_netcdf,
    "mat": read_mat,
}


def read_contents(path: PathLike, options: Options) -> Contents:
    with naming_file(path):
        if is_zarr(path):
            contents = read_zarr(path, options)
        elif is_parquet_folder(path):
            contents = read_rows(ParquetTable.of_folder(path), options)
        else:
            with open_source(path) as source:
                return read_source(source, options)
        return replace(contents, tensor=check_tensor(contents.tensor, options.shape))


def read_source(source: Source, options: Options) -> Contents:
    if source.kind == "parquet" or (source.kind == "text" and options.columns is not None):
        asked = asked_names(options.columns or (), options.value_column)
        contents = read_rows(open_table(source, asked), options)
    else:
        with suggesting_columns(source):
            contents = _READERS[source.kind](source, options)
    return replace(
        contents,
        tensor=check_tensor(contents.tensor, options.shape),
        format=" in ".join([contents.format, *reversed(source.layers)]),
    )


def check_new_shape(found: Shape, given: Shape | None, labelling: Labelling) -> None:
    if given not in (None, found) and labelling.labels:
        raise FileError(f"the file's labels fix its shape as {found}; leave shape out")
    if given is not None and len(given) != len(found):
        raise FileError(f"the shape {given} does not suit a tensor of shape {found}")


def check_tensor(tensor: Kind, shape: Shape | None) -> Kind:
    if isinstance(tensor, SparseTensor):
        if shape is None or shape == tensor.shape:
            return tensor
        check_new_shape(tensor.shape, shape, tensor._labelling)
        return cast(Kind, derived(tensor, tensor.values, shape, tensor._labelling))
    check_numbers("the tensor", np.empty(0, tensor.dtype))
    check_sizes(tensor.shape)
    if shape not in (None, tensor.shape):
        raise FileError(
            f"the array has shape {tensor.shape}, not {shape}; "
            "leave shape out, and reshape it afterwards (--reshape)"
        )
    if isinstance(tensor, np.ndarray) and tensor.dtype.names:  # records of two parts
        check_memory("the array", 2 * tensor.nbytes, "save it with a complex dtype")
        return cast(Kind, with_joined_parts(tensor))
    return tensor
