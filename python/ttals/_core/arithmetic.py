"""Sums and products of trains, computed core by core."""

import math

import numpy as np

from .._base.memory import check_memory
from .._base.scalars import frexp, ldexp, parts_of, squared, value_type
from .._base.types import CoreArrays, Number, Shape, Values
from .core_lists import check_same_shape, shape_of
from .gauge import norm
from .linalg import is_safe_square
from .scaling import Scaled, levelled, pass_through, peak_exponent, rescaled, to_number

PRODUCT_CURE = "round both to lower ranks first, or use multiply or apply, which round as they go"


def constant(value: Number, shape: Shape) -> CoreArrays:
    return multiply_by([np.ones((1, size, 1)) for size in shape], value)


def add(first: CoreArrays, second: CoreArrays) -> CoreArrays:
    """The sum, whose ranks are the sums of the ranks."""
    check_same_shape(shape_of(first), shape_of(second))
    # Levelled, or terms that keep their scale in different cores would give lopsided blocks.
    cores = list(map(_block_diagonal, levelled(first), levelled(second)))
    cores[0] = cores[0].sum(axis=0, keepdims=True)
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return cores


def subtract(first: CoreArrays, second: CoreArrays) -> CoreArrays:
    return add(first, multiply_by(second, -1))


def multiply_by(cores: CoreArrays, factor: Number) -> CoreArrays:
    fraction, exponent = frexp(np.array([factor]))
    return rescaled([cores[0] * fraction, *cores[1:]], exponent.item(), 0)


def divide_by(cores: CoreArrays, divisor: Number) -> CoreArrays:
    if divisor == 0:
        raise ZeroDivisionError("cannot divide a train by zero")
    fraction, exponent = frexp(np.array([divisor]))
    return rescaled([cores[0] / (2 * fraction), *cores[1:]], 1 - exponent.item(), 0)


def multiply(first: CoreArrays, second: CoreArrays) -> CoreArrays:
    """The elementwise product, whose ranks are the products of the ranks."""
    check_same_shape(shape_of(first), shape_of(second))
    return _paired(first, second, "aib,cid->acibd", shape_of(first))


def compose(first: CoreArrays, second: CoreArrays) -> CoreArrays:
    """The product of two matrices with 4-way cores. Each new core has one mode for its two."""
    sizes = tuple(a.shape[1] * b.shape[2] for a, b in zip(first, second, strict=True))
    return _paired(first, second, "aijb,cjkd->acikbd", sizes)


def _paired(first: CoreArrays, second: CoreArrays, subscripts: str, shape: Shape) -> CoreArrays:
    """Multiply the cores in pairs, so that their ranks multiply."""
    shapes = [
        (len(a) * len(b), size, a.shape[-1] * b.shape[-1])
        for a, b, size in zip(first, second, shape, strict=True)
    ]
    size = value_type(*first, *second).itemsize * sum(map(math.prod, shapes))
    check_memory("the cores of the product", size, PRODUCT_CURE)
    cores, exponent = [], 0
    for a, b, core_shape in zip(first, second, shapes, strict=True):
        shift_a, shift_b = peak_exponent(a), peak_exponent(b)
        product = np.einsum(subscripts, ldexp(a, -shift_a), ldexp(b, -shift_b), optimize=a.ndim > 3)
        cores.append(product.reshape(core_shape))
        exponent += shift_a + shift_b
    return levelled(cores, exponent)


def real_part(cores: CoreArrays) -> CoreArrays:
    """Return real cores of twice the ranks. Each complex entry becomes [[re, im], [-im, re]]."""
    real = []
    for core in cores:
        left, size, _ = core.shape
        turned = np.ascontiguousarray(np.stack([core, 1j * core], axis=1))
        real.append(parts_of(turned).reshape(2 * left, size, -1))
    real[0] = real[0][:1]
    real[-1] = real[-1][:, :, :1]
    return real


def dot(first: CoreArrays, second: CoreArrays) -> Number:
    """The sum of the elementwise product of conj(first) and second."""
    check_same_shape(shape_of(first), shape_of(second))
    overlap, exponent = np.ones((1, 1)), 0
    with np.errstate(all="ignore"):
        for a, b in zip(first, second, strict=True):
            half = (overlap @ b.reshape(len(b), -1)).reshape(-1, b.shape[2])
            overlap = a.reshape(-1, a.shape[2]).T.conj() @ half
            squares = squared(overlap)
            rows, columns = squares.sum(axis=1), squares.sum(axis=0)
            sizes = np.vdot(a, a).real, rows.min(), columns.min(), rows.max()
            if not all(
                is_safe_square(float(size)) for size in sizes
            ):  # An underflow or overflow may matter.
                return _guarded_dot(first, second)
            shift = math.frexp(sizes[-1])[1] // 2
            overlap *= 2.0**-shift
            exponent += shift
    return to_number(overlap.item(), exponent)


def _guarded_dot(first: CoreArrays, second: CoreArrays) -> Number:
    """Give the overlap of the chains an exponent for each row and each column, which is slower."""
    overlap, columns = Scaled.one()
    rows = columns
    for a, b in zip(first, second, strict=True):
        a, rows = pass_through(rows, a.conj())
        half, columns = Scaled(overlap, columns).times(b)
        transposed, rows = Scaled(half.T @ a.reshape(-1, a.shape[2]), rows).normalized()
        overlap = transposed.T
    return to_number(overlap.item(), int(rows.item() + columns.item()))


def distance(first: CoreArrays, second: CoreArrays) -> float:
    return norm(subtract(first, second))


def _block_diagonal(first: Values, second: Values) -> Values:
    left, size, right = first.shape
    core = np.zeros(
        (left + second.shape[0], size, right + second.shape[2]), value_type(first, second)
    )
    core[:left, :, :right] = first
    core[left:, :, right:] = second
    return core
