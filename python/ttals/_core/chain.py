"""Chains of orthonormal cores, their rows, and trains in canonical form.

A right chain is a mirrored left chain. Both list their cores from their own end of the train, so
every algorithm is written once for the two. Multiplied out, a chain is the left or right interface
matrix, with a row for each tuple of its modes' indices.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from .._base.scalars import value_type
from .._base.types import CoreArrays, Factors, Indices, ModeRanks, Ranks, Shape, Values
from .core import Core, PlainCore, StoredCore, make_core
from .engine import engine
from .linalg import multiply, norm

Item = TypeVar("Item")


class Side(IntEnum):
    LEFT = 0
    RIGHT = 1

    @property
    def other(self) -> "Side":
        return Side(1 - self)


@dataclass(frozen=True)
class Chain:
    """The orthonormal cores from one end of a train up to a bond.

    A core always follows the same cores, so its identity stands for the chain up to it.
    """

    side: Side
    cores: tuple[Core, ...] = ()

    @classmethod
    def of(cls, side: Side, arrays: CoreArrays, factors: Factors | None = None) -> "Chain":
        """Make a chain from orthonormal cores and factors, in the train's order and layout."""
        axes, step = ((1, 0, 2), 1) if side is Side.LEFT else ((1, 2, 0), -1)
        turned = (array.transpose(axes) for array in arrays)
        return cls(side, tuple(map(make_core, turned, factors or [None] * len(arrays)))[::step])

    def __len__(self) -> int:
        return len(self.cores)

    @property
    def rank(self) -> int:
        return self.cores[-1].shape[2] if self.cores else 1

    @property
    def dtype(self) -> np.dtype:
        """Its cores may differ, since a complex tensor's sweeps can start from a real train."""
        return value_type(*self.cores)

    def of_type(self, dtype: np.dtype) -> "Chain":
        return Chain(self.side, tuple(core.of_type(dtype) for core in self.cores))

    def conj(self) -> "Chain":
        return Chain(self.side, tuple(core.conj() for core in self.cores))

    def arrays(self) -> list[Values]:
        """List the cores' slices, which are formed if they are factored."""
        return [core.array() for core in self.cores]

    def stored(self) -> list[StoredCore]:
        return [core.stored() for core in self.cores]

    def extended(self, core: Core) -> "Chain":
        return Chain(self.side, (*self.cores, core))

    def shortened(self) -> "Chain":
        return Chain(self.side, self.cores[:-1])

    def draw(self, seed: int, draws: range) -> Indices:
        """Draw rows in proportion to their squared norms: (cores, draws), in the chain's order."""
        if not self.cores:
            return np.empty((0, len(draws)), np.int32)
        if self.cores[-1].factor is not None:  # It has no table, so a uniform column comes first.
            return self.extended(PlainCore(np.eye(self.rank)[:, :, None])).draw(seed, draws)[:-1]
        *earlier, last = self.of_type(self.dtype).cores
        trees = [core.tree for core in earlier]
        return engine.draw_chain(trees, last.table, seed, draws.start, len(draws))


@dataclass(frozen=True, eq=False)
class Canonical:
    """A train whose cores are all orthonormal but the orthogonality centre, at one end.

    Its inner cores may be factored.
    """

    centre: Values  # (size, the chain's rank)
    chain: Chain

    @classmethod
    def centred_first(cls, cores: CoreArrays, factors: Factors | None = None) -> "Canonical":
        cores, factors = _with_plain_ends(cores, factors)
        return cls(np.ascontiguousarray(cores[0][0]), Chain.of(Side.RIGHT, cores[1:], factors[1:]))

    @classmethod
    def centred_last(cls, cores: CoreArrays, factors: Factors | None = None) -> "Canonical":
        cores, factors = _with_plain_ends(cores, factors)
        return cls(cores[-1][:, :, 0].T, Chain.of(Side.LEFT, cores[:-1], factors[:-1]))

    @classmethod
    def from_parts(cls, parts: Iterable[Values], factors: Factors | None = None) -> "Canonical":
        centre, *arrays = parts
        cores = map(make_core, arrays, factors[:0:-1] if factors else [None] * len(arrays))
        return cls(centre, Chain(Side.RIGHT, tuple(cores)))

    def parts(self) -> list[Values]:
        """List the arrays that `from_parts` needs beside the factors. The centre must be first."""
        return [self.centre, *(core.reduced for core in self.chain.cores)]

    @property
    def dtype(self) -> np.dtype:
        return value_type(self.centre, self.chain)

    def norm(self) -> float:
        return norm(self.centre)

    def normalized(self) -> "Canonical":
        return Canonical(self.centre / (self.norm() or 1), self.chain)

    def as_chain(self) -> Chain:
        """Return all the cores as one chain, which is orthonormal if the train's norm is 1."""
        return self.chain.extended(PlainCore(self.centre[:, :, None]))

    def slices_from_the_left(self) -> list[StoredCore]:
        """List the cores as (size, left rank, right rank). The centre must be the first."""
        return [core.absorb(np.eye(core.shape[2])).stored() for core in self.as_chain().cores[::-1]]

    def cores(self) -> CoreArrays:
        return self._laid_out(self.chain.arrays())

    def reduced_cores(self) -> CoreArrays:
        return self._laid_out([core.reduced for core in self.chain.cores])

    @property
    def factors(self) -> Factors:
        return list(self._in_order([*(core.factor for core in self.chain.cores), None]))

    @property
    def mode_ranks(self) -> ModeRanks:
        return tuple(None if factor is None else factor.shape[1] for factor in self.factors)

    @property
    def shape(self) -> Shape:
        return self._in_order([*(core.shape[0] for core in self.chain.cores), len(self.centre)])

    @property
    def ranks(self) -> Ranks:
        return self._in_order([1, *(core.shape[2] for core in self.chain.cores), 1])

    def _in_order(self, items: list[Item]) -> tuple[Item, ...]:
        return tuple(items if self.chain.side is Side.LEFT else reversed(items))

    def _laid_out(self, of_chain: list[Values]) -> CoreArrays:
        axes = (1, 0, 2) if self.chain.side is Side.LEFT else (2, 0, 1)
        arrays = self._in_order([*of_chain, self.centre[:, :, None]])
        return [array.transpose(axes) for array in arrays]


class Environments:
    """What a chain contracts to, kept for each of its cores, so that a sweep redoes only one step.

    `extend(side, depth, before, core)` takes the environment of a chain's first `depth` cores one
    core further. Only the latest chain of each side is kept.
    """

    def __init__(self, extend: Callable[[Side, int, Values, Core], Values]) -> None:
        self._extend = extend
        self._kept: tuple[list[tuple[Core, Values]], ...] = ([], [])

    def of(self, chain: Chain) -> Values:
        kept, environment = self._kept[chain.side], np.ones((1, 1))
        del kept[len(chain) :]
        for depth, core in enumerate(chain.cores):
            if depth == len(kept) or kept[depth][0] is not core:
                del kept[depth:]  # They are large, so free them before the next is allocated.
                kept.append((core, self._extend(chain.side, depth, environment, core)))
            environment = kept[depth][1]
        return environment


def _with_plain_ends(cores: CoreArrays, factors: Factors | None) -> tuple[CoreArrays, Factors]:
    """Multiply out the end cores. Their slices are vectors, so a factor saves them nothing."""
    cores, inner = list(cores), list(factors or [None] * len(cores))
    for end in 0, -1:
        if (factor := inner[end]) is not None:
            left, size, right = cores[end].shape
            slices = multiply(factor, cores[end].transpose(1, 0, 2).reshape(size, -1))
            cores[end], inner[end] = slices.reshape(-1, left, right).transpose(1, 0, 2), None
    return cores, inner


def mode_between(behind: Chain, ahead: Chain) -> int:
    return len(behind if behind.side is Side.LEFT else ahead)


def new_seed(rng: Generator) -> int:
    return int(rng.integers(2**64, dtype=np.uint64))


def draw_design_rows(left: Chain, right: Chain, rng: Generator, draws: range) -> Indices:
    """Draw rows of kron(left, right) by leverage score: (modes, draws), in the tensor's order.

    The score of a row is the product of its two parts' squared norms, so they are drawn apart.
    """
    return np.concatenate([left.draw(new_seed(rng), draws), right.draw(new_seed(rng), draws)[::-1]])


def draw_factor_rows(
    left: Chain, right: Chain, basis: Values, rng: Generator, draws: range
) -> Indices:
    """Draw rows of a factor's design matrix by leverage score, as `draw_design_rows` does.

    The row of l and r holds l @ basis[s] @ r for each of the s orthonormal slices. Summed over r,
    the squares of those are the squared rows of the left chain with the basis as one more core. So
    that chain gives l and s, and then r is drawn in proportion to |l @ basis[s] @ r|^2.
    """
    longer, seeds = left.extended(PlainCore(basis)), (new_seed(rng), new_seed(rng))
    if not draws:
        return np.empty((len(left) + len(right), 0), np.int32)
    firsts = longer.draw(seeds[0], draws)
    histories, _, picks = engine.chain_rows(longer.stored(), firsts)
    histories = histories.astype(value_type(histories, right), copy=False)
    trees = [core.tree for core in right.of_type(histories.dtype).cores]
    lasts = engine.draw_chain_given(trees, histories, picks, seeds[1], draws.start)
    return np.concatenate([firsts[:-1], lasts[::-1]])
