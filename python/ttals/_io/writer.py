"""`write`: the file's suffix chooses its format."""

import os
from typing import Any

import numpy as np

from .._base.atomic import atomic_write
from .._base.checks import check_shape
from .._base.feedback import progress_bar
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import is_complex
from .._base.types import PathLike
from .._core.threads import thread_limit
from .._tensors.adapters import is_train, to_native
from .._tensors.coordinates import with_labelling
from .._tensors.sparse import SparseTensor
from .binary.archive import write_archive, write_array
from .binary.indexer import ONLY_SPARSE, write_indexed
from .binary.npz import members_for
from .compression import gzip_module
from .listing import Listing
from .text.writing import write_text

SUFFIXES = (".tns", ".tns.gz", ".npz", ".npy")

_GZIP_LEVEL = 2  # fast, and one that both isal and zlib have


def write(
    path: PathLike,
    tensor: Any,
    *,
    index: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> None:
    """Write a tensor so that `read` gives back its shape, and its values bit for bit.

    The file appears only once it is whole: a crash or a full disk leaves the old one as it was.

    Parameters
    ----------
    path : str or os.PathLike
        Its suffix chooses the format: `.tns` or `.tns.gz` (FROSTT text, for the nonzeros of a
        real tensor), `.npz` (binary, which reopens almost at once and keeps any labels), or
        `.npy` (dense).
    tensor : SparseTensor or array_like
        Or a tensor of SciPy, pydata/sparse, pyttb or PyTorch.
    index : bool
        Whether to store a sparse tensor's fibre indexes with it, in an `.npz` file. `decompose`
        then never passes over the nonzeros of what `read` returns, however many they are.
    threads : int, optional
        As for `decompose`.
    progress : bool, optional
        Whether to show a bar. By default, for a long write at a terminal or in a notebook.
    """
    if is_train(tensor):  # which NumPy would silently make dense
        raise BadTypeError(
            "write is for whole tensors; use train.save, or for its entries train.to_dense(), "
            "train.to_xarray() or `ttals export`"
        )
    suffix = check_suffix(path, index)
    with thread_limit(threads):
        tensor, labelling = with_labelling(tensor)
        tensor = to_native(tensor)
        check_shape(tensor.shape)
        if suffix == ".npy" and isinstance(tensor, SparseTensor):
            raise BadValueError(
                "a .npy file holds a dense array, but the tensor is sparse; "
                "write .npz or .tns, or pass tensor.to_dense()"
            )
        if ".tns" in suffix and is_complex(getattr(tensor, "_source", tensor)):
            raise BadValueError("a .tns file cannot hold complex values; write .npz")
        if index:
            if not isinstance(tensor, SparseTensor):
                raise BadValueError(ONLY_SPARSE)
            return write_indexed(path, Listing.of_tensor(tensor, labelling), None, progress)
        with atomic_write(path) as file:
            if suffix == ".tns":
                write_text(file, tensor, progress)
            elif suffix == ".tns.gz":
                # With no name or time in it, the same tensor gives the same file.
                with gzip_module().GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as packed:
                    write_text(packed, tensor, progress)
            else:
                with progress_bar(progress, "writing", None, unit="B", unit_scale=True) as bar:
                    if suffix == ".npz":
                        write_archive(file, members_for(tensor, labelling), bar.update)
                    else:
                        write_array(file, tensor, bar.update)


def check_suffix(path: PathLike, index: bool) -> str:
    name = os.fsdecode(path)
    if not isinstance(index, bool | np.bool_):
        raise BadTypeError(f"index must be True or False, not {index!r}")
    if index and not name.lower().endswith(".npz"):
        raise BadValueError(f"only an .npz file can hold indexes, so {name} cannot; end it in .npz")
    for suffix in SUFFIXES:
        if name.lower().endswith(suffix):
            return suffix
    raise BadValueError(
        f"cannot tell which format to write {name} in; end it in {', '.join(SUFFIXES)}"
    )
