"""Judging a train of counts on events that it was not fitted to.

Each event is dealt at random to the fit, the selection or the validation. A train of the first part
then predicts the others, up to their shares. Its direction T_j at a bond lowers their squared error
by 2 <Y, T_j> - |T_j|^2, where Y is a held-out part on the scale of the first. That is about
|T_j|^2 for a pattern, and minus that for noise.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ..._base.types import Floats, Order
from ..._core.chain import Canonical, Chain
from ..._core.core import Core, PlainCore
from ..._core.linalg import multiply, norm
from ..._core.sweep import Sweeper
from ..._sources.protocols import Nonzeros, Onto
from ..als.exact import exact_half_sweeps
from ..settings import ChoosingSettings as Settings


@dataclass
class Events:
    """A tensor of counts, dealt into the three parts."""

    fitted: Nonzeros
    selecting: Nonzeros
    validating: Nonzeros
    both: Nonzeros  # The first two parts together.
    whole_norm: float

    @classmethod
    def of(cls, counts: Nonzeros, rng: Generator) -> "Events":
        share = Settings.HELD_OUT
        validating, both = counts.dealt(share, rng)
        selecting, fitted = both.dealt(share / (1 - share), rng)
        return cls(fitted, selecting, validating, both, counts.norm() or 1)

    def selection(self, order: Order, sweeper: Sweeper) -> "HeldOut":
        fitted_share = 1 - 2 * Settings.HELD_OUT
        return HeldOut(self.selecting.reordered(order), fitted_share, self.whole_norm, sweeper)

    def validation_fit(self, order: Order, train: Canonical, sweeper: Sweeper) -> float:
        """Refit a train to the first two parts, and score it on the third, which nothing saw."""
        train = exact_half_sweeps(self.both.reordered(order), sweeper, train, Settings.REFITS)
        fitted_share = 1 - Settings.HELD_OUT
        held_out = HeldOut(self.validating.reordered(order), fitted_share, self.whole_norm, sweeper)
        return 1 - held_out.error(train)


@dataclass
class HeldOut:
    events: Nonzeros
    fitted_share: float  # Of all events, behind the trains that are judged.
    whole_norm: float  # Of the tensor of all events.
    sweeper: Sweeper

    def __post_init__(self) -> None:
        self._contract = self.events.contraction()
        own = math.fsum(entries.values.sum() for entries in self.events.spans())
        self._count = sum(self.sweeper.team.gather(own))

    def error(self, train: Canonical) -> float:
        """Estimate the relative error on as many new events as the whole tensor has.

        That needs the new tensor's squared norm. The whole tensor's is the better estimate of it,
        but that from these events shares its noise with their inner product with the train. The
        closer the train is, the more of that noise cancels, so the more weight the second gets.
        """
        share, size = Settings.HELD_OUT, self.whole_norm
        optimal = self._contract(Chain(train.chain.side.other), train.chain)[:, 0, :]
        centre = train.centre / (self.fitted_share * size)
        inner, own = np.vdot(centre, optimal) / (share * size), norm(centre) ** 2
        from_these = (self.events.norm() ** 2 - (1 - share) * self._count) / (share * size) ** 2
        return math.sqrt(max(0, 1 + min(1, own) * (from_these - 1) - 2 * inner + own))

    def pruned(self, train: Canonical) -> Canonical:
        """Drop the last directions of each bond and factor, as far as they do harm.

        The noise in one bond spoils the directions of the others, so the worst is cut first.
        """
        while True:
            gains = self.sweeper.team.broadcast_from_root(self._gains(train))
            totals = [np.zeros(1) if each is None else each.cumsum() for each in gains]
            harms = [each.max() - each[-1] for each in totals]
            if max(harms) <= 0:
                return train
            numbers: list[Any] = [*train.ranks[1:], *train.mode_ranks]
            worst = harms.index(max(harms))
            numbers[worst] = int(totals[worst].argmax()) + 1
            ranks, mode_ranks = (1, *numbers[: len(train.shape)]), numbers[len(train.shape) :]
            train = self.sweeper.round(train, ranks=ranks, mode_ranks=tuple(mode_ranks))

    def _gains(self, train: Canonical) -> list[Floats | None]:
        """List those of each core's right bond, and then those of each core's factor."""
        bonds, modes = list[Floats | None](), list[Floats | None]()

        def measure(behind: Chain, ahead: Chain, centre: Core) -> Core:
            own, other = centre.reduced, self._contract(behind, ahead, Onto(factor=centre.factor))
            other = other * (self.fitted_share / Settings.HELD_OUT)
            columns = (each.reshape(-1, ahead.rank) for each in (own, other))
            bonds.append(_gains_of_columns(*columns))
            slices = (each.reshape(len(own), -1).T for each in (own, other))
            modes.append(None if centre.factor is None else _gains_of_columns(*slices))
            return PlainCore(own.copy()) if centre.factor is None else centre

        measure(Chain(train.chain.side.other), train.chain, PlainCore(train.centre[:, None, :]))
        self.sweeper.half_sweep(train, measure)
        return bonds + modes


def _gains_of_columns(own: Floats, other: Floats) -> Floats:
    """Return the gain along each right singular vector of `own`, from the largest."""
    squares, vectors = np.linalg.eigh(multiply(own.T, own))
    inner = np.einsum("ij,ij->j", vectors, multiply(own.T, other) @ vectors)
    return (2 * inner - squares)[::-1]
