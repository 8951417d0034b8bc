"""Products, norms and QR of tall matrices, on the engine's threads."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from .._base.scalars import COMPLEX, REAL, is_complex, parts_of, squared, value_type
from .._base.types import Shape, Values
from .engine import engine
from .strided import StridedMatrix, as_strided
from .threads import run_all
from .tiling import row_blocks

WIDE = 200  # columns
SMALL = 4096  # entries, below which one LAPACK call is quicker than several of the engine's
MOST_LOSS = 1e6  # The condition number of a Gram matrix up to which it is factored.
CACHED_NUMBERS = 1 << 17  # in a block that is gone over many times

# A Gram matrix gives squares to about 1e-16 of the total. That is a 1e-8 part of this error's.
GRAM_RESOLVES = 1e-4


def multiply(matrix: Values, right: Values) -> Values:
    """Return matrix @ right: by the engine if it is thin or small, else by BLAS on blocks."""
    is_small = len(matrix) < 4 * WIDE and right.size <= 2 * CACHED_NUMBERS
    if is_small or right.shape[1] < WIDE:
        return engine.multiply(as_strided(matrix), right)
    if is_complex(right) and not is_complex(matrix):
        return multiply(matrix, parts_of(np.ascontiguousarray(right))).view(COMPLEX)
    out = np.empty((len(matrix), right.shape[1]), value_type(matrix))
    step = max(WIDE, min(4 * WIDE, len(matrix) // 16))  # BLAS packs `right` anew for each block
    blocks = (slice(first, first + step) for first in range(0, len(matrix), step))
    run_all(lambda rows: np.matmul(matrix[rows], right, out=out[rows]), blocks)
    return out


def times_core(matrix: Values, core: Values) -> Values:
    """Multiply a core's left bond by a small matrix."""
    flat = core.reshape(len(core), -1)
    product = multiply(matrix, flat) if flat.size <= 2 * CACHED_NUMBERS else matrix @ flat
    return product.reshape(len(matrix), *core.shape[1:])


def gram_matrix(matrix: Values) -> Values:
    """Return the inner products of a matrix's columns, of which it computes only half."""
    return engine.gram(as_strided(matrix.T)).conj()


def inner_products(first: Values, second: Values) -> Values:
    """Return conj(first).T @ second, the inner products of two tall matrices' columns."""
    if not (is_complex(first) and first.flags.c_contiguous):
        return multiply(first.T.conj(), second)
    of_parts = multiply(parts_of(first).T, second)  # It spares a conjugated copy.
    with np.errstate(invalid="ignore"):  # Callers look for an overflow.
        return of_parts[::2] - 1j * of_parts[1::2]


def multiply_in_place(matrix: Values, square: Values) -> Values:
    """Overwrite a C-ordered matrix with matrix @ square, which spares the memory of a copy."""
    engine.transform_rows(matrix, square)
    return matrix


def zeros(shape: Shape, dtype: np.dtype = REAL) -> Values:
    """Return zeros whose pages are in memory, since threads that fault on one page both wait."""
    width = math.prod(shape[1:]) * dtype.itemsize // REAL.itemsize
    return engine.zeros(shape[0], width).view(dtype).reshape(shape)


def in_c_order(core: Values) -> Values:
    """Return a core of (left, size, right) in C order, copied by blocks that stay in cache."""
    if core.flags.c_contiguous:
        return core
    copy = zeros(core.shape, core.dtype)
    blocks = row_blocks(core.shape[1], 8 * core[:, 0].size)
    run_all(lambda rows: np.copyto(copy[:, rows], core[:, rows]), blocks)
    return copy


def absorbed(factor: Values, core: Values, onto: Values | None = None) -> Values:
    """Return factor @ core[i].T for each slice i, added in place to `onto` if that is given."""
    return engine.absorb(factor, core, onto).reshape(len(core), len(factor), -1)


def invert_hermitian(matrix: Values) -> Values:
    """Invert a positive definite matrix by halves, which makes most of the work parallel."""
    half = len(matrix) // 2
    if half < WIDE // 2:
        return np.linalg.inv(matrix)
    top = invert_hermitian(matrix[:half, :half])
    solved = multiply(top, matrix[:half, half:])
    bottom = invert_hermitian(matrix[half:, half:] - multiply(matrix[half:, :half], solved))
    corner = -multiply(solved, bottom)
    return np.block([[top - multiply(corner, solved.T.conj()), corner], [corner.T.conj(), bottom]])


def pseudo_inverse(gram: Values, least: float) -> tuple[Values, Values]:
    """Invert a Gram matrix on its eigenvalues over `least`. Also return the other eigenvectors."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        inverse = invert_hermitian(gram)
        if np.abs(inverse).max() * least < 1:
            return inverse, np.empty((len(gram), 0))
    values, vectors = np.linalg.eigh(gram)
    kept = values > least
    return vectors[:, kept] / values[kept] @ vectors[:, kept].T.conj(), vectors[:, ~kept]


def conjugate_gradients(
    apply: Callable[[Values], Values], target: Values, tolerance: float, least: float
) -> Values:
    """Solve apply(x) = target to a relative residual, where `apply` multiplies by a Gram matrix.

    Directions in which that matrix is under `least` stay zero.
    """
    scale, solution = norm(target) or 1, np.zeros_like(target)
    residual = direction = target / scale
    square = np.vdot(residual, residual).real
    for _ in range(target.shape[1]):
        if square <= tolerance**2:
            break
        product = apply(direction)
        curvature = np.vdot(direction, product).real
        if curvature <= least * np.vdot(direction, direction).real:
            break
        solution += square / curvature * direction
        residual = residual - square / curvature * product
        before, square = square, np.vdot(residual, residual).real
        direction = residual + square / before * direction
    return scale * solution


def norm(array: np.ndarray) -> float:
    """Return the Frobenius norm, at any scale."""
    return strided_norm(as_strided(array.reshape(1, -1)))


def strided_norm(matrix: StridedMatrix) -> float:
    rank_zero = np.empty((matrix.rows.size, 0)), np.empty((matrix.columns.size, 0))
    return engine.distance(matrix, *rank_zero)


def is_safe_square(value: float) -> bool:
    """Whether a sum of squares has clearly neither overflowed nor underflowed."""
    return 1e-250 < value < 1e250


def qr(matrix: Values, overwrite: bool = False) -> tuple[Values, Values]:
    """Reduced QR: by Cholesky where that is accurate, since it is parallel, else by Householder.

    With `overwrite`, Q may take the place of a C-ordered matrix.
    """
    rows, columns = matrix.shape
    if matrix.size < SMALL or rows < 2 * columns:
        return np.linalg.qr(matrix)
    r, inverse, loss = _cholesky(inner_products(matrix, matrix))
    if not loss < MOST_LOSS:
        return _householder(matrix)
    if loss > 300:  # q would be orthonormal only to about 1e-16 * loss, so factor it once more
        rough = multiply(matrix, inverse)
        second, second_inverse, _ = _cholesky(inner_products(rough, rough))
        del rough
        r, inverse = second @ r, inverse @ second_inverse
    in_place = overwrite and matrix.flags.c_contiguous
    return (multiply_in_place if in_place else multiply)(matrix, inverse), r


def triangular_factor(blocks: Iterable[Values]) -> Values:
    """Return R, with no more rows than columns, such that the stacked blocks are Q R.

    The squares of its singular values are right to a relative 1e-10, as Cholesky may have made it.
    """
    r = None
    for block in blocks:
        rows, columns = block.shape
        if block.size >= SMALL and rows > columns:
            with suppress(np.linalg.LinAlgError):
                block = _well_conditioned_cholesky(gram_matrix(block))
        step = max(CACHED_NUMBERS // columns, 4 * columns)
        for first in range(0, len(block), step):
            part = block[first : first + step]
            r = part if r is None else np.vstack([r, part])
            r = np.asarray(np.linalg.qr(r, mode="r")) if len(r) > columns else r
    assert r is not None
    return r


def _well_conditioned_cholesky(gram: Values) -> Values:
    """Return the upper factor, or raise LinAlgError. It needs no inverse, as `_cholesky` does."""
    squares = gram.diagonal().real
    if not (is_safe_square(squares.min()) and is_safe_square(squares.max())):
        raise np.linalg.LinAlgError
    np.linalg.cholesky(gram - np.diag(squares / MOST_LOSS))  # It fails on a small eigenvalue.
    return np.linalg.cholesky(gram).T.conj()


def _householder(matrix: Values) -> tuple[Values, Values]:
    """Factor the rows that are not zero, which are few in the cores of a very sparse tensor."""
    kept = np.array(matrix.any(axis=1))
    kept[: matrix.shape[1]] = True
    q = np.zeros(matrix.shape, matrix.dtype)
    q[kept], r = np.linalg.qr(matrix[kept])
    return q, r


def _cholesky(gram: Values) -> tuple[Values, Values, float]:
    """The upper factor, its inverse, and about the condition number of the equilibrated `gram`."""
    squares = gram.diagonal().real
    if is_safe_square(squares.min()) and is_safe_square(squares.max()):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            factor: np.ndarray = np.linalg.cholesky(gram).T.conj()
            inverse: np.ndarray = np.linalg.inv(factor)
            return factor, inverse, float((squares @ squared(inverse)).sum() - len(gram) + 1)
    return gram, gram, math.inf
