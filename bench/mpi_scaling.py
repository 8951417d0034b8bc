"""Sweep time, memory and traffic on MPI processes of this machine, and a cost model from them.

Every process has one thread. The speedup from two processes is shown beside that of two separate
runs at once, which is what the machine allows. The times need two idle cores, and the memory needs
Linux.
"""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import harness
import ttals
from harness import ALS_METHODS, COUNT, FIGURE, RATIO, TEXT, Options, Report, Row
from sources import Source, add_sources, chosen_sources, shape_text
from ttals._base.ranks import feasible_ranks, parameter_count
from ttals._base.types import Shape
from ttals.datasets import _FROSTT

MPIEXEC = Path(sys.executable).with_name("mpiexec")
LOOPBACK = ["-launcher", "fork", "-localhost", "127.0.0.1", "-hosts", "127.0.0.1"]
SHARED_MEMORY = {"UCX_TLS": "sm,self", "FI_PROVIDER": "shm"}

# What the projection assumes of a cluster.
THREADS = 32
LINK_BYTES_PER_SECOND = 10e9
CORE_COPIES = 8
PROCESS_COUNTS = (4, 16, 64)

COLUMNS = {
    "solver": TEXT,
    "1 process (ms)": FIGURE,
    "2 processes (ms)": FIGURE,
    "speedup": RATIO,
    "lowest": RATIO,
    "highest": RATIO,
    "of separate runs": RATIO,
    "summed (MB)": FIGURE,
    "peak, 1 process (MB)": COUNT,
    "highest peak, 4 processes (MB)": COUNT,
    "of 1 process": ".0%",
}


def launch(processes: int, job: str, source: Source, method: str, options: Options) -> Row:
    """What a function of mpi_jobs.py returns on process 0."""
    call = pickle.dumps((job, source, method, options)).hex()
    script = Path(__file__).with_name("mpi_jobs.py")
    command = [MPIEXEC, *LOOPBACK, "-n", str(processes), sys.executable, script, call]
    return json.loads(subprocess.check_output(command, env=os.environ | SHARED_MEMORY))


def measure(source: Source, method: str, options: Options) -> Row:
    facts = launch(2, "time_in_turns", source, method, options)
    (alone,), shares = (launch(n, "peak_memory", source, method, options)["peaks"] for n in (1, 4))
    speedups = [row["speedup"] for row in facts["rounds"]]
    facts |= harness.medians(facts["rounds"])
    return facts | {
        "solver": method,
        "lowest": min(speedups),
        "highest": max(speedups),
        "summed (MB)": facts["summed"] / 1e6,
        "peak, 1 process (MB)": alone / 1e6,
        "highest peak, 4 processes (MB)": max(shares) / 1e6,
        "of 1 process": max(shares) / alone,
    }


def sweep_flops(nonzeros: float, nodes: float, rank: int) -> float:
    """Two products with the entries, and four R-by-R products at each trie node."""
    return 4 * rank * nonzeros + 8 * rank**2 * nodes


def core_bytes(shape: Shape, rank: int) -> tuple[int, int]:
    """Of the cores, and of those that a sweep updates: the end ones once, and the others twice."""
    ranks = feasible_ranks([rank] * (len(shape) + 1), shape)
    total = 8 * parameter_count(ranks, shape)
    return total, 2 * total - 8 * (shape[0] * ranks[1] + shape[-1] * ranks[-2])


def fit_model(exact: Row, rank: int) -> Row:
    _, updated = core_bytes(exact["shape"], rank)
    on_entries = max(exact["1 process (ms)"] / 1e3 - exact["hollow"], 1e-9)
    return {
        "F (Gflop/s)": sweep_flops(exact["nonzeros"], exact["nodes"], rank) / on_entries / 1e9,
        "Q (MB/s)": updated / exact["hollow"] / 1e6,
        "s": (2 * exact["summed"] + exact["broadcast"]) / updated,
        "m (bytes)": 1e6 * exact["peak, 1 process (MB)"] / exact["nonzeros"],
        "trie nodes a nonzero": exact["nodes"] / exact["nonzeros"],
    }


def project(model: Row, rank: int) -> Iterator[Row]:
    for name in ("amazon", "reddit"):
        _, shape, nonzeros = _FROSTT[name]
        cores, updated = core_bytes(shape, rank)
        flops = sweep_flops(nonzeros, model["trie nodes a nonzero"] * nonzeros, rank)
        for processes in PROCESS_COUNTS:
            terms = {
                "entries (s)": flops / (processes * THREADS * 1e9 * model["F (Gflop/s)"]),
                "cores (s)": updated / (THREADS * 1e6 * model["Q (MB/s)"]),
                "network (s)": model["s"] * updated / LINK_BYTES_PER_SECOND,
            }
            memory = model["m (bytes)"] * nonzeros / processes + CORE_COPIES * cores
            totals = {"sweep (s)": sum(terms.values()), "memory per process (GB)": memory / 1e9}
            yield {"tensor": name.title(), "processes": processes} | terms | totals


def as_file(source: Source, folder: Path) -> Source:
    """Processes divide a tensor by reading it, so one that has no file gets one."""
    if Path(source.origin).exists():
        return source
    path = folder / "mpi_tensor.npz"
    ttals.write(path, source.load())
    return Source(str(path))


def main() -> None:
    parser = harness.new_parser(__doc__)
    add_sources(parser)
    parser.add_argument("--rank", type=int, default=8)
    parser.add_argument("--sweeps", type=int, default=3, help="that are timed in a round")
    parser.add_argument("--rounds", type=int, default=7)
    options = harness.parse(parser, rank=3, sweeps=1, rounds=1)

    sources = chosen_sources(options)
    report = Report("mpi_scaling", options)
    for source in sources:
        file = as_file(source, options.out)
        exact, _ = report.table(
            f"{source.name}: a sweep at rank {options.rank}, as medians of {options.rounds} "
            f"rounds of {options.sweeps}. Peaks include reading.",
            COLUMNS,
            (measure(file, method, options) for method in ALS_METHODS),
        )
        model = fit_model(exact, options.rank)
        report.table(
            f"The model's constants, from {shape_text(exact['shape'])} with "
            f"{exact['nonzeros']:,} nonzeros.",
            dict.fromkeys(model, FIGURE),
            [model],
        )
        rows = list(project(model, options.rank))
        report.table(
            f"A projection from {source.name}, not a measurement: {THREADS} threads per process "
            f"that scale perfectly, and {LINK_BYTES_PER_SECOND / 1e9:.0f} GB/s a link.",
            dict.fromkeys(rows[0], RATIO)
            | {"tensor": TEXT, "processes": COUNT, "memory per process (GB)": COUNT},
            rows,
        )


if __name__ == "__main__":
    main()
