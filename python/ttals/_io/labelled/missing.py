"""Counting a table's rows that lack a label or a value, and telling the user of them."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.feedback import warn
from ..errors import FileError
from .batches import Batch


class Group(NamedTuple):
    """The rows in which the same columns are marked."""

    rows: int
    first: int
    place: Callable[[], str]  # of the first, which is slow to find


class MarkedRows(dict[frozenset[str], Group]):
    """A group for each set of columns, so that a row with several marks counts once."""

    @classmethod
    def of(cls, marks: dict[str, np.ndarray], batch: Batch) -> "MarkedRows":
        found, names = cls(), [name for name, rows in marks.items() if rows.any()]
        left = np.flatnonzero(np.logical_or.reduce([marks[name] for name in names]))
        while len(left):
            row = int(left[0])
            marked = [name for name in names if marks[name][row]]
            is_alike = np.all([marks[name][left] == (name in marked) for name in names], axis=0)
            cell = batch.columns[marked[0]][row].as_py()
            found[frozenset(marked)] = Group(
                int(is_alike.sum()), row, partial(_place, batch.place, row, cell)
            )
            left = left[~is_alike]
        return found

    @property
    def count(self) -> int:
        return sum(group.rows for group in self.values())

    def add(self, columns: frozenset[str], group: Group) -> None:
        earlier = self.get(columns, group._replace(rows=0))
        first = min(earlier, group, key=lambda each: each.first)
        self[columns] = first._replace(rows=earlier.rows + group.rows)

    def extend(self, later: "MarkedRows", rows_before: int) -> None:
        for columns, group in later.items():
            self.add(columns, group._replace(first=rows_before + group.first))


def report_missing(missing: MarkedRows, total: int, drop: bool) -> None:
    by_column: Counter[str] = Counter()
    for columns, group in missing.items():
        by_column.update(dict.fromkeys(sorted(columns), group.rows))
    counts = ", ".join(f"{count:,} in {name!r}" for name, count in by_column.items())
    which = f"{missing.count:,} of {total:,} rows"
    if missing and not drop:
        place = min(missing.values(), key=lambda group: group.first).place()
        raise FileError(
            f"a label or a value is missing in {which} ({counts}), first in {place}; fill "
            "them in, or leave them out with drop_missing=True (--drop-missing)"
        )
    if missing.count == total:
        raise FileError(
            f"the table has no rows{' without a missing cell' * bool(missing)}, "
            "so its modes would have no labels"
        )
    if missing:
        warn(f"{which} were dropped, as a label or a value is missing ({counts})")


def _place(place_of: Callable[[int], str], row: int, cell: object) -> str:
    shown = f", as {cell.decode(errors='replace')!r}" if isinstance(cell, bytes) and cell else ""
    return place_of(row) + shown
