"""The Gaussian prior of a core's slices, which is fitted to the current ones.

It has their mean, so nothing is shrunk towards zero, and a covariance that is a product of one for
each bond. So a direction is penalised by how little the slices vary in it, as by the singular
values in SALSA (Grasedyck and Kraemer, 2019). Along an ordered mode, the slices' component in each
direction is an autoregressive series, so that each slice is predicted by its neighbours.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._base.scalars import parts_of, real_products, squared
from ..._base.types import Floats, Values
from ..._core.engine import engine
from ..settings import CompletionSettings as Settings

MOST_CORRELATION = 1 - 1e-6  # This keeps a series stationary, and its precision invertible.


class Autoregression(NamedTuple):
    """A model of each series along the first axis, which its filter turns into white noise.

    The filters are real, and the two parts of a complex series share one.
    """

    filters: Floats  # (order + 1, height, width)
    unexplained: Floats  # (height, width): that noise's share of the variance.

    @classmethod
    def fit(cls, series: Values, is_known: NDArray[np.bool]) -> "Autoregression":
        """Fit it by Burg's method, on the stretches that have no unknown term.

        The first lag also counts the unknown terms, as interpolated, since every other one may be
        unknown. Each lag's coefficient is shrunk by its standard error, and many become zero.
        """
        order = min(Settings.MOST_LAGS, max(1, len(series) // Settings.SLICES_PER_LAG))
        filters, unexplained = np.zeros((order + 1, *series.shape[1:])), np.ones(series.shape[1:])
        filters[0] = 1
        forward = backward = _interpolated(series, is_known)
        for lag in range(1, order + 1):
            forward, backward = forward[1:], backward[:-1]
            counts = sliding_window_view(is_known, lag + 1).all(axis=1) | (lag == 1)
            ahead, behind = forward[counts], backward[counts]
            power = (squared(ahead) + squared(behind)).sum(axis=0)
            partial = 2 * real_products(ahead, behind).sum(axis=0) / np.where(power > 0, power, 1)
            chance = Settings.LAG_SHRINKAGE * (1 - partial**2) / max(1, len(ahead) - 2)
            partial *= 1 - chance / np.maximum(partial**2, chance + 1e-300)
            is_measured = len(ahead) > 2 or lag == 1
            partial = is_measured * partial.clip(-MOST_CORRELATION, MOST_CORRELATION)
            filters[: lag + 1] -= partial * filters[lag::-1]
            forward, backward = forward - partial * backward, backward - partial * forward
            unexplained *= 1 - partial**2
        return cls(filters, unexplained)

    @property
    def order(self) -> int:
        return len(self.filters) - 1

    def band(self, lag: int) -> Floats:
        """Return the precision between two terms this far apart, for white noise of variance 1."""
        return (self.filters[lag:] * self.filters[: len(self.filters) - lag]).sum(axis=0)

    def filled(self, series: Values, is_known: NDArray[np.bool], noise: Values) -> Values:
        """Draw the unknown terms, and `order` more at each end, given the known ones.

        `noise` is white noise of the longer shape. If it is zero, the draws are the expectations.
        """
        is_kept, padded = np.pad(is_known, self.order), np.array(noise, series.dtype, order="C")
        padded[is_kept] = series[is_known]
        filters, unknown = self.filters.reshape(self.order + 1, -1), np.flatnonzero(~is_kept)
        parts = parts_of(padded.reshape(len(padded), -1))
        engine.fill_gaps(filters.repeat(parts.shape[1] // filters.shape[1], axis=1), unknown, parts)
        return padded

    def expected(self, padded: Values, places: NDArray[np.intp]) -> Values:
        """Return the expectation of the terms at these places, each given all the others."""
        lags = range(1, self.order + 1)
        pulls = (self.band(lag) * (padded[places - lag] + padded[places + lag]) for lag in lags)
        return -sum(pulls) / self.band(0)


def _interpolated(series: Values, is_known: NDArray[np.bool]) -> Values:
    known = np.flatnonzero(is_known)
    shares, before = np.modf(np.interp(np.arange(len(series)), known, np.arange(len(known))))
    low, high = (series[known.take(before.astype(int) + step, mode="clip")] for step in (0, 1))
    return low + shares[:, None, None] * (high - low)
