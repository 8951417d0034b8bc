"""How often a cross claims an error target that it has missed tenfold, on hard functions."""

import math
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import teneva

import hard_functions
import harness
import ttals
import untuned_functions
from hard_functions import Case
from harness import COUNT, TEXT, Options, Report, Row

CASES = hard_functions.CASES | untuned_functions.CASES
MOST_SWEEPS = 25
COLUMNS = {
    "function": TEXT,
    "method": TEXT,
    "tuned on": TEXT,
    "right": COUNT,
    "right by enumerating": COUNT,
    "false successes": COUNT,
    "admitted misses": COUNT,
    "median evaluations": COUNT,
}

# The train, whether success was claimed, and the evaluations.
Outcome = tuple[ttals.TensorTrain, bool, int]


def ours(case: Case, seed: int, options: Options) -> Outcome:
    tensor = ttals.FunctionTensor(case.function, case.truth.shape)
    result = ttals.decompose(tensor, max_error=options.target, rng=seed)
    return result.train, result.stop_reason == "max_error", result.evaluations or 0


def theirs(case: Case, seed: int, options: Options) -> Outcome:
    """It claims success by stopping on its tolerance, and not on its sweeps or the clock."""
    info, end = {}, time.perf_counter() + options.time_limit
    start = teneva.rand(case.truth.shape, 2, seed=seed)
    settings = {"e": options.target, "nswp": MOST_SWEEPS, "info": info, "cache": {}}
    cores = teneva.cross(case.function, start, cb=lambda *_: time.perf_counter() > end, **settings)
    return ttals.TensorTrain(map(np.nan_to_num, cores)), info["stop"] in ("e", "conv"), info["m"]


def rows_of(options: Options) -> Iterator[Row]:
    methods: dict[str, Callable[..., Outcome]] = {"ttals": ours, "teneva": theirs}
    for name in options.functions:
        runs: dict[str, list[tuple[bool, bool, int]]] = {method: [] for method in options.methods}
        for seed in range(options.seeds):
            case = CASES[name](np.random.default_rng(seed))
            for method, outcomes in runs.items():
                train, is_claimed, evaluations = methods[method](case, seed, options)
                is_right = 1 - train.fit(case.truth) <= 10 * options.target
                outcomes.append((is_right, is_claimed, evaluations))
        for method, outcomes in runs.items():
            right, claimed, evaluations = map(np.array, zip(*outcomes, strict=True))
            has_listed = evaluations >= math.prod(case.truth.shape)
            yield {
                "function": name,
                "method": method,
                "tuned on": "yes" if name in hard_functions.CASES else "no",
                "right": int((right & ~has_listed).sum()),
                "right by enumerating": int((right & has_listed).sum()),
                "false successes": int((claimed & ~right).sum()),
                "admitted misses": int((~claimed & ~right).sum()),
                "median evaluations": float(np.median(evaluations)),
            }


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--functions", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="+", default=["ttals", "teneva"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--target", type=float, default=1e-6)
    parser.add_argument("--time-limit", type=float, default=1, help="seconds for a run of teneva")
    options = harness.parse(parser, functions=["two peaks", "GHZ state"], seeds=2)
    warnings.simplefilter("ignore")
    Report("function_survey", options).table(
        f"{options.seeds} seeds at a target of {options.target:g}. Right is within ten times that.",
        COLUMNS,
        rows_of(options),
    )


if __name__ == "__main__":
    main()
