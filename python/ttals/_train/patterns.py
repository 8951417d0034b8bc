"""What one mode's unfolding shows of a train. None of it depends on the gauge."""

import numpy as np

from .._base.types import CoreArrays, Floats
from .._core.gauge import orthogonalize, unit_canonical

_NEGLIGIBLE_PATTERN = 1e-12  # relative singular value below which a vector is rounding noise


def leading_patterns(cores: CoreArrays, mode: int, count: int) -> tuple[Floats, Floats]:
    """Return up to `count` left singular vectors, and their shares of the squared norm."""
    vectors, singular_values, _ = _signed_svd(_slices(unit_canonical(cores, mode), mode))
    return vectors[:, :count], singular_values[:count] ** 2


def embedding(cores: CoreArrays, mode: int) -> Floats:
    """Return each slice's coordinates along the right singular vectors."""
    slices = _slices(orthogonalize(cores, mode), mode)
    return slices @ _signed_svd(slices)[2].T


def slice_norms(cores: CoreArrays, mode: int) -> Floats:
    return np.hypot.reduce(np.abs(_slices(orthogonalize(cores, mode), mode)), axis=1)


def slice_shares(cores: CoreArrays, mode: int) -> Floats:
    """Return each slice's share of the squared norm, at any scale."""
    return np.square(_slices(unit_canonical(cores, mode), mode)).sum(axis=1)


def _slices(canonical: CoreArrays, mode: int) -> Floats:
    """Return a row for each slice, in orthonormal coordinates, from a train centred on the mode."""
    centre = canonical[mode]
    return centre.transpose(1, 0, 2).reshape(centre.shape[1], -1)


def _signed_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Leave out rounding noise, and make each left vector's largest entry positive."""
    left, singular_values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(singular_values > _NEGLIGIBLE_PATTERN * singular_values[0])
    # Rounded, so that noise does not choose between peaks of equal height and opposite sign.
    peaks = np.abs(left[:, :rank]).round(9).argmax(axis=0)
    signs = np.sign(left[peaks, np.arange(rank)])
    return left[:, :rank] * signs, singular_values[:rank], signs[:, None] * right[:rank]
