"""Sampled runs on indexed files, beside exact runs in memory.

sizes      time against nonzeros, with a cold cache too; by default on generated tensors
climb      fit against time
accuracy   the fits of many seeds, and how often the estimate is within three standard errors
"""

import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import harness
import ttals
from generated import skewed_slices
from harness import COUNT, FIGURE, FIT, TEXT, Options, Report, Row
from isolation import isolated
from sources import Source, add_sources, chosen_sources, parse_shape
from ttals._core.engine import engine
from ttals._core.gauge import canonical_form
from ttals._core.threads import thread_limit
from ttals._io.binary.indexer import SAMPLES, write_indexed
from ttals._io.listing import Listing, spool_piece
from ttals._io.scratch import scratch_file
from ttals._sources.fits import ProbedFit

SIZES_COLUMNS = {
    "nonzeros": COUNT,
    "exact (s)": FIGURE,
    "sampled (s)": FIGURE,
    "of exact's fit": ".1%",
    "cold (s)": FIGURE,
    "read cold (MB)": COUNT,
    "file (MB)": COUNT,
    "indexing (s)": FIGURE,
}
CLIMB_COLUMNS = {"tensor": TEXT, "method": TEXT, "sweep": COUNT, "seconds": FIGURE, "fit": ".5f"}
ACCURACY_COLUMNS = {
    "tensor": TEXT,
    "runs": COUNT,
    "lowest fit": FIT,
    "median fit": FIT,
    "standard error": FIT,
    "runs within three": COUNT,
    "of 100 new samples": COUNT,
}
LABELS = {"sampled": "sampled, from the indexed file", "exact": "exact, in memory"}


@contextmanager
def indexed_file(source: Source, options: Options) -> Iterator[tuple[Path, float]]:
    """Yield a file that is deleted afterwards, and the seconds that indexing took."""
    with tempfile.TemporaryDirectory(dir=options.scratch or options.out) as folder:
        path = Path(folder, "indexed.npz")
        if not source.origin.startswith("skewed:"):
            yield path, harness.timed(ttals.write, path, source.load(), index=True)[0]
            return
        _, sizes, nonzeros = source.origin.split(":")
        with ExitStack() as stack:  # by way of the disk, since it may be larger than memory
            shape, scratch = parse_shape(sizes), stack.enter_context(scratch_file(Path(folder)))
            slices = skewed_slices(shape, int(float(nonzeros)))
            listing = Listing(shape, [spool_piece(scratch, piece) for piece in slices])
            with thread_limit(None):
                seconds, _ = harness.timed(write_indexed, path, listing, None, False, stack.close)
        yield path, seconds


def timed_run(path: Path, method: str, rank: int) -> Row:
    """Time a default run. The exact one gets the entries alone, read before the clock starts."""
    tensor = ttals.read(path)
    if method == "exact":
        tensor = ttals.SparseTensor(tensor.coords, tensor.values, tensor.shape)
    stamps, before, began = [], bytes_read(), time.perf_counter()
    result = ttals.decompose(
        tensor, rank, method=method, rng=0, callback=lambda _: stamps.append(time.perf_counter())
    )
    row = {"seconds": time.perf_counter() - began, "bytes": bytes_read() - before}
    fits = [sweep.fit for sweep in result.history]
    return row | {"result": result, "times": np.subtract(stamps, began).tolist(), "fits": fits}


def bytes_read() -> int:
    return int(re.findall(r"read_bytes: (\d+)", Path("/proc/self/io").read_text())[0])


def drop_from_cache(path: Path) -> None:
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def size_row(source: Source, options: Options) -> Row:
    """Each run has a new process. The warm one follows the cold one, and finds its pages cached."""
    with indexed_file(source, options) as (path, indexing):
        drop_from_cache(path)
        cold, warm, exact = (
            isolated(timed_run, path, method, options.rank, heap=harness.physical_memory() * 3 // 4)
            for method in ("sampled", "sampled", "exact")
        )
        tensor = ttals.read(path)
        row = {
            "nonzeros": tensor.nnz,
            "sampled (s)": warm["seconds"],
            "cold (s)": cold["seconds"],
            "read cold (MB)": cold["bytes"] / 1e6,
            "file (MB)": path.stat().st_size / 1e6,
            "indexing (s)": indexing,
        }
        if "note" in exact:
            return row | {"exact (s)": exact["note"]}
        share = warm["result"].train.fit(tensor) / exact["result"].fit
        return row | {"exact (s)": exact["seconds"], "of exact's fit": share}


def sizes(report: Report, options: Options) -> None:
    generated = [f"skewed:{options.shape}:{1e6 * count:.0f}" for count in options.millions]
    sources = options.tensors or list(map(Source.parse, generated))
    rows = report.table(
        f"Default runs at rank {options.rank}.",
        SIZES_COLUMNS,
        (size_row(source, options) for source in sources),
    )
    figure, (ax,) = harness.panels(1, 1)
    lines = {"exact (s)": LABELS["exact"], "sampled (s)": LABELS["sampled"]}
    for column, label in (lines | {"cold (s)": "the same, with a cold cache"}).items():
        points = [
            (row["nonzeros"], row[column]) for row in rows if not isinstance(row[column], str)
        ]
        ax.loglog(*zip(*points, strict=True), "o-", ms=4, label=label)
    ax.set(xlabel="nonzeros", ylabel="seconds", title=f"A whole run at rank {options.rank}")
    ax.legend(fontsize="small")
    report.plot(figure)


def climb_rows(source: Source, options: Options) -> Iterator[Row]:
    with indexed_file(source, options) as (path, _):
        for method in "sampled", "exact":
            for _ in range(1 + (method == "sampled")):  # the first run warms the cache
                run = isolated(timed_run, path, method, options.rank)
            for sweep, (seconds, fit) in enumerate(zip(run["times"], run["fits"], strict=True), 1):
                yield {
                    "tensor": source.name,
                    "method": method,
                    "sweep": sweep,
                    "seconds": seconds,
                    "fit": fit,
                }


def climb(report: Report, options: Options) -> None:
    sources = chosen_sources(options)
    rows = report.table(
        f"Each sweep's fit at rank {options.rank}. Those of sampled sweeps are estimates.",
        CLIMB_COLUMNS,
        (row for source in sources for row in climb_rows(source, options)),
    )
    figure, axes = harness.panels(1, len(sources))
    for ax, source in zip(axes, sources, strict=True):
        own = [
            row | {"method": LABELS[row["method"]]} for row in rows if row["tensor"] == source.name
        ]
        harness.plot_lines(ax, own[::-1], "seconds", "fit")
        ax.set(xscale="log", title=f"{source.name}, rank {options.rank}")
    axes[0].legend(fontsize="small", loc="lower right")
    report.plot(figure)


def covered_by_new_samples(tensor: Any, train: ttals.TensorTrain, fit: float) -> int:
    """All runs on one file share its probes, so draw others, as other files would have."""
    store, canonical, covered = tensor._source, canonical_form(train.cores), 0
    chances = (store.file.probes or store.file.entries).chances
    for seed in range(100):
        probes = store.sample(chances, len(SAMPLES) + 1 + seed)
        entries = engine.Entries(probes.coords, probes.values, tensor.shape)
        estimate = ProbedFit(probes, entries, tensor.norm())(canonical)
        covered += abs(estimate.value - fit) <= 3 * estimate.standard_error
    return covered


def accuracy_row(source: Source, options: Options) -> Row:
    with indexed_file(source, options) as (path, _):
        tensor = ttals.read(path)
        results = [ttals.decompose(tensor, options.rank, rng=seed) for seed in range(options.runs)]
        fits = [result.train.fit(tensor) for result in results]
        pairs = zip(results, fits, strict=True)
        return {
            "tensor": source.name,
            "runs": options.runs,
            "lowest fit": min(fits),
            "median fit": float(np.median(fits)),
            "standard error": results[0].fit_error,
            "runs within three": sum(abs(it.fit - fit) <= 3 * it.fit_error for it, fit in pairs),
            "of 100 new samples": covered_by_new_samples(tensor, results[0].train, fits[0]),
        }


def accuracy(report: Report, options: Options) -> None:
    report.table(
        f"Default runs from indexes at rank {options.rank}, with their exact fits.",
        ACCURACY_COLUMNS,
        (accuracy_row(source, options) for source in chosen_sources(options)),
    )


def main() -> None:
    kinds = {"sizes": sizes, "climb": climb, "accuracy": accuracy}
    parser = harness.new_parser(__doc__)
    parser.add_argument("kind", choices=kinds)
    add_sources(parser)
    parser.add_argument("--rank", type=int, default=8)
    parser.add_argument("--runs", type=int, default=10, help="of accuracy")
    parser.add_argument("--shape", default="12092x9184x28818", help="of sizes; NELL-2's by default")
    parser.add_argument("--millions", type=float, nargs="+", default=[2, 6, 20, 60, 200])
    parser.add_argument(
        "--scratch", type=Path, help="the folder for indexed files; by default --out"
    )
    options = harness.parse(parser, rank=3, runs=2, shape="60x80x400", millions=[0.02])
    kinds[options.kind](Report(f"indexed_{options.kind}", options), options)


if __name__ == "__main__":
    main()
