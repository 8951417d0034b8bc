"""A tensor of which only some entries are known."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.order import is_own
from .._base.types import Floats, Order
from .._core.chain import Canonical, Chain, Environments, Side, mode_between
from .._core.core import Core
from .._core.engine import engine
from .._core.linalg import norm
from .fits import Fit
from .protocols import Contractible, Observed, Penalty
from .slices import Slices
from .sparse.heavy_parts import Parts
from .sparse.nonzeros import SparseSource


class KnownSource(Observed):
    def __init__(self, entries: SparseSource) -> None:
        self.shape, self.count, self.entries = entries.shape, entries.nnz, entries

    def without_empty_slices(self) -> tuple["KnownSource", Slices]:
        slices = Slices.known(self.shape, self.entries.used_slices)
        return KnownSource(self.entries.restrict(slices)) if slices.kept else self, slices

    def reordered(self, order: Order) -> "KnownSource":
        return self if is_own(order) else KnownSource(self.entries.reordered(order))

    def norm(self) -> float:
        return self.entries.norm()

    def solving_bytes(self, rank: int) -> int:
        return self.count * (40 + 36 * len(self.shape)) + 16 * rank * self.entries.sizes().nodes

    def mean(self) -> float:
        return float(np.sum(self.entries.listed()[1] / self.count))

    def fingerprint(self) -> Floats:
        """Tell the entries apart from others, and zeros from unknown ones."""
        coords, values = self.entries.listed()
        marked = values / (self.norm() or 1) + 1 / self.count
        return np.append(
            SparseSource(coords, marked, self.shape).fingerprint(), math.log(self.norm() or 1) / 1e3
        )

    def fit(self, train: Canonical) -> Fit:
        return Fit.of(norm(self._residuals(train)), self.norm())

    def rms_error(self, train: Canonical) -> float:
        return norm(self._residuals(train)) / math.sqrt(self.count)

    def mean_error(self, train: Canonical) -> float:
        return float(np.sum(np.abs(self._residuals(train)) / self.count))

    def residual_tensor(self, train: Canonical) -> Contractible:
        return SparseSource(self.entries.listed()[0], self._residuals(train), self.shape)

    def subset(self, mask: NDArray[np.bool]) -> "KnownSource":
        coords, values = self.entries.listed()
        return KnownSource(SparseSource(coords.compress(mask, axis=1), values[mask], self.shape))

    def fibre_numbers(self, mode: int) -> NDArray[np.intp]:
        return np.unique(Parts(*self.entries.listed()).hashes(mode), return_inverse=True)[1]

    def best_multiple(self, direction: Canonical, train: Canonical) -> float:
        model = self._entries_of(direction)
        size = norm(model)
        return float(model / size @ self._residuals(train)) / size if size else 0.0

    def solve_slices(self, behind: Chain, ahead: Chain, penalty: Penalty, noise: Floats) -> Floats:
        mode = mode_between(behind, ahead)
        if self._index.shares_prefixes(mode) != (behind.side is Side.LEFT):
            swapped = Penalty(
                penalty.matrix.transpose(1, 0, 3, 2), penalty.mean.T, penalty.current.mT
            )
            return np.ascontiguousarray(self.solve_slices(ahead, behind, swapped, noise.mT).mT)
        matrix, slices = penalty.matrix.reshape(penalty.mean.size, -1), np.array(noise, order="C")
        pull = matrix @ penalty.mean.ravel()
        rows = self._rows.of(behind), self._rows.of(ahead)
        self._index.solve(mode, *rows, matrix, pull, penalty.current, slices)
        return slices

    @cached_property
    def _rows(self) -> Environments:
        """The chains' rows on the tries of the known entries."""
        index = self._index

        def extend(side: Side, depth: int, rows: Floats, core: Core) -> Floats:
            scaled = math.sqrt(core.shape[0]) * core.array()
            return index.level(bool(side), depth).descend(rows, scaled)

        return Environments(extend)

    @cached_property
    def _index(self) -> engine.KnownEntries:
        return engine.KnownEntries(self.entries.surveyed)

    def _entries_of(self, train: Canonical) -> Floats:
        return engine.entries_at_nonzeros(
            train.slices_from_the_left(), self.entries.surveyed, False
        )

    def _residuals(self, train: Canonical) -> Floats:
        return self.entries.listed()[1] - self._entries_of(train)
