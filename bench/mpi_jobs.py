"""What mpi_scaling.py runs in each MPI process."""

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
from ttals._mpi.communicator import MpiTeam, together
from ttals._tensors.adapters import as_source


def time_in_turns(team: MpiTeam, source: Source, method: str, options: Options) -> Row:
    """The timings of a round lie close together, so that a slow spell falls on them all."""
    part, whole = source.load(team), source.load()
    traffic = []

    def count_bytes(sweep: ttals.Sweep) -> None:
        traffic.append((team.bytes_summed, team.bytes_broadcast))

    def seconds(tensor: ttals.SparseTensor, **settings: object) -> float:
        result = harness.all_sweeps(tensor, options.rank, method, options.sweeps + 1, **settings)
        return harness.sweep_seconds(result)

    def one_round() -> Row:
        spread = seconds(part, init=start, comm=team)
        alone = team.broadcast_from_root(seconds(whole, init=start) if team.is_root else 0.0)
        separate = team.gather(seconds(whole, init=start))
        return {
            "1 process (ms)": 1e3 * alone,
            "2 processes (ms)": 1e3 * spread,
            "speedup": alone / spread,
            "of separate runs": sum(alone / each for each in separate),
        }

    # Traffic is counted in the second sweep: the first has the start's, and the last the fit's.
    start = harness.all_sweeps(part, options.rank, method, 3, comm=team, callback=count_bytes).train
    summed, broadcast = np.subtract(traffic[1], traffic[0]).tolist()
    facts = {"summed": summed, "broadcast": broadcast, "shape": whole.shape, "nonzeros": whole.nnz}
    seconds(whole, init=start)  # builds the indexes
    facts["rounds"] = [one_round() for _ in range(options.rounds)]
    if method == "exact" and team.is_root:
        # With next to no entries, what is left of a sweep is what every process repeats.
        step = max(1, whole.nnz // 1000)
        hollow = ttals.SparseTensor(whole.coords[:, ::step], whole.values[::step], whole.shape)
        facts |= {"hollow": seconds(hollow), "nodes": as_source(whole).sizes().nodes}
    return facts


def peak_memory(team: MpiTeam, source: Source, method: str, options: Options) -> Row:
    """A single process runs without a communicator, as it would without MPI."""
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
