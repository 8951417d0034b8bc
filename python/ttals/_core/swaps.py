"""The same tensor with its cores in another order, by swaps of neighbours.

A swap multiplies two cores, and splits them by an SVD with their modes exchanged. It loses only
roundoff, so the ranks become what the tensor needs in the new order, which may be far more. A long
core is first given a factor, which no swap touches, so the SVDs do not grow with the modes' sizes.
"""

from itertools import combinations

import numpy as np

from .._base.memory import check_memory
from .._base.order import is_own
from .._base.types import Order, Values
from . import linalg
from .core_lists import mirrored
from .factors import StoredTrain, balanced, formed, orthonormal
from .gauge import canonical
from .rounding import kept_rank
from .scaling import rescaled

SWAP_NOISE = 1e-14  # A swap drops this share of the norm.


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
    cure = "decompose both tensors in one order, or round the train to lower ranks first"
    check_memory(
        "the train in another order", 8 * centre.itemsize * left * first * second * right, cure
    )
    pair = np.tensordot(centre, following, 1).transpose(0, 2, 1, 3).reshape(left * second, -1)
    u, singular_values, vt = np.linalg.svd(pair, full_matrices=False)
    rank = kept_rank(singular_values, SWAP_NOISE * linalg.norm(singular_values), len(vt))
    rest = singular_values[:rank, None] * vt[:rank]
    return u[:, :rank].reshape(left, second, rank), rest.reshape(rank, first, right)
