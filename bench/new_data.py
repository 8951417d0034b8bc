"""The speed of `predict`, in Python and by the command, and of `fold_in` as the train grows."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas

import harness
import ttals
from harness import COUNT, FIGURE, TEXT, Options, Report, Row
from ttals._cli import main as command

RANK = 16


def shop_train(items: int) -> ttals.TensorTrain:
    labels = {
        "user": [f"user {number}" for number in range(20_000)],
        "day": np.arange("2024-01-01", 365, dtype="M8[D]"),
        "item": 7 * np.arange(items),
    }
    shapes = (1, 20_000, RANK), (RANK, 365, RANK), (RANK, items, 1)
    return ttals.TensorTrain(map(np.random.default_rng(0).standard_normal, shapes), labels=labels)


def rows_of(train: ttals.TensorTrain, count: int) -> pandas.DataFrame:
    rng, pairs = np.random.default_rng(1), zip(train.names, train.labels, strict=True)
    return pandas.DataFrame({name: rng.choice(labels, count) for name, labels in pairs})


def prediction_rows(options: Options) -> Iterator[Row]:
    train = shop_train(50_000)
    table = rows_of(train, count := int(options.rows))
    seconds = {"a pandas frame": harness.timed(train.predict, table)[0]}
    with tempfile.TemporaryDirectory() as folder:
        train.save(saved := Path(folder, "train.npz"))
        for suffix, write in {"csv": table.to_csv, "parquet": table.to_parquet}.items():
            write(source := Path(folder, f"in.{suffix}"), index=False)
            words = ["predict", str(saved), str(source), f"{folder}/out.{suffix}", "--json"]
            with contextlib.redirect_stdout(io.StringIO()):
                seconds[f"the command, {suffix}"], status = harness.timed(command, words)
            assert status == 0
    for name, each in seconds.items():
        yield {"table": name, "million rows a second": count / each / 1e6}


def folding_row(items: int) -> Row:
    train = shop_train(items)
    rows = rows_of(train, 20_000).drop_duplicates().assign(user=lambda it: it.index % 10)
    new = ttals.SparseTensor.from_columns(rows)[0]
    cases = {"first call (s)": "zero", "zero (s)": "zero", "unknown (s)": "unknown"}
    times = {
        name: harness.timed(train.fold_in, new, "user", absent)[0] for name, absent in cases.items()
    }
    return {"items": items, **times}


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--rows", type=float, default=5e6)
    parser.add_argument("--items", type=int, nargs="+", default=[20_000, 200_000, 2_000_000])
    options = harness.parse(parser, rows=1e4, items=[1000])
    report = Report("new_data", options)
    report.table(
        f"Predicting {options.rows:,.0f} rows of three labels, at rank {RANK}.",
        {"table": TEXT, "million rows a second": FIGURE},
        prediction_rows(options),
    )
    rows = list(map(folding_row, options.items))
    columns = dict.fromkeys(rows[0], FIGURE) | {"items": COUNT}
    report.table("Folding in ten users with 20,000 entries.", columns, rows)


if __name__ == "__main__":
    main()
