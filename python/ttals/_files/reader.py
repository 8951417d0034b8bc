"""`read`: one way in for every format."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import TooLargeError, check_integer, check_real, check_shape
from .._mpi.team import together
from .._tensors.sparse import SparseTensor, adopt
from .._threads import thread_limit
from .._types import PathLike, Shape
from .contents import Contents, Options
from .errors import FileError, check_sizes
from .hdf5 import read_hdf5
from .matlab import read_mat
from .npy import read_npy
from .npz import read_npz
from .streams import open_source
from .text import read_text

_READERS = {"text": read_text, "npy": read_npy, "npz": read_npz, "hdf5": read_hdf5, "mat": read_mat}


def read(
    path: PathLike,
    *,
    shape: Sequence[int] | None = None,
    base: int | Sequence[int] | None = None,
    values: bool = True,
    array: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    comm: Any = None,
) -> SparseTensor | np.ndarray:
    """Read a tensor from a file, whose format is found from its content.

    The formats are FROSTT `.tns` and other tables of indices and values, Tensor Toolbox text,
    Matrix Market, `.npy`, `.npz`, `.mat` and HDF5, each plain or in gzip, bzip2, xz or zip.

    Parameters
    ----------
    path : str or path-like
        A file or a pipe, or "-" for standard input.
    shape : sequence of int, optional
        By default the one that the file states, or else each mode's largest index.
    base : 0, 1, or one of them for each mode, optional
        The file's first index. By default 1, or 0 if any index is 0.
    values : bool
        False if the rows have no column of values. Every value is then 1.
    array : str, optional
        Which array to read from an `.npz`, `.mat` or HDF5 file that holds several.
    threads : int, optional
        By default, every core that the process may use.
    progress : bool, optional
        Whether to show a bar. By default, for a long read at a terminal or in a notebook.
    comm : mpi4py communicator, optional
        All its ranks make this call, and each gets its own part, for `decompose` with `comm`.

    Returns
    -------
    SparseTensor or numpy.ndarray
        An array for a dense file: a read-only memory map where the format allows one.

    Raises
    ------
    ValueError
        If the file is damaged or is not a tensor. The message gives the line and the cause.
    """
    if comm is not None:
        from .._mpi.reading import open_part, own_slab  # it builds on this module

        with together(comm, "read", threads) as team:
            options = check_options(shape, base, values, array, progress)
            return own_slab(open_part(path, options, team), team)
    options = check_options(shape, base, values, array, progress)
    return read_contents(path, options, threads).tensor


def check_options(shape: Any, base: Any, values: Any, array: Any, progress: Any) -> Options:
    if isinstance(base, Iterable) and not isinstance(base, str):
        base = tuple(check_integer("each base", first, 0, 1) for first in base)
    elif base is not None:
        base = check_integer("base", base, 0, 1)
    if not isinstance(values, bool | np.bool_):
        raise TypeError(f"values must be True or False, not {values!r}")
    if not isinstance(array, str | None):
        raise TypeError(f"array must be the name of an array, not {array!r}")
    shape = None if shape is None else check_shape(shape)
    return Options(shape, base, bool(values), array, progress)


def check_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}")


def read_contents(path: PathLike, options: Options, threads: int | None) -> Contents:
    check_path(path)
    with thread_limit(threads), naming_file(path), open_source(path) as source:
        contents = _READERS[source.kind](source, options)
        return replace(
            contents,
            tensor=check_tensor(contents.tensor, options.shape),
            format=" in ".join([contents.format, *reversed(source.layers)]),
        )


@contextmanager
def naming_file(path: PathLike) -> Iterator[None]:
    """Put the file's name, and the line if there is one, before the cause of an error."""
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        yield
    except FileError as error:
        place = f"{name}, line {error.line}" if error.line else name
        raise ValueError(f"{place}: {error.cause}") from error.__cause__
    except (ValueError, TypeError) as error:
        kind = next(k for k in (TooLargeError, ValueError, TypeError) if isinstance(error, k))
        raise kind(f"{name}: {error}") from error


def check_tensor(
    tensor: SparseTensor | np.ndarray, shape: Shape | None
) -> SparseTensor | np.ndarray:
    if isinstance(tensor, SparseTensor):
        if shape is None or shape == tensor.shape:
            return tensor
        if len(shape) != len(tensor.shape):
            raise FileError(f"the shape {shape} does not suit a tensor of shape {tensor.shape}")
        return adopt(tensor.coords, tensor.values, shape)
    check_real("the tensor", tensor)
    check_sizes(tensor.shape)
    if shape not in (None, tensor.shape):
        raise FileError(
            f"the array has shape {tensor.shape}, not {shape}; "
            "leave shape out, and reshape it afterwards (--reshape)"
        )
    return tensor
