"""How close a train is to a tensor. The fit is 1 - |tensor - train| / |tensor|."""

import math
from typing import Any, TypeAlias

import numpy as np

from .._chain import Canonical, Chain, Side
from .._engine import engine
from .._linalg import norm
from .._tensors.adapt import as_operand
from .._tensors.function import FunctionOperand
from .._tensors.operand import StoredOperand
from .._threads import thread_limit
from .._train.gauge import orthogonalize
from .._types import Cores

PROBES = 4096  # entries behind an estimate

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
    """On one set of uniformly drawn entries, so that successive trains compare without noise."""

    resolution = 1e-13

    def __init__(self, tensor: FunctionOperand, rng: np.random.Generator) -> None:
        self._indices = rng.integers(tensor.shape, size=(PROBES, len(tensor.shape)))
        self._values = tensor.entries(self._indices)

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> float:
        cores = [core.transpose(1, 0, 2) for core in train.cores()]
        return _fit(norm(self._values - engine.entries(cores, self._indices)), norm(self._values))


FitMeter: TypeAlias = MeasuredFit | EstimatedFit


def fit_meter(tensor: StoredOperand | FunctionOperand, rng: np.random.Generator) -> FitMeter:
    return MeasuredFit(tensor) if isinstance(tensor, StoredOperand) else EstimatedFit(tensor, rng)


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
