"""A choice of slices in each mode: a smaller tensor to solve, and the way back to the whole."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._base.labelling import Labelling
from .._base.labels import label_texts
from .._base.order import by_core
from .._base.types import Indices, Order, Shape, Values
from .._core.engine import engine
from .._core.factors import StoredTrain

FEW_SLICES = 2048  # Up to this many slices in all, none is worth leaving out.
SHORT_MODE = 32
NONZEROS_PER_SLICE = 64  # A slice costs a sweep about as much as this many nonzeros do.


@dataclass(frozen=True)
class Slices:
    shape: Shape  # Of the whole tensor.
    kept: Mapping[int, NDArray[np.integer]] = field(default_factory=dict)  # By mode, in order.
    are_unknown: bool = False  # The dropped slices are unknown, rather than zero.

    @classmethod
    def occupied(
        cls, shape: Shape, entries: int, least: int, used_in: Callable[[int], np.ndarray]
    ) -> "Slices":
        """Cut each mode that is mostly empty and costly, down to `least` slices or more."""
        kept = {}
        for mode, size in enumerate(shape if sum(shape) > FEW_SLICES else ()):
            if size > max(SHORT_MODE, 2 * least, entries // NONZEROS_PER_SLICE):
                used = np.union1d(used_in(mode), np.arange(least))
                if 2 * len(used) <= size:
                    kept[mode] = used
        return cls(shape, kept)

    @classmethod
    def known(
        cls, shape: Shape, used_in: Callable[[int], np.ndarray], but_for: Collection[int] = ()
    ) -> "Slices":
        """Keep the slices that hold a known entry, and all those of the modes `but_for`."""
        used = {mode: used_in(mode) for mode in range(len(shape)) if mode not in but_for}
        kept = {mode: some for mode, some in used.items() if len(some) < shape[mode]}
        return cls(shape, kept, are_unknown=True)

    def reordered(self, order: Order) -> "Slices":
        kept = {order.index(mode): some for mode, some in self.kept.items()}
        return Slices(by_core(self.shape, order), kept, self.are_unknown)

    def describe_empty(self, labelling: Labelling) -> Iterator[str]:
        for mode, kept in sorted(self.kept.items()):
            count = self.shape[mode] - len(kept)
            first = np.setdiff1d(np.arange(len(kept) + min(count, 5)), kept)[:5]
            labels = labelling.labels_of(mode)
            listed = ", ".join(label_texts(first if labels is None else labels[first]))
            listed += f", ... ({count:,} in all)" if count > 5 else ""
            yield (
                f"{labelling.title_of(mode)} has no known entry in slice{'s' * (count > 1)} "
                f"{listed}, so the mean of its other slices stands there, and "
                "validation_fit does not cover it"
            )

    @property
    def sizes(self) -> Shape:
        return tuple(len(self.kept.get(mode, range(size))) for mode, size in enumerate(self.shape))

    def for_engine(self) -> engine.KeptSlices:
        lists = map(self.kept.get, range(len(self.shape)))
        return engine.KeptSlices(
            self.shape, [None if it is None else it.astype(np.int32) for it in lists]
        )

    def renumbered(self, coords: Indices) -> Indices:
        """Return the indices among the kept slices, and -1 for a slice that was dropped."""
        places = coords.copy()
        for mode, kept in self.kept.items():
            if fits_a_table(self.shape[mode], coords[mode]):
                table = np.full(self.shape[mode], -1, np.int32)
                table[kept] = np.arange(len(kept))
                table.take(coords[mode], out=places[mode])
            else:
                found = kept.searchsorted(coords[mode]).clip(max=len(kept) - 1)
                places[mode] = np.where(kept[found] == coords[mode], found, -1)
        return places

    def restrict(self, train: StoredTrain) -> StoredTrain:
        cores, factors = list(train.cores), list(train.factors)
        for mode, kept in self.kept.items():
            if (factor := factors[mode]) is None:
                cores[mode] = cores[mode][:, kept]
            else:
                factors[mode] = factor[kept]
        return StoredTrain(cores, factors)

    def padded(self, train: StoredTrain) -> StoredTrain:
        """Undo `restrict`, as `pad` does."""
        cores, factors = list(train.cores), list(train.factors)
        for mode in self.kept:
            if (factor := factors[mode]) is None:
                cores[mode] = self.pad(cores[mode], mode, 1)
            else:
                factors[mode] = self.pad(factor, mode, 0)
        return StoredTrain(cores, factors)

    def pad(self, core: Values, mode: int, axis: int) -> Values:
        """Put zeros in a core for the dropped slices along `axis`, or the mean if unknown."""
        if mode not in self.kept:
            return core
        whole = np.zeros(
            (*core.shape[:axis], self.shape[mode], *core.shape[axis + 1 :]), core.dtype
        )
        if self.are_unknown:
            whole[...] = core.mean(axis, keepdims=True)
        whole[(slice(None),) * axis + (self.kept[mode],)] = core
        return whole


def distinct(indices: Indices, size: int) -> np.ndarray:
    if not fits_a_table(size, indices):
        return np.unique(indices)
    is_used = np.zeros(size, bool)
    is_used[indices] = True
    return np.flatnonzero(is_used)


def fits_a_table(size: int, indices: Indices) -> bool:
    return size <= 8 * len(indices)
