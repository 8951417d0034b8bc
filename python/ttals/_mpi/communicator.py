"""The processes of a communicator, and all that they say to each other."""

import os
import pickle
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np

from .._base import cgroups
from .._base.extras import import_extra, import_faster
from .._base.memory import memory_pools, sharing_memory
from .._base.refusals import BadTypeError
from .._base.team import Array, Team, Value
from .._base.types import Indices
from .._core.engine import engine
from .._core.threads import quota_threads, thread_limit
from .lockstep import Lockstep, wait

MESSAGE_ITEMS = 1 << 24  # far below the 2^31 of MPI's counts, which also bounds its own buffers


def import_mpi() -> Any:
    try:
        return import_extra("mpi4py.MPI", "mpi", "running across MPI processes")
    except RuntimeError as error:
        raise ImportError(
            "mpi4py found no MPI library that it can load; "
            "load your cluster's MPI module, or run `pip install mpich`"
        ) from error


@contextmanager
def together(comm: Any, call: str, threads: int | None = None) -> Iterator["MpiTeam"]:
    """Open a call that all processes of `comm` finish or fail together. Calls may be nested."""
    if isinstance(comm, MpiTeam):
        with thread_limit(threads):
            yield comm
        return
    if not isinstance(comm, import_mpi().Intracomm) or not comm:
        raise BadTypeError(f"comm must be an mpi4py communicator like MPI.COMM_WORLD, not {comm!r}")
    private, request = comm.Idup()  # so that no message of ours meets one of the caller's
    wait([request])
    try:
        team = MpiTeam(private)
        with team.lockstep.scope():
            with team.lockstep.step(call):
                pass  # the roll call shows that all are in the same one
            default, sharers = _shares_of_the_node(team)
            with thread_limit(default if threads is None else threads), sharing_memory(sharers):
                yield team
    finally:
        private.Free()


class MpiTeam(Team):
    """The processes of a communicator. All of them must call each method but `share`."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._crc32 = import_faster("isal.isal_zlib", "zlib").crc32
        self.lockstep = Lockstep(comm)
        self.process = comm.rank
        self.size = comm.size
        self.is_root = self.process == 0
        self.bytes_summed = self.bytes_broadcast = 0

    def join(self, indices: Indices, count: int) -> Indices:
        joined, own = np.zeros((len(indices), count), np.int32), self.share(count)
        joined[:, own.start : own.stop] = indices
        return self.sum(joined)

    def broadcast_from_root(self, value: Value) -> Value:
        # Like machines compute the same bits, and then only checksums need to travel.
        parts = _pickled_parts(value)
        summaries = self._summaries(parts)
        if all(summary == summaries[0] for summary in summaries):
            return value
        differing = []  # of the root's parts, those that some process lacks
        for at, wanted in enumerate(summaries[0]):
            if any(summary[at : at + 1] != [wanted] for summary in summaries):
                if not self.is_root:
                    parts[at : at + 1] = [np.empty(wanted[0], np.uint8)]
                differing.append(parts[at])
        with self.lockstep.step("broadcast"):
            for message in _messages(differing):
                wait([self._comm.Ibcast(message)])
        self.bytes_broadcast += sum(part.size for part in differing)
        # The root unpickles too, so that its arrays have the others' layout.
        return pickle.loads(parts[0].data, buffers=parts[1:])

    def are_equal(self, value: object) -> bool:
        """Whether all processes have this value, which may be large."""
        first, *others = self._summaries(_pickled_parts(value))
        return all(other == first for other in others)

    def _summaries(self, parts: list[np.ndarray]) -> list[list[tuple[int, int]]]:
        return self.gather([(part.size, self._crc32(part)) for part in parts])

    def gather(self, value: Value) -> list[Value]:
        with self.lockstep.step("gather", pickle.dumps(value)) as notes:
            pass
        return [pickle.loads(note) for note in notes]

    def sum(self, array: Array) -> Array:
        total: Any = np.require(array, requirements=["C", "W"])
        in_place = import_mpi().IN_PLACE
        with self.lockstep.step(f"sum {total.shape}"):
            for message in _messages([total]):
                wait([self._comm.Iallreduce(in_place, message)])
        self.bytes_summed += total.nbytes
        return total

    def exchange(
        self, outgoing: Sequence[Sequence[np.ndarray]], incoming: Sequence[Sequence[np.ndarray]]
    ) -> None:
        """Send each process its arrays in `outgoing`, and fill its arrays in `incoming` from it."""
        posts = [
            (post, message, process)
            for post, by_process in ((self._comm.Irecv, incoming), (self._comm.Isend, outgoing))
            for process, arrays in enumerate(by_process)
            for message in _messages(arrays)
        ]
        with self.lockstep.step("exchange"):
            wait([post(message, process, 0) for post, message, process in posts])


def _pickled_parts(value: object) -> list[np.ndarray]:
    """The bytes of a pickle, and beside it those of the value's arrays, uncopied."""
    buffers: list[pickle.PickleBuffer] = []
    pickled = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return [
        np.frombuffer(part.raw(), np.uint8) for part in (pickle.PickleBuffer(pickled), *buffers)
    ]


def _messages(arrays: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Views of contiguous arrays, each short enough for one call."""
    for array in arrays:
        for start in range(0, array.size, MESSAGE_ITEMS):
            yield array.reshape(-1)[start : start + MESSAGE_ITEMS]


def _shares_of_the_node(team: MpiTeam) -> tuple[int | None, Counter[Hashable]]:
    """Return this process's default threads, and how many processes share each memory pool."""
    node = import_mpi().Get_processor_name()
    with thread_limit(None):  # which undoes OpenMP's pinning
        can_ask = hasattr(os, "sched_getaffinity")
        cores = os.sched_getaffinity(0) if can_ask else range(os.cpu_count() or 1)
    own = node, {(node, core) for core in cores}, list(memory_pools()), cgroups.cpu_quota()
    nodes, places, pools, groups = zip(*team.gather(own), strict=True)
    neighbours = [process for process in range(team.size) if nodes[process] == node]
    sharers = Counter(pool for process in neighbours for pool in pools[process])
    if os.environ.get("OMP_NUM_THREADS"):
        return None, sharers
    quota = quota_threads() // sum(groups[process] == own[-1] for process in neighbours)
    return max(1, min(fair_threads(places, team.process), engine.threads(), quota)), sharers


def fair_threads(places: Sequence[set[tuple[str, int]]], process: int) -> int:
    """Count a process's threads, with each (node, core) divided among those that may run on it."""
    users = Counter(place for allowed in places for place in allowed)
    return max(1, int(sum(Fraction(1, users[place]) for place in places[process])))
