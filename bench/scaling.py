"""How the time changes with the thread count, or with the rank.

Beside the speedup from threads stands that of as many separate one-thread runs at once, which is
what the machine allows. The serial share is the time outside the engine's parallel loops, QR
included, over a sweep on one thread. "call" finds it for a whole default call with its reading, and
gives the speedups that Amdahl's law then allows.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import harness
import ttals
from harness import ALS_METHODS, COUNT, FIGURE, FIT, RATIO, TEXT, Options, Report, Row
from isolation import isolated
from sources import add_sources, chosen_sources
from ttals._core.engine import engine

SHARE = ".1%"
MANY_CORES = 16, 64


def time_sweeps(run: Callable[..., ttals.Result], threads: int) -> tuple[float, float]:
    """A sweep's seconds, and those of them outside parallel loops."""
    totals: list[float] = []
    history = run(
        threads=threads, callback=lambda _: totals.append(engine.parallel_seconds())
    ).history
    # The first sweep builds indexes, and the last one's total includes the fit.
    seconds = np.array([sweep.seconds for sweep in history[1:-1]])
    return statistics.median(seconds), statistics.median(seconds - np.diff(totals[:-1]))


def one_round(run: Callable[..., ttals.Result], threads: int) -> Row:
    """The timings lie close together, so that a slow spell of the machine falls on them all."""
    alone, _ = time_sweeps(run, 1)
    together, serial = time_sweeps(run, threads)
    with ThreadPoolExecutor(threads) as pool:
        copies = list(pool.map(time_sweeps, [run] * threads, [1] * threads))
    return {
        "one thread (ms)": 1e3 * alone,
        "sweep (ms)": 1e3 * together,
        "speedup": alone / together,
        "of separate runs": sum(alone / seconds for seconds, _ in copies),
        "serial share": serial / alone,
    }


def against_threads(tensor: Any, options: Options) -> Iterator[Row]:
    for method in ALS_METHODS:
        run = partial(harness.all_sweeps, tensor, options.rank, method, samples=options.samples)
        run = partial(run, sweeps=options.sweeps + 2, init=run(sweeps=1).train)
        for threads in options.threads:
            rounds = [one_round(run, threads) for _ in range(options.rounds)]
            yield {"method": method, "threads": threads} | harness.medians(rounds)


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


def time_call(path: Path, rank: int, threads: int) -> Row:
    before, cpu = engine.parallel_seconds(), time.process_time()
    seconds, _ = harness.timed(
        lambda: ttals.decompose(ttals.read(path, threads=threads), rank, rng=0, threads=threads)
    )
    serial = seconds - engine.parallel_seconds() + before
    return {"seconds": seconds, "serial": serial, "cpu": time.process_time() - cpu}


def whole_calls(tensor: Any, folder: Path, options: Options) -> Iterator[Row]:
    os.environ["OMP_WAIT_POLICY"] = "passive"  # Else waiting would count as CPU time.
    for kind in "plain", "indexed":
        ttals.write(path := folder / f"{kind}.npz", tensor, index=kind == "indexed")
        alone, together = (
            harness.medians(
                [isolated(time_call, path, options.rank, threads) for _ in range(options.rounds)]
            )
            for threads in (1, options.threads[0])
        )
        # One thread enters no parallel loop. On a tiny tensor, noise can put the share past 1.
        share = min(1, together["serial"] / alone["seconds"])
        yield {
            "file": kind,
            "speedup": alone["seconds"] / together["seconds"],
            "CPU / wall": together["cpu"] / together["seconds"],
            "serial share": share,
            **{f"on {cores} cores": 1 / (share + (1 - share) / cores) for cores in MANY_CORES},
        }


def report_calls(options: Options) -> None:
    report, sources = Report("scaling_call", options), chosen_sources(options)
    columns = {"tensor": TEXT, "file": TEXT, "speedup": RATIO, "CPU / wall": RATIO}
    columns |= {"serial share": SHARE, **{f"on {cores} cores": ".1f" for cores in MANY_CORES}}
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        report.table(
            f"The default call at rank {options.rank}, on {options.threads[0]} threads.",
            columns,
            (
                {"tensor": it.name} | row
                for it in sources
                for row in whole_calls(it.load(), Path(folder), options)
            ),
        )


def report_threads(options: Options) -> None:
    sources = chosen_sources(options)
    columns = {"tensor": TEXT, "method": TEXT, "threads": COUNT, "one thread (ms)": FIGURE}
    columns |= {"sweep (ms)": FIGURE, "speedup": RATIO}
    Report("scaling_threads", options).table(
        f"A sweep at rank {options.rank}: medians of {options.rounds} rounds of {options.sweeps}.",
        columns | {"of separate runs": RATIO, "serial share": SHARE},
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
    reports = {"threads": report_threads, "call": report_calls, "rank": report_ranks}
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
