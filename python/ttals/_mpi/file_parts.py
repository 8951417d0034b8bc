"""Each process's part of a tensor file. The root opens it first, as only it may have a pipe."""

import warnings
from contextlib import ExitStack
from functools import reduce
from typing import Any

import numpy as np

from .._base.feedback import warn
from .._base.types import PathLike
from .._io.binary.archive import Archive
from .._io.binary.hdf5 import open_hdf5
from .._io.binary.indexed_layout import FORMAT
from .._io.binary.npz import is_indexed, labelled_from, read_binary, read_indexed, read_npy
from .._io.contents import Options
from .._io.errors import FileError, naming_file
from .._io.extent import Extent
from .._io.reader import check_tensor
from .._io.streams import Source, open_source
from .._io.text.reading import is_seekable_text
from .._sources.sparse.indexed import IndexedPart
from .._tensors.sparse import SparseTensor, relabelled, tensor_of
from .communicator import MpiTeam
from .lines import indivisible, read_own_lines
from .shares import balance

WORTH_A_WARNING = 1 << 26  # bytes of an array


def own_slab(tensor: SparseTensor | np.ndarray, team: MpiTeam) -> SparseTensor | np.ndarray:
    if isinstance(tensor, SparseTensor):
        return tensor
    if team.is_root and team.size > 1 and tensor.nbytes > WORTH_A_WARNING:
        _warn_of_poor_slabs(tensor, team.size)
    own = team.share(len(tensor))
    return tensor[own.start : own.stop]


def _warn_of_poor_slabs(array: np.ndarray, processes: int) -> None:
    if len(array) < processes:
        warn(
            f"an array is divided along its first mode, whose size of {len(array)} leaves some of "
            f"the {processes} MPI processes idle; use fewer, or make that mode longer (--reshape)"
        )
    elif not array.flags.c_contiguous:
        warn(
            "the file is in column-major order, so each MPI process has to page through all of it; "
            "save it in row-major order, with numpy.ascontiguousarray"
        )


def open_part(path: PathLike, options: Options, team: MpiTeam) -> SparseTensor | np.ndarray:
    """This process's share of a sparse tensor, or a map of all of a dense one, as yet unread."""
    with naming_file(path), ExitStack() as stack:
        if options.columns is not None:
            raise FileError(
                "the MPI processes cannot divide a table of labels; "
                "`ttals convert` it to .npz first"
            )
        if not team.is_root:  # its guesses are the root's, which warns of them
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore")
        source = stack.enter_context(open_source(path)) if team.is_root else None
        kind, is_plain = team.broadcast_from_root(
            (source.kind, _is_plain(source)) if source else ("", False)
        )
        if kind != "text" and not (is_plain and kind in ("npy", "npz", "hdf5")):
            raise indivisible()
        if is_plain:
            source = source or stack.enter_context(open_source(path))
            if len(set(team.gather((source.head, source.size)))) > 1:
                raise FileError("the MPI processes opened different files; all need the same one")
        if kind == "npy" and source is not None:
            mapped: Any = read_npy(source, options).tensor
            return check_tensor(mapped, options.shape)
        if kind == "npz" and source is not None:
            return _read_npz(source, options, team)
        return balance(_read_entries(source, is_plain, options, team), team)


def _is_plain(source: Source) -> bool:
    """Whether any process can seek to its own part."""
    return is_seekable_text(source) if source.kind == "text" else source.stream is source.file


def _read_entries(source: Source | None, is_plain: bool, options: Options, team: MpiTeam) -> Any:
    """Read the entries in this process's part of the file, as a SparseTensor."""
    if source is None or source.kind == "text":
        return read_own_lines(source, is_plain, options, team).tensor
    return _read_hdf5(source, options, team)


def _read_npz(source: Source, options: Options, team: MpiTeam) -> Any:
    archive = Archive(source.stream)
    if archive.label("format") != FORMAT or options.array is not None:
        raise indivisible()
    options.allow(format="an .npz file")
    if is_indexed(archive):
        whole = read_indexed(archive, source)
        own = team.share(whole.nnz)
        part = labelled_from(archive, tensor_of(IndexedPart(whole, slice(own.start, own.stop))))
        return check_tensor(part, options.shape)
    coords, values = archive.map("coords"), archive.map("values")
    if coords is None or values is None:
        raise indivisible()
    for name, member in ("coords", coords), ("values", values):
        archive.verify(name, member, team)
    own = team.share(values.size)
    entries: Any = check_tensor(read_binary(archive, slice(own.start, own.stop)), options.shape)
    return relabelled(balance(entries, team), entries._labelling)


def _read_hdf5(source: Source, options: Options, team: MpiTeam) -> SparseTensor:
    with open_hdf5(source) as file:
        if (coordinates := file.coordinates(options)) is None:
            raise indivisible()
        pieces, extent = coordinates.read(team.share(coordinates.count))
        return coordinates.tensor_of(pieces, reduce(Extent.then, team.gather(extent)))
