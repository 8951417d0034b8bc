"""Sweep time, memory and traffic on 1, 2 and 4 MPI ranks of this machine, and a cost model.

    python bench/mpi_scaling.py TENSOR.tns [--rank 8] [--sweeps 6]

It prints Markdown for docs/mpi.md. The times need two idle cores; the rest does not.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np

import ttals
from ttals._mpi.team import together
from ttals._ranks import parameter_count
from ttals._tensors.team import Team
from ttals.datasets import _FROSTT

METHODS = ("exact", "sampled")
LOOPBACK = ["-launcher", "fork", "-localhost", "127.0.0.1", "-hosts", "127.0.0.1"]
SHARED_MEMORY = {"UCX_TLS": "sm,self", "FI_PROVIDER": "shm"}

# What the projection assumes of a cluster.
THREADS = 32
LINK_BYTES_PER_SECOND = 10e9
CORE_COPIES = 8
RANK_COUNTS = (4, 16, 64)


def work(arguments):
    """One run, in a process of its own or as an MPI rank. Rank 0 prints what was measured."""
    world = None
    if arguments.ranks > 1:
        from mpi4py.MPI import COMM_WORLD as world

    with nullcontext() if world is None else together(world, "benchmark") as comm:
        part = ttals.read(arguments.file, threads=1, comm=comm).map(np.log1p)
        traffic = []

        def count_bytes(_):
            traffic.append((comm.bytes_summed, comm.bytes_broadcast) if comm else (0, 0))

        seconds = sweep_seconds(part, arguments, callback=count_bytes, comm=comm)
        summed, broadcast = np.subtract(traffic[1], traffic[0]).tolist()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        team = comm or Team()
        facts = {
            "seconds": seconds,
            "peaks": team.gather(peak * (1 if sys.platform == "darwin" else 1024)),
            "summed": summed,
            "broadcast": broadcast,
        }
    if comm is None and arguments.method == "exact":
        # With next to no entries, what is left of a sweep is what every rank repeats.
        step = max(1, part.nnz // 1000)
        hollow = ttals.SparseTensor(part.coords[:, ::step], part.values[::step], part.shape)
        facts["repeated"] = sweep_seconds(hollow, arguments)
        facts.update(shape=part.shape, nnz=part.nnz, nodes=part._store.workload().nodes)
    if team.is_root:
        print(json.dumps(facts))


def sweep_seconds(tensor, arguments, **options):
    """The median, without the first sweep, which builds indexes."""
    fixed = {"sweeps": arguments.sweeps, "tol": 0, "fit_every": 0, "rng": 0, "threads": 1}
    result = ttals.decompose(tensor, arguments.rank, method=arguments.method, **fixed, **options)
    return statistics.median(sweep.seconds for sweep in result.history[1:])


def launch(method, ranks):
    command = [sys.executable, *sys.argv, "--method", method, "--ranks", str(ranks)]
    if ranks > 1:
        command = [Path(sys.executable).with_name("mpiexec"), *LOOPBACK, "-n", str(ranks), *command]
    return json.loads(subprocess.check_output(command, env=os.environ | SHARED_MEMORY))


def sweep_flops(nnz, nodes, rank):
    """Two products with the entries, and four R-by-R products at each trie node."""
    return 4 * rank * nnz + 8 * rank**2 * nodes


def ranks_for(shape, rank):
    return (1, *[rank] * (len(shape) - 1), 1)


def updated_bytes(shape, rank):
    """A sweep updates the end cores once, and the others twice."""
    ends = rank * (shape[0] + shape[-1])
    return 8 * (2 * parameter_count(ranks_for(shape, rank), shape) - ends)


def print_table(*rows):
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("|", " | ".join(map(str, row)), "|")
    print()


def print_measurements(runs):
    rows = []
    for method in METHODS:
        one, two, four = (runs[method, ranks] for ranks in (1, 2, 4))
        peaks = ", ".join(f"{peak / 1e6:.0f}" for peak in four["peaks"])
        rows.append(
            [
                method,
                f"{one['seconds']:.3f} s",
                f"{two['seconds']:.3f} s",
                f"{one['seconds'] / two['seconds']:.2f}",
                f"{one['peaks'][0] / 1e6:.0f} MB",
                f"{peaks} MB (at most {max(four['peaks']) / one['peaks'][0]:.0%})",
                f"{two['summed'] / 1e6:.1f} MB",
                f"{two['broadcast'] / 1e6:.1f} MB",
            ]
        )
    times = ["sweep, 1 process", "sweep, 2 ranks", "speed-up"]
    sizes = ["peak, 1 process", "peaks, 4 ranks", "summed a sweep", "broadcast a sweep"]
    print_table(["solver", *times, *sizes], *rows)


def print_model(one, two, rank):
    shape, nnz = one["shape"], one["nnz"]
    divided_seconds = max(one["seconds"] - one["repeated"], 1e-9)
    flop_rate = sweep_flops(nnz, one["nodes"], rank) / divided_seconds
    core_rate = updated_bytes(shape, rank) / one["repeated"]
    sent_ratio = (2 * two["summed"] + two["broadcast"]) / updated_bytes(shape, rank)
    entry_bytes, node_ratio = one["peaks"][0] / nnz, one["nodes"] / nnz
    print_table(
        ["constant", "measured"],
        ["`F`, one thread's rate on entries and tries", f"{flop_rate / 1e9:.2f} Gflop/s"],
        ["`Q`, one thread's rate on cores", f"{core_rate / 1e6:.0f} MB/s"],
        ["`s`, bytes sent for each byte of `C`", f"{sent_ratio:.2f}"],
        ["`m`, peak memory for each nonzero", f"{entry_bytes:.0f} bytes"],
        ["trie nodes for each nonzero", f"{node_ratio:.3f}"],
    )
    rows = []
    for name in ("amazon", "reddit"):
        _, shape, nnz = _FROSTT[name]
        cores = updated_bytes(shape, rank)
        copies = CORE_COPIES * 8 * parameter_count(ranks_for(shape, rank), shape)
        for ranks in RANK_COUNTS:
            terms = (
                sweep_flops(nnz, node_ratio * nnz, rank) / (ranks * THREADS * flop_rate),
                cores / (THREADS * core_rate),
                sent_ratio * cores / LINK_BYTES_PER_SECOND,
            )
            seconds = [f"{term:.2f} s" for term in (*terms, sum(terms))]
            memory = f"{(entry_bytes * nnz / ranks + copies) / 1e9:.0f} GB"
            rows.append([name.title(), ranks, *seconds, memory])
    print(
        f"**A projection, not a measurement**, of exact sweeps at rank {rank}. It assumes "
        f"{THREADS} threads a rank that scale perfectly, {LINK_BYTES_PER_SECOND / 1e9:.0f} GB/s "
        "a link, and the constants above.\n"
    )
    print_table(["tensor", "ranks", "entries", "cores", "network", "sweep", "memory a rank"], *rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="a sparse tensor of counts; log(1 + x) is taken")
    parser.add_argument("--rank", type=int, default=8)
    parser.add_argument("--sweeps", type=int, default=6, help="at least 3")
    parser.add_argument("--method", help=argparse.SUPPRESS)
    parser.add_argument("--ranks", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.method is not None:
        work(arguments)
        return
    runs = {(method, ranks): launch(method, ranks) for method in METHODS for ranks in (1, 2, 4)}
    one = runs["exact", 1]
    print(
        f"`{Path(arguments.file).name}` ({' x '.join(map(str, one['shape']))}, {one['nnz']:,} "
        f"nonzeros) at rank {arguments.rank}, on one thread a process. Peaks include reading.\n"
    )
    print_measurements(runs)
    print_model(one, runs["exact", 2], arguments.rank)


if __name__ == "__main__":
    main()
