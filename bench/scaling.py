"""How a sweep's time changes with the thread count, or with the rank.

The serial share is of a sweep on one thread, QR included. It is found in two ways: by Amdahl's law
from the speedup, which also counts contention for memory; and directly, as the time that is spent
outside the engine's parallel loops.
"""

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

import harness
from harness import ALS_METHODS, COUNT, FIGURE, FIT, RATIO, TEXT, Options, Report, Row
from sources import add_sources, chosen_sources
from ttals._engine import engine

SHARE = ".1%"


def time_sweeps(tensor: Any, method: str, threads: int, options: Options) -> tuple[float, float]:
    """A sweep's seconds, and those of them outside parallel loops."""
    totals: list[float] = []
    history = harness.all_sweeps(
        tensor,
        options.rank,
        method,
        options.sweeps + 2,
        samples=options.samples,
        threads=threads,
        callback=lambda sweep: totals.append(engine.parallel_seconds()),
    ).history
    # The first sweep builds indexes, and the last one's total includes the fit.
    seconds = np.array([sweep.seconds for sweep in history[1:-1]])
    return statistics.median(seconds), statistics.median(seconds - np.diff(totals[:-1]))


def against_threads(tensor: Any, options: Options) -> Iterator[Row]:
    for method in ALS_METHODS:
        # The counts take turns, so that a slow spell of the machine does not fall on one of them.
        rounds = [
            {count: time_sweeps(tensor, method, count, options) for count in (1, *options.threads)}
            for _ in range(options.rounds)
        ]
        alone = statistics.median(times[1][0] for times in rounds)
        for threads in options.threads:
            together, serial = np.median([times[threads] for times in rounds], axis=0)
            yield {
                "method": method,
                "threads": threads,
                "one thread (ms)": 1e3 * alone,
                "sweep (ms)": 1e3 * together,
                "speedup": alone / together,
                "serial, by Amdahl": (threads * together / alone - 1) / (threads - 1),
                "serial, measured": serial / alone,
            }


def against_rank(tensor: Any, options: Options) -> Iterator[Row]:
    for rank in options.ranks:
        row: Row = {"rank": rank}
        for method in ALS_METHODS:
            result = harness.all_sweeps(
                tensor, rank, method, options.sweeps + 1, samples=options.samples
            )
            row[f"{method} (ms)"] = 1e3 * harness.sweep_seconds(result)
            row[f"{method} fit"] = result.fit
        yield row


def report_threads(options: Options) -> None:
    sources = chosen_sources(options)
    columns = {"tensor": TEXT, "method": TEXT, "threads": COUNT, "one thread (ms)": FIGURE}
    columns |= {"sweep (ms)": FIGURE, "speedup": RATIO}
    Report("scaling_threads", options).table(
        f"A sweep at rank {options.rank}: medians of {options.rounds} rounds of {options.sweeps}.",
        columns | {"serial, by Amdahl": SHARE, "serial, measured": SHARE},
        (
            {"tensor": it.name} | row
            for it in sources
            for row in against_threads(it.load(), options)
        ),
    )


def report_ranks(options: Options) -> None:
    sources = chosen_sources(options)
    report = Report("scaling_rank", options)
    figure, axes = harness.panels(1, len(sources))
    times = {f"{method} (ms)": FIGURE for method in ALS_METHODS}
    for source, ax in zip(sources, axes, strict=True):
        rows = report.table(
            f"{source.name}: a sweep against rank, with {options.samples:,} samples.",
            {"rank": COUNT, **times, "exact fit": FIT, "sampled fit": FIT},
            against_rank(source.load(), options),
        )
        for method, column in zip(ALS_METHODS, times, strict=True):
            ax.loglog(options.ranks, [row[column] for row in rows], "o-", ms=4, label=method)
        ax.set(title=source.name, xlabel="rank", ylabel="sweep (ms)")
        ax.legend()
    report.plot(figure)


def main() -> None:
    reports = {"threads": report_threads, "rank": report_ranks}
    parser = harness.new_parser(__doc__)
    parser.add_argument("against", choices=reports)
    add_sources(parser)
    parser.add_argument("--sweeps", type=int, default=5, help="that are timed")
    parser.add_argument("--samples", type=int, default=harness.PAPER_SAMPLES)
    threads = parser.add_argument_group("against threads")
    threads.add_argument("--threads", type=int, nargs="+", default=[max(2, engine.threads())])
    threads.add_argument("--rounds", type=int, default=3)
    threads.add_argument("--rank", type=int, default=8)
    ranks = parser.add_argument_group("against rank")
    ranks.add_argument("--ranks", type=int, nargs="+", default=[4, 8, 12, 16, 17, 20, 24, 32, 40])
    options = harness.parse(parser, sweeps=2, rounds=1, threads=[2], ranks=[2, 4, 8], samples=4096)
    if min(options.threads) < 2:
        parser.error("--threads are compared with one thread, so each must be at least 2")
    reports[options.against](options)


if __name__ == "__main__":
    main()
