"""Counting a table's rows, or summing a column, by the labels in others, a batch at a time."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.feedback import progress_bar
from ..._base.labelling import Labelling
from ..._base.labels import WEEKDAYS, Meaning
from ..._core.threads import map_ahead
from ..._tensors.columns import MISSING, CodedColumn, arrow_codes, import_arrow, order_labels
from ..._tensors.sparse import relabelled
from ..contents import Contents, Options
from ..errors import FileError
from ..streams import Source
from . import dates
from .batches import Batch, Table, listed, needs_columns
from .csv_table import CsvTable
from .missing import MarkedRows, report_missing
from .parquet_table import ParquetTable
from .tally import Coded, Tally


class Mode(NamedTuple):
    name: str
    column: Any
    cut: str | None = None  # one of dates.CUTS
    zone: str | None = None  # in which to cut times that have one; by default their own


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

    tally, gaps, doubts, rows = Tally(len(modes)), MarkedRows(), MarkedRows(), 0
    with progress_bar(
        options.progress, "reading", table.rows, unit=" rows", unit_scale=True
    ) as bar:
        batches = table.batches(list(dict.fromkeys(wanted)))
        for coded, missing, doubtful in map_ahead(partial(_coded, table, modes, value), batches):
            tally.add(coded)
            gaps.extend(missing, rows)
            doubts.extend(doubtful, rows)
            rows += (count := len(coded.values) + missing.count)
            bar.update(count)
    for at, mode in enumerate(modes):  # Only now can a doubtful label be judged.
        keys = [key for key in doubts if mode.column in key]
        if keys and table.is_missing_mark(mode.column, tally.labels(at)):
            tally.drop(at, table.doubtful_label(mode.column))
            for key in keys:
                gaps.add(frozenset([mode.column]), doubts.pop(key))
    report_missing(gaps, rows, options.drop_missing)
    kept, dropped = rows - gaps.count, gaps.count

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
    return _cut_coded(
        mode, *arrow_codes(mode.column, dates.cut(mode.column, times, str(mode.cut), mode.zone))
    )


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


def _coded(
    table: Table, modes: list[Mode], value: Any, batch: Batch
) -> tuple[Coded, MarkedRows, MarkedRows]:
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
    return (
        Coded(codes, labels, values),
        MarkedRows.of(lacking, batch),
        MarkedRows.of(doubtful, batch),
    )


def _codes(table: Table, mode: Mode, batch: Batch) -> tuple[np.ndarray, Any]:
    """Return each row's place among the batch's labels, or MISSING; and those labels."""
    column = table.labels_in(mode.column, batch.columns[mode.column])
    is_cut_first = mode.cut is not None and import_arrow().types.is_temporal(column.type)
    codes, found = arrow_codes(
        mode.column,
        dates.cut(mode.column, column, str(mode.cut), mode.zone) if is_cut_first else column,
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
    meaning = table.meaning(mode.column)
    return (
        Meaning(cut_from=f"{mode.column}:{mode.cut}", cut_zone=meaning.zone)
        if mode.cut
        else meaning
    )
