"""A sparse tensor's entries where they lie, to be read in batches of bounded size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from .._base.labelling import Labelling
from .._base.scalars import value_type
from .._base.types import Indices, Shape, Values
from .._tensors.sparse import SparseTensor
from .pieces import Piece
from .scratch import Scratch, Spooled


@dataclass(frozen=True)
class Decoded:
    """A column of entries that must be decoded. It slices as an array does, like `Spooled`."""

    read: Callable[[range], Piece]
    column: int
    rows: range
    dtype: np.dtype

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, span: slice) -> "Decoded":
        return replace(self, rows=self.rows[span])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        coords, values = self.read(self.rows)
        return np.asarray([*coords, values][self.column], dtype or self.dtype)


Vector: TypeAlias = np.ndarray | Spooled | Decoded
Columns: TypeAlias = Sequence[Vector]  # the indices in each mode, and then the values
# Puts a piece aside, given about how many entries there will be in all.
Spool: TypeAlias = Callable[[Piece, float], Columns]

BATCH_BYTES = 80 << 20  # of entries in memory. Sorting them takes a few times as much.


@dataclass(frozen=True)
class Listing:
    """Runs of entries, in any order and with any repeats. Columns may have any type."""

    shape: Shape
    runs: list[Columns]
    base: Indices | None = None  # each mode's first index, 0 or 1
    is_logical: bool = False  # whether repeats add up as Booleans do
    labelling: Labelling = field(default_factory=Labelling)

    @classmethod
    def of(cls, coords: np.ndarray, values: np.ndarray, shape: Shape) -> "Listing":
        return cls(shape, [[*coords, values]])

    @classmethod
    def decoding(
        cls, read: Callable[[slice], Piece], count: int, shape: Shape, dtype: Any
    ) -> "Listing":
        """List entries that come a span at a time. A span is read once for all of its columns."""
        cached = lru_cache(1)(lambda rows: read(slice(rows.start, rows.stop)))
        types = map(np.dtype, [np.int32] * len(shape) + [dtype])
        return cls(shape, [[Decoded(cached, at, range(count), it) for at, it in enumerate(types)]])

    @classmethod
    def of_tensor(cls, tensor: SparseTensor, labelling: Labelling) -> "Listing":
        listing = cls.decoding(
            tensor._source.listed_in, tensor.nnz, tensor.shape, tensor._source.dtype
        )
        return replace(listing, labelling=labelling)

    @property
    def count(self) -> int:
        return sum(len(run[-1]) for run in self.runs)

    @property
    def dtype(self) -> np.dtype:
        return value_type(*(run[-1] for run in self.runs))

    @cached_property
    def batch_size(self) -> int:
        return max(1, BATCH_BYTES // (4 * len(self.shape) + self.dtype.itemsize))

    def parts(self) -> Iterator["Listing"]:
        """Cut it into consecutive listings of `batch_size` entries, and a last one of fewer."""
        runs: list[Columns] = []
        room = self.batch_size
        for run in self.runs:
            start = 0
            while start < len(run[-1]):
                runs.append([column[start : start + room] for column in run])
                start, room = start + room, room - len(runs[-1][-1])
                if room == 0:
                    yield replace(self, runs=runs)
                    runs, room = [], self.batch_size
        if runs:
            yield replace(self, runs=runs)

    def column(self, at: int) -> np.ndarray:
        """Read one mode's 0-based indices as int32, or (at N) the values as `dtype`."""
        dtype = np.dtype(np.int32) if at < len(self.shape) else self.dtype
        parts = [np.asarray(run[at]) for run in self.runs]
        whole = parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])
        column = np.require(whole, dtype, ["C_CONTIGUOUS", "ALIGNED"])
        is_based = at < len(self.shape) and self.base is not None and self.base[at]
        return column - np.int32(1) if is_based else column

    def read(self) -> tuple[list[Indices], Values]:
        """Read all of its columns. Those that need no change are not copied."""
        *coords, values = map(self.column, range(len(self.shape) + 1))
        return coords, values

    def piece(self) -> Piece:
        coords, values = self.read()
        return np.array(coords), values


def narrowest_index(size: int) -> type[np.uint16] | type[np.int32]:
    return np.uint16 if size <= 1 << 16 else np.int32


def spool_piece(scratch: Scratch, piece: Piece) -> Columns:
    """Put entries aside, with their indices, none of them negative, in a narrow type."""
    coords, values = piece
    narrow = (
        row.astype(narrowest_index(int(row.max(initial=0)) + 1), copy=False) for row in coords
    )
    return [*map(scratch.spool, narrow), scratch.spool(values)]
