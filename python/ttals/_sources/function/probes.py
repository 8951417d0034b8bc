"""A function's fit, estimated by importance sampling on entries that the solver has not seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..._base.scalars import squared
from ..._base.types import Floats, Points, Values
from ..._core.chain import Canonical, new_seed
from ..._core.engine import engine
from ..._core.linalg import norm
from ..fits import Fit, FitMeter
from .evaluations import Budget

FUNCTION_RESOLUTION = 1e-13  # The least relative error that an estimate tells from zero.


@dataclass(frozen=True)
class Probes:
    """Entries of which half are uniform, and half drawn where a train is large, so peaks count."""

    indices: Points
    values: Values
    weights: Floats  # They undo the bias of the draws.

    @classmethod
    def draw(
        cls, entries: Callable[[Points], Values], train: Canonical, count: int, rng: Generator
    ) -> "Probes":
        indices = rng.integers(train.shape, size=(count, len(train.shape)))
        weights = np.ones(count)
        if train.norm() > 0:
            unit = train.normalized()
            indices[::2] = unit.as_chain().draw(new_seed(rng), range((count + 1) // 2))[::-1].T
            # Divide by the root of the sum of both halves' densities.
            weights /= np.hypot(1, np.abs(_scaled_evaluator(unit)(indices)))
        return cls(indices, entries(indices), weights)

    def fit(self, train: Canonical) -> Fit:
        """Return 1 - |tensor - train| / |tensor|, with its standard error by the delta method."""
        misses = self.weights * (self.values - evaluator(train)(self.indices))
        values = self.weights * self.values
        distance, size = norm(misses), norm(values)
        if distance == 0 or size == 0:
            return Fit.of(distance, size)
        influences = (squared(misses / distance) - squared(values / size)) / 2
        return Fit(1 - distance / size, distance / size * norm(influences))


@dataclass
class FunctionFit(FitMeter):
    """Every call starts from the same seed, which takes most of the noise out of comparisons."""

    entries: Callable[[Points], Values]
    budget: Budget
    count: int
    seed: int = 0
    resolution = FUNCTION_RESOLUTION

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        rng = np.random.default_rng(self.seed)
        return Probes.draw(self.entries, train, self.count, rng).fit(train)

    def final(self, train: Canonical, known: Fit, rng: Generator) -> Fit:
        """Estimate it on fresh entries, since those that chose the train would flatter it."""
        with self.budget.use_reserve():
            return replace(self, seed=new_seed(rng))(train)


def root_mean_square(train: Canonical) -> float:
    return math.prod((1 / math.sqrt(size) for size in train.shape), start=train.norm())


def evaluator(train: Canonical) -> Callable[[Points], Values]:
    """Return a function for the entries of a train, however many its modes."""
    factor, scaled = root_mean_square(train), _scaled_evaluator(train.normalized())
    return lambda indices: factor * scaled(indices)


def scaled_cores(train: Canonical) -> list[Values]:
    """List the cores as (size, left rank, right rank), scaled to entries of mean square 1."""
    cores = train.normalized().as_chain().arrays()[::-1]
    return [np.ascontiguousarray(core.mT * math.sqrt(len(core))) for core in cores]


def _scaled_evaluator(unit: Canonical) -> Callable[[Points], Values]:
    """Return the same for a train of norm 1, scaled so that the entries' mean square is 1."""
    cores = [core * math.sqrt(len(core)) for core in unit.as_chain().arrays()]
    return lambda indices: engine.entries(cores, indices[:, ::-1])
