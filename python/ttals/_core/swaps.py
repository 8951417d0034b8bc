"""The same tensor with its cores in another order, by swaps of neighbours.

A swap multiplies two cores, and splits them by an SVD with their modes exchanged. It loses only
roundoff, so the ranks become what the tensor needs in the new order, which may be far more. A long
core is first given a factor, which no swap touches, so the SVDs do not grow with the modes' sizes.
"""

import math
from itertools import combinations, pairwise

import numpy as np

from .._base.memory import NEVER_REFUSED, check_memory, free_memory
from .._base.order import is_own
from .._base.ranks import feasible_ranks, parameter_count
from .._base.types import CoreArrays, Order, Values
from . import linalg
from .core_lists import mirrored, ranks_of, shape_of
from .factors import StoredTrain, balanced, formed, orthonormal
from .gauge import canonical
from .rounding import ROUNDING_NOISE, kept_rank
from .scaling import rescaled
from .threads import run_all
from .tiling import row_blocks

SWAP_NOISE = 1e-14  # A swap drops this share of the norm.
SVD_COPIES = 8  # of a pair of cores, that a swap holds at once
PROBED_RANKS = 64, 256, 1024  # A rank beyond these is taken to be as high as it can be.
CURE = "decompose the tensor in that order, or round the train to lower ranks first"


def reordered(train: StoredTrain, moves: Order, keeps_kinds: bool = True) -> StoredTrain:
    """Put core moves[k] at place k. The factors of the result are balanced.

    Unless it `keeps_kinds`, a long plain core comes back factored, which is smaller.
    """
    if is_own(moves):
        return train
    count = len(moves)
    if 4 * sum(a > b for a, b in combinations(moves, 2)) > count * (count - 1):
        mirror = StoredTrain(mirrored(train.cores), train.factors[::-1])
        return reordered(mirror, tuple(count - 1 - core for core in moves), keeps_kinds)

    cores, factors = orthonormal(train)
    (cores, exponent), factors = canonical(cores, 0), list(factors)
    for place, core in enumerate(cores):
        left, size, right = core.shape
        if factors[place] is None and size > left * right:
            factors[place], r = linalg.qr(core.transpose(1, 0, 2).reshape(size, -1))
            cores[place] = r.reshape(-1, left, right).transpose(1, 0, 2)

    _check_room(cores, moves)
    targets = list(map(moves.index, range(count)))
    while targets != sorted(targets):  # Each pass of this bubble sort carries the centre along.
        cores, shift = canonical(cores, 0)
        exponent += shift
        for at in range(count - 1):
            if targets[at] > targets[at + 1]:
                cores[at : at + 2] = _swapped(cores[at], cores[at + 1])
                targets[at : at + 2] = targets[at + 1], targets[at]
            else:
                q, r = linalg.qr(cores[at].reshape(-1, cores[at].shape[2]))
                cores[at] = q.reshape(*cores[at].shape[:2], -1)
                cores[at + 1] = np.tensordot(r, cores[at + 1], 1)
    result = StoredTrain(rescaled(cores, exponent, count - 1), [factors[core] for core in moves])
    plain = [at for at, core in enumerate(moves) if train.factors[core] is None and keeps_kinds]
    return formed(balanced(result), plain)


def _swapped(centre: Values, following: Values) -> tuple[Values, Values]:
    """Exchange the modes of two cores. The first becomes orthonormal, and the second the centre."""
    (left, first, _), (_, second, right) = centre.shape, following.shape
    size = SVD_COPIES * centre.itemsize * left * first * second * right
    check_memory("the train in another order", size, CURE)
    pair = np.tensordot(centre, following, 1).transpose(0, 2, 1, 3).reshape(left * second, -1)
    u, singular_values, vt = np.linalg.svd(pair, full_matrices=False)
    rank = kept_rank(singular_values, SWAP_NOISE * linalg.norm(singular_values), len(vt))
    rest = singular_values[:rank, None] * vt[:rank]
    return u[:, :rank].reshape(left, second, rank), rest.reshape(rank, first, right)


def _check_room(cores: CoreArrays, moves: Order) -> None:
    """Refuse an order whose ranks cannot fit, before the swaps spend minutes on finding that out.

    A bound on the ranks is tight for a generic train, but a structured one may keep low ranks in
    any order. So where the bound is too high, a sketch measures the rank of the widest bond.
    """
    ranks, shape = ranks_of(cores), shape_of(cores)
    sizes, bounds, is_before = [shape[core] for core in moves], [1], [False] * len(cores)
    for core in moves:
        is_before[core] = True
        sides = zip(ranks[1:], pairwise(is_before), strict=False)
        bounds.append(math.prod(rank for rank, (left, right) in sides if left != right))
    bounds = list(feasible_ranks(bounds, tuple(sizes)))
    largest = max(map(math.prod, zip(bounds, sizes, sizes[1:], bounds[2:], strict=False)))
    size = cores[0].itemsize * (SVD_COPIES * largest + parameter_count(tuple(bounds), tuple(sizes)))
    if size <= max(NEVER_REFUSED, free_memory()):
        return
    before = set(moves[: bounds.index(max(bounds))])
    counts = (count for count in PROBED_RANKS if count <= max(bounds))
    if not any(_has_rank_under(count, cores, before) for count in counts):
        check_memory("the train in another order, if its ranks grow as they appear to,", size, CURE)


def _has_rank_under(count: int, cores: CoreArrays, row_modes: set[int]) -> bool:
    """Test an unfolding by its products with `count` random tensors of rank one on each side."""
    rng = np.random.default_rng(0)
    slices = [np.tensordot(rng.normal(size=(count, core.shape[1])), core, (1, 1)) for core in cores]
    slices = [
        each / np.linalg.norm(each, axis=(1, 2), keepdims=True).clip(1e-300) for each in slices
    ]
    sketch = np.empty((count, count), cores[0].dtype)

    def fill(rows: slice) -> None:
        chains = np.ones((1, 1, 1))  # (rows, columns, rank)
        for mode, each in enumerate(slices):
            if mode in row_modes:
                chains = chains @ each[rows]
            else:
                chains = (chains.swapaxes(0, 1) @ each).swapaxes(0, 1)
            chains /= np.abs(chains[..., 0]).max() or 1.0
        sketch[rows] = chains[..., 0]

    run_all(fill, row_blocks(count, count * max(ranks_of(cores))))
    for axis in 1, 0:
        sketch /= np.linalg.norm(sketch, axis=axis, keepdims=True).clip(1e-300)
    singular_values = np.linalg.svd(sketch, compute_uv=False)
    return bool(singular_values[3 * count // 4] <= ROUNDING_NOISE * singular_values[0])
