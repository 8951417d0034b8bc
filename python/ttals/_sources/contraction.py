"""The contraction of a tensor with the conjugates of the chains on both sides of one mode.

The tensor is cut at one bond into a matrix of prefixes by suffixes, and each side is a trie. The
rows of a chain's interface go down its own side's trie, cross the matrix, and come up the other
trie as partial sums. These are its environments. As each is kept, a whole sweep takes two
products with the matrix.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Values
from .._core.chain import Chain, Environments, Side
from .._core.core import Core
from .._core.engine import engine
from .protocols import WHOLE_CORE, Contract, Onto, Sizes


def trie_contraction(
    levels: Sequence[Sequence[engine.Level]], cross: Callable[[Side, Values], Values]
) -> Contract:
    """`levels[side]` is that side's trie, and `cross(side, rows)` takes its leaves' rows across."""

    def extend(side: Side, depth: int, before: Values, core: Core) -> Values:
        own, other, stored = levels[side], levels[side.other], core.conj().stored()
        if depth >= len(own):
            return other[len(own) - 1 - depth].ascend(before, stored)
        rows = own[depth].descend(before, stored)
        return cross(side, rows) if depth == len(own) - 1 else rows

    environments = Environments(extend)

    def contract(behind: Chain, ahead: Chain, onto: Onto = WHOLE_CORE) -> Values:
        near, far = (behind, ahead) if len(behind) < len(levels[behind.side]) else (ahead, behind)
        rows = environments.of(near)
        # A tensor of one mode has no trie on the far side, so no core takes that side across.
        sums = environments.of(far) if levels[far.side] else cross(far.side, np.ones((1, 1)))
        level, is_turned = levels[near.side][len(near)], near is ahead
        if onto.basis is not None:
            basis = onto.basis.reshape(len(onto.basis), -1).T.conj()
            return level.project_on_basis(rows, sums, is_turned, basis)
        if onto.factor is not None:
            core = level.project_on_factor(rows, sums, is_turned, onto.factor.conj()).T
        else:
            core = level.project(rows, sums, is_turned)
        return core.reshape(-1, behind.rank, ahead.rank)

    return contract


def environment_bytes(sizes: Sizes, rank: int) -> int:
    """Count a row for each node of the tries, and sums for some of them."""
    return 8 * rank * (sizes.nodes + min(sizes.nodes, sizes.entries // 2))


class Cut(NamedTuple):
    bond: int  # The number of modes on the left.
    nodes: int  # In both tries.


def best_cut(prefixes: Sequence[int], suffixes: Sequence[int]) -> Cut:
    """Find the cut with the fewest nodes, from the counts of prefixes and suffixes by length."""
    order = len(prefixes)
    left, right = list(accumulate(prefixes, initial=0)), list(accumulate(suffixes, initial=0))
    cuts = (Cut(bond, left[bond] + right[order - bond]) for bond in range(1, max(order, 2)))
    return min(cuts, key=lambda cut: cut.nodes)


def distinct_tuples(census: NDArray[np.uint8], entries: int) -> list[list[int]]:
    """Estimate the counts of prefixes and of suffixes by length. See cpp/sparse/census.hpp."""
    registers = census.shape[-1]
    estimates = 0.7205 * registers**2 / (0.5**census).sum(axis=-1)
    empty = (census == 0).sum(axis=-1)
    few = (estimates < 2.5 * registers) & (empty > 0)  # The empty registers then tell more.
    estimates[few] = registers * np.log(registers / empty[few])
    return [[*(min(round(count), entries) for count in side), entries] for side in estimates]
