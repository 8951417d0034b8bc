"""Arrays and memory maps, read in place."""

import math
import operator
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..._base.checks import NOT_MISSING_DATA, check_shape
from ..._base.order import is_own
from ..._base.refusals import BadValueError
from ..._base.scalars import value_type
from ..._base.types import Indices, Order, Points, Values
from ..._core.chain import Canonical, Side
from ..._core.core import StoredCore
from ..._core.engine import engine
from ..._core.linalg import strided_norm
from ..._core.strided import Axis, StridedMatrix, as_strided, unfold
from ..contraction import best_cut, environment_bytes, trie_contraction
from ..fits import DenseFit, FitMeter
from ..protocols import Contract, Contractible, Samplable, Sizes, zero_sums

DESIGN_BATCH = 1 << 20  # This many entries of the sampled design matrix are formed at once.


class DenseSource(Contractible, Samplable):
    """An array. The pass that finds its norm, and any NaN, is made only once that is needed."""

    def __init__(self, array: np.ndarray) -> None:
        self.shape, self.dtype = check_shape(array.shape), value_type(array)
        self._array = array
        self._norm: float | None = None
        sizes = (self.shape, self.shape[::-1])
        self._cut = best_cut(*(list(accumulate(side, operator.mul)) for side in sizes))

    def array(self) -> np.ndarray:
        return self._array

    def reordered(self, order: Order) -> "DenseSource":
        return self if is_own(order) else DenseSource(self._array.transpose(order))

    def entries(self, indices: Points) -> Values:
        """Read the m entries at (m, N) indices."""
        return self.array()[tuple(indices.T)].astype(self.dtype)

    def sizes(self) -> Sizes:
        return Sizes(self._array.size, self._cut.nodes)

    def contraction_bytes(self, rank: int) -> int:
        return environment_bytes(self.sizes(), rank)

    def fit_meter(self) -> FitMeter:
        return DenseFit(self.norm, self.contraction, self.distance)

    def norm(self) -> float:
        if self._norm is None:
            self._norm = self._find_norm()
        if not math.isfinite(self._norm):
            raise BadValueError(
                f"the tensor holds NaN or inf, or its norm is past 1e308: {NOT_MISSING_DATA}"
            )
        return self._norm

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        return self.sum_over(sketch, np.arange(sketch.size), sketch.indices(), factor)

    def sum_over(
        self, sketch: engine.Sketch, rows: np.ndarray, indices: Indices, factor: Values | None
    ) -> Values:
        """Return `fibre_sum` for some of the sketch's rows, whose fibres lie at these indices."""
        strides = list(self._array.strides)
        along = Axis(self.shape[sketch.mode], strides.pop(sketch.mode))
        offsets = indices.astype(np.int64) @ np.array(strides, np.int64)
        by_address = np.argsort(offsets)
        total = zero_sums(sketch, along.size, factor)
        batch = max(256, DESIGN_BATCH // sketch.unknowns)
        for first in range(0, len(rows), batch):
            some = by_address[first : first + batch]
            fibres = StridedMatrix(self._array, along, Axis(len(some), offsets=offsets[some]))
            if factor is not None:
                fibres = as_strided(engine.multiply(fibres.transposed(), factor).T)
            with np.errstate(invalid="ignore", over="ignore"):
                total += engine.multiply(fibres, sketch.weighted_rows(rows[some]))
        if not np.isfinite(total).all():
            self.norm()  # It raises, unless the sum overflowed.
        return total

    def contraction(self) -> Contract:
        self.norm()  # It refuses NaN.
        return trie_contraction(self._levels, self._cross)

    def distance(self, train: Canonical) -> float:
        """Return |tensor - train|, by subtracting entries."""
        left = self._rows(Side.LEFT, train.slices_from_the_left())
        return self._subtract(left, self._rows(Side.RIGHT, train.chain.stored()))

    def _find_norm(self) -> float:
        return strided_norm(self._matrix)

    def _subtract(self, left: Values, right: Values) -> float:
        return engine.distance(self._matrix, left, right)

    def _rows(self, side: Side, cores: list[StoredCore]) -> Values:
        rows = np.ones((1, 1))
        for level, core in zip(self._levels[side], cores, strict=False):
            rows = level.descend(rows, core)
        return rows

    def _cross(self, side: Side, rows: Values) -> Values:
        matrix = self._matrix if side is Side.RIGHT else self._matrix.transposed()
        return engine.multiply(matrix, rows)

    @cached_property
    def _matrix(self) -> StridedMatrix:
        return unfold(self._array, *self._modes)

    @property
    def _modes(self) -> tuple[range, range]:
        """Those on each side of the cut, in the tries' order: slowest next to the bond."""
        return range(self._cut.bond)[::-1], range(self._cut.bond, len(self.shape))

    @cached_property
    def _levels(self) -> list[list[engine.Level]]:
        bond = self._cut.bond
        return [
            list(map(engine.Level, accumulate(sizes, operator.mul, initial=1), sizes))
            for sizes in (self.shape[:bond], self.shape[bond:][::-1])
        ]
