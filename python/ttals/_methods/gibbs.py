"""A core update from known entries alone: each slice is drawn from its posterior.

The design matrix of known entries is not orthonormal, so each slice has a problem of its own, often
with too few entries. It borrows from the others through a Gaussian prior, which is fitted to the
current slices: their mean, and a covariance that is a product of one for each bond. So a direction
is penalised by how little the slices vary in it, as by the singular values in SALSA (Grasedyck and
Kraemer, 2019), and nothing is shrunk towards zero.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .._base.types import Floats
from .._core.chain import Chain
from .._core.linalg import qr
from .._core.sweep import CurrentCore
from .._tensors.known import KnownOperand, Penalty

FEWEST_FOR_A_MEAN = 4  # slices
# No direction's variance falls under this share of what a slice's entries can tell apart, or it
# could never come back. A stronger prior would starve more directions, so the share grows with it.
LEAST_VARIANCE = 0.05
MOST_LEAST_VARIANCE = 2
WHITENED_BELOW = 1e14  # times the least variance


@dataclass
class GibbsUpdate:
    entries: KnownOperand
    noise: float  # the standard deviation of an entry
    strength: float  # by which the fitted variances are divided
    rng: Generator | None  # None for the posterior's mean, and no draw

    def __call__(self, behind: Chain, ahead: Chain, current: CurrentCore) -> Floats:
        sizes = (len(core) for core in (*behind.cores, *ahead.cores))
        unit = math.prod(map(math.sqrt, sizes))  # of a slice, in the solver's terms
        slices = current.formed() / unit / self.noise
        share = min(LEAST_VARIANCE * self.strength**2, MOST_LEAST_VARIANCE)
        least = self.strength * share * len(slices) / self.entries.count
        precision, mean = fitted_prior(slices, least)
        jolts = self.rng.standard_normal(slices.shape) if self.rng else np.zeros(slices.shape)
        penalty = Penalty(self.strength * precision, self.noise * mean, self.noise * slices)
        return unit * self.entries.solve_slices(behind, ahead, penalty, self.noise * jolts)


def fitted_prior(slices: Floats, least: float) -> tuple[Floats, Floats]:
    """Fit a matrix normal distribution to (size, a, b) slices. Return its precision and mean."""
    size, height, width = slices.shape
    has_mean = size >= FEWEST_FOR_A_MEAN
    mean = slices.mean(axis=0) * has_mean
    spread = (slices - mean) / math.sqrt(size - has_mean)
    rows, down = _row_covariance(spread, least)
    if rows.max() > WHITENED_BELOW * least:  # whitening would blow the roundoff up
        columns, across = _row_covariance(spread.mT / math.sqrt(rows.mean()), least / rows.max())
    else:  # each bond's covariance, given the other's
        columns, across = _row_covariance(spread.mT @ (down / np.sqrt(rows)), least / rows.max())
        rows, down = _row_covariance(spread @ (across / np.sqrt(columns)), least / columns.max())
        columns, across = _row_covariance(spread.mT @ (down / np.sqrt(rows)), least / rows.max())
    basis = np.kron(down, across)
    precision = (basis / (np.outer(rows, columns).ravel() + least)) @ basis.T
    return precision.reshape(height, width, height, width), mean


def _row_covariance(whitened: Floats, least: float) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of the covariance of the slices' columns."""
    _, height, width = whitened.shape
    columns = np.vstack([whitened.mT.reshape(-1, height), np.zeros((height, height))])
    # Not from their squares, in which a faint direction would be lost beside a strong one.
    _, singular, vectors = np.linalg.svd(qr(columns)[1])
    return singular**2 / width + least, vectors.T
