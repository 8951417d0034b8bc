"""Real and complex values. All work is in float64 or complex128, and they mix as in NumPy.

The `conj` method returns a real array itself, so one formula serves both types at no cost.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .types import Floats, Number, Values

REAL, COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)

# The fields by which MATLAB, h5py and others store a complex number as a record.
_NAMES_OF_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


def is_complex(*things: Any) -> bool:
    """True if any is a complex number or dtype, or has such a `dtype`."""
    types = (getattr(thing, "dtype", thing) for thing in things)
    return any(isinstance(it, complex) or getattr(it, "kind", None) == "c" for it in types)


def value_type(*things: Any) -> np.dtype:
    return COMPLEX if is_complex(*things) else REAL


def as_values(array: np.ndarray, copy: bool = False) -> Values:
    """Convert to float64 or complex128, in C order."""
    return np.array(array, value_type(array), order="C", copy=copy or None)


def as_number(value: Any) -> Number:
    return complex(value) if is_complex(value) else float(value)


def nan_like(thing: Any) -> Number:
    """Return the mark of an unknown value. A complex one has NaN for both parts."""
    return complex(np.nan, np.nan) if is_complex(thing) else np.nan


def parts_of(array: Values) -> Floats:
    """View a contiguous last axis with a place for each real and each imaginary part."""
    return array.view(REAL)


def number_type(dtype: np.dtype) -> np.dtype:
    """Return the complex type for a record of two parts, and any other type as it is."""
    fields = _fields_of_parts(dtype)
    return np.result_type(np.complex64, *(dtype[name] for name in fields)) if fields else dtype


def with_joined_parts(array: np.ndarray) -> np.ndarray:
    """Convert to `number_type`."""
    if not (fields := _fields_of_parts(array.dtype)):
        return array
    joined = np.empty(array.shape, number_type(array.dtype))
    joined.real, joined.imag = (array[name] for name in fields)
    return joined


def squared(values: Values) -> Floats:
    """Return |values|^2."""
    return real_products(values, values)


def real_products(first: Values, second: Values) -> Floats:
    """Return the real part of conj(first) * second."""
    products = first.real * second.real
    if is_complex(first) and is_complex(second):
        products += first.imag * second.imag
    return products


def peaks(array: Values, axis: int | tuple[int, ...] | None = None) -> Any:
    """Return the largest magnitude of any real or imaginary part, without a copy."""
    if is_complex(array):
        return np.maximum(peaks(array.real, axis), peaks(array.imag, axis))
    return np.maximum(array.max(axis), -array.min(axis))


def ldexp(array: Values, exponents: Any, out: Values | None = None) -> Values:
    """Return array * 2**exponents."""
    if not is_complex(array):
        return np.ldexp(array, exponents, out=out, dtype=REAL)
    if out is None:
        out = np.empty(np.broadcast_shapes(array.shape, np.shape(exponents)), COMPLEX)
    ldexp(array.real, exponents, out.real)
    ldexp(array.imag, exponents, out.imag)
    return out


def frexp(array: Values) -> tuple[Values, NDArray[np.int32]]:
    """Split off each value's power of two, which leaves its larger part from 0.5 to 1."""
    if not is_complex(array):
        return np.frexp(array)
    exponents = np.frexp(np.maximum(np.abs(array.real), np.abs(array.imag)))[1]
    return ldexp(array, -exponents), exponents


def _fields_of_parts(dtype: np.dtype) -> list[str]:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for pair in _NAMES_OF_PARTS if len(dtype.names or ()) == 2 else ():
        if set(pair) == set(names):
            return [names[part] for part in pair]
    return []
