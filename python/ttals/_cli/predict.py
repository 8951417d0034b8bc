"""Add a saved train's value to each row of a table of labels."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .._base.feedback import progress_bar
from .._base.labelling import unused_name
from .._base.refusals import BadValueError
from .._base.scalars import is_complex
from .._core.threads import map_ahead
from .._io.errors import FileError, naming_file
from .._io.exporting import for_csv, table_writer
from .._io.labelled.batches import Batch, Table
from .._io.labelled.parquet_table import ParquetTable, is_parquet_folder
from .._io.labelled.rows import asked_names, batch_column, check_columns, open_table
from .._io.streams import open_source
from .._tensors.columns import CodedColumn, import_arrow
from .._train.prediction import Predictor
from .._train.train import TensorTrain, load_train
from .output import check_outputs, say

SUFFIXES = (".csv", ".parquet")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="TRAIN.npz")
    parser.add_argument(
        "table", metavar="TABLE", help="CSV or Parquet, with a column for each mode"
    )
    parser.add_argument("output", metavar="OUT", help=f"a name ending in {' or '.join(SUFFIXES)}")


def run(arguments: Namespace) -> None:
    if (suffix := Path(arguments.output).suffix.lower()) not in SUFFIXES:
        raise BadValueError(f"OUT must end in {' or '.join(SUFFIXES)}, unlike {arguments.output}")
    inputs = {"the train": arguments.file, "the table": arguments.table}
    check_outputs(inputs, {"OUT": arguments.output})
    train, arrow = load_train(arguments.file), import_arrow()
    if is_complex(train):
        raise BadValueError("a table cannot hold complex values; use train.predict in Python")
    with (
        naming_file(arguments.table),
        _opened(arguments.table, train) as table,
        ExitStack() as stack,
    ):
        is_text = not isinstance(table, ParquetTable)
        predictor = Predictor(train, is_text)
        modes = predictor.modes(table.names)
        # A spreadsheet's trailing commas make several columns without a name.
        kept = [name for name in table.names if name or table.names.count(name) == 1]
        check_columns(kept, table.names)
        names = [*kept, unused_name("prediction", kept)]
        are_texts = [
            axis.labels is not None and axis.labels.dtype == object for axis in train._axes
        ]
        bar = stack.enter_context(
            progress_bar(
                arguments.progress, "predicting", table.rows, unit=" rows", unit_scale=True
            )
        )

        def prepare(batch: Batch) -> tuple[list[CodedColumn], list[Any]]:
            columns = list(map(table.as_written, batch.columns.values()))
            if suffix == ".csv":
                columns = list(map(for_csv, map(table.labels_in, batch.columns, columns)))
            pairs = zip(modes, are_texts, strict=True)
            return [batch_column(table, mode, batch, as_text) for mode, as_text in pairs], columns

        write: Any = None
        for labels, columns in map_ahead(prepare, table.batches(kept)):
            values = predictor.values(labels)
            columns.append(arrow.array(values, from_pandas=True))
            schema = arrow.schema(zip(names, (each.type for each in columns), strict=True))
            write = write or stack.enter_context(
                table_writer(arguments.output, schema, guards=not is_text)
            )
            write(columns)
            bar.update(len(values))
        if write is None:
            raise FileError("the table has no rows")
    predictor.warn_of_new_labels()
    if arguments.json:
        facts = {
            "output": arguments.output,
            "rows": predictor.rows,
            "unmatched": predictor.unmatched,
        }
        say(json.dumps(facts))
    else:
        undone = ", with --log1p undone" * train.log1p
        say(f"wrote {predictor.rows:,} rows to {arguments.output}{undone}")


@contextmanager
def _opened(path: str, train: TensorTrain) -> Iterator[Table]:
    if is_parquet_folder(path):
        yield ParquetTable.of_folder(path)
        return
    with open_source(path) as source:
        if source.kind not in ("text", "parquet"):
            raise FileError("it is not a table; predict reads CSV and Parquet")
        names = train._labelling.dimensions(len(train.shape))
        yield open_table(
            source, asked_names([*names, *(it.meaning.cut_from or "" for it in train._axes)])
        )
