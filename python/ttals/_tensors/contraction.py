"""The contraction of a tensor with the chains on both sides of one mode.

The tensor is cut at one bond into a matrix of prefixes by suffixes, and each side is a trie. The
rows of a chain's interface go down its own side's trie, cross the matrix, and come up the other
trie as partial sums. These are its environments. As each is remembered, a whole sweep takes two
products with the matrix.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._core.chain import Chain, Link, Side
from .._core.engine import engine


class Contraction:
    """`levels[side]` is that side's trie; `cross(side, rows)` takes its leaves' rows across."""

    def __init__(
        self, levels: Sequence[Sequence[engine.Level]], cross: Callable[[Side, Floats], Floats]
    ) -> None:
        self._levels = levels
        self._cross = cross
        self._environments: tuple[list[tuple[Link | None, Floats]], ...] = ([], [])

    def __call__(self, behind: Chain, ahead: Chain) -> Floats:
        on_own_side = len(behind) < len(self._levels[behind.side])
        near, far = (behind, ahead) if on_own_side else (ahead, behind)
        level = self._levels[near.side][len(near)]
        core = level.project(self._environment(near), self._environment(far), near is ahead)
        return core.reshape(-1, behind.rank, ahead.rank)

    def _environment(self, chain: Chain) -> Floats:
        """Return the chain's rows on its own trie or, past the bond, its sums on the other."""
        steps, links = self._environments[chain.side], (None, *chain.links)
        for depth, link in enumerate(links):
            if depth < len(steps) and steps[depth][0] is link:
                continue
            # Outdated steps go before new ones are allocated. A sweep that crosses the bond is also
            # done with the sums that came the other way.
            del steps[depth:]
            if depth == len(self._levels[chain.side]):
                del self._environments[chain.side.other][len(self._levels[chain.side.other]) :]
            value = self._step(chain.side, depth, link, steps[-1][1] if steps else None)
            steps.append((link, value))
        return steps[len(chain)][1]

    def _step(self, side: Side, depth: int, link: Link | None, before: Floats | None) -> Floats:
        own, other = self._levels[side], self._levels[side.other]
        if link is None or before is None:
            rows = np.ones((1, 1))
        elif depth <= len(own):
            rows = own[depth - 1].descend(before, link.core)
        else:
            return other[len(own) - depth].ascend(before, link.core)
        return self._cross(side, rows) if depth == len(own) else rows


class Cut(NamedTuple):
    bond: int  # the number of modes on the left
    nodes: int  # in both tries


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
    few = (estimates < 2.5 * registers) & (empty > 0)  # then the empty registers tell more
    estimates[few] = registers * np.log(registers / empty[few])
    return [[*(min(round(count), entries) for count in side), entries] for side in estimates]
