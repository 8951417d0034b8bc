"""The paper's sparse figures: fit against time, and final fit against sample count.

Time includes the start, and leaves out building indexes and evaluating fits. The per-nonzero
solver's curve is the exact one's fits at its own measured time a sweep.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import harness
import ttals
from harness import COUNT, FIGURE, FIT, TEXT, Options, Report, Row, all_sweeps
from per_nonzero import PerNonzeroSolver, add_baseline_arguments, checked_sweep_seconds
from sources import Source, add_sources, chosen_sources
from sparse_table import PAPER

COLOURS = {"exact": "C0", "sampled": "C1", "per nonzero": "C2"}
COLUMNS = {
    "tensor": TEXT,
    "method": TEXT,
    "samples": COUNT,
    "mean fit": FIT,
    "lowest": FIT,
    "highest": FIT,
    "time (s)": FIGURE,
}


def start_seconds(tensor: ttals.SparseTensor, method: str, options: Options) -> float:
    """What passes before the first sweep, on a second run, when the indexes are there."""
    waits: list[float] = []

    def stop(sweep: ttals.Sweep) -> bool:
        waits.append(time.perf_counter() - began - sweep.seconds)
        return True

    for _ in range(2):
        began = time.perf_counter()
        all_sweeps(tensor, options.rank, method, 2, init=options.init, callback=stop)
    return waits[-1]


def trials(tensor: ttals.SparseTensor, method: str, options: Options, **settings: Any) -> Row:
    """Both "times" and "fits" are (trials, evaluated sweeps)."""
    times, fits = [], []
    for seed in range(options.trials):
        history = all_sweeps(
            tensor, options.rank, method, options.sweeps, rng=seed, init=options.init, **settings
        ).history
        evaluated = [sweep.index for sweep in history if sweep.fit is not None]
        times.append(np.cumsum([sweep.seconds for sweep in history])[evaluated].tolist())
        fits.append([history[index].fit for index in evaluated])
    return {"method": method, "samples": settings.get("samples"), "times": times, "fits": fits}


def runs_of(source: Source, options: Options) -> Iterator[Row]:
    tensor = source.load()
    starts = {method: start_seconds(tensor, method, options) for method in harness.ALS_METHODS}

    def summarised(run: Row) -> Row:
        times = np.array(run["times"]) + starts.get(run["method"], starts["exact"])
        final = np.array(run["fits"])[:, -1]
        summary = {"mean fit": final.mean(), "lowest": final.min(), "highest": final.max()}
        timing = {"times": times.tolist(), "time (s)": times[:, -1].mean()}
        return {"tensor": source.name} | run | summary | timing

    exact = trials(tensor, "exact", options, fit_every=1)
    yield summarised(exact)
    if options.baseline_sweeps:
        seconds = checked_sweep_seconds(
            PerNonzeroSolver(tensor, options.build), options.rank, options.baseline_sweeps
        )
        times = [seconds * np.arange(1, options.sweeps + 1)] * options.trials
        yield summarised(exact | {"method": "per nonzero", "times": times})
    for samples in sorted({options.samples, *options.sample_counts}):
        every = int(samples == options.samples)
        yield summarised(trials(tensor, "sampled", options, samples=samples, fit_every=every))


def plot_fit_against_time(ax: Any, runs: list[Row], samples: int) -> None:
    for run in runs:
        if run["samples"] in (None, samples):
            times, fits = np.array(run["times"]), np.array(run["fits"])
            colour = COLOURS[run["method"]]
            ax.plot(times.T, fits.T, ":", color=colour, lw=0.7)
            ax.plot(times.mean(0), fits.mean(0), color=colour, lw=2, label=run["method"])
    ax.set(xscale="log", xlabel="time (s)", ylabel="fit")


def plot_fit_against_samples(ax: Any, runs: list[Row]) -> None:
    sampled = [run for run in runs if run["method"] == "sampled"]
    finals = [np.array(run["fits"])[:, -1] for run in sampled]
    ax.boxplot(finals, tick_labels=[f"{run['samples']:,}" for run in sampled])
    ax.axhline(runs[0]["mean fit"], ls="--", color="C0", label="exact (mean)")
    ax.set(xlabel="samples", ylabel="final fit")


def main() -> None:
    parser = harness.new_parser(__doc__)
    add_sources(parser)
    parser.add_argument("--rank", type=int, default=6)
    parser.add_argument("--samples", type=int, default=harness.PAPER_SAMPLES, help="against time")
    parser.add_argument("--sample-counts", type=int, nargs="+", default=[2**13, 2**15, 5 * 2**15])
    parser.add_argument("--sweeps", type=int, default=40)
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--init", default="random", help="the paper's start")
    add_baseline_arguments(parser)
    options = harness.parse(parser, samples=4096, sample_counts=[512], sweeps=5, trials=3)

    sources = chosen_sources(options, *PAPER)
    report = Report("sparse_plots", options)
    rows = report.table(
        f"Rank {options.rank}, after {options.sweeps} sweeps, in {options.trials} trials.",
        COLUMNS,
        (run for source in sources for run in runs_of(source, options)),
    )
    plots = {
        "_time": lambda ax, runs: plot_fit_against_time(ax, runs, options.samples),
        "_samples": plot_fit_against_samples,
    }
    for suffix, plot in plots.items():
        figure, axes = harness.panels(1, len(sources))
        for ax, source in zip(axes, sources, strict=True):
            plot(ax, [row for row in rows if row["tensor"] == source.name])
            ax.set_title(f"{source.name}, rank {options.rank}")
        axes[0].legend(loc="lower right")
        report.plot(figure, suffix)


if __name__ == "__main__":
    main()
