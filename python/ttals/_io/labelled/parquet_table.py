"""The rows of a Parquet file, or of a folder of them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._base.extras import import_extra
from ..._base.labels import Meaning
from ..._base.types import Floats, PathLike
from ..._tensors.columns import (
    arrow_meaning,
    arrow_numbers,
    holds_numbers,
    import_arrow,
    without_extension,
    without_views,
)
from ..errors import FileError, reporting_damage
from .batches import Batch, Table

BATCH_ROWS = 1 << 19
READ_BYTES = 1 << 20

_MILLISECONDS_IN_NANOSECONDS = 2**63 // 10**6 - 1  # from 1970, that int64 holds


class ParquetTable(Table):
    format = "Parquet"

    def __init__(self, files: Sequence[tuple[Any, Mapping[str, Any]]], schema: Any = None) -> None:
        """Take each file's path or stream, and the columns that its folders' names give."""
        self._parquet = import_extra("pyarrow.parquet", "tables", "reading Parquet files")
        with reporting_damage("Parquet"):
            self._files, self._schema = files, schema or self._open(files[0][0]).schema_arrow
            self.rows = sum(self._open(file).metadata.num_rows for file, _ in files)
        self.names = self._schema.names

    @classmethod
    def of_folder(cls, path: PathLike) -> "ParquetTable":
        """Open the parts that Spark, Hive, DuckDB or pandas have written."""
        dataset = import_extra("pyarrow.dataset", "tables", "reading a folder of Parquet files")
        with reporting_damage("Parquet"):
            found = dataset.dataset(os.path.abspath(path), format="parquet", partitioning="hive")
            parts = list(found.get_fragments())
            schemas = [found.schema, *(part.physical_schema for part in parts)]
        try:
            schema = import_arrow().unify_schemas(schemas, promote_options="permissive")
        except (TypeError, ValueError) as error:
            raise FileError(f"the folder's files disagree on a column's type ({error})") from None
        keys = (dataset.get_partition_keys(part.partition_expression) for part in parts)
        return cls(list(zip((part.path for part in parts), keys, strict=True)), schema)

    def batches(self, names: list[str]) -> Iterator[Batch]:
        before = 0
        with reporting_damage("Parquet"):
            unit = self._int96_unit(names)
            for file, constants in self._files:
                for batch in self._batches_in(file, names, unit):
                    batch.validate(full=True)
                    columns = {name: self._column(name, batch, constants, unit) for name in names}
                    yield Batch(columns, partial(_row_after, before))
                    before += len(batch)
        if before != self.rows:
            raise FileError(f"the file states {self.rows:,} rows, but holds {before:,}")

    def labels_in(self, name: str, column: Any) -> Any:
        return without_extension(self._schema.field(name), column)

    def meaning(self, name: str) -> Meaning:
        return arrow_meaning(self._schema.field(name))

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

    def _open(self, file: Any, **options: Any) -> Any:
        return self._parquet.ParquetFile(
            file,
            buffer_size=READ_BYTES,
            pre_buffer=False,
            page_checksum_verification=True,
            **options,
        )

    def _batches_in(self, file: Any, names: list[str], unit: str) -> Iterator[Any]:
        """Text is quicker to read as a dictionary, which its delta encodings do not allow."""
        chunks = list(_chunks_of(self._open(file).metadata))
        texts = {name for name in names if _is_text(self._schema.field(name).type)}
        texts &= {chunk.path_in_schema for chunk in chunks}
        texts -= {chunk.path_in_schema for chunk in chunks if "DELTA" in str(chunk.encodings)}
        opened = self._open(file, read_dictionary=list(texts), coerce_int96_timestamp_unit=unit)
        stored = [name for name in names if name in opened.schema_arrow.names]
        return opened.iter_batches(BATCH_ROWS, columns=stored, use_threads=False)

    def _int96_unit(self, names: list[str]) -> str:
        """Spark's times have nanoseconds, in which a year such as 9999 would wrap around."""
        for file, _ in self._files:
            columns = self._open(file).schema
            times = [it.path for it in columns if it.physical_type == "INT96" and it.path in names]
            for batch in self._batches_in(file, times, "ms") if times else ():
                for column in batch.columns:
                    if (
                        np.abs(column.cast("int64").fill_null(0)).max()
                        > _MILLISECONDS_IN_NANOSECONDS
                    ):
                        return "us"
        return "ns"

    def _column(self, name: str, batch: Any, constants: Mapping[str, Any], unit: str) -> Any:
        """In a folder, a column may be in the subfolders' names, or differ among the files."""
        arrow, kind = import_arrow(), self._schema.field(name).type
        if name not in batch.schema.names:
            return arrow.repeat(arrow.scalar(constants.get(name), kind), len(batch))
        column = batch[name]
        keeps_type = arrow.types.is_dictionary(column.type) and column.type.value_type == kind
        kind = arrow.timestamp(unit, kind.tz) if str(kind).startswith("timestamp[ns") else kind
        return without_views(column if keeps_type or len(self._files) == 1 else column.cast(kind))


def is_parquet_folder(path: PathLike) -> bool:
    """Look at its first file of data. Writers hide their others behind a dot or an underscore."""
    for folder, inner, names in os.walk(path):
        inner[:] = sorted(name for name in inner if not name.startswith((".", "_")))
        for name in sorted(name for name in names if not name.startswith((".", "_")))[:1]:
            if not os.path.isfile(first := os.path.join(folder, name)):
                return False
            with open(first, "rb") as file:
                return file.read(4) == b"PAR1"
    return False


def _chunks_of(metadata: Any) -> Iterator[Any]:
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        yield from map(group.column, range(group.num_columns))


def _is_text(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def _row_after(before: int, row: int) -> str:
    return f"row {before + row + 1:,}"
