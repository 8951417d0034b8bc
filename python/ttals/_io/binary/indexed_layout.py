"""The members of an indexed file, and opening one. docs/indexes.md gives the format."""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np

from ..._base.types import Floats, Shape
from ..._core.engine import engine
from ..._sources.sparse.entry_sample import Chances
from ..._sources.sparse.indexed import IndexedFile, MappedEntries
from ..._sources.sparse.nonzeros import FibreArrays
from ..errors import FileError
from .archive import Archive

FORMAT = "ttals.sparse"
INDEXED_VERSION = 2

CENSUS_REGISTERS = 1024


def checksums_of(name: str) -> str:
    return f"checksums_of_{name}"


def open_indexed(archive: Archive, shape: Shape, name: str) -> IndexedFile:
    """Map the members, and check their types and sizes. Their contents are checked when used."""
    members, order = _Members(archive), len(shape)
    norm = float(members.small("norm", (), np.float64))
    if not norm >= 0:
        raise _damaged("norm")
    entries = members.entries("", order)
    table = (
        members.small("value_table", (None,), np.float64)
        if "value_table" in archive.names
        else None
    )
    fibres = [members.fibres(mode, shape, len(entries.values), table) for mode in range(order)]
    start, probes = (
        members.entries(f"{sample}_", order)
        if any(each.startswith(f"{sample}_") for each in archive.names)
        else None
        for sample in ("start", "probe")
    )
    census = members.small("census", (2, order - 1, CENSUS_REGISTERS), np.uint8)
    sums = [members.view(checksums_of(part), None, np.uint32) for part in ("coords", "values")]
    return IndexedFile(name, shape, norm, census, entries, start, probes, fibres, sums)


def _damaged(name: str) -> FileError:
    return FileError(
        f"the indexed file is damaged: its {name!r} array has the wrong type, shape or values"
    )


class _Members:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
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

    def stored(self, name: str, member: np.ndarray, rows: int = 1) -> list[engine.Stored]:
        """Pair each of a member's rows with its checksums."""
        vectors = member.reshape(rows, member.size // rows)
        pages = math.ceil(vectors[0].nbytes / engine.PAGE_BYTES)
        sums = self.view(checksums_of(name), (rows, pages), np.uint32)
        return list(map(engine.Stored, vectors, sums))

    def entries(self, prefix: str, order: int, drawn: bool = False) -> MappedEntries:
        values = self.view(f"{prefix}values", (None,), np.float64, drawn=drawn)
        coords = self.view(f"{prefix}coords", (order, len(values)), np.int32, drawn=drawn)
        columns = self.stored(f"{prefix}coords", coords, order)
        columns += self.stored(f"{prefix}values", values)
        if not prefix:
            return MappedEntries(coords, values, columns)
        chances = Chances(*self.small(f"{prefix}chances", (2,), np.float64).tolist())
        if not (0 <= chances.floor <= 1 and 0 < chances.scale < math.inf):
            raise _damaged(f"{prefix}chances")
        return MappedEntries(coords, values, columns, chances)

    def fibres(self, mode: int, shape: Shape, count: int, table: Floats | None) -> FibreArrays:
        def stored(part: str, sizes: tuple[int | None, ...], *dtypes: Any) -> engine.Stored:
            name = f"{part}_{mode}"
            return self.stored(name, self.view(name, sizes, *dtypes, drawn=True))[0]

        words = engine.key_words(shape, mode)
        fibres = len(self.view(f"keys_{mode}", (None, words), np.uint32))
        directory = [
            stored("keys", (fibres, words), np.uint32),
            stored("fences", (-(-fibres // engine.KEYS_PER_FENCE), words), np.uint32),
            stored("starts", (fibres + 1,), np.uint32, np.int64),
        ]
        if mode == len(shape) - 1 and table is None:
            return FibreArrays(directory + self.entries("", len(shape), drawn=True).columns[-2:])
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
