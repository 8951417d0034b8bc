"""Standard test functions, as tensors on uniform grids."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ttals._base.types import Floats


def ackley(points: Floats) -> Floats:
    x = 32.768 * (2 * points - 1)
    bowl = -20 * np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=1)))
    return bowl - np.exp(np.mean(np.cos(2 * np.pi * x), axis=1)) + 20 + np.e


def piston(points: Floats) -> Floats:
    """The cycle time of a piston, after Kenett and Zacks."""
    low = np.array([30, 0.005, 0.002, 1000, 90_000, 290, 340])
    high = np.array([60, 0.020, 0.010, 5000, 110_000, 296, 360])
    mass, area, volume, spring, pressure, ambient, filling = (low + points * (high - low)).T
    gas = pressure * volume * ambient / filling
    force = pressure * area + 19.62 * mass - spring * volume / area
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


def inverse_distance(points: Floats) -> Floats:
    return 1 / np.linalg.norm(0.1 + points, axis=1)


# Each takes (m, modes) points of the unit cube.
FUNCTIONS: dict[str, tuple[Callable[[Floats], Floats], int]] = {
    "ackley": (ackley, 10),
    "piston": (piston, 7),
    "inverse distance": (inverse_distance, 10),
}
PROBES = 20_000


class GridFunction:
    """Counts its evaluations. Noise belongs to the entry, so that asking again does not help."""

    def __init__(self, name: str, size: int, noise: float) -> None:
        """`noise` is the standard deviation, as a share of the function's root mean square."""
        self._function, modes = FUNCTIONS[name]
        self.shape = (size,) * modes
        self.evaluations = 0
        rng = np.random.default_rng(2024)
        self._salts = rng.integers(1 << 64, size=modes, dtype=np.uint64)
        self.probes = rng.integers(size, size=(PROBES, modes))
        self._truth = self._clean(self.probes)
        self._deviation = noise * np.sqrt(np.mean(self._truth**2))

    def __call__(self, indices: np.ndarray) -> Floats:
        self.evaluations += len(indices)
        values = self._clean(indices)
        return values + self._deviation * self._gaussian(indices) if self._deviation else values

    def error(self, at_probes: Floats) -> float:
        """Relative, against the clean function."""
        return float(np.linalg.norm(at_probes - self._truth) / np.linalg.norm(self._truth))

    def _clean(self, indices: np.ndarray) -> Floats:
        return self._function(indices / (self.shape[0] - 1))

    def _gaussian(self, indices: np.ndarray) -> Floats:
        bits = indices.astype(np.uint64) @ self._salts
        for multiplier in self._salts[:3] | 1:
            bits = (bits ^ bits >> 31) * multiplier
        return ndtri(((bits >> 12) + 0.5) / 2**52)
