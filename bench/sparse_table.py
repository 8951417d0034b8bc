"""The paper's Table 2: fits and sweep times on sparse tensors, by default FROSTT's.

The protocol is the paper's: Gaussian starts, and a fixed number of samples and sweeps. "Default" is
the whole call with nothing but a rank. A file whose name starts as one of the paper's tensors does
is shown beside the paper's row for that tensor.

"Per nonzero" is the paper's kind of exact ALS. Its fits are those of "exact", which is checked,
so it runs only a few sweeps. Both speedups are of the sampled sweep.
"""

from collections.abc import Iterator
from functools import cache, partial
from statistics import mean, pstdev

import harness
import ttals
from harness import COUNT, FIGURE, FIT, RATIO, TEXT, Options, Report, Row
from per_nonzero import PerNonzeroSolver, add_baseline_arguments, checked_sweep_seconds
from sources import Source, add_sources, chosen_sources

# By rank: the sampled fit, the exact fit and the speedup, from Table 2 of Bharadwaj et al. (2024).
PAPER = {
    "frostt:uber": {
        4: (0.1332, 0.1334, 4.0),
        6: (0.1505, 0.1510, 3.5),
        8: (0.1646, 0.1654, 3.0),
        10: (0.1747, 0.1760, 2.4),
        12: (0.1828, 0.1846, 1.5),
    },
    "frostt:enron": {
        4: (0.0498, 0.0507, 17.8),
        6: (0.0594, 0.0611, 12.4),
        8: (0.0669, 0.0711, 10.5),
        10: (0.0728, 0.0771, 8.5),
        12: (0.0810, 0.0856, 7.4),
    },
    "frostt:nell-2": {
        4: (0.0213, 0.0214, 26.0),
        6: (0.0265, 0.0269, 22.8),
        8: (0.0311, 0.0317, 22.2),
        10: (0.0350, 0.0359, 20.5),
        12: (0.0382, 0.0394, 15.8),
    },
}
PAPER_COLUMNS = {"paper: sampled fit": FIT, "paper: exact fit": FIT, "paper: speedup": ".1f"}
KINDS = ("sampled", "exact", "default")
COLUMNS = {
    "tensor": TEXT,
    "rank": COUNT,
    **{name: FIT for kind in KINDS for name in (f"{kind} fit", f"{kind} sd")},
    "default (s)": FIGURE,
    "sampled (ms)": FIGURE,
    "per nonzero (ms)": FIGURE,
    "exact (ms)": FIGURE,
    "speedup over per nonzero": ".1f",
    "speedup over exact": RATIO,
}


def in_the_paper(source: Source) -> dict[int, tuple[float, float, float]]:
    name = source.name.removeprefix("frostt:")
    return next((rows for key, rows in PAPER.items() if f"frostt:{name}".startswith(key)), {})


def rows_of(source: Source, options: Options, report: Report) -> Iterator[Row]:
    tensor = cache(source.load)  # a resumed run may not need it
    solver = cache(lambda: PerNonzeroSolver(tensor(), options.build))
    settings = {"sweeps": options.sweeps, "samples": options.samples, "init": options.init}

    def trial(rank: int, method: str, seed: int) -> Row:
        if method == "default":
            fresh = ttals.SparseTensor(
                tensor().coords, tensor().values, tensor().shape
            )  # no indexes
            seconds, result = harness.timed(ttals.decompose, fresh, rank, rng=seed)
            return {"fit": result.fit, "seconds": seconds}
        result = harness.all_sweeps(tensor(), rank, method, rng=seed, **settings)
        return {"fit": result.fit, "seconds": harness.sweep_seconds(result)}

    def baseline(rank: int) -> float:
        return checked_sweep_seconds(solver(), rank, options.baseline_sweeps)

    for rank in options.ranks:
        row: Row = {"tensor": source.name, "rank": rank}
        for method in KINDS:
            key = f"{source} rank {rank} {method} {settings}"
            trials = [
                report.once(f"{key} seed {seed}", partial(trial, rank, method, seed))
                for seed in range(options.trials)
            ]
            row[f"{method} fit"] = mean(run["fit"] for run in trials)
            row[f"{method} sd"] = pstdev(run["fit"] for run in trials)
            unit, scale = ("s", 1) if method == "default" else ("ms", 1e3)
            row[f"{method} ({unit})"] = scale * mean(run["seconds"] for run in trials)
        row["speedup over exact"] = row["exact (ms)"] / row["sampled (ms)"]
        if options.baseline_sweeps:
            key = f"{source} rank {rank} per nonzero, {options.baseline_sweeps} sweeps"
            row["per nonzero (ms)"] = 1e3 * report.once(key, partial(baseline, rank))
            row["speedup over per nonzero"] = row["per nonzero (ms)"] / row["sampled (ms)"]
        published = in_the_paper(source).get(rank, ())
        yield row | dict(zip(PAPER_COLUMNS, published, strict=False))


def main() -> None:
    parser = harness.new_parser(__doc__)
    add_sources(parser)
    parser.add_argument("--ranks", type=int, nargs="+", default=[4, 6, 8, 10, 12])
    parser.add_argument("--samples", type=int, default=harness.PAPER_SAMPLES)
    parser.add_argument("--sweeps", type=int, default=40)
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--init", default="random", help="of sampled and exact")
    parser.add_argument("--resume", action="store_true", help="keep the runs in the last JSON")
    add_baseline_arguments(parser)
    options = harness.parse(parser, ranks=[3, 6], samples=4096, sweeps=5, trials=2)

    sources = chosen_sources(options, *PAPER)
    report = Report("sparse_table", options, options.resume)
    report.table(
        f"Fit after {options.sweeps} sweeps and time of a sweep, as means of {options.trials} "
        f'trials (sd: their spread), with {options.samples:,} samples and `init="{options.init}"`.',
        COLUMNS | (PAPER_COLUMNS if any(map(in_the_paper, sources)) else {}),
        (row for source in sources for row in rows_of(source, options, report)),
    )


if __name__ == "__main__":
    main()
