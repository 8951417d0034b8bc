"""`read`: one way in for every format, in one process or on several."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.types import PathLike
from .._files.contents import check_options
from .._files.reader import read_contents
from .._mpi.communicator import together
from .._mpi.file_parts import open_part, own_slab
from .._numerics.threads import thread_limit
from .._tensors.sparse import SparseTensor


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
        All its processes make this call, and each gets its own part, for `decompose` with `comm`.

    Returns
    -------
    SparseTensor or numpy.ndarray
        An array for a dense file: a read-only memory map where the format allows one. An
        indexed file is mapped too, and its entries are checked when they are first used.

    Raises
    ------
    ValueError
        If the file is damaged or is not a tensor. The message gives the line and the cause.
    """
    if comm is None:
        options = check_options(shape, base, values, array, progress)
        with thread_limit(threads):
            return read_contents(path, options).tensor
    with together(comm, "read", threads) as team:
        options = check_options(shape, base, values, array, progress)
        return own_slab(open_part(path, options, team), team)
