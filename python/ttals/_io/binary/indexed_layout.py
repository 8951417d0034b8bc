"""The members of an indexed file, and opening one. docs/formats.md gives the format."""

import math
import mmap
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._base.scalars import REAL, value_type
from ..._base.types import Floats, Shape
from ..._core.engine import engine
from ..._sources.sparse.entry_sample import Chances
from ..._sources.sparse.indexed import IndexedFile, MappedEntries, PackedEntries
from ..._sources.sparse.nonzeros import FibreArrays
from ..errors import FileError
from .archive import Archive

FORMAT = "ttals.sparse"
INDEXED_VERSION = 3
PLAIN_VERSION = 2  # It holds the entries and the indexes as plain arrays.

CENSUS_REGISTERS = 1024

# Opens a member, given its name, shape and type, with its checksums if it is to be checked.
OpenMember = Callable[[str, tuple[int | None, ...], Any], tuple[np.ndarray, np.ndarray | None]]


def checksums_of(name: str) -> str:
    return f"checksums_of_{name}"


def frames_of(name: str) -> str:
    return f"frames_of_{name}"


def bits_for(limit: int) -> int:
    """Count the bits that the numbers below `limit` need."""
    return max(0, limit - 1).bit_length()


def packed_index(
    member: OpenMember,
    shape: Shape,
    mode: int,
    fibres: int,
    count: int,
    table: Floats | None,
    dtype: np.dtype,
) -> FibreArrays:
    """Open one mode's index, of so many fibres and entries."""

    def blocks(rows: int) -> int:
        return -(-rows // engine.KEYS_PER_FENCE)

    def with_frames(name: str, rows: int, columns: int) -> engine.Stored:
        frames = engine.Stored(*member(frames_of(name), (blocks(rows), 1 + columns), np.uint64))
        return engine.Stored(*member(name, (None,), np.uint64), rows, frames)

    def with_width(name: str, width: int) -> engine.Stored:
        size = blocks(count) * engine.KEYS_PER_FENCE * width // 64
        return engine.Stored(*member(name, (size,), np.uint64), count, width)

    words = engine.key_words(shape, mode)
    stored = [
        with_frames(f"keys_{mode}", fibres, words),
        engine.Stored(*member(f"fences_{mode}", (blocks(fibres), words), np.uint32)),
        with_frames(f"starts_{mode}", fibres + 1, 1),
        with_width(f"slices_{mode}", bits_for(shape[mode])),
        engine.Stored(*member(f"values_{mode}", (count,), dtype))
        if table is None
        else with_width(f"values_{mode}", bits_for(len(table))),
    ]
    return FibreArrays(stored, table)


def open_indexed(archive: Archive, shape: Shape, name: str) -> IndexedFile:
    """Map the members, and check their types and sizes. Their contents are checked when used."""
    members, order = _Members(archive, len(shape)), len(shape)
    norm = float(members.small("norm", (), np.float64))
    if not norm >= 0:
        raise _damaged("norm")
    table = (
        members.small("value_table", (None,), np.float64)
        if "value_table" in archive.names
        else None
    )
    is_plain = archive.label("version") == PLAIN_VERSION
    entries, fibres, identity = (_open_plain if is_plain else _open_packed)(members, shape, table)
    start, probes = (
        members.entries(f"{sample}_", shape)
        if any(each.startswith(f"{sample}_") for each in archive.names)
        else None
        for sample in ("start", "probe")
    )
    census = members.small("census", (2, order - 1, CENSUS_REGISTERS), np.uint8)
    weights = {
        mode: members.vector(f"weights_{mode}", size, np.float32)
        for mode, size in enumerate(shape)
        if f"weights_{mode}" in archive.names
    }
    return IndexedFile(
        name, shape, members.dtype, norm, census, entries, start, probes, fibres, identity, weights
    )


def _open_packed(
    members: "_Members", shape: Shape, table: Floats | None
) -> tuple[PackedEntries, list[FibreArrays], list[np.ndarray]]:
    count = int(members.small("nnz", (), np.int64))
    counts = members.small("fibres", (len(shape),), np.int64)
    if not (min(1, count) <= counts.min() <= counts.max() <= count >= 0):
        raise _damaged("fibres")
    fibres = [
        packed_index(members.paged, shape, mode, int(counts[mode]), count, table, members.dtype)
        for mode in range(len(shape))
    ]
    keys, starts, slices, values = (
        f"{part}_{len(shape) - 1}" for part in ("keys", "starts", "slices", "values")
    )
    names = keys, frames_of(keys), starts, frames_of(starts), slices, values
    identity = [members.view(checksums_of(name), None, np.uint32) for name in names]
    identity += [] if table is None else [table]
    return PackedEntries(shape, count, fibres[-1]), fibres, identity


def _open_plain(
    members: "_Members", shape: Shape, table: Floats | None
) -> tuple[MappedEntries, list[FibreArrays], list[np.ndarray]]:
    entries = members.entries("", shape)
    fibres = [members.plain_index(mode, shape, entries.count, table) for mode in range(len(shape))]
    identity = [members.view(checksums_of(name), None, np.uint32) for name in ("coords", "values")]
    return entries, fibres, identity


def _damaged(name: str) -> FileError:
    return FileError(
        f"the indexed file is damaged: its {name!r} array has the wrong type, shape or values"
    )


class _Members:
    def __init__(self, archive: Archive, order: int) -> None:
        self._archive, last = archive, f"values_{order - 1}"
        is_packed = archive.label("version") != PLAIN_VERSION and last in archive.names
        self.dtype = value_type(archive.header(last)) if is_packed else REAL
        # The kernel's read-ahead helps a pass, but would read megabytes for each drawn fibre.
        self._for_passes, self._for_draws = archive.mapping(), archive.mapping()
        with suppress(AttributeError, OSError):
            self._for_draws.madvise(mmap.MADV_RANDOM)

    def small(self, name: str, shape: tuple[int | None, ...], dtype: Any) -> np.ndarray:
        """Load a member, and check it against the archive's own checksum."""
        return _checked(name, self._archive.load(name), shape, (dtype,))

    def view(
        self, name: str, shape: tuple[int | None, ...] | None, *dtypes: Any, drawn: bool = False
    ) -> np.ndarray:
        member = self._archive.map(name, self._for_draws if drawn else self._for_passes)
        if member is None or not member.flags.aligned:
            member = self._archive.load(name)
        return _checked(name, member, shape, dtypes)

    def checksums(self, name: str, member: np.ndarray, rows: int = 1) -> np.ndarray:
        pages = math.ceil(member.nbytes // rows / engine.PAGE_BYTES)
        return self.view(checksums_of(name), (rows, pages), np.uint32)

    def stored(self, name: str, member: np.ndarray, rows: int = 1) -> list[engine.Stored]:
        """Pair each of a member's rows with its checksums."""
        vectors = member.reshape(rows, member.size // rows)
        return list(map(engine.Stored, vectors, self.checksums(name, member, rows)))

    def vector(self, name: str, size: int, dtype: Any) -> tuple[np.ndarray, engine.Stored]:
        member = self.view(name, (size,), dtype)
        return member, self.stored(name, member)[0]

    def paged(
        self, name: str, shape: tuple[int | None, ...], *dtypes: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a member of an index, and its checksums."""
        member = self.view(name, shape, *dtypes, drawn=True)
        return member, self.checksums(name, member)[0]

    def entries(self, prefix: str, shape: Shape, drawn: bool = False) -> MappedEntries:
        order = len(shape)
        values = self.view(f"{prefix}values", (None,), self.dtype, drawn=drawn)
        coords = self.view(f"{prefix}coords", (order, len(values)), np.int32, drawn=drawn)
        columns = self.stored(f"{prefix}coords", coords, order)
        columns += self.stored(f"{prefix}values", values)
        if not prefix:
            return MappedEntries(shape, coords, values, columns)
        chances = Chances(*self.small(f"{prefix}chances", (2,), np.float64).tolist())
        if not (0 <= chances.floor <= 1 and 0 < chances.scale < math.inf):
            raise _damaged(f"{prefix}chances")
        return MappedEntries(shape, coords, values, columns, chances)

    def plain_index(self, mode: int, shape: Shape, count: int, table: Floats | None) -> FibreArrays:
        def stored(part: str, sizes: tuple[int | None, ...], *dtypes: Any) -> engine.Stored:
            return engine.Stored(*self.paged(f"{part}_{mode}", sizes, *dtypes))

        words = engine.key_words(shape, mode)
        fibres = len(self.view(f"keys_{mode}", (None, words), np.uint32))
        directory = [
            stored("keys", (fibres, words), np.uint32),
            stored("fences", (-(-fibres // engine.KEYS_PER_FENCE), words), np.uint32),
            stored("starts", (fibres + 1,), np.uint32, np.int64),
        ]
        if mode == len(shape) - 1 and table is None:
            return FibreArrays(directory + self.entries("", shape, drawn=True).columns[-2:])
        slices = stored("slices", (count,), np.uint16, np.int32)
        values = stored("values", (count,), np.float64 if table is None else np.uint16)
        return FibreArrays([*directory, slices, values], table)


def _checked(
    name: str, member: np.ndarray, shape: tuple[int | None, ...] | None, dtypes: tuple[Any, ...]
) -> np.ndarray:
    """Refuse a member of another type or shape. None stands for any size, or any shape."""
    sizes = member.shape if shape is None else shape
    fits = len(sizes) == member.ndim and all(
        wanted in (None, found) for wanted, found in zip(sizes, member.shape, strict=True)
    )
    if not (fits and member.dtype in dtypes and member.flags.c_contiguous):
        raise _damaged(name)
    return member
