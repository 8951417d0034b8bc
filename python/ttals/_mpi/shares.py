"""Dividing a sparse tensor among the ranks, by ranges of its entries' lexicographic order.

Repeats of an entry then meet on one rank, and so do the entries under most nodes of the prefix
trie. The ranges are cut at sampled entries, not at indices, so a heavy slice is divided too.
"""

from itertools import pairwise

import numpy as np

from .._tensors.sparse import SparseTensor, adopt
from .._types import Floats, Indices
from .team import MpiTeam

SAMPLES_PER_RANK = 512
IMBALANCE = 1.02  # of the largest share over the mean, up to which nothing is moved


def balance(part: SparseTensor, team: MpiTeam) -> SparseTensor:
    """This rank's share of the sum of all ranks' parts, which have one shape."""
    shape = part.shape
    for _ in range(2):  # the first pass merges repeats, which may unbalance the shares again
        counts = team.gather(part.nnz)
        if _are_in_order(part, team) and max(counts) <= IMBALANCE * sum(counts) / team.size + 1:
            break
        splitters = _splitters(part.coords, counts, team)
        coords, values = _move(part, [_count_before(part.coords, at) for at in splitters], team)
        del part  # before the sort, which takes the most memory
        part = adopt(coords, values, shape)
        del coords, values
    return part


def _are_in_order(part: SparseTensor, team: MpiTeam) -> bool:
    """Whether each rank's entries all come before those of the next."""
    ends = team.gather(part.coords[:, [0, -1]].T.tolist() if part.nnz else None)
    return all(earlier[1] < later[0] for earlier, later in pairwise(filter(None, ends)))


def _splitters(coords: Indices, counts: list[int], team: MpiTeam) -> Indices:
    """(ranks - 1, order): the index at which each later rank's range starts."""
    stride = max(1, sum(counts) // (SAMPLES_PER_RANK * team.size))
    first = -sum(counts[: team.rank]) % stride  # as if the parts lay end to end
    samples = np.hstack(team.gather(coords[:, first::stride]))
    in_order = np.lexsort(samples[::-1])
    return samples[:, in_order[np.arange(1, team.size) * len(in_order) // team.size]].T


def _count_before(coords: Indices, index: Indices) -> int:
    low, high = 0, coords.shape[1]
    for row, value in zip(coords, index, strict=True):
        run = row[low:high]
        low, high = (low + int(run.searchsorted(value, side)) for side in ("left", "right"))
    return low


def _move(part: SparseTensor, cuts: list[int], team: MpiTeam) -> tuple[Indices, Floats]:
    """Send each run of entries to its rank, and lay those that come end to end."""
    bounds = np.array([0, *cuts, part.nnz], np.int64)
    arriving = np.empty(team.size, np.int64)
    team.exchange(list(np.diff(bounds)[:, None, None]), list(arriving[:, None, None]))
    starts = np.append(0, arriving.cumsum())
    coords, values = np.empty((len(part.shape), starts[-1]), np.int32), np.empty(starts[-1])
    team.exchange(_runs(part.coords, part.values, bounds), _runs(coords, values, starts))
    return coords, values


def _runs(coords: Indices, values: Floats, bounds: np.ndarray) -> list[list[np.ndarray]]:
    return [[*coords[:, start:stop], values[start:stop]] for start, stop in pairwise(bounds)]
