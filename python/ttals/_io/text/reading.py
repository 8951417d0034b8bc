"""Reading a text file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ..._base.feedback import progress_bar, warn
from ..._base.types import Indices, Shape, Values
from ..._tensors.sparse import adopt
from ..contents import Contents, Options
from ..errors import FileError
from ..extent import Extent, settle
from ..listing import Listing, Spool
from ..pieces import Piece, check_room, join
from ..streams import Source
from .blocks import as_utf8, line_blocks, wide_encoding
from .headers import find_layout
from .layout import SEPARATORS, Layout
from .parsing import parse_blocks, parse_in_place, parsed_pieces


def read_text(source: Source, options: Options) -> Contents:
    with _rows(source, options) as (layout, blocks, bar):
        if source.file is not None and is_seekable_text(source):
            piece, extent = parse_in_place(source.file.fileno(), layout, bar.update)
            pieces = [piece]
        else:
            check_room(layout.dialect.order, layout.count or 0, dtype=layout.dialect.dtype)
            pieces, extent = parse_blocks(blocks, layout, layout.header_lines)
    return finish(pieces, extent, layout, options)


def list_text(source: Source, options: Options, spool: Spool) -> Listing | None:
    """List a sparse tensor's entries in bounded memory. Return None for a dense one."""
    with _rows(source, options) as (layout, blocks, _):
        if layout.dialect.order == 0:
            return None
        runs, extent = [], Extent.empty(layout.dialect.order, layout.header_lines)
        size = source.file and os.fstat(source.file.fileno()).st_size
        for piece, extent in parsed_pieces(blocks, layout, layout.header_lines):
            share_read = source.file.tell() / size if source.file and size else 1
            runs.append(spool(piece, layout.count or extent.entries / share_read))
    _check_count(extent.entries, layout)
    base, shape = _settle(extent, layout, options)
    listing = Listing(shape, runs, base)
    if not layout.mirror:
        return listing
    others = (_other_half(part.piece(), layout) for part in listing.parts())
    pieces = chain((part.piece() for part in listing.parts()), others)
    return Listing(shape, [spool(piece, 2 * extent.entries) for piece in pieces])


def is_seekable_text(source: Source) -> bool:
    """Whether any stretch of its lines can be read and parsed as it lies on disk."""
    return source.stream is source.file and wide_encoding(source.head) is None


@contextmanager
def _rows(source: Source, options: Options) -> Iterator[tuple[Layout, Iterator[memoryview], Any]]:
    """Yield what `open_rows` returns, and a progress bar that the blocks move as they are taken."""
    options.allow("base", "values", format="a text file")
    size = os.fstat(source.file.fileno()).st_size if source.file else None
    with progress_bar(options.progress, "reading", size, unit="B", unit_scale=True) as bar:

        def counted(block: memoryview) -> memoryview:
            bar.update(source.file.tell() - bar.n if source.file else len(block))
            return block

        layout, blocks = open_rows(source, options)
        yield layout, map(counted, blocks), bar


def open_rows(source: Source, options: Options) -> tuple[Layout, Iterator[memoryview]]:
    """The file's layout, and the lines below its header in blocks."""
    encoding = wide_encoding(source.head)
    blocks = line_blocks(as_utf8(source.stream, encoding) if encoding else source.stream)
    first = next(blocks, memoryview(b""))
    layout = find_layout(first, options.values, options.shape is not None)
    return layout, chain([first[layout.header_bytes :]], blocks)


def finish(pieces: list[Piece], extent: Extent, layout: Layout, options: Options) -> Contents:
    """The tensor of `pieces`, which may be only some of those that `extent` covers."""
    _check_count(extent.entries, layout)
    if layout.dialect.order == 0:
        options.allow(format="a dense tensor")
        _, values = join(pieces, np.empty(0, np.int32))
        by = "row by row" if layout.value_order == "C" else "column by column"
        array = _arrange(values[: layout.count], layout)
        return Contents(array, layout.format, f"values only, {by}")
    base, shape = _settle(extent, layout, options)
    coords, values = join(pieces, base)
    if layout.mirror:
        other_coords, other_values = _other_half((coords, values), layout)
        coords = np.ascontiguousarray(np.hstack([coords, other_coords]))
        values = np.hstack([values, other_values])
    return Contents(adopt(coords, values, shape), layout.format, _describe(layout, base))


def _settle(extent: Extent, layout: Layout, options: Options) -> tuple[Indices, Shape]:
    if options.base is not None:
        return settle(extent, layout.shape, options)
    base, shape = settle(extent, layout.shape, replace(options, base=layout.base))
    if layout.may_count_from_zero and layout.shape and base.all():
        to_the_end = np.subtract(layout.shape, extent.highest[:, 0])
        if to_the_end.all() and np.sum(to_the_end == 1) > np.sum(extent.lowest[:, 0] == 1):
            warn(
                "the indices were taken to count from 1, as Tensor Toolbox writes them, but they "
                "suit GenTen's count from 0 better; pass base=0 or base=1 (--base)"
            )
    return base, shape


def _other_half(piece: Piece, layout: Layout) -> Piece:
    """Mirror a matrix's entries that lie off its diagonal."""
    coords, values = piece
    apart = coords[0] != coords[1]
    return coords[::-1, apart], _mirrored(values[apart], layout)


def _mirrored(values: Values, layout: Layout) -> Values:
    return layout.mirror * (values.conj() if layout.is_hermitian else values)


def _check_count(found: int, layout: Layout) -> None:
    if layout.count is None or found == layout.count:
        return
    mismatch = f"the header states {layout.count:,} entries, but the file holds {found:,}"
    if found < layout.count:
        raise FileError(f"{mismatch}; it may be cut off", layout.header_lines)
    if layout.dialect.order > 0:
        raise FileError(mismatch, layout.header_lines)
    warn(f"{mismatch}; the rest were left out")  # as TACO and pyttb do, with dense values


def _arrange(values: Values, layout: Layout) -> Values:
    assert layout.shape is not None
    if not layout.mirror:
        return values.reshape(layout.shape, order=layout.value_order)
    # The lower triangle by columns. A skew-symmetric matrix leaves its diagonal out.
    columns, rows = np.triu_indices(layout.shape[0], 1 if layout.mirror < 0 else 0)
    matrix = np.zeros(layout.shape, values.dtype)
    matrix[columns, rows] = _mirrored(values, layout)
    matrix[rows, columns] = values
    return matrix


def _describe(layout: Layout, base: Indices) -> str:
    order, has_values, separator, _, has_parts = layout.dialect
    first = base[0] if (base == base[0]).all() else tuple(base.tolist())
    indices = f"{order} {'index' if order == 1 else 'indices'} from {first}"
    value = "then the value" if has_values else "no value (each is 1)"
    value += "'s real and imaginary parts" * has_parts
    names = f", named {', '.join(layout.names)}" if layout.names else ""
    return f"{indices}, {value}; separated by {SEPARATORS[separator]}{names}"
