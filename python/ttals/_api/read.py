"""`read`: one way in for every format, in one process or on several."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from .._base.types import PathLike
from .._core.threads import thread_limit
from .._io.contents import Options, check_options, with_columns
from .._io.reader import read_contents
from .._mpi.communicator import together
from .._mpi.file_parts import open_part, own_slab
from .._tensors.sparse import SparseTensor


def read(
    path: PathLike,
    *,
    shape: Sequence[int] | None = None,
    base: int | Sequence[int] | None = None,
    values: bool = True,
    array: str | None = None,
    columns: Sequence[str] | None = None,
    value_column: str | None = None,
    drop_missing: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    comm: Any = None,
) -> SparseTensor | np.ndarray:
    """Read a tensor from a file, whose format is found from its content.

    The formats are FROSTT `.tns` and other tables of indices and values, Tensor Toolbox text,
    Matrix Market, `.npy`, `.npz`, `.mat`, HDF5, NetCDF, and CSV or Parquet with columns of labels,
    each plain or in gzip, bzip2, xz or zip; and zarr stores.

    Parameters
    ----------
    path : str or os.PathLike
        A file or a pipe, or "-" for standard input.
    shape : sequence of int, optional
        By default the one that the file states, or else each mode's largest index.
    base : 0, 1, or one of them for each mode, optional
        The file's first index. By default 1, or 0 if any index is 0.
    values : bool
        False if the rows have no column of values. Every value is then 1.
    array : str, optional
        Which array to read from a file that holds several.
    columns : sequence of str, optional
        For a table of labels, a column for each mode. "time:day", "time:hour" and "time:weekday"
        cut the column "time".
    value_column : str, optional
        The column to sum. By default the rows are counted.
    drop_missing : bool
        Leave out rows that lack a label or a value, with a warning in place of an error.
    threads : int, optional
        As for `decompose`.
    progress : bool, optional
        Whether to show a bar. By default, for a long read at a terminal or in a notebook.
    comm : mpi4py communicator, optional
        All its processes make this call, and each gets its own part, for `decompose` with `comm`.

    Returns
    -------
    SparseTensor or numpy.ndarray
        An array for a dense file: a read-only memory map where the format allows one. An
        indexed file is mapped too, and its entries are checked when they are first used.
        A file's labels are in `names` and `labels`. An array that can be neither mapped nor held
        stays in its file, behind an object that `decompose` reads block by block.

    Raises
    ------
    ValueError
        If the file is damaged or is not a tensor. The message gives the line and the cause.
    """

    def options() -> Options:
        plain = check_options(shape, base, values, array, progress)
        return with_columns(plain, columns, value_column, drop_missing)

    if comm is None:
        with thread_limit(threads):
            return cast(SparseTensor | np.ndarray, read_contents(path, options()).tensor)
    with together(comm, "read", threads) as team:
        return own_slab(open_part(path, options(), team), team)
