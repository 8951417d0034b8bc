"""Chains of orthonormal cores, and trains in canonical form.

A right chain is a mirrored left chain. Both list their cores from their own end of the train, each
as (size, outer rank, inner rank), so every algorithm is written once for the two. Multiplied out, a
chain is the left or right interface matrix, with a row for each tuple of its modes' indices.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from .._base.types import Cores, Floats, Indices, Ranks, Shape
from .engine import engine
from .linalg import absorbed


class Side(IntEnum):
    LEFT = 0
    RIGHT = 1

    @property
    def other(self) -> "Side":
        return Side(1 - self)


class Link:
    """One core of a chain. Its samplers are built on first use, so only new cores pay for them."""

    def __init__(self, core: Floats) -> None:
        self.core = np.ascontiguousarray(core)

    @cached_property
    def table(self) -> engine.SliceTable:
        return engine.SliceTable(self.core)

    @cached_property
    def tree(self) -> engine.SliceTree:
        return engine.SliceTree(self.core)


@dataclass(frozen=True)
class Chain:
    """The orthonormal cores from one end of a train up to a bond.

    A link always follows the same links, so its identity stands for the chain up to it.
    """

    side: Side
    links: tuple[Link, ...] = ()

    @classmethod
    def of(cls, side: Side, cores: Cores) -> "Chain":
        """Make a chain from orthonormal cores in the train's order and layout."""
        if side is Side.LEFT:
            return cls(side, tuple(Link(core.transpose(1, 0, 2)) for core in cores))
        return cls(side, tuple(Link(core.transpose(1, 2, 0)) for core in reversed(cores)))

    def __len__(self) -> int:
        return len(self.links)

    @property
    def rank(self) -> int:
        return self.links[-1].core.shape[2] if self.links else 1

    @property
    def cores(self) -> list[Floats]:
        return [link.core for link in self.links]

    def extended(self, core: Floats) -> "Chain":
        return Chain(self.side, (*self.links, Link(core)))

    def shortened(self) -> "Chain":
        return Chain(self.side, self.links[:-1])

    def draw(self, seed: int, draws: range) -> Indices:
        """Draw rows in proportion to their squared norms: (cores, draws), in the chain's order."""
        if not self.links:
            return np.empty((0, len(draws)), np.int32)
        trees = [link.tree for link in self.links[:-1]]
        return engine.draw_chain(trees, self.links[-1].table, seed, draws.start, len(draws))


@dataclass(frozen=True)
class Canonical:
    """A train whose cores are all orthonormal but the orthogonality centre, at one end."""

    centre: Floats  # (size, the chain's rank)
    chain: Chain

    @classmethod
    def of(cls, cores: Cores) -> "Canonical":
        """Make one from cores that are orthonormal but for the first."""
        return cls(np.ascontiguousarray(cores[0][0]), Chain.of(Side.RIGHT, cores[1:]))

    @classmethod
    def from_parts(cls, parts: Iterable[Floats]) -> "Canonical":
        centre, *cores = parts
        return cls(centre, Chain(Side.RIGHT, tuple(map(Link, cores))))

    def parts(self) -> list[Floats]:
        """List the arrays for `from_parts`. The centre must be first, as it is between sweeps."""
        return [self.centre, *self.chain.cores]

    def as_chain(self) -> Chain:
        """Return all the cores as one chain, which is orthonormal if the train's norm is 1."""
        return self.chain.extended(self.centre[:, :, None])

    def slices_from_the_left(self) -> list[Floats]:
        """List the cores as (size, left rank, right rank). The centre must be the first."""
        return [absorbed(np.eye(core.shape[2]), core) for core in self.as_chain().cores[::-1]]

    def cores(self) -> Cores:
        from_the_chains_end = [*self.chain.cores, self.centre[:, :, None]]
        if self.chain.side is Side.LEFT:
            return [core.transpose(1, 0, 2) for core in from_the_chains_end]
        return [core.transpose(2, 0, 1) for core in reversed(from_the_chains_end)]

    @property
    def shape(self) -> Shape:
        return tuple(core.shape[1] for core in self.cores())

    @property
    def ranks(self) -> Ranks:
        return (1, *(core.shape[2] for core in self.cores()))
