"""From a sparse tensor's file to an indexed one, without holding the tensor in memory."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from .._base.atomic import atomic_path
from .._base.disk import check_disk
from .._base.types import PathLike, Shape
from .._tensors.sparse import SparseTensor
from .binary.hdf5 import list_hdf5
from .binary.indexer import ONLY_SPARSE, Transform, least_bytes, write_indexed
from .binary.npz import list_npz
from .contents import Options
from .errors import FileError, naming_file
from .labelled.csv_table import suggesting_columns
from .listing import Columns, Listing, Spool, spool_piece
from .pieces import Piece
from .reader import check_new_shape, read_source
from .scratch import folder_of, scratch_file
from .streams import Source, open_source
from .text.reading import list_text


def convert_to_indexed(
    path: PathLike, options: Options, output: PathLike, log1p: Transform | None
) -> Shape:
    """Write the tensor at `path`, with the `log1p` of its values if given. Return its shape."""
    if os.path.isfile(path) and os.path.isfile(output) and os.path.samefile(path, output):
        with atomic_path(output) as draft:  # Windows replaces the input only once it is unmapped.
            return convert_to_indexed(path, options, draft, log1p)
    folder = folder_of(output)
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_file(folder))
        spooled = 0

        def spool(piece: Piece, expected: float) -> Columns:
            nonlocal spooled
            columns, spooled = spool_piece(scratch, piece), spooled + len(piece[1])
            to_come = max(0, expected - spooled) * sum(column.dtype.itemsize for column in columns)
            shape = tuple(piece[0].max(axis=1, initial=0).tolist())
            check_disk(folder, to_come + least_bytes(shape, expected))
            return columns

        with naming_file(path), open_source(path, folder) as source:
            listing = _listing(source, options, spool, folder)
        if log1p is not None:
            listing = replace(listing, labelling=listing.labelling.after_log1p())
        write_indexed(output, listing, log1p, options.progress, release=stack.close)
    return listing.shape


def _listing(source: Source, options: Options, spool: Spool, folder: Path) -> Listing:
    listing = None
    if options.columns is not None:
        pass  # rows are added up as they are read
    elif source.kind == "text":
        with suggesting_columns(source):
            listing = list_text(source, options, spool)
    elif source.kind == "hdf5":
        listing = list_hdf5(source, options, spool)
    elif source.kind == "npz":
        listing = list_npz(source, options, spool, folder)
    if listing is not None:
        check_new_shape(listing.shape, options.shape, listing.labelling)
        return replace(listing, shape=options.shape or listing.shape)
    # What is left is dense, mapped already, a table of labels, or what SciPy can only load whole.
    is_dense_text = source.kind == "text" and options.columns is None
    tensor = None if is_dense_text else read_source(source, replace(options, streams=True)).tensor
    if not isinstance(tensor, SparseTensor):
        raise FileError(ONLY_SPARSE)
    return Listing.of_tensor(tensor, tensor._labelling)
