"""Products of cores that cannot overflow, because powers of two are kept apart as integers.

Four hundred ordinary cores multiply to numbers beyond float64. Scaling by a power of two is exact,
so guarding against that costs no accuracy.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.refusals import BadValueError
from .._base.scalars import frexp, is_complex, ldexp, peaks, value_type
from .._base.types import CoreArrays, Factors, Number, Values
from .tiling import row_blocks

Exponents: TypeAlias = NDArray[np.int64]

_EXPONENT_OF_ZERO = np.int64(-(2**40))  # below any that a product of cores can reach
_MAX_EXPONENT = 1024  # of float64
_SAFE_EXPONENT = 960  # leaves room for sums above it and for 53 bits below its inverse
_PRODUCT_EXPONENT = 880  # also leaves room for a product with a factor


class Scaled(NamedTuple):
    """The matrix `values * 2**exponents`, with one exponent for each column.

    One for the whole matrix would not do: the blocks of a sum of trains can be far apart in scale
    at one bond and still matter equally in the end.
    """

    values: Values
    exponents: Exponents

    @staticmethod
    def one() -> "Scaled":
        return Scaled(np.ones((1, 1)), np.zeros(1, np.int64))

    @staticmethod
    def of(matrix: Values) -> "Scaled":
        return Scaled(matrix, np.zeros(matrix.shape[1], np.int64))

    def normalized(self) -> "Scaled":
        """The same matrix, with the largest value of each column near 1."""
        shifts = _peak_exponents(self.values)
        return Scaled(_shifted(self.values, -shifts), self.exponents + shifts)

    def times(self, core: Values) -> "Scaled":
        """The product with a core, as a (rows * size, right rank) matrix."""
        values, exponents = self.normalized()
        core, exponents = pass_through(exponents, core)
        product = values @ core.reshape(len(core), -1)
        return Scaled(product.reshape(-1, core.shape[2]), exponents)

    def times_slices(self, core: Values) -> "Scaled":
        """As `times`, but with (size * rows) rows, and without temporary copies of a long core."""
        values, exponents = self.normalized()
        left, size, right = core.shape
        blocks = row_blocks(size, left * right)
        tops = reduce(np.maximum, (_peak_exponents(core[:, rows]) for rows in blocks))
        outgoing = (exponents[:, None] + tops).max(axis=0)
        product = np.empty((size, len(values), right), value_type(values, core))
        for rows in blocks:
            block = _shifted(core[:, rows], (exponents[:, None] - outgoing)[:, None, :])
            product[rows] = np.tensordot(values, block, 1).transpose(1, 0, 2)
        return Scaled(product.reshape(-1, right), outgoing)

    def split(self) -> tuple[Values, int]:
        """The matrix as values of at most 1, and one exponent for all of them."""
        values, exponents = self.normalized()
        top = int(exponents.max())
        return _shifted(values, exponents - top), top if top > _EXPONENT_OF_ZERO // 2 else 0


def contract(cores: CoreArrays, incoming: Exponents | None = None) -> Scaled:
    """The product of adjacent cores, as a (left rank * all sizes, right rank) matrix.

    `incoming` holds powers of two that wait on the left bond.
    """
    if incoming is None:
        incoming = np.zeros(len(cores[0]), np.int64)
    return reduce(Scaled.times, cores, Scaled(np.eye(len(incoming)), incoming))


def join(left: Scaled, right: Scaled) -> tuple[Values, int]:
    """The product `left @ right.T`, and the power of two that it leaves out."""
    left, right = left.normalized(), right.normalized()
    weighted, exponent = Scaled(right.values, left.exponents + right.exponents).split()
    return left.values @ weighted.T, exponent


def pass_through(exponents: Exponents, core: Values) -> tuple[Values, Exponents]:
    """Move powers of two from a core's left bond to its right, leaving values of at most 1."""
    outgoing = (exponents[:, None] + _peak_exponents(core)).max(axis=0)
    return _shifted(core, (exponents[:, None] - outgoing)[:, None, :]), outgoing


def divided_like(core: Values, matrix: Values) -> tuple[Values, Values, Exponents]:
    """Bring each column of a matrix near 1, and divide a core's right bond by the same powers.

    Return both, and the powers. Where the matrix is zero, the core becomes so.
    """
    shifts = _peak_exponents(matrix)
    inverses = np.where(shifts > _EXPONENT_OF_ZERO, -shifts, _EXPONENT_OF_ZERO)
    return _shifted(core, inverses), _shifted(matrix, inverses), shifts


def along_mode(matrix: Values, core: Values) -> Values:
    """Multiply the middle axis of a 3-way array by a matrix. The result is in C order."""
    if core.shape[2] == 1:
        return (core[:, :, 0] @ matrix.T)[:, :, None]
    return matrix @ np.ascontiguousarray(core)


def along_modes(matrices: Sequence[Scaled | None], cores: CoreArrays) -> CoreArrays:
    """Multiply each core's mode by its matrix, if it has one. A vector stands for a diagonal.

    The matrices' values must be under about 2**100. Scale that a product could not hold goes to
    other cores.
    """
    cores, exponent, is_shifted = list(cores), 0, False
    for mode, matrix in enumerate(matrices):
        if matrix is None:
            continue
        values, exponents = matrix
        core = cores[mode]
        is_used = values.reshape(-1, len(exponents)).any(axis=0)
        sizes = peaks(core, (0, 2)) * is_used
        top = int((np.frexp(sizes)[1] + exponents)[sizes > 0].max()) if sizes.any() else 0
        excess = top - max(-_PRODUCT_EXPONENT, min(top, _PRODUCT_EXPONENT))
        if excess or exponents.any():
            core = _shifted(core, np.where(is_used, exponents - excess, 0)[:, None])
        cores[mode] = core * values[:, None] if values.ndim == 1 else along_mode(values, core)
        exponent, is_shifted = exponent + excess, is_shifted or excess != 0
    if not is_shifted:
        return cores
    roomiest = np.argmin([math.copysign(1, exponent) * peak_exponent(core) for core in cores])
    return rescaled(cores, exponent, int(roomiest))


def column_exponents(matrix: Values) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """The `peak_exponent` of each column, and whether it is not zero, without a copy."""
    sizes = peaks(matrix, 0)
    return np.frexp(sizes)[1], sizes > 0


def scaled_entries(cores: CoreArrays, factors: Factors, indices: np.ndarray) -> Values:
    """Return the entries at (m, N) indices, with an exponent for every number on the way.

    The factors must be balanced.
    """
    entries = np.empty(len(indices), value_type(*cores, *factors))
    step = max(1, (1 << 18) // max(core[:, 0].size for core in cores))
    for first in range(0, len(indices), step):
        rows, exponents = np.ones((1, 1)), np.zeros((1, 1), np.int64)  # (rank, entries)
        columns = indices[first : first + step].T
        for core, factor, column in zip(cores, factors, columns, strict=True):
            slices = core[:, column] if factor is None else along_mode(factor[column], core)
            terms, powers = frexp(slices.mT)
            terms = terms * rows[:, None]
            powers = np.where(terms == 0, _EXPONENT_OF_ZERO, powers + exponents[:, None])
            top = powers.max(axis=0)
            rows, shifts = frexp(_shifted(terms, powers - top).sum(axis=0))
            exponents = top + shifts
        with np.errstate(over="ignore"):
            entries[first : first + step] = _shifted(rows, exponents)[0]
    return entries


def peak_exponent(array: Values) -> int:
    """The power of two just above the largest part, or 0 for zeros."""
    return math.frexp(peaks(array))[1]


def rescaled(cores: CoreArrays, exponent: int, mode: int) -> CoreArrays:
    """The train times 2**exponent. Core `mode` takes the factor, or all do if it cannot."""
    if abs(peak_exponent(cores[mode]) + exponent) > _SAFE_EXPONENT:
        return levelled(cores, exponent)
    return [*cores[:mode], ldexp(cores[mode], exponent), *cores[mode + 1 :]]


def levelled(cores: CoreArrays, exponent: int = 0) -> CoreArrays:
    """The train times 2**exponent, with its scale shared evenly among C-ordered cores."""
    peaks = [peak_exponent(core) for core in cores]
    total = exponent + sum(peaks)
    if total > _MAX_EXPONENT * len(cores):
        raise BadValueError("the result is too large for float64 cores; scale the train down first")
    shares = np.diff(total * np.arange(len(cores) + 1) // len(cores)).tolist()
    return [
        _shifted_copy(core, share - peak)
        for core, share, peak in zip(cores, shares, peaks, strict=True)
    ]


def to_number(value: Number, exponent: int) -> Number:
    if isinstance(value, complex):
        return complex(to_float(value.real, exponent), to_float(value.imag, exponent))
    return to_float(value, exponent)


def to_float(value: float, exponent: int) -> float:
    """`value * 2**exponent`, which is infinite or zero beyond the range of float64."""
    try:
        return math.ldexp(value, exponent)
    except OverflowError:
        return math.copysign(math.inf, value)


def _peak_exponents(array: Values) -> Exponents:
    """Find the largest exponents along the second last axis, which is quicker to do when last."""
    parts = (array.real, array.imag) if is_complex(array) else (array,)
    sizes = reduce(np.maximum, (np.abs(part.mT, order="C").max(axis=-1) for part in parts))
    return np.where(sizes > 0, np.frexp(sizes)[1], _EXPONENT_OF_ZERO)


def _shifted(array: Values, exponents: Exponents) -> Values:
    """`array * 2**exponents`. NumPy vectorises this only for 32-bit exponents."""
    limit = 4 * _MAX_EXPONENT
    return ldexp(array, exponents.clip(-limit, limit).astype(np.int32))


def _shifted_copy(array: Values, exponent: int) -> Values:
    """`array * 2**exponent` in C order. A product is as exact as `ldexp`, and twice as fast."""
    copy = array.copy()
    if abs(exponent) < _SAFE_EXPONENT:
        return np.multiply(copy, 2.0**exponent, out=copy)
    return ldexp(copy, exponent, out=copy)
