"""Samples of a sparse tensor's entries, drawn by their squares, for starts and for estimates."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Indices, Values

START_ENTRIES = 1 << 20
WORTH_SAMPLING = 4 * START_ENTRIES
UNIFORM_SHARE = 0.25  # Of a sample that must show the small values too, as for an estimate.
MAGNITUDE_SHIFT = 48  # `count_magnitudes` ignores this many low bits of a float64.


class Chances(NamedTuple):
    """An entry of value x is taken with the chance min(1, floor + |x / scale|^2)."""

    floor: float
    scale: float

    @classmethod
    def for_count(cls, count: int, magnitudes: NDArray[np.int64], uniform: float = 0) -> "Chances":
        """Find chances that take about `count` entries, the share `uniform` of them by the floor.

        `magnitudes` is the tensor's `engine.count_magnitudes`. A few huge entries may hold all of
        the norm, so the scale is searched for and not derived from that.
        """
        bins = np.flatnonzero(magnitudes)
        sizes = ((2 * bins + 1) << (MAGNITUDE_SHIFT - 1)).view(np.float64)  # Each bin's middle.
        floor, low, high = uniform * count / max(1, magnitudes.sum()), -1020.0, 1023.0
        for _ in range(20):
            chances = cls(float(floor), 2 ** ((low + high) / 2))
            too_many = magnitudes[bins] @ chances.of(sizes) > count
            low, high = (math.log2(chances.scale), high) if too_many else (low, (low + high) / 2)
        return chances

    def of(self, values: Values) -> Values:
        with np.errstate(over="ignore", under="ignore"):
            return np.minimum(1, self.floor + (np.abs(values) / self.scale) ** 2)


EVERY_ENTRY = Chances(1.0, 1.0)


class Thinning(NamedTuple):
    """The chance is min(1, |x| / scale * (floor + the product of the weights of x's slices))."""

    weights: list[NDArray[np.float32]]  # By mode.
    floor: float
    scale: float


@dataclass(frozen=True)
class EntrySample:
    """The entries that were taken, each independently of the others, in canonical order."""

    coords: Indices
    values: Values
    chances: Chances
