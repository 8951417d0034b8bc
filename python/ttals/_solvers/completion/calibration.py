"""Turning the spread of posterior draws into standard errors that held-out entries bear out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats, Values
from ..._core.linalg import norm

# Two standard errors cover this share of the held-out errors. Those entries then join the rest,
# which raises it to about 95%.
COVERAGE = 0.935
SPREAD_SHARES = 1 / (1 + 2.0 ** np.arange(-7, 8))  # Of the variance, in the mixes that are tried.


class Calibration(NamedTuple):
    """An entry's standard error is hypot(gain * spread, floor)."""

    gain: float
    floor: float

    @classmethod
    def fit(cls, residuals: Values, spreads: Floats, weights: Floats) -> "Calibration":
        """Choose the likeliest mix of the two terms, and scale it to cover the residuals.

        The likelihood is Laplace's, which a few large residuals sway less than the Gaussian one.
        """
        sizes, weights = np.abs(residuals), weights / weights.sum()
        typical = norm(np.sqrt(weights) * spreads) or 1
        squares = (spreads / typical) ** 2

        def loss(share: float) -> float:
            errors = np.sqrt(share * squares + (1 - share))
            return float(weights @ np.log(errors) + np.log(weights @ (sizes / errors) or 1))

        share = min(SPREAD_SHARES, key=loss)
        mix = cls(np.sqrt(share) / typical, np.sqrt(1 - share))
        ratios = sizes / mix.standard_errors(spreads)
        order = np.argsort(ratios)
        covering = ratios[order][np.cumsum(weights[order]) >= COVERAGE][0]
        return cls(float(mix.gain * covering / 2), float(mix.floor * covering / 2))

    def standard_errors(self, spreads: Floats) -> Floats:
        return np.hypot(self.gain * spreads, self.floor)


def spread_of(deviations: Sequence[Values]) -> Floats:
    """Return the root mean square of the draws' deviations from the train, for each entry."""
    return np.hypot.reduce(np.abs(deviations), initial=0) / np.sqrt(len(deviations))
