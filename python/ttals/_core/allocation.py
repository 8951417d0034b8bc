"""Dividing a budget of parameters among a train's bonds and modes.

A cut of a bond or a mode loses the squares of the singular values that it drops, and the losses of
all cuts bound the squared error. A core's size depends on its two bonds alone. So at any price for
a parameter, dynamic programming along the train finds the ranks of the least loss plus cost. The
price is bisected until the budget is just spent, and single steps then use what is left.
"""

import math
import sys
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.order import by_core
from .._base.ranks import feasible_mode_ranks, parameter_count
from .._base.types import Floats, ModeRanks, Order, Ranks, Shape

BISECTIONS = 12  # They leave the price within 10%.
PRICES = -140.0, 1.0  # The bounds of its decimal logarithm, for a tensor of norm 1.


class AllRanks(NamedTuple):
    ranks: Ranks
    mode_ranks: ModeRanks


class Losses(NamedTuple):
    """Item r - 1 of each vector is the loss at rank r. A longer one allows higher ranks."""

    bonds: Sequence[Floats]  # N - 1
    modes: Sequence[Floats | None]  # N, with None for a core that stays plain.

    def powers(self, power: float) -> "Losses":
        raised = [None if loss is None else loss**power for loss in self.modes]
        return Losses([loss**power for loss in self.bonds], raised)

    def at(self, choice: AllRanks) -> list[float]:
        cuts = zip([*self.bonds, *self.modes], choice.ranks[1:-1] + choice.mode_ranks, strict=True)
        return [float(loss[rank - 1]) for loss, rank in cuts if loss is not None and rank]


@dataclass(frozen=True)
class Limits:
    """What a train may have. All is listed by core."""

    shape: Shape
    parameters: int | None = None
    ranks: Ranks | None = None
    mode_ranks: ModeRanks | None = None  # With None, inner cores are factored where that pays.

    @property
    def widest(self) -> ModeRanks:
        """The highest mode rank of each core that may be factored."""
        inner = range(1, len(self.shape) - 1)
        chosen = (size if core in inner else None for core, size in enumerate(self.shape))
        return self.mode_ranks or tuple(chosen)

    def clip(self, ranks: Sequence[int], mode_ranks: Sequence[int | None]) -> AllRanks:
        """Keep within the caps. Every core that may be factored is, and in full for a None."""
        widths = (
            most and min(most, own or most)
            for most, own in zip(self.widest, mode_ranks, strict=True)
        )
        return AllRanks(
            *feasible_mode_ranks(map(min, ranks, self.ranks or ranks), widths, self.shape)
        )

    def as_stored(self, choice: AllRanks) -> AllRanks:
        """Make plain each core that may be either, and is no smaller in factors."""
        if self.mode_ranks is not None:
            return choice
        cores = zip(choice.ranks, self.shape, choice.ranks[1:], choice.mode_ranks, strict=False)
        kept = (s if s and s * (n + a * b) < a * n * b else None for a, n, b, s in cores)
        return AllRanks(choice.ranks, tuple(kept))

    def count(self, choice: AllRanks) -> int:
        ranks, mode_ranks = self.as_stored(choice)
        return parameter_count(ranks, self.shape, mode_ranks)

    def reordered(self, order: Order) -> "Limits":
        """The caps stay with their places in the train."""
        return replace(self, shape=by_core(self.shape, order))

    def with_plain_cores(self) -> "Limits":
        """Factor only the cores that must be."""
        return replace(self, mode_ranks=self.mode_ranks or (None,) * len(self.shape))

    def up_to(self, rank: int) -> "Limits":
        """Lower the budget to the size of a train of this rank, or else the caps to it."""
        if self.parameters is not None:
            return replace(self, parameters=self.count(self.uniform(rank)))
        return replace(self, ranks=self.ranks and tuple(min(rank, cap) for cap in self.ranks))

    def highest(self) -> AllRanks:
        return self.clip(self.ranks or [math.prod(self.shape)] * (len(self.shape) + 1), self.widest)

    def uniform(self, highest: int) -> AllRanks:
        """Return the highest single rank and mode rank that fits, up to `highest`."""

        def at(rank: int) -> AllRanks:
            return self.clip([rank] * (len(self.shape) + 1), [rank] * len(self.shape))

        most, ranks = self.parameters or math.inf, range(1, min(highest + 1, sys.maxsize))
        return at(max(1, bisect_right(ranks, most, key=lambda rank: self.count(at(rank)))))


def tails(squares: Floats) -> Floats:
    """Return the loss at each rank, from falling squares of singular values."""
    return np.append(np.cumsum(squares[:0:-1])[::-1], 0.0)


def core_costs(
    size: int, left: int, right: int, loss: Floats | None, may_be_plain: bool, price: float
) -> tuple[Floats, NDArray[np.int64]]:
    """Tabulate a core's least loss plus cost, and its mode rank, up to these two ranks."""
    products, fewest = _rank_tables(left, right)
    plain = np.where(fewest <= size, price * size * products, math.inf)
    if loss is None:
        return plain, fewest
    worthwhile = np.searchsorted(np.diff(loss), -price * (size + products)) + 1
    widths = np.minimum(np.maximum(worthwhile, fewest), np.minimum(products, len(loss)))
    costs = np.where(
        widths >= fewest, loss[widths - 1] + price * widths * (size + products), math.inf
    )
    if may_be_plain:
        return np.minimum(costs, plain), np.where(plain <= costs, len(loss), widths)
    return costs, widths


@lru_cache(maxsize=32)
def _rank_tables(left: int, right: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Tabulate the product of two ranks, and the fewest slices that a core needs between them."""
    lefts, rights = np.arange(1, left + 1)[:, None], np.arange(1, right + 1)
    return lefts * rights, -(-np.maximum(lefts, rights) // np.minimum(lefts, rights))


class Allocation:
    def __init__(self, limits: Limits, losses: Losses) -> None:
        caps = (limits.ranks or [None] * (len(limits.shape) + 1))[1:-1]
        bonds = [loss[:cap] for loss, cap in zip(losses.bonds, caps, strict=True)]
        modes = zip(losses.modes, limits.widest, strict=True)
        self.limits = limits
        self.losses = Losses(bonds, [None if loss is None else loss[:cap] for loss, cap in modes])
        self.price = 10 ** PRICES[0]  # That of the latest choice.

    def loss(self, choice: AllRanks) -> float:
        return math.fsum(self.losses.at(self.limits.as_stored(choice)))

    def within_budget(self) -> AllRanks:
        """Choose the ranks of the least loss."""
        most = self.limits.parameters or math.inf
        large, small = self._bisect(lambda choice: self.limits.count(choice) <= most)
        while self.limits.count(large) > most:
            large = self._best_step(large, -1, math.inf) or small
        return min((self._filled(choice, most) for choice in (large, small)), key=self.loss)

    def within_loss(self, allowed: float) -> AllRanks:
        """Choose the fewest parameters, or the most that there are if those lose more."""
        choice, _ = self._bisect(lambda choice: self.loss(choice) > allowed)
        while lower := self._best_step(choice, -1, math.inf, allowed):
            choice = lower
        return choice

    def _bisect(self, is_small: Callable[[AllRanks], bool]) -> tuple[AllRanks, AllRanks]:
        """Return the choices on both sides of the price from which they are small."""
        low, high = PRICES
        large, small = self._cheapest(10**low), self._cheapest(10**high)
        if is_small(large):
            return large, large
        for _ in range(BISECTIONS):
            choice = self._cheapest(10 ** (middle := (low + high) / 2))
            if is_small(choice):
                high, small = middle, choice
            else:
                low, large = middle, choice
        self.price = 10**high
        return large, small

    def _cheapest(self, price: float) -> AllRanks:
        totals, tables = np.zeros(1), []
        for size, bond, mode in zip(
            self.limits.shape, [*self.losses.bonds, np.zeros(1)], self.losses.modes, strict=True
        ):
            may_be_plain = self.limits.mode_ranks is None
            costs, widths = core_costs(size, len(totals), len(bond), mode, may_be_plain, price)
            costs += totals[:, None]
            tables.append((costs.argmin(axis=0), widths))
            totals = costs.min(axis=0) + bond
        ranks, mode_ranks = [1], []
        for lefts, widths in reversed(tables):
            ranks.append(int(lefts[ranks[-1] - 1]) + 1)
            mode_ranks.append(int(widths[ranks[-1] - 1, ranks[-2] - 1]))
        return self.limits.clip(ranks[::-1], mode_ranks[::-1])

    def _filled(self, choice: AllRanks, most: float) -> AllRanks:
        while higher := self._best_step(choice, 1, most):
            choice = higher
        return choice

    def _best_step(
        self, choice: AllRanks, step: int, most: float, allowed: float = math.inf
    ) -> AllRanks | None:
        """Change the one rank that gains most, or loses least, for each parameter."""
        vectors, split = [*self.losses.bonds, *self.losses.modes], len(choice.ranks) - 2
        count, loss = self.limits.count(choice), self.loss(choice)
        best, best_rate = None, 0 if step > 0 else -math.inf
        for at, vector in enumerate(vectors):
            numbers = [*choice.ranks[1:-1], *(rank or 0 for rank in choice.mode_ranks)]
            if vector is None or not 1 <= (rank := numbers[at] + step) <= len(vector):
                continue
            numbers[at] = rank
            other = self.limits.clip([1, *numbers[:split], 1], numbers[split:])
            added, own = self.limits.count(other) - count, self.loss(other)
            if added * step > 0 and count + added <= most and own <= allowed:
                rate = (loss - own) / abs(added)
                best, best_rate = (other, rate) if rate > best_rate else (best, best_rate)
        return best
