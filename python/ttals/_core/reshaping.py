"""The same entries, in row-major order, in a train of another shape."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import accumulate, pairwise
from operator import mul

import numpy as np

from .._base.memory import check_memory
from .._base.types import CoreArrays, Shape, Values
from . import linalg
from .factors import StoredTrain, balanced, formed, orthonormal
from .gauge import canonical
from .rounding import leading_basis
from .scaling import rescaled
from .swaps import SWAP_NOISE

SPLIT_COPIES = 6  # of a core, that splitting it holds at once
CURE = "choose sizes that are products or factors of the present ones, and not too large"


def unchanged_modes(old: Shape, new: Shape) -> list[int | None]:
    """Find, for each new mode, the old one that has the very same slices."""

    def places(shape: Shape) -> Iterator[tuple[int, int]]:
        return zip(accumulate(shape, mul), shape, strict=True)

    modes = defaultdict[tuple[int, int], deque[int]](deque)  # Modes of size 1 can share a place.
    for mode, place in enumerate(places(old)):
        modes[place].append(mode)
    return [modes[place].popleft() if modes[place] else None for place in places(new)]


def reshaped(train: StoredTrain, shape: Shape) -> StoredTrain:
    """Merge and split the cores, which loses only roundoff. Unchanged modes keep their factors."""
    sources = unchanged_modes(train.shape, shape)
    size = SPLIT_COPIES * train.dtype.itemsize * _longest_merged_mode(train.shape, shape)
    check_memory("a core of the new shape", size, CURE)
    changed = set(range(len(train.cores))) - set(sources)
    train = orthonormal(formed(balanced(train), changed))
    factors = [None if mode is None else train.factors[mode] for mode in sources]
    sizes = [
        size if mode is None else train.cores[mode].shape[1]
        for mode, size in zip(sources, shape, strict=True)
    ]
    cores, exponent = canonical(train.cores, 0)
    return StoredTrain(rescaled(_regrouped(cores, sizes), exponent, 0), factors)


def _longest_merged_mode(old: Shape, new: Shape) -> int:
    """Bound it from below. Cores merge until the new modes so far divide the old ones so far."""
    ends, taken, longest = accumulate(old, mul), 1, 1
    end = next(ends)
    for before, needed in pairwise(accumulate(new, mul, initial=1)):
        while end % needed:
            taken, end = end, next(ends)
        if taken > before:
            longest = max(longest, math.lcm(taken, needed) // before)
    return longest


def _regrouped(cores: CoreArrays, sizes: list[int]) -> CoreArrays:
    waiting, done = deque(cores), list[Values]()
    for size in sizes:
        if size == 1:
            done.append(np.eye(done[-1].shape[2] if done else 1)[:, None, :])
            continue
        core = waiting.popleft()
        while core.shape[1] % size:
            # Take no more of the next core than is needed, if it can be split there.
            needed = size // math.gcd(size, core.shape[1])
            core = _merged(core, _take(needed, waiting))
        waiting.appendleft(core)
        done.append(_take(size, waiting))
    for core in waiting:  # These have size 1.
        done[-1] = _merged(done[-1], core)
    return done


def _take(size: int, waiting: deque[Values]) -> Values:
    """Take the first core, or only its leading part if `size` is a factor of its mode's."""
    core = waiting.popleft()
    left, whole, right = core.shape
    if whole == size or whole % size:
        return core
    check_memory(
        "splitting a core", SPLIT_COPIES * core.nbytes, "round the train to lower ranks first"
    )
    unfolding = core.reshape(left * size, -1)
    basis, _ = leading_basis(unfolding, min(unfolding.shape), SWAP_NOISE * linalg.norm(core))
    waiting.appendleft((basis.T.conj() @ unfolding).reshape(basis.shape[1], -1, right))
    return basis.reshape(left, size, -1)


def _merged(first: Values, second: Values) -> Values:
    shape = len(first), first.shape[1] * second.shape[1], second.shape[2]
    check_memory("a core of the new shape", second.itemsize * math.prod(shape), CURE)
    return np.tensordot(first, second, 1).reshape(shape)
