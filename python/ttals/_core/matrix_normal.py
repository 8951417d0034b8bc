"""A Gaussian model of a core's slices, whose covariance is a product of one for each bond."""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Values
from .linalg import qr

FEWEST_FOR_A_MEAN = 4  # Of fewer slices, the mean would leave too little to find a covariance from.
WHITENED_BELOW = 1e14  # Past this many times the least variance, whitening would magnify roundoff.


class MatrixNormal(NamedTuple):
    """The entries of C, its components, are independent in slice = mean + down @ C @ across.T."""

    mean: Values  # (height, width)
    down: Values  # (height, height)
    across: Values  # (width, width)
    variances: Floats  # (height, width)

    @classmethod
    def fit(cls, slices: Values, least: float) -> "MatrixNormal":
        """Fit it to (size, height, width) slices. `least` steadies the faint directions."""
        has_mean = len(slices) >= FEWEST_FOR_A_MEAN
        mean = slices.mean(axis=0) * has_mean
        spread = (slices - mean) / math.sqrt(len(slices) - has_mean)
        rows, down = _row_covariance(spread, least)

        def fit_columns(whitened: Values) -> tuple[Values, Values]:
            return _row_covariance(whitened, least / rows.max())

        if rows.max() > WHITENED_BELOW * least:
            columns, across = fit_columns(spread.mT / math.sqrt(rows.mean()))
        else:  # Fit each bond's covariance, given the other's.
            columns, across = fit_columns(spread.mT @ (down.conj() / np.sqrt(rows)))
            rows, down = _row_covariance(
                spread @ (across.conj() / np.sqrt(columns)), least / columns.max()
            )
            columns, across = fit_columns(spread.mT @ (down.conj() / np.sqrt(rows)))
        return cls(mean, down, across, np.outer(rows, columns))

    def components(self, slices: Values) -> Values:
        return self.down.T.conj() @ (slices - self.mean) @ self.across.conj()

    def slices(self, components: Values) -> Values:
        return self.mean + self.down @ components @ self.across.T


def _row_covariance(whitened: Values, least: float) -> tuple[Values, Values]:
    """Return the eigenvalues and eigenvectors of the covariance of the slices' columns."""
    _, height, width = whitened.shape
    columns = np.vstack([whitened.mT.reshape(-1, height), np.zeros((height, height))])
    # They are not taken from the squares, in which a faint direction would be lost.
    _, singular, vectors = np.linalg.svd(qr(columns)[1])
    return singular**2 / width + least, vectors.T
