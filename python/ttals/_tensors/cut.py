"""The bond at which a tensor is best cut into a matrix of prefixes by suffixes."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Cut(NamedTuple):
    bond: int  # the number of modes on the left
    nodes: int  # in both tries


def best_cut(prefixes: Sequence[int], suffixes: Sequence[int]) -> Cut:
    """The cut with the fewest nodes, given the distinct prefixes and suffixes of each length."""
    order = len(prefixes)
    left, right = list(accumulate(prefixes, initial=0)), list(accumulate(suffixes, initial=0))
    cuts = (Cut(bond, left[bond] + right[order - bond]) for bond in range(1, max(order, 2)))
    return min(cuts, key=lambda cut: cut.nodes)


def distinct_tuples(census: NDArray[np.uint8], entries: int) -> list[list[int]]:
    """The prefixes and the suffixes of each length, to a few percent. See cpp/sparse/census.hpp."""
    registers = census.shape[-1]
    estimates = 0.7205 * registers**2 / (0.5**census).sum(axis=-1)
    empty = (census == 0).sum(axis=-1)
    few = (estimates < 2.5 * registers) & (empty > 0)  # then the empty registers tell more
    estimates[few] = registers * np.log(registers / empty[few])
    return [[*(min(round(count), entries) for count in side), entries] for side in estimates]
