"""Where sampling overtakes the exact sweep, and how well `method="auto"` chooses.

series   measured times beside the cost model's; by default, on generated tensors of growing size
auto     the default call beside each method's, with the building of indexes
"""

from collections.abc import Iterator

import harness
import ttals
from harness import ALS_METHODS, COUNT, FIGURE, FIT, RATIO, TEXT, Options, Report, Row
from sources import Source, add_sources, chosen_sources
from ttals._base.ranks import feasible_ranks, most_unknowns
from ttals._core.engine import engine
from ttals._run.costs import SparseCosts
from ttals._solvers.als.schedule import sparse_samples
from ttals._tensors.adapters import as_source
from ttals._tensors.sparse import adopt

SERIES_COLUMNS = {
    "nonzeros": COUNT,
    "trie nodes": COUNT,
    "rank": COUNT,
    "samples": COUNT,
    "exact (ms)": FIGURE,
    "exact, model": FIGURE,
    "sampled (ms)": FIGURE,
    "sampled, model": FIGURE,
    "exact / sampled": RATIO,
    "exact's index (ms)": FIGURE,
    "fibre indexes (ms)": FIGURE,
    "fibre indexes, model": FIGURE,
}
AUTO_COLUMNS = {
    "tensor": TEXT,
    "rank": COUNT,
    "method": TEXT,
    "ran": TEXT,
    "sweeps": COUNT,
    "fit": FIT,
    "time (s)": FIGURE,
    "of the best fit": ".1%",
    "times the better method's time": RATIO,
}
GOOD_ENOUGH = 0.99  # of the best fit


def without_indexes(tensor: ttals.SparseTensor) -> ttals.SparseTensor:
    return adopt(tensor.coords, tensor.values, tensor.shape)


def index_times(tensor: ttals.SparseTensor) -> Row:
    """Each index is dropped before the next is built."""
    entries = engine.Entries(tensor.coords, tensor.values, tensor.shape)
    modes = range(len(tensor.shape))
    fibres = sum(harness.timed(engine.list_fibres, entries, mode)[0] for mode in modes)
    store = as_source(without_indexes(tensor))
    exact, _ = harness.timed(lambda: engine.TransposedBondMatrix(store._matrix))
    return {"exact's index (ms)": 1e3 * exact, "fibre indexes (ms)": 1e3 * fibres}


def series_rows(source: Source, options: Options) -> Iterator[Row]:
    tensor = source.load()
    sizes = as_source(tensor).sizes()
    shared = {"tensor": source.name, "shape": tensor.shape, "nonzeros": tensor.nnz}
    shared |= {"trie nodes": sizes.nodes, **index_times(tensor)}
    for rank in options.ranks:
        ranks = feasible_ranks([rank] * (len(tensor.shape) + 1), tensor.shape)
        costs = SparseCosts(tensor.shape, sizes, ranks)
        samples = options.samples or sparse_samples(tensor.nnz, most_unknowns(ranks))
        row = shared | {"rank": rank, "samples": samples}
        init: str | ttals.TensorTrain = "auto"
        for method in ALS_METHODS:  # sampling goes on from the exact run, which spares it a start
            result = harness.all_sweeps(
                tensor, rank, method, options.sweeps + 1, samples=samples, init=init
            )
            row[f"{method} (ms)"], init = 1e3 * harness.sweep_seconds(result), result.train
        yield row | {
            "exact, model": costs.exact_sweep() / 1e6,
            "sampled, model": costs.sampled_sweep(samples) / 1e6,
            "fibre indexes, model": costs.building_fibre_indexes() / 1e6,
            "exact / sampled": row["exact (ms)"] / row["sampled (ms)"],
        }


def default_call(tensor: ttals.SparseTensor, rank: int, method: str) -> Row:
    fresh = without_indexes(tensor)
    seconds, result = harness.timed(ttals.decompose, fresh, rank, method=method, rng=0)
    row = {"rank": rank, "method": method, "ran": result.method, "sweeps": len(result.history)}
    return row | {"fit": result.fit, "time (s)": seconds}


def auto_rows(source: Source, options: Options) -> Iterator[Row]:
    """The better method is the quicker of those that come near the best fit."""
    tensor = source.load()
    for rank in options.ranks:
        rounds = [
            [default_call(tensor, rank, method) for method in ("auto", *ALS_METHODS)]
            for _ in range(options.rounds)
        ]
        runs = [min(calls, key=lambda run: run["time (s)"]) for calls in zip(*rounds, strict=True)]
        best = max(run["fit"] for run in runs[1:])
        better = min(run["time (s)"] for run in runs[1:] if run["fit"] >= GOOD_ENOUGH * best)
        for run in runs:
            yield run | {
                "tensor": source.name,
                "of the best fit": run["fit"] / best,
                "times the better method's time": run["time (s)"] / better,
            }


def series(report: Report, options: Options) -> None:
    generated = [f"skewed:{options.shape}:{1e6 * count:.0f}" for count in options.millions]
    sources = options.tensors or list(map(Source.parse, generated))
    names = ", ".join(it.name for it in options.tensors) or f"Skewed tensors of {options.shape}"
    rows = report.table(
        f"{names}: the time of a sweep and of building indexes.",
        SERIES_COLUMNS,
        (row for source in sources for row in series_rows(source, options)),
    )
    figure, axes = harness.panels(1, len(options.ranks))
    for rank, ax in zip(options.ranks, axes, strict=True):
        points = sorted((row for row in rows if row["rank"] == rank), key=lambda it: it["nonzeros"])
        counts = [row["nonzeros"] for row in points]
        for method, colour in zip(ALS_METHODS, ("C0", "C1"), strict=True):
            for column, style in (f"{method} (ms)", "o-"), (f"{method}, model", ":"):
                label = column.removesuffix(" (ms)")
                ax.loglog(counts, [row[column] for row in points], style, c=colour, label=label)
        ax.set(title=f"rank {rank}", xlabel="nonzeros", ylabel="sweep (ms)")
    axes[0].legend()
    report.plot(figure)


def auto(report: Report, options: Options) -> None:
    sources = chosen_sources(options)
    report.table(
        f"Each method with its defaults, indexes included: the best of {options.rounds}.",
        AUTO_COLUMNS,
        (row for source in sources for row in auto_rows(source, options)),
    )


def main() -> None:
    kinds = {"series": series, "auto": auto}
    parser = harness.new_parser(__doc__)
    parser.add_argument("kind", choices=kinds)
    add_sources(parser)
    parser.add_argument("--ranks", type=int, nargs="+", default=[8])
    parser.add_argument("--rounds", type=int, default=3, help="of auto; the best counts")
    group = parser.add_argument_group("the series")
    group.add_argument("--shape", default="12092x9184x28818", help="NELL-2's by default")
    group.add_argument("--millions", type=float, nargs="+", default=[2, 5, 20, 50, 200])
    group.add_argument("--samples", type=int, help="by default, as `decompose` would choose")
    group.add_argument("--sweeps", type=int, default=3, help="that are timed")
    options = harness.parse(parser, ranks=[4], shape="60x80x400", millions=[0.01, 0.05], sweeps=2)
    kinds[options.kind](Report(f"crossover_{options.kind}", options), options)


if __name__ == "__main__":
    main()
