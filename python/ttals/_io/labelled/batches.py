"""What a file of rows offers to its reader, and how Parquet does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import import_extra
from ..._base.types import Floats
from ..._tensors.columns import (
    arrow_numbers,
    holds_numbers,
    import_arrow,
    unusable_labels,
    without_views,
)
from ..errors import FileError, reporting_damage
from ..streams import Source

BATCH_ROWS = 1 << 19
READ_BYTES = 1 << 20
LISTED_COLUMNS = 40


class Batch(NamedTuple):
    columns: Mapping[str, Any]  # Arrow arrays
    place: Callable[[int], str]  # of a row in the file, such as "line 7"

    def error(self, row: int, cause: str) -> FileError:
        return FileError(f"in {self.place(row)}, {cause}")


class Table(ABC):
    format: str
    names: list[str]
    rows: int | None = None

    @abstractmethod
    def batches(self, names: list[str]) -> Iterator[Batch]:
        """Yield these columns, in batches that other threads may work on."""

    @abstractmethod
    def cleaned(self, name: str, labels: Any) -> Any:
        """Take a batch's distinct labels, and put null for those that stand for a missing one."""

    @abstractmethod
    def numbers(self, name: str, batch: Batch) -> Floats:
        """Return a column's values, with NaN for a missing one."""

    def typed(self, name: str, labels: Any) -> np.ndarray:
        """Convert all of a column's distinct labels."""
        return labels.to_numpy(zero_copy_only=False)

    def is_ordered(self, name: str) -> bool:
        """Whether its labels come in an order of their own."""
        return False


class ParquetTable(Table):
    format = "Parquet"

    def __init__(self, source: Source) -> None:
        parquet = import_extra("pyarrow.parquet", "tables", "reading Parquet files")
        self._open = partial(parquet.ParquetFile, source.stream)
        with reporting_damage("Parquet"):
            file = self._open()
            self._schema, self.rows = file.schema_arrow, file.metadata.num_rows
        self.names = self._schema.names

    def batches(self, names: list[str]) -> Iterator[Batch]:
        before = 0
        for field in map(self._schema.field, names):
            # Unless its library is loaded, a period would pass for the integer that stores it.
            stated = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
            if extension := getattr(field.type, "extension_name", stated):
                raise FileError(unusable_labels(field.name, extension))
        with reporting_damage("Parquet"):
            file = self._open(
                read_dictionary=[name for name in names if _is_text(self._schema.field(name).type)],
                buffer_size=READ_BYTES,
                pre_buffer=False,
                page_checksum_verification=True,
            )
            for batch in file.iter_batches(BATCH_ROWS, columns=names, use_threads=False):
                batch.validate(full=True)
                columns = {name: without_views(batch[name]) for name in names}
                yield Batch(columns, partial(_row_after, before))
                before += len(batch)
        if before != self.rows:
            raise FileError(f"the file states {self.rows:,} rows, but holds {before:,}")

    def cleaned(self, name: str, labels: Any) -> Any:
        arrow = import_arrow()
        if labels.null_count or arrow.types.is_floating(labels.type):
            return arrow.compute.if_else(labels.is_null(nan_is_null=True), None, labels)
        return labels

    def numbers(self, name: str, batch: Batch) -> Floats:
        if not holds_numbers(kind := self._schema.field(name).type):
            raise FileError(f"the value column {name!r} holds {kind}, not numbers")
        return arrow_numbers(name, batch.columns[name])

    def is_ordered(self, name: str) -> bool:
        return bool(getattr(self._schema.field(name).type, "ordered", False))


def listed(names: Sequence[str]) -> str:
    more = len(names) - LISTED_COLUMNS
    return ", ".join(map(repr, names[:LISTED_COLUMNS])) + f" and {more:,} more" * (more > 0)


def needs_columns(names: Sequence[str]) -> str:
    example = ",".join([name for name in names if name][:3])
    return (
        f"to take it as a table of labels, name a column for each mode, as in --columns {example} "
        f"(columns=[...]); its columns are {listed(names)}"
    )


def _is_text(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def _row_after(before: int, row: int) -> str:
    return f"row {before + row + 1:,}"
