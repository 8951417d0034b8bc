"""Reading a text file."""

import mmap
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np

from ... import _text
from ..._base.feedback import progress_bar, warn
from ..._base.types import Floats, Indices
from ..._numerics.threads import map_ahead
from ..._tensors.sparse import adopt
from ..contents import Contents, Options
from ..errors import FileError
from ..extent import Extent, settle
from ..pieces import Piece, check_room, join
from ..streams import Source
from .blocks import as_utf8, line_blocks, wide_encoding
from .headers import find_layout
from .layout import SEPARATORS, Dialect, Layout

_HUGE_PAGE = 2 << 20


def read_text(source: Source, options: Options) -> Contents:
    options.allow("base", "values", format="a text file")
    size = os.fstat(source.file.fileno()).st_size if source.file else None
    with progress_bar(options.progress, "reading", size, unit="B", unit_scale=True) as bar:

        def counted(block: memoryview) -> memoryview:
            bar.update(source.file.tell() - bar.n if source.file else len(block))
            return block

        layout, blocks = open_rows(source, options)
        pieces, extent = parse_blocks(map(counted, blocks), layout.dialect, layout.header_lines)
    return finish(pieces, extent, layout, options)


def open_rows(source: Source, options: Options) -> tuple[Layout, Iterator[memoryview]]:
    """The file's layout, and the lines below its header in blocks."""
    encoding = wide_encoding(source.head)
    blocks = line_blocks(as_utf8(source.stream, encoding) if encoding else source.stream)
    first = next(blocks, memoryview(b""))
    layout = find_layout(first, options.values)
    return layout, chain([first[layout.header_bytes :]], blocks)


def parse_blocks(
    blocks: Iterable[memoryview], dialect: Dialect, lines_before: int = 0
) -> tuple[list[Piece], Extent]:
    """Parse consecutive blocks of whole lines, several at a time."""

    def parse(block: memoryview) -> tuple[Piece, Extent] | FileError:
        try:
            indices, values, count, lines, lowest, highest = _text.parse_rows(
                np.frombuffer(block, np.uint8), dialect, _allocate
            )
        except ValueError as error:
            line, cause = error.args
            return FileError(cause, line)
        return (indices[:, :count], values[:count]), Extent(count, lines, lowest, highest)

    pieces, extent = [], Extent.empty(dialect.order, lines_before)
    for parsed in map_ahead(parse, blocks):
        if isinstance(parsed, FileError):
            raise FileError(parsed.cause, extent.lines + (parsed.line or 0))
        pieces.append(parsed[0])
        extent = extent.then(parsed[1])
        check_room(dialect.order, extent.entries)
    return pieces, extent


def _allocate(order: int, capacity: int) -> Piece:
    """Pages straight from the system, which gets them back when freed; malloc would keep them."""
    size = capacity * (8 + 4 * order)
    spare = -size % _HUGE_PAGE if size > _HUGE_PAGE else 0  # whole huge pages spare many faults
    pages = mmap.mmap(-1, size + spare, flags=mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    values = np.frombuffer(pages, np.float64, capacity)
    indices = np.frombuffer(pages, np.uint8)[values.nbytes : size].view(np.int32)
    return indices.reshape(order, capacity), values


def finish(pieces: list[Piece], extent: Extent, layout: Layout, options: Options) -> Contents:
    """The tensor of `pieces`, which may be only some of those that `extent` covers."""
    _check_count(extent.entries, layout)
    if layout.dialect.order == 0:
        options.allow(format="a dense tensor")
        _, values = join(pieces, np.empty(0, np.int32))
        by = "row by row" if layout.value_order == "C" else "column by column"
        array = _arrange(values[: layout.count], layout)
        return Contents(array, layout.format, f"values only, {by}")
    base, shape = settle(extent, layout.shape, options)
    coords, values = join(pieces, base)
    if layout.mirror:
        apart = coords[0] != coords[1]
        coords = np.ascontiguousarray(np.hstack([coords, coords[::-1, apart]]))
        values = np.hstack([values, layout.mirror * values[apart]])
    return Contents(adopt(coords, values, shape), layout.format, _describe(layout, base))


def _check_count(found: int, layout: Layout) -> None:
    if layout.count is None or found == layout.count:
        return
    mismatch = f"the header states {layout.count:,} entries, but the file holds {found:,}"
    if found < layout.count:
        raise FileError(f"{mismatch}; it may be cut off", layout.header_lines)
    if layout.dialect.order > 0:
        raise FileError(mismatch, layout.header_lines)
    warn(f"{mismatch}; the rest were left out")  # as TACO and pyttb do, with dense values


def _arrange(values: Floats, layout: Layout) -> Floats:
    assert layout.shape is not None
    if not layout.mirror:
        return values.reshape(layout.shape, order=layout.value_order)
    # The lower triangle by columns. A skew-symmetric matrix leaves its diagonal out.
    columns, rows = np.triu_indices(layout.shape[0], 1 if layout.mirror < 0 else 0)
    matrix = np.zeros(layout.shape)
    matrix[columns, rows] = layout.mirror * values
    matrix[rows, columns] = values
    return matrix


def _describe(layout: Layout, base: Indices) -> str:
    order, has_values, separator, _ = layout.dialect
    first = base[0] if (base == base[0]).all() else tuple(base.tolist())
    indices = f"{order} {'index' if order == 1 else 'indices'} from {first}"
    value = "then the value" if has_values else "no value (each is 1)"
    names = f", named {', '.join(layout.names)}" if layout.names else ""
    return f"{indices}, {value}; separated by {SEPARATORS[separator]}{names}"
