"""Products, norms and QR of tall matrices, on the engine's threads."""

import numpy as np

from ._engine import engine
from ._strided import StridedMatrix, as_strided
from ._types import Floats

SMALL = 2048  # entries, below which one LAPACK call is quicker than several of the engine's


def multiply(matrix: np.ndarray, thin: Floats) -> Floats:
    return engine.multiply(as_strided(matrix), thin)


def norm(array: np.ndarray) -> float:
    """The Frobenius norm, at any scale."""
    return strided_norm(as_strided(array.reshape(1, -1)))


def strided_norm(matrix: StridedMatrix) -> float:
    rank_zero = np.empty((matrix.rows.size, 0)), np.empty((matrix.columns.size, 0))
    return engine.distance(matrix, *rank_zero)


def is_safe_square(value: float) -> bool:
    """Whether a sum of squares has clearly neither overflowed nor underflowed."""
    return 1e-250 < value < 1e250


def qr(matrix: Floats) -> tuple[Floats, Floats]:
    """Reduced QR: by Cholesky where that is accurate, since it is parallel, else by Householder."""
    rows, columns = matrix.shape
    if matrix.size < SMALL or rows < 2 * columns:
        return np.linalg.qr(matrix)
    q, r = matrix, np.eye(columns)
    for _ in range(2):
        gram = multiply(q.T, q)
        smallest = _smallest_scaled_eigenvalue(gram)
        if smallest < 1e-6:
            return np.linalg.qr(matrix)
        step = np.linalg.cholesky(gram).T
        q, r = multiply(q, np.linalg.inv(step)), step @ r
        if smallest > 0.01:  # q is orthonormal to about 1e-16 / smallest
            break
    return q, r


def _smallest_scaled_eigenvalue(gram: Floats) -> float:
    """For columns scaled to unit length: 1 if they are orthogonal, 0 if dependent."""
    squares = np.diagonal(gram)
    if not (is_safe_square(squares.min()) and is_safe_square(squares.max())):
        return 0.0
    lengths = np.sqrt(squares)
    return float(np.linalg.eigvalsh(gram / lengths / lengths[:, None])[0])
