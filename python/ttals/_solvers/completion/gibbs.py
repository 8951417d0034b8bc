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

from ..._base.types import Floats
from ..._core.chain import Chain
from ..._core.core import Core, PlainCore
from ..._core.linalg import qr
from ..._sources.protocols import Observed, Penalty
from ..settings import CompletionSettings as Settings

WHITENED_BELOW = 1e14  # Past this many times the least variance, whitening would magnify roundoff.


@dataclass
class GibbsUpdate:
    entries: Observed
    noise: float  # The standard deviation of an entry.
    strength: float  # The fitted variances are divided by it.
    rng: Generator | None  # With None, the update takes the posterior's mean and draws nothing.

    def __call__(self, behind: Chain, ahead: Chain, current: Core) -> Core:
        # The solver scales the interfaces to a mean square of 1, and so the slices by 1 / unit.
        unit = math.prod(math.sqrt(core.shape[0]) for core in (*behind.cores, *ahead.cores))
        slices = current.array() / unit / self.noise
        at_strength_one, most = Settings.LEAST_VARIANCE
        share = min(at_strength_one * self.strength**2, most)
        least = self.strength * share * len(slices) / self.entries.count
        precision, mean = fit_prior(slices, least)
        normals = self.rng.standard_normal(slices.shape) if self.rng else np.zeros(slices.shape)
        penalty = Penalty(self.strength * precision, self.noise * mean, self.noise * slices)
        return PlainCore(
            unit * self.entries.solve_slices(behind, ahead, penalty, self.noise * normals)
        )


def fit_prior(slices: Floats, least: float) -> tuple[Floats, Floats]:
    """Fit a matrix normal distribution to (size, a, b) slices. Return its precision and mean."""
    size, height, width = slices.shape
    has_mean = size >= Settings.FEWEST_FOR_A_MEAN
    mean = slices.mean(axis=0) * has_mean
    spread = (slices - mean) / math.sqrt(size - has_mean)
    rows, down = _row_covariance(spread, least)
    if rows.max() > WHITENED_BELOW * least:
        columns, across = _row_covariance(spread.mT / math.sqrt(rows.mean()), least / rows.max())
    else:  # Fit each bond's covariance, given the other's.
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
    # They are not taken from the squares, in which a faint direction would be lost.
    _, singular, vectors = np.linalg.svd(qr(columns)[1])
    return singular**2 / width + least, vectors.T
