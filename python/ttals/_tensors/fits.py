"""How close a train is to a tensor. The fit is 1 - |tensor - train| / |tensor|."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._numerics.chain import Canonical, Chain, Side
from .._numerics.draws import new_seed
from .._numerics.engine import engine
from .._numerics.linalg import norm
from .operand import Operand

Distance: TypeAlias = Callable[[Canonical], float]  # |tensor - train|, by subtracting entries

DENSE_RESOLUTION = 1e-14  # of the relative error
SPARSE_RESOLUTION = 1e-7

PROBES = 2048  # entries behind an estimate

# Norms give the error's square to about 1e-15, so under this error it is worth a pass to subtract.
SUBTRACT_BELOW = 1e-2


class MeasuredFit:
    """The exact fit, from a contraction. `agree` gives all MPI processes the same number."""

    is_estimate = False

    def __init__(
        self,
        tensor: Operand,
        distance: Distance | None = None,
        agree: Callable[[float], float] = float,
    ) -> None:
        self._tensor, self._distance, self._agree = tensor, distance, agree
        self.resolution = SPARSE_RESOLUTION if distance is None else DENSE_RESOLUTION

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> float:
        """Measure the fit. An optimal centre, as an exact sweep leaves it, spares a pass."""
        optimal = train.centre
        if not centre_is_optimal:
            optimal = self._tensor.contraction()(Chain(Side.LEFT), train.chain)[:, 0, :]
        size = self._tensor.norm()
        miss = 0.0 if centre_is_optimal else norm(optimal - train.centre)
        if size == 0:
            return _fit(norm(train.centre), size)
        # What lies outside the chain's span, and what the centre misses within it, are orthogonal.
        captured = norm(optimal) / size
        error = math.hypot(math.sqrt(max(0, (1 - captured) * (1 + captured))), miss / size)
        error = self._agree(error)
        if error < SUBTRACT_BELOW and self._distance is not None:
            return _fit(self._distance(train), size)
        return 1 - error


class EstimatedFit:
    """The fit by importance sampling, on entries that the solver has not seen.

    Half are drawn uniformly, and half where the train is large, so that narrow peaks count too.
    Every call starts from the same seed, which takes most of the noise out of comparisons.
    """

    is_estimate = True
    resolution = 1e-13

    def __init__(self, tensor: Operand, seed: int) -> None:
        self._tensor = tensor
        self._seed = seed

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> float:
        shape, rng = self._tensor.shape, np.random.default_rng(self._seed)
        indices = rng.integers(shape, size=(PROBES, len(shape)))
        size = norm(train.centre)
        if size == 0:
            return _fit(*[norm(self._tensor.entries(indices))] * 2)
        unit = train.chain.extended(train.centre[:, :, None] / size)
        indices[::2] = unit.draw(new_seed(rng), range(PROBES // 2))[::-1].T

        # Scaled so that its mean square is 1, it is the ratio of the two halves' densities.
        cores = [core * math.sqrt(len(core)) for core in unit.cores]
        scaled = engine.entries(cores, indices[:, ::-1])
        weights = 1 / np.hypot(1, scaled)
        model = scaled * math.prod((1 / math.sqrt(length) for length in shape), start=size)
        values = self._tensor.entries(indices)
        return _fit(norm(weights * (values - model)), norm(weights * values))


def _fit(distance: float, size: float) -> float:
    if size == 0:
        return 1.0 if distance == 0 else -math.inf
    return 1 - distance / size
