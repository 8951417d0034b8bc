"""Products, norms and QR of tall matrices, on the engine's threads."""

import math
from contextlib import suppress

import numpy as np

from ._engine import engine
from ._strided import StridedMatrix, as_strided
from ._types import Floats

SMALL = 4096  # entries, below which one LAPACK call is quicker than several of the engine's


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
        step, inverse, loss = _cholesky(multiply(q.T, q))
        if not loss < 1e6:
            return _householder(matrix)
        q, r = multiply(q, inverse), step @ r
        if loss < 300:  # q is orthonormal to about 1e-16 * loss
            break
    return q, r


def _householder(matrix: Floats) -> tuple[Floats, Floats]:
    """It leaves out rows of zeros, which are nearly all in the cores of a very sparse tensor."""
    kept = matrix.any(axis=1)
    kept[: matrix.shape[1]] = True
    q = np.zeros(matrix.shape)
    q[kept], r = np.linalg.qr(matrix[kept])
    return q, r


def _cholesky(gram: Floats) -> tuple[Floats, Floats, float]:
    """The upper factor, its inverse, and about the condition number of the equilibrated `gram`."""
    squares = gram.diagonal()
    if is_safe_square(squares.min()) and is_safe_square(squares.max()):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            factor = np.asarray(np.linalg.cholesky(gram), np.float64).T
            inverse = np.linalg.inv(factor)
            return factor, inverse, float((squares @ inverse**2).sum() - len(gram) + 1)
    return gram, gram, math.inf
