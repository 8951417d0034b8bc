"""Other libraries' sparse forms, read a span of their entries at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.refusals import BadValueError
from ..._base.types import Shape
from ..._tensors.adapters import from_library
from ..._tensors.sparse import SparseTensor, checked_entries
from ..errors import FileError, reporting_damage
from ..listing import Listing, Spool
from ..pieces import check_room

STEP = 1 << 20


class Spans(NamedTuple):
    shape: Shape
    size: int  # in entries
    read: Callable[[slice], tuple[Any, Any]]  # a span's coordinates and values, unchecked

    def tensor(self) -> SparseTensor:
        check_room(len(self.shape), self.size)
        return from_library(*self.read(slice(0, self.size)), self.shape)

    def listing(self, spool: Spool) -> Listing:
        spans = (slice(start, min(start + STEP, self.size)) for start in range(0, self.size, STEP))
        pieces = (checked_entries(*self.read(span), self.shape)[:2] for span in spans)
        is_logical = self.read(slice(0, 0))[1].dtype == bool
        return Listing(self.shape, [spool(piece, self.size) for piece in pieces], None, is_logical)


def coordinate_spans(shape: Shape, coords: Sequence[np.ndarray], values: np.ndarray) -> Spans:
    if values.ndim != 1 or any(indices.shape != values.shape for indices in coords):
        raise FileError("the file is damaged: it must hold an index in each mode for each value")
    return Spans(shape, len(values), lambda span: ([row[span] for row in coords], values[span]))


def check_starts(starts: np.ndarray, entries: int) -> None:
    """Check a compressed matrix's row pointers, which SciPy's conversions follow blindly."""
    if not (starts[:-1] <= starts[1:]).all() or (starts[-1:] > entries).any():
        raise BadValueError("the starts of its rows are out of order or out of range")


def compressed_spans(
    format: str, shape: Shape, row_modes: list[int], starts: Any, columns: Any, values: Any
) -> Spans:
    """Read a CSR matrix whose rows run over some modes, and its columns over the others."""
    with reporting_damage(format):
        modes = row_modes + [mode for mode in range(len(shape)) if mode not in row_modes]
        sizes = [shape[mode] for mode in modes]
        row_shape, column_shape = sizes[: len(row_modes)], sizes[len(row_modes) :]
        starts = np.asarray(starts if row_modes else [0, len(values)], np.int64)
        if starts.shape != (math.prod(row_shape) + 1,) or starts[0] != 0:
            raise BadValueError("the starts of its rows do not suit its shape")
        check_starts(starts, min(len(columns), len(values)))

    def read(span: slice) -> tuple[np.ndarray, np.ndarray]:
        with reporting_damage(format):
            rows = starts.searchsorted(np.arange(span.start, span.stop), "right") - 1
            coords = list(np.unravel_index(rows, row_shape)) if row_modes else []
            coords += np.unravel_index(columns[span].astype(np.int64).ravel(), column_shape)
            return np.array(coords)[np.argsort(modes)], values[span]

    return Spans(shape, int(starts[-1]), read)
