"""A tensor of which only some entries are known."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.order import is_own
from .._base.scalars import as_number, value_type
from .._base.types import Floats, Indices, Number, Order, Values
from .._core.chain import Canonical, Chain, Environments, Side, mode_between
from .._core.core import Core
from .._core.engine import engine
from .._core.linalg import norm
from .fits import Fit
from .protocols import Contractible, Observed, Penalty
from .slices import Slices
from .sparse.nonzeros import SparseSource


class KnownSource(Observed):
    def __init__(self, entries: SparseSource, units: Floats | None = None) -> None:
        """If the values are scaled, each one times its unit is the user's."""
        self.shape, self.count, self.entries = entries.shape, entries.nnz, entries
        self.dtype, self._units = entries.dtype, units
        self._recent: dict[Canonical, Values] = {}  # A sweep asks twice about its last two trains.

    def without_empty_slices(self, but_for: Collection[int]) -> tuple["KnownSource", Slices]:
        """Drop the empty slices of all modes but these."""
        slices = Slices.known(self.shape, self.entries.used_slices, but_for)
        return KnownSource(self.entries.restrict(slices)) if slices.kept else self, slices

    def reordered(self, order: Order) -> "KnownSource":
        return self if is_own(order) else KnownSource(self.entries.reordered(order))

    def listed(self) -> tuple[Indices, Values]:
        return self.entries.listed()

    def norm(self) -> float:
        return self.entries.norm()

    def solving_bytes(self, rank: int) -> int:
        return self.count * (96 + 40 * len(self.shape)) + 16 * rank * self.entries.sizes().nodes

    def mean(self) -> Number:
        return as_number(np.sum(self.entries.listed()[1] / self.count))

    def fingerprint(self) -> Values:
        """Tell the entries apart from others, and zeros from unknown ones."""
        coords, values = self.entries.listed()
        marked = values / (self.norm() or 1) + 1 / self.count
        return np.append(
            SparseSource(coords, marked, self.shape).fingerprint(), math.log(self.norm() or 1) / 1e3
        )

    def has_entries(self, mode: int) -> NDArray[np.bool]:
        return self._has_entries[mode]

    def entries_of(self, train: Canonical) -> Values:
        slices = train.slices_from_the_left()
        return engine.entries_at_nonzeros(slices, self.entries.surveyed, False)

    def residuals(self, train: Canonical) -> Values:
        if train not in self._recent:
            self._recent = dict([*self._recent.items()][-1:])
            values = self.entries_of(train).astype(value_type(self, train), copy=False)
            self._recent[train] = np.subtract(self.listed()[1], values, out=values)
            values.flags.writeable = False
        return self._recent[train]

    def fit(self, train: Canonical, weights: Floats | None = None) -> Fit:
        both = self.residuals(train), self.listed()[1]
        for factors in self._units, None if weights is None else np.sqrt(weights):
            both = both if factors is None else (factors * both[0], factors * both[1])
        return Fit.of(*map(norm, both))

    def with_values(self, values: Values) -> Contractible:
        return SparseSource(self.listed()[0], values, self.shape)

    def subset(self, mask: NDArray[np.bool]) -> "KnownSource":
        coords, values = self.listed()
        entries = SparseSource(coords.compress(mask, axis=1), values[mask], self.shape)
        return KnownSource(entries, None if self._units is None else self._units[mask])

    def scaled(self, scales: Sequence[Floats]) -> "KnownSource":
        coords, values = self.listed()
        factors: Floats = math.prod(map(np.take, scales, coords), start=np.ones(self.count))
        return KnownSource(SparseSource(coords, values * factors, self.shape), 1 / factors)

    def solve_slices(
        self,
        behind: Chain,
        ahead: Chain,
        penalty: Penalty,
        noise: Values,
        entry_scales: Floats | None = None,
        which: slice = slice(None),
    ) -> Values:
        mode, (down, across, precisions, means, current) = mode_between(behind, ahead), penalty
        if self._index.shares_prefixes(mode) != (behind.side is Side.LEFT):
            swapped = Penalty(across, down, precisions.T, means.mT, current.mT)
            solved = self.solve_slices(ahead, behind, swapped, noise.mT, entry_scales, which)
            return np.ascontiguousarray(solved.mT)
        slices = np.array(noise, value_type(self, behind, ahead, noise, *penalty), order="C")
        self._index.solve(
            mode,
            self._rows.of(behind),
            self._rows.of(ahead),
            np.empty(0) if entry_scales is None else entry_scales,
            _matrix_of(penalty),
            down @ (precisions * (down.T.conj() @ means @ across.conj())) @ across.T,
            current,
            which.start or 0,
            which.step or 1,
            slices,
        )
        return slices[which]

    @cached_property
    def _has_entries(self) -> list[NDArray[np.bool]]:
        pairs = zip(self.listed()[0], self.shape, strict=True)
        return [np.bincount(indices, minlength=size) > 0 for indices, size in pairs]

    @cached_property
    def _rows(self) -> Environments:
        """The chains' rows on the tries of the known entries."""
        index = self._index

        def extend(side: Side, depth: int, rows: Values, core: Core) -> Values:
            scaled = math.sqrt(core.shape[0]) * core.array()
            return index.level(bool(side), depth).descend(rows, scaled)

        return Environments(extend)

    @cached_property
    def _index(self) -> engine.KnownEntries:
        return engine.KnownEntries(self.entries.surveyed)


def _matrix_of(penalty: Penalty) -> Values:
    """Return its (height, width, height, width) matrix, in short steps for the sake of Ctrl-C."""
    down, across, precisions = penalty[:3]
    matrix = np.empty(2 * precisions.shape, value_type(down, across))
    blocks = np.stack([(across * row) @ across.T.conj() for row in precisions], axis=1)
    for at, row in enumerate(down):
        np.matmul(down.conj() * row, blocks, out=matrix[at])
    return matrix
