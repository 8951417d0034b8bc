"""Arrays that are stored or computed in chunks, and are read a block of whole chunks at a time."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.checks import check_numbers, check_shape, is_integer
from ..._base.disk import NoRoomError, check_disk, reserve
from ..._base.labelling import Labelled, Labelling
from ..._base.memory import NEVER_REFUSED, check_memory
from ..._base.order import by_core, by_mode, is_own, own_order
from ..._base.refusals import BadTypeError
from ..._base.scalars import is_complex, nan_like, number_type, value_type
from ..._base.types import Order, Shape, Values
from ..._core.chain import Side
from ..._core.engine import engine
from ..._core.strided import unfold
from ..._core.tiling import Key, tiles
from ..contraction import trie_contraction
from ..protocols import Contract, zero_sums
from .array import DenseSource

BLOCK_ENTRIES = 1 << 22
FEWEST_BLOCKS = 16
HELD_BYTES = NEVER_REFUSED  # An array up to this size is read once, and kept in memory.


class ChunkedArray(Labelled):
    """`read` takes a slice for each mode. Each of `chunks` is a size, or lists every chunk's."""

    def __init__(
        self,
        shape: Shape,
        dtype: Any,
        read: Callable[[Key], Any],
        chunks: Sequence[Any] | None = None,
        labelling: Labelling | None = None,
    ) -> None:
        self.shape, self.dtype = check_shape(shape), number_type(np.dtype(dtype)).newbyteorder("=")
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize
        self._read, self._chunks = read, chunks or [1] * self.ndim
        self._labelling = labelling or Labelling()

    def blocks(self) -> Iterator[tuple[Key, np.ndarray]]:
        """Yield every block, in the order of the chunks. Masked entries become NaN."""
        return ((key, self.block(key)) for key in self._keys())

    def block(self, key: Key) -> np.ndarray:
        block = self._read(key)
        block = np.asanyarray(block.todense() if hasattr(block, "todense") else block)
        values = check_numbers("tensor", np.ma.getdata(block))
        if is_complex(values) and not is_complex(self):
            raise BadTypeError(
                f"the array's dtype is {self.dtype}, but it holds complex values; correct its dtype"
            )
        if not np.ma.is_masked(block):
            return values
        return np.where(np.ma.getmask(block), nan_like(values), values)

    def reading(
        self, read: Callable[[Key], Any], dtype: Any, labelling: Labelling
    ) -> "ChunkedArray":
        """Return another array with the same chunks."""
        return ChunkedArray(self.shape, dtype, read, self._chunks, labelling)

    def transpose(self, order: Order | None = None) -> "ChunkedArray":
        axes = order or own_order(self.ndim)[::-1]

        def read(key: Key) -> np.ndarray:
            return self.block(by_mode(key, axes)).transpose(axes)

        return ChunkedArray(
            by_core(self.shape, axes), self.dtype, read, by_core(self._chunks, axes)
        )

    def unpacked(self) -> np.ndarray:
        """Copy it where any entry is quick to reach: a scratch file with no name, unless small."""
        if self.nbytes <= HELD_BYTES:
            return np.asarray(self)
        if self.unpacking_problem() is not None:
            return np.asarray(self)  # This is refused if memory has no room either.
        with tempfile.TemporaryFile() as file:
            reserve(file.fileno(), self.nbytes)
            return self._copied_to(np.memmap(file, self.dtype, "r+", 0, self.shape))

    def unpacking_problem(self) -> str | None:
        """Say why the disk cannot take a copy, if it cannot."""
        try:
            check_disk(Path(tempfile.gettempdir()), self.nbytes, "a copy", self.nbytes)
        except NoRoomError as error:
            return error.strerror
        return None

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        check_memory("the array", self.nbytes, "ttals.decompose takes it as it is")
        return np.asarray(self._copied_to(np.empty(self.shape, self.dtype)), dtype)

    def __getitem__(self, key: Any) -> Any:
        """Read the part that integers and slices select."""
        parts = key if isinstance(key, tuple) else (key,)
        if len(parts) > self.ndim or not all(is_integer(p) or type(p) is slice for p in parts):
            raise IndexError(f"a chunked array takes up to {self.ndim} integers and slices")
        spans = [range(size)[part] for size, part in zip(self.shape, parts, strict=False)]
        box = [slice(0, size) for size in self.shape]
        within: list[Any] = []
        for mode, span in enumerate(spans):
            first, last = (span, span) if isinstance(span, int) else (span[0], span[-1])
            box[mode] = slice(min(first, last), max(first, last) + 1)
            within.append(0 if isinstance(span, int) else slice(None, None, span.step))
        return self.block(tuple(box))[tuple(within)]

    def __repr__(self) -> str:
        return f"<chunked array of shape {self.shape} and type {self.dtype}>"

    def _keys(self) -> Iterator[Key]:
        edges: list[Sequence[int]] = [
            range(0, size + chunk, chunk) if np.ndim(chunk) == 0 else [0, *accumulate(chunk)]
            for size, chunk in zip(self.shape, self._chunks, strict=True)
        ]
        largest = math.prod(
            min(size, int(np.max(chunk)))
            for size, chunk in zip(self.shape, self._chunks, strict=True)
        )
        entries = min(BLOCK_ENTRIES, max(self.size // FEWEST_BLOCKS, BLOCK_ENTRIES >> 6))
        for spans in tiles(tuple(len(each) - 1 for each in edges), entries // largest):
            bounds = [
                (each[span.start], min(each[span.stop], size))
                for each, span, size in zip(edges, spans, self.shape, strict=True)
            ]
            if all(start < stop for start, stop in bounds):
                yield tuple(slice(*pair) for pair in bounds)

    def _copied_to(self, array: np.ndarray) -> np.ndarray:
        for key, block in self.blocks():
            if not np.can_cast(block.dtype, array.dtype):  # Gaps in integers, or a wrong dtype.
                check_memory("the array", self.size * block.itemsize, "convert it to floats")
                array = array.astype(np.result_type(block, array))
            array[key] = block
        return array


class ChunkedSource(DenseSource):
    """Each product with the tensor is a pass over its blocks. The first also finds the norm."""

    def __init__(self, source: ChunkedArray) -> None:
        super().__init__(np.broadcast_to(np.uint8(0), source.shape))  # It gives only the sizes.
        self.chunked, self.dtype = source, value_type(source)

    def array(self) -> np.ndarray:
        return self._unpacked

    def reordered(self, order: Order) -> "ChunkedSource":
        return self if is_own(order) else ChunkedSource(self.chunked.transpose(order))

    def contraction(self) -> Contract:
        return trie_contraction(self._levels, self._cross)

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        total, indices = zero_sums(sketch, self.shape[sketch.mode], factor), sketch.indices()
        for key, block in self._blocks():
            others = key[: sketch.mode] + key[sketch.mode + 1 :]
            within = indices - np.array([span.start for span in others], np.int32)
            sizes = [span.stop - span.start for span in others]
            rows = np.flatnonzero(((within >= 0) & (within < sizes)).all(axis=1))
            span, source = key[sketch.mode], DenseSource(block)
            if factor is None:
                total[span] += source.sum_over(sketch, rows, within[rows], None)
            else:
                total += source.sum_over(sketch, rows, within[rows], factor[span])
        return total

    def _find_norm(self) -> float:
        return math.hypot(*(DenseSource(block).norm() for _, block in self.chunked.blocks()))

    def _subtract(self, left: Values, right: Values) -> float:
        distances = []
        for key, block in self._blocks():
            parts = (
                self._part(side, rows, key) for side, rows in zip(Side, (left, right), strict=True)
            )
            factors = (part.reshape(-1, part.shape[-1]) for part in parts)
            distances.append(engine.distance(unfold(block, *self._modes), *factors))
        return math.hypot(*distances)

    def _cross(self, side: Side, rows: Values) -> Values:
        own, other, rank = self._modes[side], self._modes[side.other], rows.shape[1]
        sums = np.zeros(
            (math.prod(self.shape[mode] for mode in other), rank), value_type(self, rows)
        )
        for key, block in self._blocks():
            thin = self._part(side, rows, key).reshape(-1, rank)
            part = self._part(side.other, sums, key)
            part += engine.multiply(unfold(block, other, own), thin).reshape(part.shape)
        return sums

    def _part(self, side: Side, rows: Values, key: Key) -> Values:
        """View those of a side's rows that meet a block, with an axis for each mode."""
        modes = self._modes[side]
        grid = rows.reshape(*(self.shape[mode] for mode in modes), rows.shape[1])
        return grid[tuple(key[mode] for mode in modes)]

    def _blocks(self) -> Iterator[tuple[Key, np.ndarray]]:
        norms = []
        for key, block in self.chunked.blocks():
            if self._norm is None:
                norms.append(DenseSource(block).norm())  # It refuses NaN.
            yield key, block
        self._norm = math.hypot(*norms) if self._norm is None else self._norm

    @cached_property
    def _unpacked(self) -> np.ndarray:
        return self.chunked.unpacked()
