"""Packing one mode's index, and writing members with the checksums of their pages."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._base.types import Floats, Shape
from ..._core.engine import engine
from ..scratch import Scratch, Spooled
from .archive import ArchiveWriter
from .indexed_layout import bits_for, checksums_of, frames_of


class IndexWriter:
    """Takes entries in the order of their fibres, and keeps them packed in a scratch file.

    A member's size comes before its items, and only one member can be open, so all must wait.
    """

    def __init__(self, shape: Shape, mode: int, scratch: Scratch) -> None:
        self._shape, self._mode, self._scratch = shape, mode, scratch
        self._keys = _Packer(scratch, engine.key_words(shape, mode), np.uint32)
        self._starts = _Packer(scratch, 1, np.uint64)
        self._slices = _Packer(scratch, 1, np.uint32, bits_for(shape[mode]))
        self._fences: list[Spooled] = []
        self._last_key: list[int] | None = None

    @property
    def fibres(self) -> int:
        return self._keys.rows

    @property
    def count(self) -> int:
        return self._slices.rows

    def add(self, entries: engine.Entries) -> Floats:
        """Add a batch of canonical entries. Return their values, in the order of the index."""
        keys, starts, slices, values = engine.list_fibres(entries, self._mode)
        if self._mode == len(self._shape) - 1:
            slices, values = entries.coords[-1], entries.values
        if len(keys):
            continued = int(keys[0].tolist() == self._last_key)  # The batches have cut a fibre.
            self._last_key, keys = keys[-1].tolist(), keys[continued:]
            fences = keys[-self.fibres % engine.KEYS_PER_FENCE :: engine.KEYS_PER_FENCE]
            self._fences.append(self._scratch.spool(fences.ravel()))
            self._keys.add(keys)
            starts += self.count
            self._starts.add(starts[continued:-1])
            self._slices.add(slices)
        return values

    def write_values(
        self,
        archive: ArchiveWriter,
        batches: Iterable[np.ndarray],
        count: int,
        dtype: np.dtype,
        table: Floats | None,
    ) -> None:
        """Write `count` values, or with a table their codes, in the order of the index."""
        name = f"values_{self._mode}"
        if table is None:
            return write_paged(archive, name, dtype, (count,), [batches])
        codes = _Packer(self._scratch, 1, np.uint32, bits_for(len(table)))
        for batch in batches:
            codes.add(batch)
        codes.write(archive, name)

    def write_fibres(self, archive: ArchiveWriter) -> None:
        """Write all but the values."""
        self._starts.add(np.array([self.count]))
        self._slices.write(archive, f"slices_{self._mode}")
        self._starts.write(archive, f"starts_{self._mode}")
        self._keys.write(archive, f"keys_{self._mode}")
        _copy(archive, f"fences_{self._mode}", np.uint32, self._fences, self._keys.columns)


class _Packer:
    """Packs rows as they come, a whole number of blocks at a time. See cpp/index/bit_table.hpp."""

    def __init__(
        self, scratch: Scratch, columns: int, dtype: Any, width: int | None = None
    ) -> None:
        self.rows, self.columns = 0, columns
        self._scratch, self._width = scratch, width
        self._waiting = np.empty((0, columns), dtype)
        self._words: list[Spooled] = []
        self._frames: list[Spooled] = []
        self._bits = 0

    def add(self, rows: np.ndarray) -> None:
        self.rows += len(rows)
        parts = self._waiting, rows.reshape(len(rows), self.columns)
        rows = np.concatenate(parts, dtype=self._waiting.dtype, casting="unsafe")
        whole = len(rows) - len(rows) % engine.KEYS_PER_FENCE
        self._pack(rows[:whole])
        self._waiting = rows[whole:].copy()

    def write(self, archive: ArchiveWriter, name: str) -> None:
        self._pack(self._waiting)
        _copy(archive, name, np.uint64, self._words)
        if self._width is None:
            _copy(archive, frames_of(name), np.uint64, self._frames, 1 + self.columns)

    def _pack(self, rows: np.ndarray) -> None:
        words, frames = engine.pack_rows(rows, self._width)
        self._words.append(self._scratch.spool(words))
        if self._width is None:
            frames[:, 0] += np.uint64(self._bits)
            self._frames.append(self._scratch.spool(frames.ravel()))
        self._bits += 64 * len(words)


def _copy(
    archive: ArchiveWriter, name: str, dtype: Any, parts: Sequence[Spooled], columns: int = 0
) -> None:
    """Write spooled vectors as one vector, or as a matrix with so many columns."""
    size = sum(map(len, parts))
    shape = (size // columns, columns) if columns else (size,)
    write_paged(archive, name, dtype, shape, [map(np.asarray, parts)])


def write_paged(
    archive: ArchiveWriter,
    name: str,
    dtype: Any,
    shape: Shape,
    rows: Iterable[Iterable[np.ndarray]],
) -> None:
    """Write a member, and then the checksums of each of its rows, which come in stretches."""
    checksums = []
    with archive.member(name, dtype, shape) as write:
        for stretches in rows:
            sums, unsummed = [], np.empty(0, np.uint8)
            for stretch in stretches:
                write(stretch)
                data = stretch.view(np.uint8)
                fill = -len(unsummed) % engine.PAGE_BYTES
                unsummed, data = np.append(unsummed, data[:fill]), data[fill:]
                if len(data):  # so the page before it is full
                    whole = len(data) - len(data) % engine.PAGE_BYTES
                    sums += [engine.page_checksums(unsummed), engine.page_checksums(data[:whole])]
                    unsummed = data[whole:].copy()
            checksums.append(np.concatenate([*sums, engine.page_checksums(unsummed)]))
    archive.add(checksums_of(name), np.array(checksums))
