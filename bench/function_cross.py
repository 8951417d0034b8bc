"""Function tensors: error against evaluations and time, beside two kinds of TT-cross.

Every method gets the same budget of evaluations and ends at the same rank. The error is against
the clean function, on fresh entries. teneva runs with its cache, so that a repeated entry is free:
once at a fixed rank, and once as its manual advises, growing the ranks and then truncating.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, TypeAlias
from unittest import mock

import numpy as np
import teneva
from tensorly.contrib.decomposition import _tt_cross

import harness
import ttals
from functions import FUNCTIONS, GridFunction
from harness import COUNT, ERROR, FIGURE, TEXT, Options, Report, Row

# A method readies a run within a budget, or gives None if it has none. The run returns cores.
Run: TypeAlias = Callable[[], Any] | None

MOST_CROSS_SWEEPS = 10  # at a fixed rank, more bring nothing
COLUMNS = {"method": TEXT, "evaluations": COUNT, "error": ERROR, "time (s)": FIGURE}


def ours(function: GridFunction, rank: int, budget: int, seed: int) -> Run:
    tensor = ttals.FunctionTensor(function, function.shape)
    return lambda: ttals.decompose(tensor, rank, max_evaluations=budget, rng=seed).train.cores


def teneva_cross(function: GridFunction, rank: int, budget: int, seed: int, grow: bool) -> Run:
    """Its test of convergence takes R^4 steps and a budget needs none, so that is turned off."""
    start = teneva.rand(function.shape, rank, seed=seed)
    settings = {} if grow else {"dr_min": 0, "dr_max": 0, "nswp": MOST_CROSS_SWEEPS}

    def run() -> Any:
        with mock.patch.object(teneva, "accuracy", return_value=1.0):
            cores = teneva.cross(function, start, m=budget, cache={}, info={}, **settings)
        return teneva.truncate(cores, 1e-14, rank)

    return run


class LazyArray:
    """Answers the one kind of indexing that TensorLy's cross does, which asks for fibres."""

    dtype = np.float64

    def __init__(self, function: GridFunction) -> None:
        self._function, self.shape, self.ndim = function, function.shape, len(function.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        mode = key.index(slice(None))
        columns = [np.array(part)[:, None] for part in key if part != slice(None)]
        columns.insert(mode, np.arange(self.shape[mode]))
        indices = np.stack(np.broadcast_arrays(*columns), axis=-1)
        fibres = self._function(indices.reshape(-1, self.ndim)).reshape(indices.shape[:2])
        return fibres.T if mode == 0 else fibres


def tensorly_cross(function: GridFunction, rank: int, budget: int, seed: int) -> Run:
    """Its test of convergence forms the whole tensor and raises on noise, so that is turned off."""
    modes = len(function.shape)
    per_sweep = 2 * function.shape[0] * ((modes - 2) * rank**2 + 2 * rank)
    sweeps = min(MOST_CROSS_SWEEPS, budget // per_sweep)
    ranks = [1, *[rank] * (modes - 1), 1]

    def run() -> Any:
        with mock.patch.object(_tt_cross, "tt_to_tensor", return_value=np.zeros(1)):
            return _tt_cross.tensor_train_cross(LazyArray(function), ranks, 0, sweeps, seed)

    return run if sweeps else None


def trial(method: Callable[..., Run], function: GridFunction, *settings: int) -> Row | None:
    if (run := method(function, *settings)) is None:
        return None
    function.evaluations = 0
    seconds, cores = harness.timed(run)
    error = function.error(ttals.TensorTrain(list(cores)).entries(function.probes))
    return {"evaluations": function.evaluations, "error": error, "time (s)": seconds}


def rows_of(function: GridFunction, options: Options) -> Iterator[Row]:
    methods = {
        "ttals": ours,
        "teneva, fixed rank": partial(teneva_cross, grow=False),
        "teneva, grown and truncated": partial(teneva_cross, grow=True),
        "TensorLy": tensorly_cross,
    }
    for budget, (name, method) in product(options.budgets, methods.items()):
        row: Row = {"budget": budget, "method": name}
        runs = [trial(method, function, options.rank, budget, s) for s in range(options.trials)]
        if not all(runs):
            yield row | {"note": "the budget is too small"}
        else:
            yield row | harness.medians(runs)


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=list(FUNCTIONS))
    parser.add_argument("--size", type=int, default=32, help="of each mode")
    parser.add_argument("--rank", type=int, default=4)
    parser.add_argument("--budgets", type=int, nargs="+", default=[30_000, 100_000, 300_000])
    parser.add_argument("--noises", type=float, nargs="+", default=[0, 0.01])
    parser.add_argument("--trials", type=int, default=3)
    options = harness.parse(
        parser, functions=["piston"], size=16, rank=3, budgets=[30_000], trials=1
    )

    warnings.simplefilter("ignore")
    report = Report("function_cross", options)
    cases = list(product(options.noises, options.functions))
    grid = len(options.noises), len(options.functions)
    plots = {x: harness.panels(*grid) for x in ("evaluations", "time (s)")}
    for place, (noise, name) in enumerate(cases):
        function = GridFunction(name, options.size, noise)
        title = f"{name}, {options.size}^{len(function.shape)}, {100 * noise:g}% noise"
        rows = report.table(
            f"{title}, at rank {options.rank}: medians of {options.trials} trials.",
            {"budget": COUNT, **COLUMNS, "note": TEXT},
            rows_of(function, options),
        )
        for x, (_, axes) in plots.items():
            harness.plot_lines(axes[place], rows, x, "error")
            axes[place].set(title=title, xscale="log", yscale="log")
    for x, (figure, axes) in plots.items():
        axes[0].legend(fontsize="small")
        report.plot(figure, f"_{x.split()[0]}")


if __name__ == "__main__":
    main()
