"""The contraction of a tensor with the chains on both sides of one mode.

The tensor is cut at one bond into a matrix of prefixes by suffixes, and each side is a trie. A
chain's rows go down its own side's trie, cross the matrix, and come up the other trie as partial
sums. As each step is remembered, a whole sweep takes two products with the matrix.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._chain import Chain, Link, Side
from .._engine import engine
from .._types import Floats


class Contraction:
    """`levels[side]` is that side's trie; `cross(side, rows)` takes its leaves' rows across."""

    def __init__(
        self, levels: Sequence[Sequence[engine.Level]], cross: Callable[[Side, Floats], Floats]
    ) -> None:
        self._levels = levels
        self._cross = cross
        self._steps: tuple[list[tuple[Link | None, Floats]], ...] = ([], [])

    def __call__(self, behind: Chain, ahead: Chain) -> Floats:
        on_own_side = len(behind) < len(self._levels[behind.side])
        near, far = (behind, ahead) if on_own_side else (ahead, behind)
        level = self._levels[near.side][len(near)]
        core = level.project(self.carry(near), self.carry(far), near is ahead)
        return core.reshape(-1, behind.rank, ahead.rank)

    def carry(self, chain: Chain) -> Floats:
        """The chain's rows on its own trie or, if it reaches the bond, its sums on the other."""
        steps, links = self._steps[chain.side], (None, *chain.links)
        for depth, link in enumerate(links):
            if depth < len(steps) and steps[depth][0] is link:
                continue
            # Outdated steps go before new ones are allocated. A sweep that crosses the bond is also
            # done with the sums that came the other way.
            del steps[depth:]
            if depth == len(self._levels[chain.side]):
                del self._steps[chain.side.other][len(self._levels[chain.side.other]) :]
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
