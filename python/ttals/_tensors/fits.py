"""How close a train is to a tensor. The fit is 1 - |tensor - train| / |tensor|."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.chain import Canonical, Chain, Side
from .._core.draws import new_seed
from .._core.engine import engine
from .._core.linalg import norm
from .entry_sample import EntrySample
from .operand import Fit, FitMeter, Operand

DENSE_RESOLUTION = 1e-14  # of the relative error
SPARSE_RESOLUTION = 1e-7

# Norms give the error's square to about this, so under an error of SUBTRACT_BELOW it is worth a
# pass to subtract.
ROUNDING_OF_SQUARES = 1e-14
SUBTRACT_BELOW = 1e-2

PROBES = 2048  # entries that are drawn from a train


@dataclass
class DenseFit(FitMeter):
    """The exact fit, from a contraction and, if the error is small, by subtracting entries."""

    tensor: Operand
    distance: Callable[[Canonical], float]  # |tensor - train|
    agree: Callable[[float], float] = float  # gives all MPI processes the same number
    resolution = DENSE_RESOLUTION

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        optimal = train.centre
        if not centre_is_optimal:
            optimal = self.tensor.contraction()(Chain(Side.LEFT), train.chain)[:, 0, :]
        size = self.tensor.norm()
        if size == 0:
            return fit_from_norms(norm(train.centre), size)
        # What lies outside the chain's span, and what the centre misses within it, are orthogonal.
        miss = 0.0 if centre_is_optimal else norm(optimal - train.centre)
        error = self.agree(math.hypot(_sine(norm(optimal) / size), miss / size))
        return (
            fit_from_norms(self.distance(train), size) if error < SUBTRACT_BELOW else Fit(1 - error)
        )


@dataclass
class SparseFit(FitMeter):
    """The exact fit, from the norms and the inner product."""

    tensor: Operand
    inner_product: Callable[[Canonical], float]
    agree: Callable[[float], float] = float
    resolution = SPARSE_RESOLUTION

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        size, own = self.tensor.norm(), norm(train.centre)
        if size == 0:
            return fit_from_norms(own, size)
        cosine = own / size if centre_is_optimal else self.inner_product(unit_train(train)) / size
        return Fit(1 - self.agree(math.hypot(_sine(cosine), own / size - cosine)))


class ProbedFit(FitMeter):
    """The fit to a sparse tensor, with the inner product estimated on a sample of its entries.

    Both norms are known. With chances p, the cosine of the tensor x and the train t, both of norm
    1, is taken as sum(x t / p) / sum(x x / p). The divisor is 1 in expectation, and cancels the
    noise where t is close to x. Every call uses the same probes, so differences are precise.
    """

    caution = 3

    def __init__(self, probes: EntrySample, entries: engine.Entries, size: float) -> None:
        self._entries, self._size = entries, size
        self._chances = probes.chances
        chances = probes.chances.of(probes.values)
        self._values = probes.values / (size or 1)
        self._weights = self._values / chances
        self._weights /= (self._weights * self._values).sum() or 1
        self._spreads = self._weights * np.sqrt(1 - chances)
        # The probes may miss the few entries that a train gets wrong, so allow for one wrong sign.
        self._unseen = 2 * float((self._spreads * self._values).max(initial=0))
        self.resolution = 2 * self.caution * _standard_error(0, 2 * self._unseen)

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        if self._size == 0:
            return fit_from_norms(norm(train.centre), 0)
        ratio = norm(train.centre) / self._size
        model = engine.entries_at_nonzeros(unit_train(train).as_chain().cores, self._entries, True)
        cosine = float((self._weights * model).sum())
        model -= cosine * self._values
        model *= self._spreads
        error = math.sqrt(max(0, (1 - cosine) * (1 + cosine) + (ratio - cosine) * (ratio - cosine)))
        spread = math.hypot(math.sqrt(model @ model), ratio * self._unseen)
        return Fit(1 - error, _standard_error(error, 2 * ratio * spread))

    def final(self, train: Canonical, known: Fit, rng: np.random.Generator) -> Fit:
        """Widen the error if the train lies on so few entries that the probes may miss them all.

        Where the tensor is about equal to such a train, the variance is sum(t^4 (1 - p) / p).
        """
        own = norm(train.centre)
        if own == 0 or self._size == 0:
            return known
        unit = unit_train(train).as_chain()
        drawn = engine.entries(unit.cores, unit.draw(new_seed(rng), range(PROBES)).T.astype(int))
        chances = self._chances.of(own * drawn)
        error, ratio = 1 - known.value, own / self._size
        spread = (
            2 * ratio**2 * min(1, error) * math.sqrt(np.mean(drawn**2 * (1 - chances) / chances))
        )
        return Fit(known.value, max(known.error, _standard_error(error, spread)))


class RefinedFit(FitMeter):
    """An estimate where that resolves the error, and the exact fit where it does not."""

    def __init__(self, estimator: FitMeter, exact: FitMeter) -> None:
        self._estimator, self._exact = estimator, exact
        self.resolution, self.caution = exact.resolution, estimator.caution

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        estimate = self._estimator(train)
        return estimate if 1 - estimate.value > self._estimator.resolution else self._exact(train)

    def final(self, train: Canonical, known: Fit, rng: np.random.Generator) -> Fit:
        return self._estimator.final(train, known, rng) if self.is_estimate(known) else known


def _standard_error(error: float, spread: float) -> float:
    """Turn the standard error of an error's square into that of the error.

    Near zero the root is far from linear, so this takes the wider side of three of them.
    """
    reach = 3 * (spread + ROUNDING_OF_SQUARES)
    low, high = (math.sqrt(max(0, error * error + side * reach)) for side in (-1, 1))
    return max(error - low, high - error) / 3


def unit_train(train: Canonical) -> Canonical:
    return Canonical(train.centre / (norm(train.centre) or 1), train.chain)


def _sine(cosine: float) -> float:
    return math.sqrt(max(0, (1 - cosine) * (1 + cosine)))


def fit_from_norms(distance: float, size: float) -> Fit:
    if size == 0:
        return Fit(1.0 if distance == 0 else -math.inf)
    return Fit(1 - distance / size)
