"""The sum of the processes' shares, which have its shape and no entry in common.

What a solver asks of a tensor is linear in it, so these sources add up the shares' answers.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.random import Generator

from ..._base.checks import check_norm
from ..._base.order import is_own
from ..._base.scalars import value_type
from ..._base.team import Team
from ..._base.types import Floats, Order, Points, Values
from ..._core.chain import Canonical, Chain, new_seed
from ..._core.engine import engine
from ..dense.array import DenseSource
from ..fits import DenseFit, Fit, FitMeter, SparseFit
from ..protocols import WHOLE_CORE, Contract, Contractible, Nonzeros, Onto, Samplable, Sizes
from ..slices import Slices
from ..sparse.entry_sample import (
    EVERY_ENTRY,
    START_ENTRIES,
    UNIFORM_SHARE,
    WORTH_SAMPLING,
    Chances,
    EntrySample,
    Thinning,
)
from ..sparse.heavy_parts import Parts, joined
from ..sparse.indexed import IndexedPart
from ..sparse.nonzeros import SparseSource, sparse_sizes
from .slab import Slab

Share = TypeVar("Share", bound=Slab | SparseSource)


class SpreadSource(Contractible, Samplable, Generic[Share]):
    def __init__(self, share: Share, sizes: Sizes, team: Team) -> None:
        """`sizes` are those of the whole tensor, so that no choice depends on the processes."""
        self.shape, self.dtype = share.shape, share.dtype
        self._share, self._sizes, self._team = share, sizes, team

    def sizes(self) -> Sizes:
        return self._sizes

    def norm(self) -> float:
        return check_norm(self._norm)

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        return self._team.sum(self._share.fibre_sum(sketch, factor))

    def contraction(self) -> Contract:
        contract = self._share.contraction()

        def summed(behind: Chain, ahead: Chain, onto: Onto = WHOLE_CORE) -> Values:
            dtype = value_type(self, behind, ahead, *onto)  # One slab may be real, or empty.
            return self._team.sum(np.asarray(contract(behind, ahead, onto), dtype))

        return summed

    def contraction_bytes(self, rank: int) -> int:
        return self._share.contraction_bytes(rank)

    def array(self) -> np.ndarray:
        return self._team.sum(self._share.array())

    @cached_property
    def _norm(self) -> float:
        return math.hypot(*self._team.gather(self._share.norm()))


class SpreadArray(SpreadSource[Slab]):
    @staticmethod
    def of(share: Slab, team: Team) -> "SpreadArray":
        sizes = DenseSource(np.broadcast_to(np.uint8(0), share.shape)).sizes()  # of the shape alone
        return SpreadArray(share, sizes, team)

    def reordered(self, order: Order) -> "SpreadArray":
        return self if is_own(order) else SpreadArray.of(self._share.reordered(order), self._team)

    def entries(self, indices: Points) -> Values:
        return self._team.sum(self._share.entries(indices))

    def fit_meter(self) -> FitMeter:
        return DenseFit(self.norm, self.contraction, self._distance, self._team)

    def _distance(self, train: Canonical) -> float:
        return math.hypot(*self._team.gather(self._share.distance(train)))


class SpreadEntries(SpreadSource[SparseSource], Nonzeros):
    def __init__(self, share: SparseSource, sizes: Sizes, team: Team) -> None:
        super().__init__(share, sizes, team)
        self.nnz = sizes.entries

    @staticmethod
    def of(share: SparseSource, team: Team) -> "SpreadEntries":
        entries, census = sum(team.gather(share.nnz)), np.max(team.gather(share.census), axis=0)
        return SpreadEntries(share, sparse_sizes(entries, census), team)

    def reordered(self, order: Order) -> "SpreadEntries":
        return self if is_own(order) else SpreadEntries.of(self._share.reordered(order), self._team)

    def fit_meter(self) -> FitMeter:
        return _RootFit(SparseFit(self.norm, self._inner_product), self._team)

    def fibre_index_bytes(self) -> int:
        return self._share.fibre_index_bytes()

    def start_sample(self, rng: Generator, has_small_values: bool = False) -> EntrySample | None:
        """Give every process the sample that one process would draw from the whole tensor."""
        if self._sizes.entries < WORTH_SAMPLING:
            return None
        magnitudes = self._team.sum(self._share.magnitudes.copy())
        chances = Chances.for_count(START_ENTRIES, magnitudes, has_small_values * UNIFORM_SHARE)
        return self._sample(self._team.broadcast_from_root(chances), new_seed(rng))

    def two_samples(self, rng: Generator) -> tuple[EntrySample, EntrySample]:
        first = self.start_sample(rng) or self._sample(EVERY_ENTRY, 0)
        return first, self.start_sample(rng) or first

    def slice_weights(self, modes: Sequence[int]) -> dict[int, Floats]:
        own = self._share.slice_squares(modes, self.norm())
        return self._team.broadcast_from_root({mode: self._team.sum(own[mode]) for mode in modes})

    def spans(self, slices: engine.KeptSlices | None = None) -> Iterator[engine.Entries]:
        return self._share.spans(slices)

    def within(self, slices: Slices) -> "SpreadEntries":
        return SpreadEntries.of(self._share.within(slices), self._team)

    def scaled(self, scales: Sequence[Floats]) -> "SpreadEntries":
        return SpreadEntries(self._share.scaled(scales), self._sizes, self._team)

    def dealt(self, share: float, rng: Generator) -> tuple["SpreadEntries", "SpreadEntries"]:
        own = rng.spawn(self._team.size)[self._team.process]
        first, second = (SpreadEntries.of(it, self._team) for it in self._share.dealt(share, own))
        return first, second

    def thinned(self, thinning: Thinning, seed: int) -> "SpreadEntries":
        return SpreadEntries.of(self._share.thinned(thinning, seed), self._team)

    def without_empty_slices(self, least: int) -> tuple["SpreadEntries", Slices]:
        def used_in(mode: int) -> np.ndarray:
            return np.concatenate(self._team.gather(self._share.used_slices(mode)))

        slices = Slices.occupied(self.shape, self._sizes.entries, least, used_in)
        if not slices.kept:
            return self, slices
        return SpreadEntries(self._share.restrict(slices), self._sizes, self._team), slices

    def fibre_squares(self) -> Floats:
        squares = self._team.sum(self._share.hashed_squares(self.norm()))
        return self._team.broadcast_from_root(squares)

    def heavy_fibres(self, mode: int, count: int) -> Parts:
        """Add up the shares' fibres in rounds, each of about one share's size."""
        own = self._share.squares(self.norm()).summed_along(mode, self.shape)
        rounds = (own.hashes(mode) >> 32) * self._team.size >> 32
        found = []
        for is_due in map(rounds.__eq__, range(self._team.size)):
            due = joined(self._team.gather(Parts(own.coords[:, is_due], own.weights[is_due])))
            found.append(due.summed_along(mode, self.shape).heaviest(count))
        return joined(found).summed_along(mode, self.shape).heaviest(count)

    def worst_entries(self, train: Canonical, count: int) -> Parts:
        return joined(self._team.gather(self._share.worst_entries(train, count))).heaviest(count)

    def _sample(self, chances: Chances, seed: int) -> EntrySample:
        parts = self._team.gather(self._share.sample(chances, seed))
        coords, values = zip(*((part.coords, part.values) for part in parts), strict=True)
        entries = engine.Entries(np.hstack(coords), np.hstack(values), self.shape)
        return EntrySample(*entries.canonicalize(), chances)

    def _inner_product(self, train: Canonical) -> float:
        return sum(self._team.gather(self._share.inner_product(train)))


class SpreadIndexedFile(SpreadEntries):
    """Every process maps the whole file, and looks up its own share of the drawn fibres."""

    def __init__(self, part: IndexedPart, team: Team) -> None:
        super().__init__(part, part.whole.sizes(), team)
        self._whole, self._span = part.whole, part.span

    def reordered(self, order: Order) -> "SpreadIndexedFile":
        return SpreadIndexedFile(IndexedPart(self._whole.reordered(order), self._span), self._team)

    def norm(self) -> float:
        return self._whole.norm()

    def fingerprint(self) -> Values:
        return self._whole.fingerprint()

    def fit_estimator(self) -> FitMeter:
        return _RootFit(self._whole.fit_estimator(), self._team)

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        return self._team.sum(self._whole.gather(sketch, self._team.share(sketch.size), factor))

    def fibre_index_bytes(self) -> int:
        return 0

    def start_sample(self, rng: Generator, has_small_values: bool = False) -> EntrySample | None:
        return self._whole.start_sample(rng, has_small_values)

    def two_samples(self, rng: Generator) -> tuple[EntrySample, EntrySample]:
        return self._whole.two_samples(rng)

    def slice_weights(self, modes: Sequence[int]) -> dict[int, Floats]:
        stored = self._whole.file.slice_weights(modes)
        return stored | super().slice_weights([mode for mode in modes if mode not in stored])

    def indexed_within(self, slices: Slices) -> "SpreadIndexedFile":
        part = IndexedPart(self._whole.indexed_within(slices), self._span)
        return SpreadIndexedFile(part, self._team)

    def without_empty_slices(self, least: int) -> tuple[SpreadEntries, Slices]:
        return self, Slices(self.shape)


class _RootFit(FitMeter):
    """Gives all processes the root's fits, so that all stop at the same sweep."""

    def __init__(self, meter: FitMeter, team: Team) -> None:
        self._meter, self._team, self.resolution = meter, team, meter.resolution

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        return self._team.broadcast_from_root(self._meter(train, centre_is_optimal))

    def final(self, train: Canonical, known: Fit, rng: Generator) -> Fit:
        return self._team.broadcast_from_root(self._meter.final(train, known, rng))
