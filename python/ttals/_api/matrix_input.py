"""From a dense or sparse matrix to the train of its paired digits.

A row's number has a digit for each of the `rows`, and a column's for each of the `columns`. Mode k
of the tensor joins digit k of the two.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from .._base.checks import check_numbers, check_shape
from .._base.extras import is_instance
from .._base.feedback import warn
from .._base.memory import check_dense
from .._base.ranks import feasible_ranks
from .._base.refusals import BadTypeError, BadValueError, refusal_like
from .._base.types import Ranks, Shape
from .._core.rounding import ROUNDING_NOISE, check_target
from .._core.sparse_distance import distance_from_entries
from .._core.threads import thread_limit
from .._sources.fits import DENSE_RESOLUTION, SPARSE_RESOLUTION
from .._tensors.adapters import from_library, to_native
from .._tensors.sparse import SparseTensor
from .._train.train import TensorTrain
from .decomposition import decompose

FIRST_RANK = 8
FINEST_SPARSE_TARGET = 100 * SPARSE_RESOLUTION  # that `decompose` can meet with room to spare


def train_of_matrix(
    matrix: Any, rows: Shape, columns: Shape, rank: Any, max_error: Any, rng: Generator
) -> TensorTrain:
    tensor = _paired_digits(matrix, rows, columns)
    ranks, max_error = check_target(rank, max_error, tensor.shape)
    if max_error == 0:
        max_error = DENSE_RESOLUTION
    if isinstance(tensor, SparseTensor) and max_error and max_error < FINEST_SPARSE_TARGET:
        return _precise_train(tensor, ranks, max_error, rng)
    return decompose(tensor, ranks, max_error=max_error, rng=rng).train


def check_factors(rows: Any, columns: Any) -> tuple[Shape, Shape]:
    try:
        factors = check_shape(rows), check_shape(columns)
    except (BadTypeError, BadValueError) as error:
        form = f"rows and columns must each list positive integers, not {rows!r} and {columns!r}"
        raise refusal_like(error, form) from None
    if len(factors[0]) != len(factors[1]):
        raise BadValueError(
            f"rows and columns need one factor each for every core, but they are {factors[0]} and "
            f"{factors[1]}; pad the shorter with 1"
        )
    return factors


def _paired_digits(matrix: Any, rows: Shape, columns: Shape) -> SparseTensor | np.ndarray:
    # SciPy's matrices may have more rows than a SparseTensor's mode can.
    is_scipy = is_instance(matrix, "scipy.sparse", "sparray", "spmatrix")
    matrix = matrix if is_scipy else to_native(matrix)
    if matrix.shape != (needed := (math.prod(rows), math.prod(columns))):
        raise BadValueError(
            f"the matrix has shape {matrix.shape}, but rows {rows} and columns {columns} multiply "
            f"to the shape {needed}"
        )
    shape = check_shape([a * b for a, b in zip(rows, columns, strict=True)])
    if isinstance(matrix, np.ndarray):
        check_dense(shape, matrix.itemsize, "use a larger machine, or fewer factors")
        if not np.isfinite(matrix).all():
            raise _not_finite(*np.argwhere(~np.isfinite(matrix))[0])
        sizes, axes = _digits(rows, columns)
        return matrix.reshape(sizes).transpose(axes).reshape(shape)
    if is_scipy:
        listed = matrix.tocoo()
        (row, column), values = (listed.row, listed.col), check_numbers("the matrix", listed.data)
    else:
        (row, column), values = matrix.coords, matrix.values
    if not (is_finite := np.isfinite(values)).all():
        raise _not_finite(row[is_finite.argmin()], column[is_finite.argmin()])
    coords = np.empty((len(shape), len(values)), np.int32)
    for mode in reversed(range(len(shape))):
        rest, others = row // rows[mode], column // columns[mode]  # quicker than divmod
        coords[mode] = (row - rest * rows[mode]) * columns[mode] + column - others * columns[mode]
        row, column = rest, others
    return from_library(coords, values, shape)


def matrix_of_digits(tensor: np.ndarray, rows: Shape, columns: Shape) -> np.ndarray:
    """Undo the pairing of the digits."""
    sizes, axes = _digits(rows, columns)
    paired = tensor.reshape([sizes[axis] for axis in axes])
    return paired.transpose(np.argsort(axes).tolist()).reshape(math.prod(rows), -1)


def _digits(rows: Shape, columns: Shape) -> tuple[list[int], list[int]]:
    """List the bases over 1, as NumPy has few axes, and the order of axes that pairs them."""
    digits = [
        (mode, size) for side in (rows, columns) for mode, size in enumerate(side) if size > 1
    ]
    return [size for _, size in digits], sorted(range(len(digits)), key=lambda at: digits[at][0])


def _not_finite(row: int, column: int) -> BadValueError:
    return BadValueError(f"the matrix must be finite, but has NaN or infinity at ({row}, {column})")


@thread_limit(None)
def _precise_train(
    tensor: SparseTensor, ranks: Ranks | None, max_error: float, rng: Generator
) -> TensorTrain:
    """Meet a target that is finer than `decompose` can measure, by doubling the ranks."""
    shape, size, rank = tensor.shape, tensor.norm() or 1.0, FIRST_RANK
    most = ranks or feasible_ranks([tensor.nnz or 1] * (len(shape) + 1), shape)
    while True:
        offered = feasible_ranks((min(rank, cap) for cap in most), shape)
        found = decompose(tensor, offered, method="randomized_svd", rng=rng).train
        train = found.round(max_error=min(max_error, ROUNDING_NOISE) / 2)
        error = distance_from_entries(train.cores, tensor.coords, tensor.values) / size
        has_spare_rank = max(train.ranks) < rank // 2  # so what is left is roundoff
        if error <= max_error / 2 or offered == most or has_spare_rank:
            break
        rank *= 2
    if error > max(max_error, ROUNDING_NOISE):
        warn(
            f"max_error={max_error:g} was not reached: the error is {error:.3g} "
            f"at ranks {train.ranks}"
        )
    return train.round(max_error=max(max_error - error, DENSE_RESOLUTION))
