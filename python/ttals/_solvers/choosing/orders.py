"""The orders of the modes that are worth a trial, from the spectra of a tensor's unfoldings.

A bond cuts the modes into two sets, and its unfolding depends on the sets alone. So N modes have
only 2^(N - 1) spectra, though they have N! / 2 orders. If its cuts lose different patterns, a train
keeps about the product of the shares that each would keep alone. If they lose the same patterns, it
keeps the least of them, which a power of the losses stands for. Both models are crude, but rank the
orders well enough to leave a few for real trials.

The orders are built from the left, and only the best few beginnings of each set are kept. With few
modes every set is tried. With many, only the best sets are, and each grows by a mode that is early
among the rest.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain, islice, permutations, zip_longest
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.order import own_order
from ..._base.types import Floats, Order
from ..._core.allocation import Allocation, Limits, Losses, core_costs, tails
from ..settings import ChoosingSettings as Settings

# From a set of modes to its unfolding's leading squared singular values, and the rest of its norm.
Spectrum: TypeAlias = Callable[[frozenset[int]], tuple[Floats, float]]


class _Beginning(NamedTuple):
    modes: Order
    totals: Floats  # The least loss plus cost so far, at each rank of its last bond.


def spectra_needed(count: int) -> int:
    """Count the sets of modes that the search looks at."""
    width, reach = _breadth(count)
    return min(2 ** (count - 1) - 1, count * width * min(count // 2, reach))


def other_orders(limits: Limits) -> list[Order]:
    """List every order but the own one, without mirror images that are no different."""
    _, *others = permutations(range(len(limits.shape)))
    return [order for order in others if order[0] < order[-1] or not _is_symmetric(limits)]


def promising_orders(limits: Limits, spectrum: Spectrum, wanted: int) -> list[Order]:
    """List the best orders but the tensor's own, in which the limits are given."""
    spectrum = cache(spectrum)
    lists = [_Model(limits, spectrum, power).best_orders(wanted) for power in Settings.ORDER_POWERS]
    orders: list[Order] = []
    for order in filter(None, chain.from_iterable(zip_longest(*lists))):
        if order not in orders and not (_is_symmetric(limits) and order[::-1] in orders):
            orders.append(order)
    return orders[:wanted]


def _is_symmetric(limits: Limits) -> bool:
    """True if an order's mirror image is as good as itself."""
    return all(caps == caps[::-1] for caps in (limits.ranks or (), limits.mode_ranks or ()))


class _Model:
    def __init__(self, limits: Limits, spectrum: Spectrum, power: int) -> None:
        self._limits, self._all = limits, frozenset(range(len(limits.shape)))
        self._spectrum, self._power = spectrum, power

    def best_orders(self, wanted: int) -> list[Order]:
        own = own_order(len(self._all))
        (allocation := self.allocation(own)).within_budget()
        others = (order for order in self.search(allocation.price) if order != own)

        def loss_of(order: Order) -> tuple[float, int]:
            allocation = self.allocation(order)
            choice = allocation.within_budget()
            return allocation.loss(choice), allocation.limits.count(choice)

        return sorted(islice(others, wanted + Settings.SPARE_ORDERS), key=loss_of)[:wanted]

    def allocation(self, order: Order) -> Allocation:
        limits = self._limits.reordered(order)
        bonds = [self._losses(frozenset(order[:length])) for length in range(1, len(order))]
        modes = [self._mode_losses(mode, core) for core, mode in enumerate(order)]
        return Allocation(limits, Losses(bonds, modes))

    def search(self, price: float) -> Iterator[Order]:
        """Yield whole orders from the best, at this price for a parameter, but no mirror images."""
        width, reach = _breadth(len(self._all))
        typical = price * max(self._limits.uniform(Settings.SPECTRUM_RANKS[1]).ranks) ** 2
        level = [_Beginning((), np.zeros(1))]

        def promise(beginning: _Beginning) -> float:
            """Long modes must not look costly for being placed already."""
            placed = sum(self._limits.shape[mode] for mode in beginning.modes)
            return float(beginning.totals.min()) - typical * placed

        for _ in self._all:
            longer = [
                self._extended(beginning, mode, price)
                for beginning in level
                for mode in sorted(self._all.difference(beginning.modes))[:reach]
            ]
            by_set: dict[frozenset[int], list[_Beginning]] = {}
            for beginning in (ranked := sorted(longer, key=promise)):
                by_set.setdefault(frozenset(beginning.modes), []).append(beginning)
            best_sets = list(by_set.values())[:width]
            level = [each for some in best_sets for each in some[: Settings.BEGINNINGS_PER_SET]]
        seen = {own_order(len(self._all))[::-1]} if _is_symmetric(self._limits) else set()
        for order, _ in ranked:
            if order not in seen:
                seen |= {order[::-1]} if _is_symmetric(self._limits) else set()
                yield order

    def _extended(self, beginning: _Beginning, mode: int, price: float) -> _Beginning:
        limits, core, modes = self._limits, len(beginning.modes), (*beginning.modes, mode)
        bond = self._losses(frozenset(modes))[: limits.ranks and limits.ranks[core + 1]]
        sizes = limits.shape[mode], len(beginning.totals), len(bond)
        may_be_plain = limits.mode_ranks is None
        costs, _ = core_costs(*sizes, self._mode_losses(mode, core), may_be_plain, price)
        return _Beginning(modes, (costs + beginning.totals[:, None]).min(axis=0) + bond)

    def _mode_losses(self, mode: int, core: int) -> Floats | None:
        if (widest := self._limits.widest[core]) is None:
            return None
        return self._losses(frozenset([mode]))[: self._limits.mode_ranks and widest]

    def _losses(self, modes: frozenset[int]) -> Floats:
        """Return minus the logarithm of the share that is kept at each rank, to the power."""
        if modes == self._all:
            return np.zeros(1)
        squares, rest = self._spectrum(modes if 0 in modes else self._all - modes)
        kept = np.maximum(squares.cumsum(), math.ulp(1))
        return np.log1p((tails(squares) + rest) / kept) ** self._power


def _breadth(count: int) -> tuple[int, int]:
    """Return how many sets are kept at each length, and by how many modes each is extended."""
    if count <= Settings.EXHAUSTIVE_MODES:
        return 2**count, count
    reach = max(2, min(count, Settings.MOST_SPECTRA // count))
    return max(1, Settings.MOST_SPECTRA // (count * min(count // 2, reach))), reach
