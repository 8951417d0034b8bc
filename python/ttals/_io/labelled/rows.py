"""Counting a table's rows, or summing a column, by the labels in others, a batch at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.feedback import progress_bar, warn
from ..._base.labels import WEEKDAYS, Labelling
from ..._core.threads import map_ahead
from ..._tensors.columns import MISSING, arrow_codes, import_arrow, order_labels
from ..._tensors.sparse import relabelled
from ..contents import Contents, Options
from ..errors import FileError
from ..streams import Source
from . import dates
from .batches import Batch, ParquetTable, Table, listed
from .csv_table import CsvTable
from .tally import Coded, Tally


class Mode(NamedTuple):
    name: str
    column: str
    cut: str | None = None  # one of dates.CUTS


@dataclass
class _Gaps:
    """The rows that lack a label or a value."""

    rows: int
    by_column: Counter[str]
    first: str = ""  # where, and what it holds


def read_rows(source: Source, options: Options) -> Contents:
    assert options.columns is not None
    options.allow("columns", format="a table of labels")
    value = options.value_column
    asked = [*options.columns, *(name.rpartition(":")[0] for name in options.columns), value]
    table = ParquetTable(source) if source.kind == "parquet" else CsvTable(source, asked)
    modes = _modes(options.columns, table.names)
    wanted = [mode.column for mode in modes] + ([] if value is None else [value])
    _check_columns(wanted, table.names)

    tally, gaps = Tally(len(modes)), _Gaps(0, Counter())
    with progress_bar(
        options.progress, "reading", table.rows, unit=" rows", unit_scale=True
    ) as bar:
        batches = table.batches(list(dict.fromkeys(wanted)))
        for coded, found in map_ahead(partial(_coded, table, modes, value), batches):
            tally.add(coded)
            gaps = _Gaps(
                gaps.rows + found.rows, gaps.by_column + found.by_column, gaps.first or found.first
            )
            bar.update(len(coded.values) + found.rows)
    _report(gaps, tally.rows, options.drop_missing)

    tensor, labels = tally.tensor([partial(_mode_labels, table, mode) for mode in modes])
    tensor._source.repeats = 0 if value is None else tally.rows - tensor.nnz
    how = "counted" if value is None else f"with {value!r} summed"
    dropped = f"; {gaps.rows:,} dropped" * (gaps.rows > 0)
    return Contents(
        relabelled(tensor, Labelling.of((mode.name for mode in modes), labels)),
        table.format,
        f"{tally.rows:,} rows, {how} by {', '.join(options.columns)}{dropped}",
    )


def _modes(specifications: Sequence[str], present: list[str]) -> list[Mode]:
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


def _check_columns(wanted: list[Any], present: list[str]) -> None:
    for name in wanted:
        if name not in present:
            raise FileError(f"the table has no column {name!r}; its columns are {listed(present)}")
        if present.count(name) > 1:
            raise FileError(f"the table has several columns named {name!r}; rename all but one")


def _coded(table: Table, modes: list[Mode], value: Any, batch: Batch) -> tuple[Coded, _Gaps]:
    """Number a batch's labels, and leave out the rows with a gap."""
    codes, labels = zip(*(_codes(table, mode, batch) for mode in modes), strict=True)
    values = np.ones(len(codes[0])) if value is None else table.numbers(value, batch)
    if np.isinf(values).any():
        raise batch.error(int(np.isinf(values).argmax()), f"the value in {value!r} is infinite")
    lacking = {mode.column: each == MISSING for mode, each in zip(modes, codes, strict=True)}
    if value is not None:
        lacking[value] = np.isnan(values)
    counts = +Counter({name: int(np.count_nonzero(rows)) for name, rows in lacking.items()})
    if not counts:
        return Coded(codes, labels, values), _Gaps(0, counts)
    is_kept = ~np.logical_or.reduce(list(lacking.values()))
    row = int(is_kept.argmin())
    cell = next(batch.columns[name][row].as_py() for name in counts if lacking[name][row])
    shown = f", as {cell.decode(errors='replace')!r}" if isinstance(cell, bytes) and cell else ""
    coded = Coded([each[is_kept] for each in codes], labels, values[is_kept])
    return coded, _Gaps(len(values) - len(coded.values), counts, batch.place(row) + shown)


def _codes(table: Table, mode: Mode, batch: Batch) -> tuple[np.ndarray, Any]:
    """Return each row's place among the batch's labels, or MISSING; and those labels."""
    column = batch.columns[mode.column]
    is_cut_first = mode.cut is not None and import_arrow().types.is_temporal(column.type)
    codes, found = arrow_codes(
        mode.column, dates.cut(mode.column, column, str(mode.cut)) if is_cut_first else column
    )
    labels = table.cleaned(mode.column, found)
    if mode.cut is not None and not is_cut_first:
        labels = dates.cut(mode.column, labels, mode.cut)
    if labels is found:
        return codes, labels
    places, labels = arrow_codes(mode.column, labels)
    return np.append(places, np.int32(MISSING))[codes], labels


def _mode_labels(
    table: Table, mode: Mode, found: Any, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Call `order_labels` with the conversion that the column needs."""
    if mode.cut is None:
        convert = partial(table.typed, mode.column)
        return order_labels(found, table.is_ordered(mode.column), used, convert)
    convert = partial(dates.finish_cut, mode.column, part=mode.cut)
    labels, indices = order_labels(found, False, used, convert)
    return np.array(WEEKDAYS, object)[labels] if mode.cut == "weekday" else labels, indices


def _report(gaps: _Gaps, kept: int, drop: bool) -> None:
    counts = ", ".join(f"{count:,} in {name!r}" for name, count in gaps.by_column.items())
    which = f"{gaps.rows:,} of {gaps.rows + kept:,} rows"
    if gaps.rows and not drop:
        raise FileError(
            f"a label or a value is missing in {which} ({counts}), first in {gaps.first}; fill "
            "them in, or leave them out with drop_missing=True (--drop-missing)"
        )
    if not kept:
        raise FileError(
            f"the table has no {'whole ' * bool(gaps.rows)}rows, so its modes would have no labels"
        )
    if gaps.rows:
        warn(f"{which} were dropped, as a label or a value is missing ({counts})")
