"""Tensors with unknown entries.

real       TensorLy's bundled data with entries hidden, beside teneva's ALS and TensorLy's masked CP
recovery   the share of noiseless planted trains that are recovered, against the share that is known
estimates  validation fits and standard errors beside the true errors, for several kinds of gap
large      the time for millions of known entries
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import teneva
import tensorly
from scipy.ndimage import gaussian_filter
from tensorly import datasets
from tensorly.decomposition import parafac

import harness
import ttals
from generated import noisy_train
from harness import COUNT, FIGURE, FIT, TEXT, Options, Report, Row
from ttals._base.types import Floats

DATA: dict[str, Callable[[], Floats]] = {
    "kinetic": lambda: _with_gaps(datasets.load_kinetic()),
    "COVID-19 serology": lambda: datasets.load_covid19_serology().tensor,
    "IL-2 signalling": lambda: datasets.load_IL2data().tensor,
    "Indian Pines, a corner": lambda: datasets.load_indian_pines().tensor[:60, :60, ::4],
}
PLANTED = ((60,) * 3, (24,) * 4, (12,) * 5, (8,) * 6)
RECOVERED = 1e-6
COVERS = {"35% clouds": 0.35, "70% clouds": 0.7}
GAPS = ("random", *COVERS, "missing days", "unlike units", "1% outliers")


def _with_gaps(data: object) -> Floats:
    return np.where(data.missing_values_position, np.nan, data.tensor)


def by_teneva(x: Floats, rank: int) -> Floats:
    known = ~np.isnan(x)
    start = teneva.rand(x.shape, rank, seed=0)
    return teneva.full(teneva.als(np.argwhere(known), x[known], start, 10, info={}))


def by_masked_cp(x: Floats, rank: int) -> Floats:
    settings = {"mask": ~np.isnan(x), "init": "random", "random_state": 0, "n_iter_max": 100}
    return tensorly.cp_to_tensor(parafac(np.nan_to_num(x), rank, **settings))


def real_rows(name: str, options: Options) -> Iterator[Row]:
    """The rivals get the best of several ranks, judged on the hidden entries themselves."""
    truth = np.array(DATA[name](), float)
    hidden = (np.random.default_rng(0).random(truth.shape) < options.hidden) & ~np.isnan(truth)
    x = np.where(hidden, np.nan, truth)

    def row(solve: Callable[[], Floats], method: str) -> Row:
        seconds, found = harness.timed(solve)
        error = np.linalg.norm((found - truth)[hidden]) / np.linalg.norm(truth[hidden])
        return {"tensor": name, "method": method, "error": float(error), "time (s)": seconds}

    yield row(lambda: ttals.complete(x, rng=0).train.to_dense(), "ttals")
    for rival, solve in {"teneva's ALS": by_teneva, "TensorLy's CP": by_masked_cp}.items():
        rows = (row(partial(solve, x, rank), f"{rival}, rank {rank}") for rank in options.ranks)
        yield min(rows, key=lambda each: np.nan_to_num(each["error"], nan=np.inf))


def real(report: Report, options: Options) -> None:
    report.table(
        f"The relative error on the {options.hidden:.0%} of entries that were hidden.",
        {"tensor": TEXT, "method": TEXT, "error": FIT, "time (s)": FIGURE},
        (row for name in options.data for row in real_rows(name, options)),
    )


def recovery_row(shape: tuple[int, ...], share: float, options: Options) -> Row:
    recovered = 0
    for seed in range(options.trials):
        truth = noisy_train(shape, 3, seed, noise=0)
        x = np.where(np.random.default_rng(seed).random(shape) < share, truth, np.nan)
        recovered += 1 - ttals.complete(x, rng=seed).train.fit(truth) < RECOVERED
    return {
        "method": f"order {len(shape)}",
        "known": share,
        "recovered": recovered / options.trials,
    }


def recovery(report: Report, options: Options) -> None:
    rows = report.table(
        f"The share of {options.trials} trains of rank 3 that are recovered, with no rank given.",
        {"method": TEXT, "known": ".1%", "recovered": ".0%"},
        (
            recovery_row(shape, share, options)
            for shape in PLANTED[: options.orders]
            for share in options.shares
        ),
    )
    figure, (ax,) = harness.panels(1, 1)
    harness.plot_lines(ax, rows, "known", "recovered")
    ax.set(xscale="log", xlabel="share of the entries that is known", ylabel="share recovered")
    ax.legend(fontsize="small")
    report.plot(figure)


def gappy_field(kind: str, seed: int) -> tuple[Floats, Floats, Floats]:
    """Return a smooth field's measurements, the same with gaps, and each entry's unit."""
    rng, shape = np.random.default_rng(seed), (48, 20, 20)
    field = gaussian_filter(rng.normal(size=shape), (2, 3, 3))
    units = np.broadcast_to(np.logspace(-3, 3, 20) if kind == "unlike units" else 1.0, shape)
    truth = units * (field / field.std() + rng.normal(0, 0.05, shape))
    hidden = rng.random(shape) < 0.6
    if kind in COVERS:
        depth = gaussian_filter(rng.normal(size=shape), (0, 3, 3))
        hidden = depth > np.quantile(depth, 1 - COVERS[kind])
    elif kind == "missing days":
        hidden = np.isin(np.indices(shape)[0], rng.choice(np.arange(1, 47), 6, replace=False))
    x = np.where(hidden, np.nan, truth)
    if kind == "1% outliers":
        x[rng.random(shape) < 0.01] *= 100
    return truth, x, units


def estimates_row(kind: str, options: Options) -> Row:
    def rms(values: Floats) -> float:
        return float(np.sqrt(np.mean(values**2)))

    errors, optimisms, coverages = [], [], []
    for seed in range(options.trials):
        truth, x, units = gappy_field(kind, seed)
        result = ttals.complete(x, ordered=[0] * (kind == "missing days"), rng=seed)
        gaps = np.isnan(x)
        misses = np.abs(result.train.to_dense() - truth)[gaps]
        errors.append(rms(misses / units[gaps]))
        optimisms.append(rms(misses) / rms(truth[gaps]) / (1 - result.validation_fit))
        coverages.append(np.mean(misses < 2 * result.standard_errors()[gaps]))
    return {
        "gaps": kind,
        "error": float(np.median(errors)),
        "over the promised error": f"{min(optimisms):.2f} to {max(optimisms):.2f}",
        "within two standard errors": f"{min(coverages):.0%} to {max(coverages):.0%}",
    }


def estimates(report: Report, options: Options) -> None:
    rows = [estimates_row(kind, options) for kind in options.gaps]
    report.table(
        f"{options.trials} smooth fields of standard deviation 1, with noise of 0.05.",
        dict(zip(rows[0], (TEXT, FIGURE, TEXT, TEXT), strict=True)),
        rows,
    )


def large(report: Report, options: Options) -> None:
    rng, shape = np.random.default_rng(0), (20_000, 50, 20_000)
    truth = ttals.TensorTrain(
        map(rng.standard_normal, [(1, 20_000, 4), (4, 50, 4), (4, 20_000, 1)])
    )
    places = np.unique(rng.integers(np.prod(shape), size=int(options.entries)))
    coords = np.array(np.unravel_index(places, shape))
    values = truth.entries(coords.T) + 0.4 * rng.standard_normal(len(places))
    seconds, result = harness.timed(
        ttals.complete, ttals.SparseTensor(coords, values, shape), rng=0
    )
    row = {
        "known": len(places),
        "sweeps": len(result.history),
        "time (s)": seconds,
        "validation fit": result.validation_fit,
        "fit to the clean train": result.train.fit(truth),
    }
    columns = dict(zip(row, (COUNT, COUNT, FIGURE, FIT, FIT), strict=True))
    report.table("A train of rank 4 with 10% noise, and no settings.", columns, [row])


def main() -> None:
    kinds = {"real": real, "recovery": recovery, "estimates": estimates, "large": large}
    parser = harness.new_parser(__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("--data", nargs="+", choices=DATA, default=list(DATA))
    parser.add_argument("--hidden", type=float, default=0.4)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 4, 8], help="of the rivals")
    parser.add_argument("--shares", type=float, nargs="+", default=[0.005, 0.01, 0.02, 0.04])
    parser.add_argument("--orders", type=int, default=len(PLANTED))
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--gaps", nargs="+", choices=GAPS, default=GAPS)
    parser.add_argument("--entries", type=float, default=1e7)
    quick = {"data": ["IL-2 signalling"], "ranks": [2], "shares": [0.06], "orders": 1, "trials": 1}
    options = harness.parse(parser, **quick, entries=2e5, gaps=["random"])
    warnings.simplefilter("ignore")
    kinds[options.kind](Report(f"completion_{options.kind}", options), options)


if __name__ == "__main__":
    main()
