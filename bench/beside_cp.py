"""ttals beside GenTen's CP-ALS, with as many parameters as a plain train of `--rank` has.

Each model runs in a new process, and reads the same plain .npz file within its time. The last
column is the time to reach 99% of the plain train's fit. GenTen is optional, and is
`pygenten` on PyPI.
"""

import importlib.util
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import harness
import ttals
from harness import COUNT, FIGURE, FIT, TEXT, Options, Report, Row
from isolation import isolated
from sources import Source, add_sources, chosen_sources

COLUMNS = {
    "tensor": TEXT,
    "model": TEXT,
    "parameters": COUNT,
    "fit": FIT,
    "seconds": FIGURE,
    "to the plain fit (s)": FIGURE,
    "note": TEXT,
}
SAME_FIT = 0.99
KERNELS = "MttkrpDefault", "Perm"  # GenTen's two for a CPU. The quicker depends on the tensor.


def run_ttals(path: Path, settings: dict[str, Any]) -> Row:
    seconds, result = harness.timed(lambda: ttals.decompose(ttals.read(path), rng=0, **settings))
    train = result.train
    return {
        "parameters": train.parameters,
        "fit": result.fit,
        "seconds": seconds,
        "climb": [(seconds, result.fit)],
        "note": f"order {train.order}, ranks {train.ranks}, mode ranks {train.mode_ranks}",
    }


def run_genten(path: Path, rank: int, kernel: str, iterations: int) -> Row:
    """It prints as it goes, and version 0.1.5 can abort at exit, so it needs its own process."""
    with open(os.devnull, "w") as nowhere:
        for descriptor in 1, 2:
            os.dup2(nowhere.fileno(), descriptor)
    import pygenten

    began = time.perf_counter()
    with np.load(path) as file:
        # Its helper for pyttb's tensors fails on coordinates that are not in C order.
        shape, coords = file["shape"].tolist(), np.array(file["coords"].T, np.uint64, order="C")
        tensor = pygenten.Sptensor(tuple(shape), coords, values := file["values"], False)
    settings = {"rank": rank, "maxiters": iterations, "tol": 1e-5, "seed": 1, "printitn": 0}
    method = getattr(pygenten.MTTKRP_Method, kernel)
    *_, history = pygenten.cp_als(tensor, mttkrp_method=method, **settings)
    seconds, steps = time.perf_counter() - began, [history[at] for at in range(history.size())]
    del tensor, values
    return {
        "parameters": rank * sum(shape),
        "fit": steps[-1].fit,
        "seconds": seconds,
        "climb": [(seconds - steps[-1].cum_time + step.cum_time, step.fit) for step in steps],
        "note": f"rank {rank}, {kernel}",
    }


def rows_of(source: Source, folder: Path, options: Options) -> Iterator[Row]:
    ttals.write(path := folder / "tensor.npz", tensor := source.load())
    plain = isolated(run_ttals, path, {"rank": options.rank})
    budget = {"max_parameters": plain["parameters"]}
    models = {
        f"rank {options.rank}": plain,
        "chosen ranks": isolated(run_ttals, path, budget),
        "and order": isolated(run_ttals, path, budget | {"order": "auto"}),
        "and mode ranks": isolated(
            run_ttals, path, budget | {"order": "auto", "mode_rank": "auto"}
        ),
    }
    if importlib.util.find_spec("pygenten") is None:
        models["GenTen's CP"] = {"note": "pygenten is not installed"}
    else:
        rank = max(1, round(plain["parameters"] / sum(tensor.shape)))
        trials = {kernel: isolated(run_genten, path, rank, kernel, 2) for kernel in KERNELS}
        kernel = min(KERNELS, key=lambda kernel: trials[kernel].get("seconds", np.inf))
        models["GenTen's CP"] = isolated(run_genten, path, rank, kernel, options.iterations)
    for model, row in models.items():
        times = [seconds for seconds, fit in row.get("climb", ()) if fit >= SAME_FIT * plain["fit"]]
        reached = {"to the plain fit (s)": min(times, default=None)}
        yield {"tensor": source.name, "model": model} | row | reached


def main() -> None:
    parser = harness.new_parser(__doc__)
    add_sources(parser)
    parser.add_argument("--rank", type=int, default=8)
    parser.add_argument("--iterations", type=int, default=50, help="the most, for GenTen")
    options = harness.parse(parser, rank=3)
    report = Report("beside_cp", options)
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        rows = (row for it in chosen_sources(options) for row in rows_of(it, Path(folder), options))
        report.table("Reading and decomposing, at equal size.", COLUMNS, rows)


if __name__ == "__main__":
    main()
