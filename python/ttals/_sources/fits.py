"""How close a train is to a tensor. The fit is 1 - |tensor - train| / |tensor|."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .._base.scalars import squared
from .._base.team import Team
from .._base.types import Values
from .._core.chain import Canonical, Chain, Side, new_seed
from .._core.engine import engine
from .._core.linalg import norm
from .sparse.entry_sample import EntrySample

STANDARD_ERRORS = 3  # An estimate is trusted to within this many standard errors.

# The least relative errors that the exact fits tell from zero.
DENSE_RESOLUTION = 1e-14
SPARSE_RESOLUTION = 1e-7

# Norms give the error's square to about this, so an error under SUBTRACT_BELOW takes a pass that
# subtracts entries.
ROUNDING_OF_SQUARES = 1e-14
SUBTRACT_BELOW = 1e-2

PROBES = 2048  # The entries that an estimate draws.
CACHED_NUMBERS = 1 << 21  # A core of up to this many stays in the last cache.


class Fit(NamedTuple):
    value: float
    standard_error: float = 0.0  # It is 0 unless the fit is an estimate.

    @classmethod
    def of(cls, distance: float, tensor_norm: float) -> "Fit":
        if tensor_norm == 0:
            return cls(1.0 if distance == 0 else -math.inf)
        return cls(1 - distance / tensor_norm)

    @classmethod
    def of_projection(cls, own_norm: float, tensor_norm: float) -> "Fit":
        """Return the fit of a train that is the tensor's orthogonal projection."""
        return cls(1 - _sine(own_norm / tensor_norm))

    @property
    def error(self) -> float:
        return 1 - self.value

    @property
    def error_bound(self) -> float:
        """The largest relative error that the estimate leaves plausible."""
        return self.error + STANDARD_ERRORS * self.standard_error


class FitMeter(ABC):
    resolution: float  # The least relative error that it tells from zero.

    @abstractmethod
    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        """Find a train's fit. An optimal centre, as an exact sweep leaves it, may spare a pass."""

    def final(self, train: Canonical, known: Fit, rng: Generator) -> Fit:
        """Return the fit to report for a run's result, whose fit so far is `known`."""
        return known


@dataclass
class DenseFit(FitMeter):
    """The exact fit, from a contraction and, if the error is small, by subtracting entries."""

    norm: Callable[[], float]
    contraction: Callable[[], Callable[[Chain, Chain], Values]]
    distance: Callable[[Canonical], float]  # |tensor - train|
    team: Team = field(default_factory=Team)
    resolution = DENSE_RESOLUTION

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        optimal = train.centre
        if not centre_is_optimal:
            optimal = self.contraction()(Chain(Side.LEFT), train.chain)[:, 0, :]
        if (size := self.norm()) == 0:
            return Fit.of(train.norm(), size)
        # What lies outside the chain's span, and what the centre misses within it, are orthogonal.
        miss = 0.0 if centre_is_optimal else norm(optimal - train.centre)
        error = self.team.broadcast_from_root(math.hypot(_sine(norm(optimal) / size), miss / size))
        return Fit.of(self.distance(train), size) if error < SUBTRACT_BELOW else Fit(1 - error)


@dataclass
class SparseFit(FitMeter):
    """The exact fit, from the norms and the inner product."""

    norm: Callable[[], float]
    inner_product: Callable[[Canonical], float]
    resolution = SPARSE_RESOLUTION

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        size, own = self.norm(), train.norm()
        if size == 0:
            return Fit.of(own, size)
        cosine = own / size if centre_is_optimal else self.inner_product(train.normalized()) / size
        return Fit(1 - math.hypot(_sine(cosine), own / size - cosine))


class ProbedFit(FitMeter):
    """The fit to a sparse tensor, with the inner product estimated on a sample of its entries.

    Both norms are known. With chances p, the cosine of the tensor x and the train t, both of norm
    1, is taken as sum(x t / p) / sum(x x / p). The divisor is 1 in expectation, and cancels the
    noise where t is close to x. Every call uses the same probes, so differences are precise.
    """

    def __init__(self, probes: EntrySample, entries: engine.Entries, size: float) -> None:
        self._entries, self._size, self._chances = entries, size, probes.chances
        self._sorted: dict[int, engine.Entries] = {}
        _, squares, _, largest = self._sums(entries, probes.values)
        self._divisor = squares or 1
        # The probes may miss the few entries that a train gets wrong, so allow for one wrong sign.
        self._unseen = 2 * math.sqrt(largest) / self._divisor
        self.resolution = 2 * STANDARD_ERRORS * _standard_error(0, 2 * self._unseen)

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        if self._size == 0:
            return Fit.of(train.norm(), 0)
        entries = self._in_quickest_order(train)
        ratio, model = train.norm() / self._size, entries_at(train.normalized(), entries)
        cosine = self._sums(entries, model)[0] / self._divisor
        noise = math.sqrt(self._sums(entries, model, cosine)[2]) / self._divisor
        error = math.sqrt(max(0, (1 - cosine) * (1 + cosine) + (ratio - cosine) * (ratio - cosine)))
        spread = math.hypot(noise, ratio * self._unseen)
        return Fit(1 - error, _standard_error(error, 2 * ratio * spread))

    def _sums(
        self, entries: engine.Entries, model: Values, cosine: float = 0
    ) -> tuple[float, float, float, float]:
        """See ProbeSums in cpp/sparse/sample.hpp."""
        return engine.sum_probes(entries.values, model, *self._chances, self._size or 1, cosine)

    def _in_quickest_order(self, train: Canonical) -> engine.Entries:
        """Sort the probes by the largest core's mode, if its slices would each miss the caches."""
        sizes = [core.size for core in train.reduced_cores()]
        mode = sizes.index(max(sizes))
        if any(train.mode_ranks) or sizes[mode] <= CACHED_NUMBERS:
            return self._entries
        if mode not in self._sorted:
            coords, shape = self._entries.coords, train.shape
            moved = engine.Entries(
                [coords[mode], *coords], self._entries.values, (shape[mode], *shape)
            )
            coords_by_mode, values = moved.canonicalize()
            self._sorted[mode] = engine.Entries(coords_by_mode[1:], values, shape)
        return self._sorted[mode]

    def final(self, train: Canonical, known: Fit, rng: Generator) -> Fit:
        """Widen the error if the train lies on so few entries that the probes may miss them all.

        Where the tensor is about equal to such a train, the variance is sum(t^4 (1 - p) / p).
        """
        own = train.norm()
        if own == 0 or self._size == 0:
            return known
        unit = train.normalized().as_chain()
        drawn = engine.entries(unit.stored(), unit.draw(new_seed(rng), range(PROBES)).T.astype(int))
        chances = self._chances.of(own * drawn)
        variance = np.mean(squared(drawn) * (1 - chances) / chances)
        spread = 2 * (own / self._size) ** 2 * min(1, known.error) * math.sqrt(variance)
        return Fit(known.value, max(known.standard_error, _standard_error(known.error, spread)))


class RefinedFit(FitMeter):
    """An estimate where that resolves the error, and the exact fit where it does not."""

    def __init__(self, estimate: FitMeter, exact: FitMeter) -> None:
        self._estimate, self._exact, self.resolution = estimate, exact, exact.resolution

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        fit = self._estimate(train)
        return fit if fit.error > self._estimate.resolution else self._exact(train)

    def final(self, train: Canonical, known: Fit, rng: Generator) -> Fit:
        return self._estimate.final(train, known, rng) if known.standard_error else known


def entries_at(train: Canonical, entries: engine.Entries) -> Values:
    """Evaluate a train whose centre is first. Plain cores are used as they lie, from the right."""
    if all(core.factor is None for core in train.chain.cores):
        return engine.entries_at_nonzeros(train.as_chain().stored(), entries, True)
    return engine.entries_at_nonzeros(train.slices_from_the_left(), entries, False)


def _standard_error(error: float, spread: float) -> float:
    """Turn the standard error of an error's square into that of the error.

    Near zero the root is far from linear, so this takes the wider side of the trusted interval.
    """
    reach = STANDARD_ERRORS * (spread + ROUNDING_OF_SQUARES)
    low, high = (math.sqrt(max(0, error * error + side * reach)) for side in (-1, 1))
    return max(error - low, high - error) / STANDARD_ERRORS


def _sine(cosine: float) -> float:
    return math.sqrt(max(0, (1 - cosine) * (1 + cosine)))
