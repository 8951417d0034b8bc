"""Whether each tuned number of the solvers matters to the benchmark that its settings name.

Each number is halved and doubled. A benchmark notices it if any of its seeded runs then changes
its error by over 0.1%, or its ranks, sweeps, evaluations or stop reason. The numbers that decide
time or memory, or apply only to large inputs, name other scripts and are left out here.
"""

import inspect
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import harness
from harness import TEXT, Options, Report, Row
from ttals._solvers import settings
from tuning_cases import Benchmarks, Outcome, benchmarks

NOTICED_SHARE = 1e-3


def named_benchmarks() -> Iterator[tuple[type, str, str]]:
    """Yield each number's class and name, and the benchmark in the comment above it."""
    for _, group in inspect.getmembers(settings, inspect.isclass):
        if group.__module__ == settings.__name__:
            benchmark = ""
            for line in inspect.getsource(group).splitlines():
                if found := re.match(r"\s+# Benchmark: (.*)", line):
                    benchmark = found[1]
                elif found := re.match(r"\s+([A-Z_]+)\b.* = ", line):
                    yield group, found[1], benchmark


def scaled(value: Any, factor: float) -> Any:
    if isinstance(value, dict):
        return {key: scaled(item, factor) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(scaled(item, factor) for item in value)
    return type(value)(value * factor)


def difference(before: Outcome, after: Outcome) -> str | None:
    for name, old, new in zip(Outcome._fields, before, after, strict=True):
        if name == "error" and abs(new - old) > NOTICED_SHARE * abs(old) + 1e-12:
            return f"error {old:.4g} to {new:.4g}"
        if name != "error" and old != new:
            return f"{name} {old} to {new}"
    return None


def first_change(group: type, name: str, cases: dict[str, Any], known: dict[Any, Outcome]) -> Row:
    for case, run in cases.items():
        if run not in known:
            known[run] = run()
        for factor in 0.5, 2:
            with mock.patch.object(group, name, scaled(getattr(group, name), factor)):
                change = difference(known[run], run())
            if change:
                return {"run": case, "times": factor, "change": change}
    return {"change": "none"}


def rows_of(cases: Benchmarks, options: Options) -> Iterator[Row]:
    known: dict[Any, Outcome] = {}
    for group, name, benchmark in named_benchmarks():
        number, short_name = f"{group.__name__}.{name}", benchmark.removeprefix("tuning.py ")
        if short_name in options.benchmarks and re.search(options.numbers, number):
            row = {"number": number, "benchmark": short_name}
            yield row | first_change(group, name, cases[short_name], known)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cases = benchmarks(Path(folder))
        parser = harness.new_parser(__doc__)
        parser.add_argument("benchmarks", nargs="*", default=list(cases), help=", ".join(cases))
        parser.add_argument("--numbers", default="", help="a pattern that their names must hold")
        options = harness.parse(parser, numbers="GoalSettings")
        warnings.simplefilter("ignore")
        Report("tuning", options).table(
            "The first run that notices each number.",
            dict.fromkeys(("number", "benchmark", "run", "times", "change"), TEXT),
            rows_of(cases, options),
        )


if __name__ == "__main__":
    main()
