"""A sparse tensor's entries, with the indexes that the solvers need."""

from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.checks import check_norm
from .._base.types import Floats, Indices, Shape
from .._numerics.chain import Side
from .._numerics.engine import engine
from .._numerics.linalg import norm
from .contraction import Contraction, Cut, best_cut, distinct_tuples
from .fits import MeasuredFit
from .operand import NEEDS_ONE_ARRAY, Capability, Contract, FitMeter, Operand, has_at_most
from .workloads import SparseWorkload, Workload

SMALL_AS_DENSE = 1 << 24  # entries


class SparseStore(Operand):
    """Entries in memory. Each index is built on first use; two threads at worst both build one."""

    capabilities = Capability.DRAWN_FIBRES | Capability.CONTRACTION | Capability.NONZEROS
    limitation = NEEDS_ONE_ARRAY.format("is too large to make dense")

    def __init__(self, coords: Indices, values: Floats, shape: Shape, entries: engine.Entries):
        coords.flags.writeable = values.flags.writeable = False
        # Views, since whoever holds an owning array can make it writeable again.
        self.coords, self.values = coords.view(np.ndarray), values.view(np.ndarray)
        self.shape = shape
        if has_at_most(SMALL_AS_DENSE, shape):
            self.capabilities |= Capability.BLOCKS
        self._entries = entries
        self._fibres: dict[int, engine.FibreIndex] = {}

    def norm(self) -> float:
        return check_norm(self._norm)

    def workload(self) -> Workload:
        return SparseWorkload(self.shape, len(self.values), self._cut.nodes)

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return MeasuredFit(self)

    def array(self) -> Floats:
        dense = np.zeros(self.shape)
        dense.reshape(-1)[np.array(dense.strides) // dense.itemsize @ self.coords] = self.values
        return dense

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        if sketch.mode not in self._fibres:
            self._fibres[sketch.mode] = engine.FibreIndex(self._entries, sketch.mode)
        return self._fibres[sketch.mode].gather(sketch)

    def contraction(self) -> Contract:
        matrix, bond = self._matrix, self._cut.bond
        levels = [
            [matrix.level(False, depth) for depth in range(bond)],
            [matrix.level(True, depth) for depth in range(len(self.shape) - bond)],
        ]
        # Fits do not need this copy of the entries, so it lives only as long as the contraction.
        transposed = cache(lambda: engine.TransposedBondMatrix(matrix))

        def cross(side: Side, rows: Floats) -> Floats:
            return (matrix if side is Side.RIGHT else transposed()).multiply(rows)

        return Contraction(levels, cross)

    @cached_property
    def census(self) -> NDArray[np.uint8]:
        return self._entries.census()

    @cached_property
    def _norm(self) -> float:
        return norm(self.values)

    @cached_property
    def _cut(self) -> Cut:
        return best_cut(*distinct_tuples(self.census, len(self.values)))

    @cached_property
    def _matrix(self) -> engine.BondMatrix:
        return engine.BondMatrix(self._entries, self._cut.bond)
