"""From a file to a sparse tensor, beside pandas, on generated data.

A `.tns` file is set against `read_csv`, which stops at a frame. A table of labels is set against
`read_parquet` or `read_csv`, and then `groupby`.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import harness
import ttals
from generated import skewed
from harness import FIGURE, TEXT, Options, Report, Row

LABELS = ["origin", "dest", "month", "hour"]
COLUMNS = {"file": TEXT, "MB": FIGURE, "ttals (s)": FIGURE, "pandas (s)": FIGURE, "speedup": ".1f"}


def trips(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    places = np.array([f"place {number}" for number in range(300)], object)
    origin, dest = places[rng.zipf(1.3, (2, rows)) % len(places)]
    month, hour = rng.integers(1, 13, rows), rng.integers(0, 24, rows)
    fare = rng.gamma(4, 5, rows).round(2)
    return pd.DataFrame(
        dict(zip([*LABELS, "fare"], (origin, dest, month, hour, fare), strict=True))
    )


def race(path: Path, ours: Callable[[], Any], theirs: Callable[[], Any], repeats: int) -> Row:
    """The best times of both, in turns, once they have proved to find the same values."""
    our_times, their_times = [], []
    for _ in range(repeats):
        (our_time, tensor), (their_time, values) = harness.timed(ours), harness.timed(theirs)
        np.testing.assert_allclose(tensor.values, values)
        our_times.append(our_time)
        their_times.append(their_time)
    row = {"file": path.name, "MB": path.stat().st_size / 1e6}
    row |= {"ttals (s)": min(our_times), "pandas (s)": min(their_times)}
    return row | {"speedup": min(their_times) / min(our_times)}


def last_column(path: Path) -> pd.Series:
    return pd.read_csv(path, sep=" ", header=None, comment="#").iloc[:, -1]


def grouped(path: Path) -> pd.Series:
    frame = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    return frame.groupby(LABELS)["fare"].sum()


def rows_of(folder: Path, options: Options) -> Iterator[Row]:
    counts = skewed((6066, 5699, 24426, 1176), options.rows)
    for path in folder / "counts.tns", folder / "counts.tns.gz":
        ttals.write(path, counts)
        yield race(path, partial(ttals.read, path), partial(last_column, path), options.repeats)
    frame = trips(options.rows)
    frame.to_parquet(folder / "trips.parquet")
    frame.to_csv(folder / "trips.csv", index=False)
    for path in folder / "trips.parquet", folder / "trips.csv":
        ours = partial(ttals.read, path, columns=LABELS, value_column="fare")
        yield race(path, ours, partial(grouped, path), options.repeats)


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = harness.parse(parser, rows=50_000, repeats=1)
    report = Report("reading", options)
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        report.table(f"{options.rows:,} rows.", COLUMNS, rows_of(Path(folder), options))


if __name__ == "__main__":
    main()
