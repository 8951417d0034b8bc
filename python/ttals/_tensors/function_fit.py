"""A function's fit, estimated by importance sampling on entries that the solver has not seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._core.chain import Canonical
from .._core.draws import new_seed
from .._core.engine import engine
from .._core.linalg import norm
from .fits import fit_from_norms, unit_train
from .operand import Fit, FitMeter, Operand

PROBES = 2048  # behind an estimate
FINAL_PROBES = 1024  # where evaluations are scarce


@dataclass(frozen=True)
class Probes:
    """Entries of which half are uniform, and half drawn where a train is large, so peaks count."""

    indices: NDArray[np.int64]
    values: Floats
    weights: Floats  # which undo the bias of the draws

    @classmethod
    def drawn(
        cls, tensor: Operand, train: Canonical, count: int, rng: np.random.Generator
    ) -> "Probes":
        indices = rng.integers(tensor.shape, size=(count, len(tensor.shape)))
        weights = np.ones(count)
        if norm(train.centre) > 0:
            unit = unit_train(train)
            indices[::2] = unit.as_chain().draw(new_seed(rng), range((count + 1) // 2))[::-1].T
            weights /= np.hypot(1, _scaled_evaluator(unit)(indices))  # by the halves' densities
        return cls(indices, tensor.entries(indices), weights)

    def fit(self, train: Canonical) -> Fit:
        """Return 1 - |tensor - train| / |tensor|, with its standard error by the delta method."""
        misses = self.weights * (self.values - evaluator(train)(self.indices))
        values = self.weights * self.values
        distance, size = norm(misses), norm(values)
        if distance == 0 or size == 0:
            return fit_from_norms(distance, size)
        influences = ((misses / distance) ** 2 - (values / size) ** 2) / 2
        return Fit(1 - distance / size, distance / size * norm(influences))


class FunctionFit(FitMeter):
    """Every call starts from the same seed, which takes most of the noise out of comparisons."""

    resolution = 1e-13
    margin = 0.85  # so that a fresh estimate meets the target too

    def __init__(self, tensor: Operand, rng: np.random.Generator, count: int = PROBES) -> None:
        self._tensor, self._count = tensor, count
        self._seed = new_seed(rng)

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        return Fit(self._estimate(train, self._seed).value)  # `margin` stands in for the error

    def final(self, train: Canonical, known: Fit, rng: np.random.Generator) -> Fit:
        """Estimate it on fresh entries, since those that chose the train would flatter it."""
        with self._tensor.spending_the_reserve():
            return self._estimate(train, new_seed(rng))

    def is_estimate(self, fit: Fit) -> bool:
        return True

    def _estimate(self, train: Canonical, seed: int) -> Fit:
        return Probes.drawn(self._tensor, train, self._count, np.random.default_rng(seed)).fit(
            train
        )


def root_mean_square(train: Canonical) -> float:
    return math.prod((1 / math.sqrt(size) for size in train.shape), start=norm(train.centre))


def evaluator(train: Canonical) -> Callable[[NDArray[np.int64]], Floats]:
    """Return a function for the entries of a train, however many its modes."""
    factor, scaled = root_mean_square(train), _scaled_evaluator(unit_train(train))
    return lambda indices: factor * scaled(indices)


def _scaled_evaluator(unit: Canonical) -> Callable[[NDArray[np.int64]], Floats]:
    """The same for a train of norm 1, scaled so that the entries' mean square is 1."""
    cores = [core * math.sqrt(len(core)) for core in unit.as_chain().cores]
    return lambda indices: engine.entries(cores, indices[:, ::-1])
