"""A tensor of which only some entries are known."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._core.chain import Canonical, Chain, Link, Side
from .._core.engine import engine
from .._core.linalg import norm
from .fits import SPARSE_RESOLUTION, fit_from_norms
from .heavy_parts import Parts
from .operand import Capability, Fit, FitMeter, Operand
from .sparse_store import SparseStore
from .workloads import Workload

HELD_OUT = 0.12  # of the known entries
MOST_HELD_OUT = 400_000
FEWEST_TO_SPLIT = 12
LONG_FIBRE = 8  # known entries, from which a fibre with none is no accident


class Penalty(NamedTuple):
    """Adds (slice - mean)^T matrix (slice - mean) to a slice's squared error."""

    matrix: Floats  # (behind rank, ahead rank) twice
    mean: Floats  # (behind rank, ahead rank)
    current: Floats  # the slices, which keep their values where nothing determines them


class KnownOperand(Operand):
    capabilities = Capability.KNOWN_ENTRIES

    def __init__(self, store: SparseStore) -> None:
        self.shape, self.count, self._store = store.shape, store.nnz, store
        self._rows: tuple[list[tuple[Link, Floats]], ...] = ([], [])

    def workload(self) -> Workload:
        return self._store.workload()

    def known(self) -> "KnownOperand":
        return self

    def norm(self) -> float:
        return self._store.norm()

    def mean(self) -> float:
        return float(np.sum(self._store.listed()[1] / self.count))

    def fingerprint(self) -> Floats:
        """Tell the entries apart from others, and zeros from unknown ones."""
        coords, values = self._store.listed()
        marked = values / (self.norm() or 1) + 1 / self.count
        return np.append(
            SparseStore(coords, marked, self.shape).fingerprint(), math.log(self.norm() or 1) / 1e3
        )

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return KnownFit(self)

    def fit(self, train: Canonical) -> Fit:
        return fit_from_norms(norm(self._residuals(train)), self.norm())

    def noise(self, train: Canonical) -> float:
        """Return the root mean square of the residuals."""
        return norm(self._residuals(train)) / math.sqrt(self.count)

    def mean_miss(self, train: Canonical) -> float:
        """Return the mean absolute residual, which outliers sway less than they do `noise`."""
        return float(np.sum(np.abs(self._residuals(train)) / self.count))

    def residual_tensor(self, train: Canonical) -> Operand:
        """Return the residuals as a sparse tensor, with zeros for the unknown entries."""
        return SparseStore(self._store.listed()[0], self._residuals(train), self.shape)

    def split(self, rng: np.random.Generator) -> list["KnownOperand"]:
        """Return the entries to fit, and two halves of those held out, unless all are needed.

        Where the unknown entries are mostly whole fibres, as when a sensor was off for a day,
        whole fibres are held out. Single entries would be easier to predict than those.
        """
        coords, values = self._store.listed()
        lots = rng.permutation(self.count) / self.count
        if (mode := self._mode_of_gaps()) is not None:
            fibre_of = np.unique(Parts(coords, values).hashes(mode), return_inverse=True)[1]
            lots = lots[fibre_of]
        share = max(min(HELD_OUT, MOST_HELD_OUT / self.count), 2 / self.count)
        masks = lots >= share, lots < share / 2, (share / 2 <= lots) & (lots < share)
        if self.count < FEWEST_TO_SPLIT or not all(map(np.any, masks)):
            return []
        parts = ((coords.compress(mask, axis=1), values[mask]) for mask in masks)
        return [KnownOperand(SparseStore(*part, self.shape)) for part in parts]

    def best_multiple(self, direction: Canonical, train: Canonical) -> float:
        """Return the multiple of `direction` that best fits what `train` leaves."""
        model = self._entries_of(direction)
        size = norm(model)
        return float(model / size @ self._residuals(train)) / size if size else 0.0

    def solve_slices(self, behind: Chain, ahead: Chain, penalty: Penalty, jolts: Floats) -> Floats:
        """Solve for each slice, with interfaces scaled so that their mean square is 1.

        With Gaussian jolts of the noise's size, the slices are draws from their posteriors.
        """
        mode = len(behind if behind.side is Side.LEFT else ahead)
        if self._index.shares_prefixes(mode) != (behind.side is Side.LEFT):
            swapped = Penalty(
                penalty.matrix.transpose(1, 0, 3, 2), penalty.mean.T, penalty.current.mT
            )
            return np.ascontiguousarray(self.solve_slices(ahead, behind, swapped, jolts.mT).mT)
        matrix, slices = penalty.matrix.reshape(penalty.mean.size, -1), np.array(jolts, order="C")
        pull = matrix @ penalty.mean.ravel()
        rows = self._rows_of(behind), self._rows_of(ahead)
        self._index.solve(mode, *rows, matrix, pull, penalty.current, slices)
        return slices

    def _rows_of(self, chain: Chain) -> Floats:
        """Return a chain's rows on its trie. Those of its links so far are remembered."""
        steps, rows = self._rows[chain.side], np.ones((1, 1))
        for depth, link in enumerate(chain.links):
            if depth >= len(steps) or steps[depth][0] is not link:
                del steps[depth:]
                level, scale = self._index.level(bool(chain.side), depth), math.sqrt(len(link.core))
                steps.append((link, level.descend(rows, scale * link.core)))
            rows = steps[depth][1]
        del steps[len(chain) :]
        return rows

    @cached_property
    def _index(self) -> engine.KnownEntries:
        return engine.KnownEntries(self._store.surveyed)

    def _entries_of(self, train: Canonical) -> Floats:
        return engine.entries_at_nonzeros(train.slices_from_the_left(), self._store.surveyed, False)

    def _residuals(self, train: Canonical) -> Floats:
        return self._store.listed()[1] - self._entries_of(train)

    def _mode_of_gaps(self) -> int | None:
        """Find a mode along which most unknown entries lie in fibres that have no known one."""
        total = math.prod(self.shape)
        for mode, size in enumerate(self.shape):
            if size >= LONG_FIBRE and total < 100 * self.count and len(self.shape) > 1:
                fibres = len(np.unique(Parts(*self._store.listed()).hashes(mode)))
                are_long = self.count >= LONG_FIBRE * fibres > 20 * LONG_FIBRE
                if are_long and 2 * (total - fibres * size) > total - self.count > 0:
                    return mode
        return None


class KnownFit(FitMeter):
    resolution = SPARSE_RESOLUTION

    def __init__(self, tensor: KnownOperand) -> None:
        self._tensor = tensor

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        return self._tensor.fit(train)
