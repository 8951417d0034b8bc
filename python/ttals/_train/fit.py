"""How close a train is to a tensor. The fit is 1 - |tensor - train| / |tensor|."""

import math
from typing import Any, TypeAlias

import numpy as np

from .._chain import Canonical, Chain, Side
from .._engine import engine
from .._linalg import norm
from .._sampling import new_seed
from .._tensors.adapt import as_operand
from .._tensors.function import FunctionOperand
from .._tensors.operand import StoredOperand
from .._threads import thread_limit
from .._types import Cores
from .gauge import orthogonalize

PROBES = 2048  # entries behind an estimate

# Norms give the error's square to about 1e-15, so under this error it is worth a pass to subtract.
SUBTRACT_BELOW = 1e-2


class MeasuredFit:
    DENSE_RESOLUTION = 1e-14  # of the relative error
    SPARSE_RESOLUTION = 1e-7

    def __init__(self, tensor: StoredOperand) -> None:
        self._tensor = tensor
        dense = tensor.kind == "dense"
        self.resolution = self.DENSE_RESOLUTION if dense else self.SPARSE_RESOLUTION

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> float:
        """An optimal centre, as an exact sweep leaves it, spares the pass over the tensor."""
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
        error = self._tensor.team.agree(error)
        if error < SUBTRACT_BELOW and (distance := self._tensor.distance(train)) is not None:
            return _fit(distance, size)
        return 1 - error


class EstimatedFit:
    """By importance sampling, on entries that the solver has not seen.

    Half are drawn uniformly, and half where the train is large, so that narrow peaks count too.
    Every call starts from the same seed, which takes most of the noise out of comparisons.
    """

    resolution = 1e-13

    def __init__(self, tensor: FunctionOperand, seed: int) -> None:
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


FitMeter: TypeAlias = MeasuredFit | EstimatedFit


def fit_meter(tensor: StoredOperand | FunctionOperand, rng: np.random.Generator) -> FitMeter:
    return (
        MeasuredFit(tensor)
        if isinstance(tensor, StoredOperand)
        else EstimatedFit(tensor, new_seed(rng))
    )


def fit_of(cores: Cores, tensor: Any) -> float:
    with thread_limit(None):
        operand = as_operand(tensor)
        shape = tuple(core.shape[1] for core in cores)
        if operand.shape != shape:
            raise ValueError(f"the train has the shape {shape}, but the tensor {operand.shape}")
        return fit_meter(operand, np.random.default_rng(0))(Canonical.of(orthogonalize(cores, 0)))


def _fit(distance: float, size: float) -> float:
    if size == 0:
        return 1.0 if distance == 0 else -math.inf
    return 1 - distance / size
