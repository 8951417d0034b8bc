"""The standard errors of a completed tensor, from the draws that its result keeps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.memory import check_memory
from .._base.types import CoreArrays, Floats
from .._core.tiling import unravelled
from .._solvers.completion.calibration import spread_of
from .._sources.slices import Slices
from .._train.train import TensorTrain

BATCH = 1 << 18


class Draws(NamedTuple):
    """Posterior draws as the solver saw them: by core, scaled, and without the empty slices.

    Pickles hold these fields by their names, which must never change.
    """

    cores: Sequence[CoreArrays]
    gain: float
    floor: float
    kept: dict[int, np.ndarray]
    scales: Sequence[Floats] | None


class StandardErrors:
    def __init__(self, train: TensorTrain, draws: Draws) -> None:
        self._train, self._draws = train, draws
        self._trains = list(map(TensorTrain, draws.cores))

    def entries(self, indices: ArrayLike) -> Floats:
        values, order = self._train.entries(indices), list(self._train.order)
        shape, draws = np.array(self._train.shape)[order], self._draws
        coords = np.asarray(indices, np.int64).reshape(-1, len(order)).T[order]
        places = Slices(tuple(shape.tolist()), draws.kept).renumbered(coords.astype(np.int32))
        deviations: list[Floats] = []
        floors: list[Floats] = []
        for at, train in enumerate(self._trains):
            # An empty slice could be like any other, so each draw puts another in its place.
            others = (np.array(train.shape) * (at + 0.5) / len(self._trains)).astype(int)
            solved = np.where(places < 0, others[:, None], places)
            scales = np.prod([*map(np.take, draws.scales or (), solved)], axis=0)
            deviations.append(train.entries(solved.T) / scales - values)
            floors.append(draws.floor / scales)
        gains = np.where((places < 0).any(axis=0), 1, draws.gain)
        return np.hypot(gains * spread_of(deviations), spread_of(floors))

    def to_dense(self) -> Floats:
        shape = self._train.shape
        total = math.prod(shape)
        check_memory("all the standard errors", 8 * total, "give the indices of some")
        errors = np.empty(total)
        for start in range(0, total, BATCH):
            places = np.arange(start, min(total, start + BATCH))
            errors[places] = self.entries(unravelled(places, shape).T)
        return errors.reshape(shape)
