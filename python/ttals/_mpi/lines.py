"""Dividing the lines of a text file among the processes."""

import io
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from .._base.feedback import progress_bar
from .._io.contents import Contents, Options
from .._io.errors import FileError
from .._io.extent import Extent
from .._io.pieces import Piece
from .._io.streams import Source
from .._io.text.blocks import line_blocks, next_line
from .._io.text.layout import Layout
from .._io.text.parsing import parse_blocks
from .._io.text.reading import finish, open_rows
from .communicator import MpiTeam


def read_own_lines(
    source: Source | None, is_plain: bool, options: Options, team: MpiTeam
) -> Contents:
    """Read this process's lines. In each round the processes parse consecutive runs of them."""
    options.allow("base", "values", format="a text file")
    header: Any = None
    blocks: Iterator[memoryview] = iter(())
    if source is not None and team.is_root:
        header, blocks = open_rows(source, options)
    layout: Layout = team.broadcast_from_root(header)
    if layout.dialect.order == 0:
        raise indivisible()

    rounds: Iterable[Iterable[memoryview]] = _dealt(blocks, team)
    size = None
    if source is not None and is_plain:
        own = _own_lines(source, layout.header_bytes, team)
        rounds, size = [line_blocks(io.BufferedReader(own))], own.remaining
    pieces: list[Piece] = []
    extent = Extent.empty(layout.dialect.order, layout.header_lines)
    progress = team.is_root and options.progress
    with progress_bar(
        progress, "reading the part of MPI process 0", size, unit="B", unit_scale=True
    ) as bar:

        def counted(block: memoryview) -> memoryview:
            bar.update(len(block))
            return block

        for run in rounds:
            parsed, extent = _parse_round(map(counted, run), layout, extent, team)
            pieces += parsed
            parsed.clear()  # so that `finish` can free them
    return finish(pieces, extent, layout, options)


def indivisible() -> FileError:
    return FileError(
        "MPI processes can divide only sparse text, and uncompressed .npy files, HDF5 coordinates "
        "and ttals's sparse .npz; run `ttals convert FILE out.npz` first, or `out.npy` if it is "
        "dense"
    )


def _parse_round(
    blocks: Iterable[memoryview], layout: Layout, extent: Extent, team: MpiTeam
) -> tuple[list[Piece], Extent]:
    """Parse these blocks, and number their lines once the earlier processes have counted theirs."""
    outcome: Extent | FileError
    try:
        pieces, outcome = parse_blocks(blocks, layout)
    except FileError as error:
        pieces, outcome = [], error
    for later in team.gather(outcome):
        if isinstance(later, FileError):
            raise FileError(later.cause, later.line and extent.lines + later.line)
        extent = extent.then(later)
    return pieces, extent


def _dealt(blocks: Iterator[memoryview], team: MpiTeam) -> Iterator[list[memoryview]]:
    """The root's blocks, one to each process a round."""
    while True:
        hand = list(islice(blocks, team.size))
        sizes = team.broadcast_from_root([len(block) for block in hand])
        if not sizes:
            return
        own = np.empty(sizes[team.process] if team.process < len(sizes) else 0, np.uint8)
        team.exchange([[np.frombuffer(block, np.uint8)] for block in hand], [[own]])
        yield [own.data] if own.size else []


def _own_lines(source: Source, header_bytes: int, team: MpiTeam) -> "_Stretch":
    """The lines that start in this process's share of the bytes below the header."""
    file: Any = source.stream
    own = team.share(source.size - header_bytes)
    start, stop = (
        next_line(file.fileno(), header_bytes + offset) if offset else header_bytes
        for offset in (own.start, own.stop)
    )
    file.seek(start)
    return _Stretch(file, stop - start)


class _Stretch(io.RawIOBase):
    """The next so many bytes of a file."""

    def __init__(self, file: Any, size: int) -> None:
        self._file = file
        self.remaining = size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(memoryview(buffer)[: self.remaining])
        self.remaining -= count
        return count
