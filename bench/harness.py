"""What the benchmarks share: arguments, timing, and a report in Markdown and JSON."""

import argparse
import json
import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import ttals
from ttals._base.atomic import atomic_write
from ttals._core.engine import LEVEL, engine

Row: TypeAlias = dict[str, Any]
Options: TypeAlias = argparse.Namespace
Value = TypeVar("Value")

RESULTS = Path(__file__).resolve().parent / "results"
PAPER_SAMPLES = 1 << 16
ALS_METHODS = ("exact", "sampled")
DENSE_METHODS = ("exact", "sampled", "svd", "randomized_svd")

# Formats of columns. Those of text are aligned to the left.
TEXT, COUNT, FIT, RATIO, FIGURE, ERROR = "", ",.0f", ".4f", ".2f", ".3g", ".1e"


def new_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a brief run on generated data")
    parser.add_argument("--out", type=Path, default=RESULTS, help="the folder for JSON and plots")
    return parser


def parse(parser: argparse.ArgumentParser, **quick: Any) -> Options:
    """With --quick, `quick` replaces the defaults."""
    if parser.parse_args().quick:
        parser.set_defaults(**quick)
    return parser.parse_args()


def timed(call: Callable[..., Value], *arguments: Any, **settings: Any) -> tuple[float, Value]:
    began = time.perf_counter()
    value = call(*arguments, **settings)
    return time.perf_counter() - began, value


def all_sweeps(tensor: Any, rank: int, method: str, sweeps: int, **settings: Any) -> ttals.Result:
    """A run that does not stop early, and by default finds its fit only at the end."""
    settings = {"rng": 0, "fit_every": 0, **settings}
    if method == "exact":
        settings.pop("samples", None)
    return ttals.decompose(tensor, rank, method=method, sweeps=sweeps, tol=0, **settings)


def sweep_limit(method: str, sweeps: int) -> Row:
    """The SVDs have no sweeps, and would warn of a limit on them."""
    return {} if method.endswith("svd") else {"sweeps": sweeps}


def sweep_seconds(result: ttals.Result) -> float:
    return typical_seconds([sweep.seconds for sweep in result.history])


def typical_seconds(sweeps: list[float]) -> float:
    """The median, without the first sweep, which builds indexes and touches new memory."""
    return statistics.median(sweeps[1:] or sweeps)


def medians(rows: list[Row]) -> Row:
    return {field: statistics.median(row[field] for row in rows) for field in rows[0]}


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def describe_machine() -> Row:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = {"ttals": ttals.__version__, "python": platform.python_version()}
    for package in ("numpy", "tensorly", "teneva"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {
        "processor": processor,
        "threads": engine.threads(),
        "memory_gb": round(physical_memory() / 1e9),
        "system": platform.system(),
        "vector_level": LEVEL,
        "versions": versions,
    }


class Report:
    """Prints Markdown, and keeps NAME.json up to date, so that a run cut short loses little."""

    def __init__(self, name: str, options: Options, resume: bool = False) -> None:
        options.out.mkdir(parents=True, exist_ok=True)
        self._path = options.out / f"{name}.json"
        machine = describe_machine()
        self._record: Row = {"machine": machine, "options": vars(options), "tables": {}, "runs": {}}
        if resume and self._path.exists():
            earlier = json.loads(self._path.read_text())
            if earlier["machine"] != machine:
                sys.exit(f"{self._path} is from another machine or version; leave out --resume")
            self._record["runs"] = earlier["runs"]
        print(
            "ttals {versions[ttals]} ({vector_level}) on {processor}, {threads} threads, "
            "{memory_gb} GB.".format(**machine)
        )

    def once(self, key: str, measure: Callable[[], Value]) -> Value:
        """The recorded outcome of a run, which is made only if there is none."""
        if key not in self._record["runs"]:
            self._record["runs"][key] = measure()
            self._save()
        return self._record["runs"][key]

    def table(self, title: str, columns: Mapping[str, str], rows: Iterable[Row]) -> list[Row]:
        """Print rows as they come. Fields that are not in `columns` go to the JSON alone."""
        print(f"\n{title}\n")
        _print_cells(columns)
        _print_cells("---" if style == TEXT else "---:" for style in columns.values())
        kept = self._record["tables"][title] = []
        for row in rows:
            kept.append(row)
            _print_cells(_format(row.get(name), style) for name, style in columns.items())
            self._save()
        return kept

    def plot(self, figure: Any, suffix: str = "") -> None:
        path = self._path.with_name(f"{self._path.stem}{suffix}.png")
        for ax in figure.axes:
            _label_plainly(ax.xaxis)
            _label_plainly(ax.yaxis)
        figure.savefig(path, dpi=130)
        print(f"wrote {path}", file=sys.stderr)

    def _save(self) -> None:
        with atomic_write(self._path) as file:
            file.write(json.dumps(self._record, indent=1, default=str).encode())


def panels(rows: int, columns: int) -> tuple[Any, list[Any]]:
    """A figure, and its axes row by row."""
    from matplotlib.figure import Figure  # here, so that it adds nothing to measured memory

    figure = Figure((4.4 * columns, 3.4 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in axes:
        ax.grid(alpha=0.25)
    return figure, axes


def plot_lines(ax: Any, rows: list[Row], x: str, y: str, by: str = "method") -> None:
    """One line for each value of the field `by`."""
    for label in dict.fromkeys(row[by] for row in rows):
        points = [row for row in rows if row[by] == label and y in row]
        ax.plot([row[x] for row in points], [row[y] for row in points], "o-", ms=4, label=label)
    ax.set(xlabel=x, ylabel=y)


def _label_plainly(axis: Any) -> None:
    """Matplotlib's own labels run into each other on a short logarithmic axis."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value > 99 else f"{value:g}")
        axis.set_minor_formatter(NullFormatter())


def _format(value: Any, style: str) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return format(value, COUNT if style == FIGURE and value >= 999.5 else style)


def _print_cells(cells: Iterable[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)
