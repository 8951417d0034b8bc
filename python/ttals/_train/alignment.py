"""Matching another tensor with a train: modes by name, and slices by label."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.feedback import warn
from .._base.labelling import Labelling
from .._base.labels import are_equal, label_texts
from .._base.refusals import BadValueError
from .._base.types import Order, Shape
from .._core.factors import StoredTrain
from .selection import NEW, Axis


class Alignment(NamedTuple):
    """Each list has an item for each of the train's modes."""

    modes: Order  # The tensor's mode that it is.
    # For each of the tensor's slices, the train's index or NEW. It is None if the two agree.
    indices: list[np.ndarray | None]

    def matched_slices(self) -> dict[int, np.ndarray]:
        """Mark the slices that the train has, in each of the tensor's modes that has new ones."""
        pairs = zip(self.modes, self.indices, strict=True)
        return {mode: it != NEW for mode, it in pairs if it is not None and (it == NEW).any()}

    def covered_slices(self, shape: Shape) -> dict[int, np.ndarray]:
        """Mark the slices that the tensor has, in each of the train's modes where it lacks some."""
        covered = {
            mode: np.bincount(indices[indices != NEW], minlength=shape[mode]) > 0
            for mode, indices in enumerate(self.indices)
            if indices is not None
        }
        return {mode: each for mode, each in covered.items() if not each.all()}


def align(
    own: Labelling, axes: Sequence[Axis], other: Labelling, shape: Shape, free: int | None = None
) -> Alignment:
    """Match all slices but those of the train's mode `free`. Without labels, go by position."""
    own_shape = tuple(axis.size for axis in axes)
    mismatch = f"the train has the shape {own_shape}, but the tensor {shape}"
    if len(shape) != len(axes):
        raise BadValueError(mismatch)
    modes = _paired_modes(own, other, len(shape))
    indices: list[np.ndarray | None] = [None] * len(modes)
    for at, (axis, mode) in enumerate(zip(axes, modes, strict=True)):
        labels = other.labels_of(mode)
        if at == free:
            continue
        if labels is None or axis.labels is None:
            if shape[mode] != axis.size:
                raise BadValueError(f"{mismatch}; to match {axis.title} by label, both need labels")
        elif not are_equal(labels, axis.labels) or axis.has_other_periods(other.meaning_of(mode)):
            indices[at] = axis.indices_of(labels, other.meaning_of(mode))
    return Alignment(modes, indices)


def describe_new(alignment: Alignment, labelling: Labelling) -> str:
    """Say which of the tensor's labels the train lacks, if any."""
    parts = []
    for mode, is_matched in alignment.matched_slices().items():
        new = np.asarray(labelling.labels_of(mode))[~is_matched]
        listed = ", ".join(label_texts(new[:3])) + ", ..." * (len(new) > 3)
        parts.append(
            f"{len(new):,} of {len(is_matched):,} in {labelling.title_of(mode)} ({listed})"
        )
    return f"some labels are new to the train: {'; '.join(parts)}" if parts else ""


def take_slices(train: StoredTrain, indices: Sequence[np.ndarray | None]) -> StoredTrain:
    """Take the listed slices of each core. A NEW one is zero."""
    cores, factors = list(train.cores), list(train.factors)
    for at, (some, factor) in enumerate(zip(indices, train.factors, strict=True)):
        if some is not None and factor is None:
            cores[at] = cores[at][:, some] * (some != NEW)[:, None]
        elif some is not None and factor is not None:
            factors[at] = factor[some] * (some != NEW)[:, None]
    return StoredTrain(cores, factors)


def _paired_modes(own: Labelling, other: Labelling, count: int) -> Order:
    """Pair the modes that share a name, and the others by their order."""
    names, others = (each.names or (None,) * count for each in (own, other))
    paired = {
        mode: others.index(name)
        for mode, name in enumerate(names)
        if name is not None and names.count(name) == others.count(name) == 1
    }
    rest = iter(sorted(set(range(count)) - set(paired.values())))
    modes = tuple(paired[mode] if mode in paired else next(rest) for mode in range(count))
    if any(
        name and others[mode] not in (None, name) for name, mode in zip(names, modes, strict=True)
    ):
        warn(
            f"the two tensors' names differ: {own.names} and {other.names}; modes that share no "
            "name were matched by position"
        )
    return modes
