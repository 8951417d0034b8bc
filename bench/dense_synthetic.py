"""The paper's synthetic figure: noisy I x I x I trains of rank 20, fitted at rank 5.

As in the paper, exact ALS starts from TT-SVD and sampled ALS from randomized TT-SVD. Their times
include that start, and every time includes one evaluation of the fit.
"""

from collections.abc import Iterator

import numpy as np

import harness
from dense_methods import contestant, fit_of
from generated import noisy_train
from harness import COUNT, DENSE_METHODS, FIGURE, FIT, TEXT, Options, Report, Row


def rows_at(size: int, options: Options) -> Iterator[Row]:
    outcomes: dict[str, list[tuple[float, float]]] = {method: [] for method in DENSE_METHODS}
    for seed in range(options.trials):
        tensor = noisy_train((size,) * 3, options.true_rank, seed)
        for method, trials in outcomes.items():
            seconds, cores = harness.timed(contestant(method, options), tensor, seed)
            trials.append((fit_of(cores, tensor), seconds))
    for method, trials in outcomes.items():
        fit, seconds = np.mean(trials, axis=0)
        yield {"mode size": size, "method": method, "fit": fit, "time (s)": seconds}


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 200, 300, 400, 500])
    parser.add_argument("--true-rank", type=int, default=20)
    parser.add_argument("--rank", type=int, default=5)
    parser.add_argument("--samples", type=int, default=5000)
    parser.add_argument("--sweeps", type=int, default=15)
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--init", default="paper", help="or one `init` for both kinds of ALS")
    options = harness.parse(parser, sizes=[30, 50], sweeps=4, trials=2)

    report = Report("dense_synthetic", options)
    rows = report.table(
        f"Rank {options.true_rank} fitted at rank {options.rank}, with {options.samples:,} samples "
        f"and {options.sweeps} sweeps: means of {options.trials} trials.",
        {"mode size": COUNT, "method": TEXT, "fit": FIT, "time (s)": FIGURE},
        (row for size in options.sizes for row in rows_at(size, options)),
    )
    figure, (fits, times) = harness.panels(1, 2)
    harness.plot_lines(fits, rows, "mode size", "fit")
    harness.plot_lines(times, rows, "mode size", "time (s)")
    times.set_yscale("log")
    fits.legend()
    report.plot(figure)


if __name__ == "__main__":
    main()
