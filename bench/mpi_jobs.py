"""What mpi_scaling.py runs on each rank."""

import json
import pickle
import sys

import numpy as np
from mpi4py.MPI import COMM_WORLD

import harness
import ttals
from harness import Options, Row
from isolation import peak_bytes
from sources import Source
from ttals._mpi.team import MpiTeam, together
from ttals._tensors.adapt import as_operand


def time_in_turns(team: MpiTeam, source: Source, method: str, options: Options) -> Row:
    """All ranks take turns with rank 0 alone, so that a slow spell of the machine falls on both."""
    part, whole = source.load(team), source.load() if team.is_root else None
    traffic = []

    def run(tensor: ttals.SparseTensor, **settings: object) -> ttals.Result:
        return harness.all_sweeps(tensor, options.rank, method, options.sweeps + 1, **settings)

    def count_bytes(sweep: ttals.Sweep) -> None:
        traffic.append((team.bytes_summed, team.bytes_broadcast))

    # The first sweep has the start's traffic, and the last the fit's.
    start = harness.all_sweeps(part, options.rank, method, 3, comm=team, callback=count_bytes).train
    summed, broadcast = np.subtract(traffic[1], traffic[0]).tolist()
    facts: Row = {"summed": summed, "broadcast": broadcast, "alone": [], "together": []}
    for _ in range(options.rounds):
        facts["together"].append(harness.sweep_seconds(run(part, init=start, comm=team)))
        if whole is not None:
            facts["alone"].append(harness.sweep_seconds(run(whole, init=start)))
    if whole is None:
        return {}

    # With next to no entries, what is left of a sweep is what every rank repeats.
    step = max(1, whole.nnz // 1000)
    hollow = ttals.SparseTensor(whole.coords[:, ::step], whole.values[::step], whole.shape)
    if method == "exact":
        facts["hollow"] = harness.sweep_seconds(run(hollow))
    nodes = as_operand(whole).workload().nodes
    return facts | {"shape": whole.shape, "nonzeros": whole.nnz, "nodes": nodes}


def peak_memory(team: MpiTeam, source: Source, method: str, options: Options) -> Row:
    """A single rank works as a process without MPI does."""
    comm = team if team.size > 1 else None
    harness.all_sweeps(source.load(comm), options.rank, method, sweeps=2, comm=comm)
    return {"peaks": team.gather(peak_bytes())}


def main() -> None:
    name, *arguments = pickle.loads(bytes.fromhex(sys.argv[1]))
    job = {"time_in_turns": time_in_turns, "peak_memory": peak_memory}[name]
    with together(COMM_WORLD, name, threads=1) as team:
        row = job(team, *arguments)
    if team.is_root:
        print(json.dumps(row))


if __name__ == "__main__":
    main()
