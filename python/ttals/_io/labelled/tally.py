"""Adding up rows by their labels, in memory that grows with the sums and not with the rows."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.memory import check_memory
from ..._base.types import Floats, Indices
from ..._sources.slices import distinct
from ..._tensors.columns import arrow_codes, import_arrow
from ..._tensors.sparse import SparseTensor, adopt

# Takes the Arrow labels that were found, and the positions of those that some row has. Returns the
# mode's labels, and the index in the mode of each that was found.
Ordering: TypeAlias = Callable[[Any, np.ndarray], tuple[np.ndarray, np.ndarray]]

FEWEST_MERGED = 1 << 21  # rows
GROWTH = 4  # between merges, so that all of them together take little longer than the last


class Coded(NamedTuple):
    """Rows with labels of their own. Each of the first two has an item for each mode."""

    codes: Sequence[np.ndarray]
    labels: Sequence[Any]  # Arrow arrays
    values: Floats


class Tally:
    def __init__(self, order: int) -> None:
        self._order, self._held, self._due = order, 0, FEWEST_MERGED
        self._pieces: list[Coded] = []

    def add(self, piece: Coded) -> None:
        if not len(piece.values):
            return
        self._pieces.append(piece)
        self._held += len(piece.values) + sum(map(len, piece.labels)) // self._order
        if self._held >= self._due:
            coords, labels, values = self._joined()
            sums = adopt(coords, values, list(map(len, labels)))
            self._pieces = [Coded(list(sums.coords), labels, sums.values)]
            self._held = sums.nnz + sum(map(len, labels)) // self._order
            self._due = max(FEWEST_MERGED, GROWTH * self._held)

    def labels(self, mode: int) -> Any:
        """Return the distinct labels that a mode has so far."""
        return import_arrow().concat_arrays([piece.labels[mode] for piece in self._pieces]).unique()

    def drop(self, mode: int, label: Any) -> None:
        """Take out the rows that have this label."""
        for at, (codes, labels, values) in enumerate(self._pieces):
            is_kept = codes[mode] != labels[mode].index(label).as_py()
            self._pieces[at] = Coded([each[is_kept] for each in codes], labels, values[is_kept])

    def tensor(self, orderings: Sequence[Ordering]) -> tuple[SparseTensor, list[np.ndarray]]:
        """Return the sums, and each mode's labels."""
        coords, found, values = self._joined()
        labels = []
        for codes, some, ordering in zip(coords, found, orderings, strict=True):
            final, indices = ordering(some, distinct(codes, len(some)))
            codes[:] = indices[codes]
            labels.append(final)
        return adopt(coords, values, list(map(len, labels))), labels

    def _joined(self) -> tuple[Indices, list[Any], Floats]:
        """Give up the pieces for one whose labels are those of all."""
        pieces, self._pieces = self._pieces, []
        count, each = sum(len(piece.values) for piece in pieces), 4 * self._order + 8
        cure = "choose fewer columns, or cut times to days"
        check_memory(f"adding up {count:,} rows", 3 * each * count, cure, each * count)
        coords, labels = np.empty((self._order, count), np.int32), []
        for mode, row in enumerate(coords):
            places, found = arrow_codes(
                mode, import_arrow().concat_arrays([piece.labels[mode] for piece in pieces])
            )
            labels.append(found)
            for piece in pieces:
                places.take(piece.codes[mode], out=row[: len(piece.values)], mode="clip")
                places, row = places[len(piece.labels[mode]) :], row[len(piece.values) :]
        return coords, labels, np.concatenate([piece.values for piece in pieces])
