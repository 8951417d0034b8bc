"""Counting a table's rows, or summing a column, by the labels in others, a batch at a time."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.feedback import progress_bar, warn
from ..._base.labelling import Labelling
from ..._base.labels import WEEKDAYS, Meaning
from ..._core.threads import map_ahead
from ..._tensors.columns import MISSING, CodedColumn, arrow_codes, import_arrow, order_labels
from ..._tensors.sparse import relabelled
from ..contents import Contents, Options
from ..errors import FileError
from ..streams import Source
from . import dates
from .batches import Batch, ParquetTable, Table, listed, needs_columns
from .csv_table import CsvTable
from .tally import Coded, Tally


class Mode(NamedTuple):
    name: str
    column: Any
    cut: str | None = None  # one of dates.CUTS


class _First(NamedTuple):
    row: int
    place: Callable[[], str]  # It is slow to find.
    shown: str


@dataclass
class _Gaps:
    """The rows that lack a label or a value, counted by the set of the columns that do."""

    rows: Counter[frozenset[str]] = field(default_factory=Counter)
    firsts: dict[frozenset[str], _First] = field(default_factory=dict)

    def add(self, later: "_Gaps", before: int) -> None:
        self.rows += later.rows
        moved = {key: first._replace(row=before + first.row) for key, first in later.firsts.items()}
        self.firsts = moved | self.firsts


def open_table(source: Source, asked: Collection[Any]) -> Table:
    return (
        ParquetTable([(source.stream, {})]) if source.kind == "parquet" else CsvTable(source, asked)
    )


def asked_names(columns: Iterable[str], value: str | None = None) -> list[str | None]:
    """List the names by which a header is recognised."""
    return [*columns, *(name.rpartition(":")[0] for name in columns), value]


def read_rows(table: Table, options: Options) -> Contents:
    if options.columns is None:
        raise FileError(f"the file is {table.format}; {needs_columns(table.names)}")
    options.allow("columns", format="a table of labels")
    value, modes = options.value_column, find_modes(options.columns, table.names)
    wanted = [mode.column for mode in modes] + ([] if value is None else [value])
    check_columns(wanted, table.names)

    tally, gaps, doubts, rows = Tally(len(modes)), _Gaps(), _Gaps(), 0
    with progress_bar(
        options.progress, "reading", table.rows, unit=" rows", unit_scale=True
    ) as bar:
        batches = table.batches(list(dict.fromkeys(wanted)))
        for coded, missing, doubtful in map_ahead(partial(_coded, table, modes, value), batches):
            tally.add(coded)
            gaps.add(missing, rows)
            doubts.add(doubtful, rows)
            rows += (count := len(coded.values) + missing.rows.total())
            bar.update(count)
    firsts = list(gaps.firsts.values())
    for at, mode in enumerate(modes):
        keys = [key for key in doubts.rows if mode.column in key]
        if keys and table.is_missing_mark(mode.column, tally.labels(at)):
            tally.drop(at, table.doubtful_label(mode.column))
            for key in keys:
                gaps.rows[frozenset([mode.column])] += doubts.rows.pop(key)
                firsts.append(doubts.firsts[key])
    dropped = gaps.rows.total()
    _report(gaps.rows, firsts, kept := rows - dropped, options.drop_missing)

    tensor, labels = tally.tensor([partial(_mode_labels, table, mode) for mode in modes])
    tensor._source.repeats = 0 if value is None else kept - tensor.nnz
    meanings = [_meaning(table, mode) for mode in modes]
    how = "counted" if value is None else f"with {value!r} summed"
    return Contents(
        relabelled(tensor, Labelling.of((mode.name for mode in modes), labels, meanings)),
        table.format,
        f"{kept:,} rows, {how} by {', '.join(options.columns)}"
        + f"; {dropped:,} dropped" * (dropped > 0),
    )


def batch_column(table: Table, mode: Mode, batch: Batch, is_text: bool) -> CodedColumn:
    """Convert one batch's labels by themselves. With `is_text`, none is a number or a date."""
    codes, found = _codes(table, mode, batch)
    if not len(found) or (is_text and mode.cut is None):
        return CodedColumn(codes, found.to_numpy(zero_copy_only=False), False, Meaning())
    if mode.cut is None:
        return CodedColumn(codes, table.typed(mode.column, found), False, _meaning(table, mode))
    return _cut_coded(mode, codes, found)


def cut_column(mode: Mode, column: Any) -> CodedColumn:
    """Cut the times of a table in memory, as those of a file are."""
    arrow = import_arrow()
    times = column if isinstance(column, arrow.Array) else arrow.array(column, from_pandas=True)
    times = times.dictionary_decode() if hasattr(times, "dictionary") else times
    return _cut_coded(mode, *arrow_codes(mode.column, dates.cut(mode.column, times, str(mode.cut))))


def _cut_coded(mode: Mode, codes: np.ndarray, found: Any) -> CodedColumn:
    labels, indices = _cut_labels(mode, found, np.arange(len(found)))
    return CodedColumn(np.append(indices, MISSING)[codes], labels, False, Meaning())


def find_modes(specifications: Sequence[str], present: list[str]) -> list[Mode]:
    """A cut column's mode is named for the cut, unless another has that name."""
    modes = []
    for whole in specifications:
        column, _, cut = whole.rpartition(":")
        if whole in present or column not in present:
            modes.append(Mode(whole, whole))
        elif cut in dates.CUTS:
            is_taken = sum(other.rpartition(":")[2] == cut for other in specifications) > 1
            modes.append(Mode(whole if is_taken else cut, column, cut))
        else:
            raise FileError(f"a time can be cut to {', '.join(dates.CUTS)}, but not to {cut!r}")
    return modes


def check_columns(wanted: list[Any], present: list[str]) -> None:
    for name in wanted:
        if name not in present:
            raise FileError(f"the table has no column {name!r}; its columns are {listed(present)}")
        if present.count(name) > 1:
            raise FileError(f"the table has several columns named {name!r}; rename all but one")


def _coded(table: Table, modes: list[Mode], value: Any, batch: Batch) -> tuple[Coded, _Gaps, _Gaps]:
    """Number a batch's labels, and leave out the rows with a gap. Count those, and the doubtful."""
    codes, labels = zip(*(_codes(table, mode, batch) for mode in modes), strict=True)
    values = np.ones(len(codes[0])) if value is None else table.numbers(value, batch)
    if np.isinf(values).any():
        raise batch.error(int(np.isinf(values).argmax()), f"the value in {value!r} is infinite")
    lacking = {mode.column: each == MISSING for mode, each in zip(modes, codes, strict=True)}
    if value is not None:
        lacking[value] = np.isnan(values)
    is_kept = ~np.logical_or.reduce(list(lacking.values()))
    doubtful = {
        mode.column: is_kept & (each == code)
        for mode, each, found in zip(modes, codes, labels, strict=True)
        if not mode.cut
        and (mark := table.doubtful_label(mode.column))
        and (code := found.index(mark).as_py()) >= 0
    }
    if not is_kept.all():
        codes, values = tuple(each[is_kept] for each in codes), values[is_kept]
    return Coded(codes, labels, values), _counted(lacking, batch), _counted(doubtful, batch)


def _counted(marked: dict[str, np.ndarray], batch: Batch) -> _Gaps:
    gaps, names = _Gaps(), [name for name, rows in marked.items() if rows.any()]
    left = np.flatnonzero(np.logical_or.reduce([marked[name] for name in names]))
    while len(left):
        key = frozenset(name for name in names if marked[name][left[0]])
        is_alike = np.all([marked[name][left] == (name in key) for name in names], axis=0)
        gaps.rows[key] = int(np.count_nonzero(is_alike))
        row, left = int(left[0]), left[~is_alike]
        cell = next(batch.columns[name][row].as_py() for name in names if name in key)
        shown = (
            f", as {cell.decode(errors='replace')!r}" if isinstance(cell, bytes) and cell else ""
        )
        gaps.firsts[key] = _First(row, partial(batch.place, row), shown)
    return gaps


def _codes(table: Table, mode: Mode, batch: Batch) -> tuple[np.ndarray, Any]:
    """Return each row's place among the batch's labels, or MISSING; and those labels."""
    column = table.labels_in(mode.column, batch.columns[mode.column])
    is_cut_first = mode.cut is not None and import_arrow().types.is_temporal(column.type)
    codes, found = arrow_codes(
        mode.column, dates.cut(mode.column, column, str(mode.cut)) if is_cut_first else column
    )
    labels = table.cleaned(mode.column, found)
    if mode.cut is not None and not is_cut_first:
        if mark := table.doubtful_label(mode.column):  # Among times it is no label.
            compute = import_arrow().compute
            labels = compute.if_else(compute.equal(labels, mark), None, labels)
        labels = dates.cut(mode.column, labels, mode.cut)
    if labels is found:
        return codes, labels
    places, labels = arrow_codes(mode.column, labels)
    return np.append(places, np.int32(MISSING))[codes], labels


def _mode_labels(
    table: Table, mode: Mode, found: Any, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Call `order_labels` with the conversion that the column needs."""
    if mode.cut is not None:
        return _cut_labels(mode, found, used)
    return order_labels(
        found, table.is_ordered(mode.column), used, partial(table.typed, mode.column)
    )


def _cut_labels(mode: Mode, found: Any, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    convert = partial(dates.finish_cut, mode.column, part=str(mode.cut))
    labels, indices = order_labels(found, False, used, convert)
    return np.array(WEEKDAYS, object)[labels] if mode.cut == "weekday" else labels, indices


def _meaning(table: Table, mode: Mode) -> Meaning:
    return Meaning(cut_from=f"{mode.column}:{mode.cut}") if mode.cut else table.meaning(mode.column)


def _report(gaps: Counter[frozenset[str]], firsts: list[_First], kept: int, drop: bool) -> None:
    by_column: Counter[str] = Counter()
    for names, count in gaps.items():
        by_column.update(dict.fromkeys(sorted(names), count))
    counts = ", ".join(f"{count:,} in {name!r}" for name, count in by_column.items())
    which = f"{gaps.total():,} of {gaps.total() + kept:,} rows"
    if gaps and not drop:
        first = min(firsts, key=lambda each: each.row)
        raise FileError(
            f"a label or a value is missing in {which} ({counts}), first in "
            f"{first.place()}{first.shown}; fill them in, or leave them out with "
            "drop_missing=True (--drop-missing)"
        )
    if not kept:
        raise FileError(
            f"the table has no {'whole ' * bool(gaps)}rows, so its modes would have no labels"
        )
    if gaps:
        warn(f"{which} were dropped, as a label or a value is missing ({counts})")
