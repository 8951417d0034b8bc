"""A sparse tensor's entries, with the indexes that the methods need."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..._base.checks import check_norm
from ..._base.memory import check_memory
from ..._base.order import by_core, is_own
from ..._base.refusals import BadValueError
from ..._base.scalars import as_values, squared, value_type
from ..._base.types import Floats, Indices, Order, Shape, Values
from ..._core.chain import Canonical, Side, new_seed
from ..._core.engine import engine, reusing_buffers
from ..._core.linalg import norm
from ..contraction import Cut, best_cut, distinct_tuples, environment_bytes, trie_contraction
from ..fits import FitMeter, SparseFit
from ..protocols import Contract, Nonzeros, Samplable, Sizes
from ..slices import Slices, distinct
from .entry_sample import (
    EVERY_ENTRY,
    START_ENTRIES,
    UNIFORM_SHARE,
    WORTH_SAMPLING,
    Chances,
    EntrySample,
    Thinning,
)
from .heavy_parts import HASH_BITS, Parts, hash_multipliers, joined

STREAMED_ENTRIES = 1 << 18  # A pass takes this many entries at a time, which stay in cache.
SPARE_BYTES_PER_ENTRY = 512  # It keeps this much memory for each, to reuse from span to span.
SORTING_BYTES = 40  # A sorted copy takes this much for each entry, beside its indices.
MOST_EVENTS = 2.0**53  # Past this, float64 holds nothing but whole numbers.

Selection: TypeAlias = Callable[[engine.Entries], tuple[Indices, Values]]


class FibreArrays(NamedTuple):
    """The index of one mode's fibres. See cpp/index/fibre_index.hpp, and docs/formats.md."""

    stored: list[engine.Stored]  # The keys, fences, starts, slices and values.
    table: Floats | None = None  # It is there if the values are codes.

    def opened(self, shape: Shape, mode: int) -> engine.FibreIndex:
        keys, fences, starts, slices, values = self.stored
        return engine.FibreIndex(shape, mode, keys, fences, starts, slices, values, self.table)


class SparseSource(Nonzeros, Samplable):
    """Canonical entries. Each index is built on first use; two threads at worst both build one."""

    repeats = 0  # The count of given entries that were added to another at the same index.

    def __init__(self, coords: Indices, values: Values, shape: Shape) -> None:
        coords.flags.writeable = values.flags.writeable = False
        # Views, since whoever holds an owning array can make it writeable again.
        self._coords, self._values = coords.view(np.ndarray), values.view(np.ndarray)
        self._set_up(shape, len(values), values.dtype)

    def _set_up(self, shape: Shape, nnz: int, dtype: np.dtype) -> None:
        self.shape, self.nnz, self.dtype = shape, nnz, dtype
        self._fibre_indexes: dict[int, engine.FibreIndex] = {}
        self._compact: tuple[int, SparseSource | None, Slices] | None = None

    @staticmethod
    def of_array(array: np.ndarray) -> "SparseSource":
        values = as_values(array[array != 0])
        return SparseSource(np.array(np.nonzero(array), np.int32), values, array.shape)

    def reordered(self, order: Order) -> "SparseSource":
        if is_own(order):
            return self
        size = self.nnz * (SORTING_BYTES + 4 * len(order))
        check_memory(
            "the entries in another order", size, "index them with `ttals convert --index`"
        )
        return SparseSource(
            *sorted_in(order, *self.listed(), self.shape), by_core(self.shape, order)
        )

    def listed(self) -> tuple[Indices, Values]:
        """Return the coordinates and the values, once they have been surveyed."""
        _ = self.surveyed
        return self._coords, self._values

    def listed_in(self, span: slice) -> tuple[Indices, Values]:
        """Return a span of them, without holding the rest."""
        return self._coords[:, span], self._values[span]

    @cached_property
    def surveyed(self) -> engine.Entries:
        return engine.Entries(self._coords, self._values, self.shape)

    def norm(self) -> float:
        return check_norm(self._norm)

    def sizes(self) -> Sizes:
        return sparse_sizes(self.nnz, self.census)

    def fit_meter(self) -> FitMeter:
        return SparseFit(self.norm, self.inner_product)

    def contraction_bytes(self, rank: int) -> int:
        matrix = self.nnz * 4 + self._cut.nodes * 16 if "_matrix" not in vars(self) else 0
        transposed_copy = self.nnz * 16
        return matrix + transposed_copy + environment_bytes(self.sizes(), rank)

    def fibre_index_bytes(self) -> int:
        prefixes, suffixes = distinct_tuples(self.census, self.nnz)
        fibres = (prefixes[-2] + suffixes[-2]) // 2 if len(self.shape) > 1 else 1
        each = 12 * self.nnz + fibres * (8 + 4 * engine.key_words(self.shape, 0))
        missing = len(self.shape) - len(self._fibre_indexes)
        return missing * each + 12 * self.nnz if missing else 0

    def without_empty_slices(self, least: int) -> tuple["SparseSource", Slices]:
        """Return a cheaper tensor to solve, if there is one, with modes of `least` or more."""
        if (known := self._compact) is None or known[0] != least:
            slices = Slices.occupied(self.shape, self.nnz, least, self.used_slices)
            known = self._compact = least, self.restrict(slices) if slices.kept else None, slices
        return known[1] or self, known[2]

    def used_slices(self, mode: int) -> np.ndarray:
        return distinct(self.listed()[0][mode], self.shape[mode])

    def restrict(self, slices: Slices) -> "SparseSource":
        """Renumber the entries, all of which lie in these slices."""
        coords, values = self.listed()
        source = SparseSource(slices.renumbered(coords), values, slices.sizes)
        source.census = self.census
        return source

    def within(self, slices: Slices) -> "SparseSource":
        return SparseSource(*self._select(slices.for_engine().restrict), slices.sizes)

    def scaled(self, scales: Sequence[Floats]) -> "SparseSource":
        coords, values = self.listed()
        for scale, indices in zip(scales, coords, strict=True):
            values = values * scale[indices]
        return SparseSource(coords, values, self.shape)

    def dealt(self, share: float, rng: Generator) -> tuple["SparseSource", "SparseSource"]:
        coords, values = self.listed()
        counts = values.real
        if (is_odd := (counts < 0) | (values != np.floor(counts)) | (counts > MOST_EVENTS)).any():
            raise BadValueError(
                f'rank="auto" is for counts of events, but the tensor holds {values[is_odd][0]:g}; '
                "give a rank, max_parameters or max_error, or use complete if entries are unknown. "
                "If the values are logarithms of counts, pass the counts"
            )
        taken = rng.binomial(counts.astype(np.int64), share).astype(np.float64)
        first, second = (
            SparseSource(coords.compress(part > 0, axis=1), part[part > 0], self.shape)
            for part in (taken, counts - taken)
        )
        return first, second

    def thinned(self, thinning: Thinning, seed: int) -> "SparseSource":
        return SparseSource(*self._select(lambda it: it.thinned(*thinning, seed)), self.shape)

    def spans(self, slices: engine.KeptSlices | None = None) -> Iterator[engine.Entries]:
        with reusing_buffers(STREAMED_ENTRIES * SPARE_BYTES_PER_ENTRY):
            for start in range(0, self.nnz, STREAMED_ENTRIES):
                entries = self._survey(slice(start, start + STREAMED_ENTRIES))
                yield engine.Entries(*slices.restrict(entries), slices.shape) if slices else entries

    def inner_product(self, train: Canonical) -> float:
        """Return the real part of the inner product with a train, in one streamed pass."""
        sums = []  # They are pairwise, since like terms bias a running sum.
        for entries, model in self._entries_of(train):
            products = model.astype(value_type(self, model), copy=False)
            products *= entries.values.conj()
            sums.append(products.real.sum())
        return math.fsum(sums)

    def worst_entries(self, train: Canonical, count: int) -> Parts:
        worst = Parts(*self.listed_in(slice(0)))
        for entries, model in self._entries_of(train):
            misses = Parts(np.array(entries.coords), entries.values - model)
            worst = joined([worst, misses.heaviest(count)]).heaviest(count)
        return worst

    def fibre_squares(self) -> Floats:
        return self._fibre_squares

    def hashed_squares(self, scale: float) -> Floats:
        multipliers = hash_multipliers(len(self.shape))
        return self.surveyed.fibre_squares(multipliers, HASH_BITS, scale)

    def heavy_fibres(self, mode: int, count: int) -> Parts:
        return self.squares(self.norm()).summed_along(mode, self.shape).heaviest(count)

    def squares(self, scale: float) -> Parts:
        coords, values = self.listed()
        return Parts(coords, squared(values / scale))

    def start_sample(self, rng: Generator, has_small_values: bool = False) -> EntrySample | None:
        if self.nnz < WORTH_SAMPLING:
            return None
        chances = Chances.for_count(
            START_ENTRIES, self.magnitudes, has_small_values * UNIFORM_SHARE
        )
        return self.sample(chances, new_seed(rng))

    def slice_weights(self, modes: Sequence[int]) -> dict[int, Floats]:
        return self.slice_squares(modes, self.norm())

    def slice_squares(self, modes: Sequence[int], scale: float) -> dict[int, Floats]:
        sums = {mode: np.zeros(self.shape[mode]) for mode in modes}
        for entries in self.spans() if modes else ():
            entries.add_slice_squares(scale, [*map(sums.get, range(len(self.shape)))])
        return sums

    def two_samples(self, rng: Generator) -> tuple[EntrySample, EntrySample]:
        every = EntrySample(*self.listed(), EVERY_ENTRY)
        return self.start_sample(rng) or every, self.start_sample(rng) or every

    def sample(self, chances: Chances, seed: int) -> EntrySample:
        return EntrySample(*self.surveyed.sample(*chances, seed), chances)

    def array(self) -> Values:
        dense, (coords, values) = np.zeros(self.shape, self.dtype), self.listed()
        dense.reshape(-1)[np.array(dense.strides) // dense.itemsize @ coords] = values
        return dense

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        return self.gather(sketch, range(sketch.size), factor)

    def gather(self, sketch: engine.Sketch, rows: range, factor: Values | None) -> Values:
        """Return `fibre_sum` for some of the sketch's rows."""
        return engine.gather(self.fibre_index(sketch.mode), sketch, rows.start, rows.stop, factor)

    def fibre_index(self, mode: int) -> engine.FibreIndex:
        if mode not in self._fibre_indexes:
            self._fibre_indexes[mode] = self._new_fibre_index(mode)
        return self._fibre_indexes[mode]

    def contraction(self) -> Contract:
        matrix, bond = self._matrix, self._cut.bond
        levels = [
            [matrix.level(False, depth) for depth in range(bond)],
            [matrix.level(True, depth) for depth in range(len(self.shape) - bond)],
        ]
        # This copy of the entries is large, so it lives only as long as the contraction.
        transposed = cache(lambda: engine.TransposedBondMatrix(matrix))

        def cross(side: Side, rows: Values) -> Values:
            return (matrix if side is Side.RIGHT else transposed()).multiply(rows)

        return trie_contraction(levels, cross)

    @cached_property
    def census(self) -> NDArray[np.uint8]:
        return self.surveyed.census()

    @cached_property
    def magnitudes(self) -> NDArray[np.int64]:
        return engine.count_magnitudes(self.listed()[1])

    @cached_property
    def _fibre_squares(self) -> Floats:
        return self.hashed_squares(self.norm())

    def _entries_of(self, train: Canonical) -> Iterator[tuple[engine.Entries, Values]]:
        """Yield the nonzeros and a train's entries there, a span at a time."""
        slices = train.slices_from_the_left()
        for entries in self.spans():
            yield entries, engine.entries_at_nonzeros(slices, entries, False)

    def _select(self, select: Selection) -> tuple[Indices, Values]:
        return select(self.surveyed)

    def _survey(self, span: slice) -> engine.Entries:
        return self.surveyed.span(*span.indices(self.nnz)[:2])

    def _new_fibre_index(self, mode: int) -> engine.FibreIndex:
        keys, starts, slices, values = engine.list_fibres(self.surveyed, mode)
        if mode == len(self.shape) - 1:
            slices, values = self._coords[mode], self._values
        arrays = keys, keys[:: engine.KEYS_PER_FENCE].copy(), starts, slices, values
        return FibreArrays([engine.Stored(array, None) for array in arrays]).opened(
            self.shape, mode
        )

    @cached_property
    def _norm(self) -> float:
        return norm(self.listed()[1])

    @cached_property
    def _cut(self) -> Cut:
        return best_cut(*distinct_tuples(self.census, self.nnz))

    @cached_property
    def _matrix(self) -> engine.BondMatrix:
        return engine.BondMatrix(self.surveyed, self._cut.bond)


def sorted_in(
    order: Order, coords: Indices, values: Values, shape: Shape
) -> tuple[Indices, Values]:
    """Return canonical entries with the modes in another order."""
    return engine.Entries(
        list(by_core(list(coords), order)), values, by_core(shape, order)
    ).canonicalize()


def sparse_sizes(entries: int, census: NDArray[np.uint8]) -> Sizes:
    prefixes, suffixes = distinct_tuples(census, entries)
    return Sizes(entries, best_cut(prefixes, suffixes).nodes, sum(prefixes[:-1]))
