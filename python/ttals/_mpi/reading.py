"""Each rank's part of a tensor file. Rank 0 opens it first, as only it may have a pipe."""

import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._files.archive import Archive
from .._files.blocks import wide_encoding
from .._files.contents import Options
from .._files.errors import FileError, indivisible, naming_file
from .._files.hdf5 import read_hdf5
from .._files.npy import read_npy
from .._files.npz import FORMAT, read_binary
from .._files.reader import check_tensor
from .._files.streams import Source, open_source
from .._tensors.sparse import SparseTensor
from .._types import PathLike
from .._warn import warn
from .shares import balance
from .team import MpiTeam
from .text import read_own_lines

WORTH_A_WARNING = 1 << 26  # bytes of an array


def own_slab(tensor: SparseTensor | np.ndarray, team: MpiTeam) -> SparseTensor | np.ndarray:
    if isinstance(tensor, SparseTensor):
        return tensor
    if team.is_root and team.size > 1 and tensor.nbytes > WORTH_A_WARNING:
        _warn_of_poor_slabs(tensor, team.size)
    own = team.share(len(tensor))
    return tensor[own.start : own.stop]


def _warn_of_poor_slabs(array: np.ndarray, ranks: int) -> None:
    if len(array) < ranks:
        warn(
            f"an array is divided along its first mode, whose size of {len(array)} leaves some of "
            f"the {ranks} MPI ranks idle; use fewer ranks, or make that mode longer (--reshape)"
        )
    elif not array.flags.c_contiguous:
        warn(
            "the file is in column-major order, so each MPI rank has to page through all of it; "
            "save it in row-major order, with numpy.ascontiguousarray"
        )


def open_part(path: PathLike, options: Options, team: MpiTeam) -> SparseTensor | np.ndarray:
    """This rank's share of a sparse tensor, or a map of all of a dense one, as yet unread."""
    with naming_file(path), ExitStack() as stack:
        if not team.is_root:  # its guesses are the root's, which warns of them
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore")
        source = stack.enter_context(open_source(path)) if team.is_root else None
        kind, is_plain = team.agree((source.kind, _is_plain(source)) if source else ("", False))
        if kind != "text" and not (is_plain and kind in ("npy", "npz", "hdf5")):
            raise indivisible()
        if is_plain:
            source = source or stack.enter_context(open_source(path))
            if len(set(team.gather((source.head, source.size)))) > 1:
                raise FileError("the MPI ranks opened different files; all need the same one")
        if kind == "npy" and source is not None:
            return check_tensor(read_npy(source, options).tensor, options.shape)
        return balance(_read_entries(source, is_plain, options, team), team)


def _is_plain(source: Source) -> bool:
    """Whether any rank can seek to its own part."""
    is_wide = source.kind == "text" and wide_encoding(source.head) is not None
    return source.stream is source.file and not is_wide


def _read_entries(source: Source | None, is_plain: bool, options: Options, team: MpiTeam) -> Any:
    """Those in this rank's part of the file, as a SparseTensor."""
    if source is None or source.kind == "text":
        return read_own_lines(source, is_plain, options, team).tensor
    if source.kind == "hdf5":
        return read_hdf5(source, options, team).tensor
    return check_tensor(_read_npz(source, options, team), options.shape)


def _read_npz(source: Source, options: Options, team: MpiTeam) -> SparseTensor:
    archive = Archive(source.stream)
    if archive.label("format") != FORMAT or options.array is not None:
        raise indivisible()
    options.allow(format="an .npz file")
    return read_binary(archive, team)
