"""Dividing a sparse tensor among the processes, by runs of its entries' lexicographic order.

Repeats of an entry then meet on one process, and so do the entries under most nodes of the prefix
trie. Equal runs are dealt out in turn, many to each process. So however skewed the tensor is, the
processes have as many entries as each other, and nearly as many trie nodes and drawn fibres.
"""

from collections.abc import Sequence
from itertools import chain, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from .._base.scalars import value_type
from .._base.types import Indices, Values
from .._tensors.sparse import SparseTensor, adopt
from .communicator import MpiTeam

RUNS_PER_PROCESS = 64
SAMPLES_PER_PROCESS = 512


class _Parcels(NamedTuple):
    """Consecutive stretches of this process's entries."""

    lengths: np.ndarray
    peers: np.ndarray  # the process that each goes to, or comes from


def balance(part: SparseTensor, team: MpiTeam) -> SparseTensor:
    """This process's share of the sum of all processes' parts, which have one shape."""
    shape, dtype = part.shape, value_type(*team.gather(part._source.dtype))
    if dtype != part._source.dtype:
        part = part.map(lambda values: values.astype(dtype))
    own_runs = _run_lengths(sum(team.gather(part.nnz)), team)[team.process :: team.size]
    if all(team.gather(own_runs.sum() == part.nnz)) and _are_in_order(part, own_runs, team):
        return part
    if not _are_in_order(part, np.array([part.nnz]), team):
        entries = _move(part, *_by_range(part, team), team)
        del part  # before the sort, which takes the most memory
        part = adopt(*entries, shape)
        del entries
    return adopt(*_move(part, *_by_run(part, team), team), shape)


def _run_lengths(total: int, team: MpiTeam) -> np.ndarray:
    runs = RUNS_PER_PROCESS * team.size
    return total // runs + (np.arange(runs) < total % runs)


def _are_in_order(part: SparseTensor, lengths: np.ndarray, team: MpiTeam) -> bool:
    """Whether each run of entries ends before the next starts, with the processes taking turns."""
    bounds = pairwise([0, *lengths[lengths > 0].cumsum()])
    ends = team.gather([part.coords[:, [start, stop - 1]].T.tolist() for start, stop in bounds])
    in_turn = filter(None, chain.from_iterable(zip_longest(*ends)))
    return all(earlier[1] < later[0] for earlier, later in pairwise(in_turn))


def _by_range(part: SparseTensor, team: MpiTeam) -> tuple[_Parcels, _Parcels]:
    """Plan the moves that give each process one range of the order, of about even size."""
    cuts = [_count_before(part.coords, index) for index in _splitters(part.coords, team)]
    leaving, arriving = np.diff([0, *cuts, part.nnz]), np.empty(team.size, np.int64)
    team.exchange(list(leaving[:, None, None]), list(arriving[:, None, None]))
    processes = np.arange(team.size)
    return _Parcels(leaving, processes), _Parcels(arriving, processes)


def _by_run(part: SparseTensor, team: MpiTeam) -> tuple[_Parcels, _Parcels]:
    """Plan the moves from one range on each process to the runs dealt in turn."""
    range_ends = np.cumsum(team.gather(part.nnz))
    run_ends = _run_lengths(range_ends[-1], team).cumsum()
    ends = np.union1d(range_ends, run_ends)
    lengths = np.diff(ends, prepend=0)
    holders, owners = range_ends.searchsorted(ends), run_ends.searchsorted(ends) % team.size
    held, owned = holders == team.process, owners == team.process
    return _Parcels(lengths[held], owners[held]), _Parcels(lengths[owned], holders[owned])


def _splitters(coords: Indices, team: MpiTeam) -> Indices:
    """(processes - 1, order): sampled entries, at which each later process's range starts."""
    counts = team.gather(coords.shape[1])
    stride = max(1, sum(counts) // (SAMPLES_PER_PROCESS * team.size))
    first = -sum(counts[: team.process]) % stride  # as if the parts lay end to end
    samples = np.hstack(team.gather(coords[:, first::stride]))
    in_order = np.lexsort(samples[::-1])
    return samples[:, in_order[np.arange(1, team.size) * len(in_order) // team.size]].T


def _count_before(coords: Indices, index: Indices) -> int:
    low, high = 0, coords.shape[1]
    for row, value in zip(coords, index, strict=True):
        run = row[low:high]
        low, high = (low + int(run.searchsorted(value, side)) for side in ("left", "right"))
    return low


def _move(
    part: SparseTensor, leaving: _Parcels, arriving: _Parcels, team: MpiTeam
) -> tuple[Indices, Values]:
    count = arriving.lengths.sum()
    coords = np.empty((len(part.shape), count), np.int32)
    values = np.empty(count, part._source.dtype)
    team.exchange(
        _views_by_peer([*part.coords, part.values], leaving, team),
        _views_by_peer([*coords, values], arriving, team),
    )
    return coords, values


def _views_by_peer(
    columns: Sequence[np.ndarray], parcels: _Parcels, team: MpiTeam
) -> list[list[np.ndarray]]:
    views: list[list[np.ndarray]] = [[] for _ in range(team.size)]
    for stop, length, peer in zip(parcels.lengths.cumsum(), *parcels, strict=True):
        views[peer] += [column[stop - length : stop] for column in columns]
    return views
