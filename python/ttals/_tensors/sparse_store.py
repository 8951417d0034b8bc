"""A sparse tensor's entries, with the indexes that the methods need."""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import check_norm
from .._base.types import Floats, Indices, Shape
from .._numerics.chain import Canonical, Side
from .._numerics.draws import new_seed
from .._numerics.engine import engine
from .._numerics.linalg import norm
from .contraction import Contraction, Cut, best_cut, distinct_tuples
from .entry_sample import START_ENTRIES, Chances, EntrySample
from .fits import SparseFit
from .operand import NEEDS_ONE_ARRAY, Capability, Contract, FitMeter, Operand, has_at_most
from .workloads import SparseWorkload, Workload

SMALL_AS_DENSE = 1 << 24  # entries
WORTH_SAMPLING = 4 * START_ENTRIES
STREAMED_ENTRIES = 1 << 20  # at a time, in a pass that holds nothing of the tensor's size


class FibreArrays(NamedTuple):
    """The index of one mode's fibres. See cpp/index/fibre_index.hpp, and docs/indexes.md."""

    stored: list[engine.Stored]  # keys, fences, starts, slices and values
    table: Floats | None = None  # if the values are codes


class SparseStore(Operand):
    """Canonical entries. Each index is built on first use; two threads at worst both build one."""

    capabilities = Capability.DRAWN_FIBRES | Capability.CONTRACTION | Capability.NONZEROS
    limitation = NEEDS_ONE_ARRAY.format("is too large to make dense")

    def __init__(self, coords: Indices, values: Floats, shape: Shape) -> None:
        coords.flags.writeable = values.flags.writeable = False
        # Views, since whoever holds an owning array can make it writeable again.
        self._coords, self._values = coords.view(np.ndarray), values.view(np.ndarray)
        self.shape, self.nnz = shape, len(values)
        if has_at_most(SMALL_AS_DENSE, shape):
            self.capabilities |= Capability.BLOCKS
        self._fibre_indexes: dict[int, engine.FibreIndex] = {}

    def listed(self) -> tuple[Indices, Floats]:
        """Return the coordinates and the values, once they have been surveyed."""
        _ = self.surveyed
        return self._coords, self._values

    @cached_property
    def surveyed(self) -> engine.Entries:
        return self._survey(slice(None))

    def norm(self) -> float:
        return check_norm(self._norm)

    def workload(self) -> Workload:
        return SparseWorkload.of(self.shape, self.nnz, self.census)

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return SparseFit(self, self.inner_product)

    def inner_product(self, train: Canonical) -> float:
        """Return the inner product with a train, in one streamed pass."""
        slices, sums = train.slices_from_the_left(), []
        for start in range(0, self.nnz, STREAMED_ENTRIES):
            span = slice(start, start + STREAMED_ENTRIES)
            model = engine.entries_at_nonzeros(slices, self._survey(span), False)
            model *= self._values[span]
            sums.append(model.sum())  # pairwise, since like terms bias a running sum
        return math.fsum(sums)

    def start_sample(self, rng: np.random.Generator) -> EntrySample | None:
        if self.nnz < WORTH_SAMPLING:
            return None
        return self.sample(Chances.for_count(START_ENTRIES, self.magnitudes), new_seed(rng))

    def sample(self, chances: Chances, seed: int) -> EntrySample:
        taken = self.surveyed.sample(*chances, seed)
        return EntrySample(self._coords.take(taken, axis=1), self._values[taken], chances)

    def array(self) -> Floats:
        dense, (coords, values) = np.zeros(self.shape), self.listed()
        dense.reshape(-1)[np.array(dense.strides) // dense.itemsize @ coords] = values
        return dense

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        return self.gather(sketch, range(sketch.size))

    def gather(self, sketch: engine.Sketch, rows: range) -> Floats:
        """Return `fibre_sum` for some of the sketch's rows."""
        mode = sketch.mode
        if mode not in self._fibre_indexes:
            (keys, fences, starts, slices, values), table = self._fibres(mode)
            index = engine.FibreIndex(self.shape, mode, keys, fences, starts, slices, values, table)
            self._fibre_indexes[mode] = index
        return self._fibre_indexes[mode].gather(sketch, rows.start, rows.stop)

    def contraction(self) -> Contract:
        matrix, bond = self._matrix, self._cut.bond
        levels = [
            [matrix.level(False, depth) for depth in range(bond)],
            [matrix.level(True, depth) for depth in range(len(self.shape) - bond)],
        ]
        # This copy of the entries is large, so it lives only as long as the contraction.
        transposed = cache(lambda: engine.TransposedBondMatrix(matrix))

        def cross(side: Side, rows: Floats) -> Floats:
            return (matrix if side is Side.RIGHT else transposed()).multiply(rows)

        return Contraction(levels, cross)

    @cached_property
    def census(self) -> NDArray[np.uint8]:
        return self.surveyed.census()

    @cached_property
    def magnitudes(self) -> NDArray[np.int64]:
        return engine.count_magnitudes(self.listed()[1])

    def _survey(self, span: slice) -> engine.Entries:
        return engine.Entries(self._coords[:, span], self._values[span], self.shape)

    def _fibres(self, mode: int) -> FibreArrays:
        keys, starts, slices, values = engine.list_fibres(self.surveyed, mode)
        if mode == len(self.shape) - 1:
            slices, values = self._coords[mode], self._values
        arrays = keys, keys[:: engine.KEYS_PER_FENCE].copy(), starts, slices, values
        return FibreArrays([engine.Stored(array, None) for array in arrays])

    @cached_property
    def _norm(self) -> float:
        return norm(self.listed()[1])

    @cached_property
    def _cut(self) -> Cut:
        return best_cut(*distinct_tuples(self.census, self.nnz))

    @cached_property
    def _matrix(self) -> engine.BondMatrix:
        return engine.BondMatrix(self.surveyed, self._cut.bond)
