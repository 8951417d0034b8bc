"""What one mode's unfolding shows of a train. None of it depends on the gauge.

These take trains whose factors are orthonormal. The unfolding is then the factor times that of the
reduced centre, and only the second needs an SVD.
"""

import numpy as np

from .._base.scalars import parts_of, squared
from .._base.types import CoreArrays, Floats, Values
from .._core import linalg
from .._core.factors import StoredTrain
from .._core.gauge import orthogonalize, unit_canonical
from .._core.tiling import row_blocks

_NEGLIGIBLE_PATTERN = 1e-12  # relative singular value below which a vector is rounding noise
_DOMINANT_MEAN = 0.95  # With this share of the squared norm, it would hide the patterns in a plot.
_SLICES_PER_DIRECTION = 10  # A covariance needs this many for each direction.


def leading_patterns(train: StoredTrain, mode: int, count: int) -> tuple[Values, Values]:
    """Return up to `count` left singular vectors, and their shares of the squared norm."""
    return _leading(_unit_slices(train, mode), train.factors[mode], count)


def _leading(slices: Values, factor: Values | None, count: int) -> tuple[Values, Values]:
    vectors, singular_values, _ = _svd(slices)
    vectors = _expanded(factor, vectors[:, :count])
    vectors *= _signs(vectors)
    return vectors, singular_values[:count] ** 2


def embedding(train: StoredTrain, mode: int) -> Values:
    """Return each slice's coordinates along the right singular vectors."""
    slices, factor = _slices(orthogonalize(train.cores, mode), mode), train.factors[mode]
    left, singular_values, right = _svd(slices)
    if factor is None:
        return slices @ (_signs(left) * right.T.conj())
    left = _expanded(factor, left)
    left *= _signs(left) * singular_values
    return left


def plotted_patterns(train: StoredTrain, mode: int, count: int) -> tuple[Values, Values, bool]:
    """Return patterns and their shares, and whether they are of the differences from the mean."""
    slices, factor = _unit_slices(train, mode), train.factors[mode]
    deviations = _deviations(slices, factor)
    size = linalg.norm(deviations)
    if _NEGLIGIBLE_PATTERN < size**2 < 1 - _DOMINANT_MEAN:
        return *_leading(deviations / size, None, count), True
    return *_leading(slices, factor, count), False


def outlier_scores(train: StoredTrain, mode: int) -> Floats:
    """Return each slice's Mahalanobis distance from the mean, along the leading directions.

    With nearly as many directions as slices, every slice would be equally far.
    """
    deviations = _deviations(_unit_slices(train, mode), train.factors[mode])
    vectors, singular_values, _ = np.linalg.svd(deviations, full_matrices=False)
    most = max(1, len(vectors) // _SLICES_PER_DIRECTION)
    count = min(most, np.count_nonzero(singular_values > _NEGLIGIBLE_PATTERN))
    return np.sqrt((len(vectors) - 1) * squared(vectors[:, :count]).sum(axis=1))


def _deviations(slices: Values, factor: Values | None) -> Values:
    """Return each slice less the mean slice, in orthonormal coordinates."""
    rows = slices if factor is None else factor @ np.linalg.qr(slices.T).R.T
    return rows - rows.mean(axis=0)


def slice_norms(train: StoredTrain, mode: int) -> Floats:
    slices, factor = _slices(orthogonalize(train.cores, mode), mode), train.factors[mode]
    return _row_norms(slices) if factor is None else _factored_row_norms(factor, slices)


def slice_shares(train: StoredTrain, mode: int) -> Floats:
    """Return each slice's share of the squared norm, at any scale."""
    slices, factor = _unit_slices(train, mode), train.factors[mode]
    if factor is None:
        return squared(slices).sum(axis=1)
    return _factored_row_norms(factor, slices) ** 2


def _unit_slices(train: StoredTrain, mode: int) -> Values:
    return _slices(unit_canonical(train.cores, mode), mode)


def _slices(canonical: CoreArrays, mode: int) -> Values:
    """Return a row for each slice, in orthonormal coordinates, from a train centred on the mode."""
    centre = canonical[mode]
    return centre.transpose(1, 0, 2).reshape(centre.shape[1], -1)


def _row_norms(matrix: Floats) -> Floats:
    return np.hypot.reduce(np.abs(matrix), axis=1)


def _factored_row_norms(factor: Floats, slices: Floats) -> Floats:
    """Return the row norms of factor @ slices. Squares are quicker than `hypot`, where safe."""
    scale = linalg.norm(slices) or 1.0
    narrow = np.linalg.qr(slices.T / scale).R.T
    norms = np.empty(len(factor))
    for rows in row_blocks(*factor.shape):
        block = factor[rows] @ narrow
        norms[rows] = np.sqrt(np.einsum("ij,ij->i", parts_of(block), parts_of(block)))
        is_tiny = norms[rows] < 1e-125
        norms[rows][is_tiny] = _row_norms(block[is_tiny])
    return scale * norms


def _svd(matrix: Values) -> tuple[Values, Values, Values]:
    """Leave out rounding noise."""
    left, singular_values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(singular_values > _NEGLIGIBLE_PATTERN * singular_values[0])
    return left[:, :rank], singular_values[:rank], right[:rank]


def _expanded(factor: Values | None, vectors: Values) -> Values:
    return vectors.copy() if factor is None else factor @ vectors


def _signs(vectors: Values) -> Values:
    """Return the factors of magnitude 1 that make each column's largest entry real and positive."""
    # Rounded, so that noise does not choose between peaks of equal height and opposite sign.
    largest = np.array([column[np.abs(column).round(9).argmax()] for column in vectors.T])
    return np.sign(largest).conj()
