"""Checks of arguments, with messages that name the cause and the cure."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .refusals import BadTypeError, BadValueError, refusal_like
from .scalars import as_values, is_complex, with_joined_parts
from .types import Seed, Shape, Values

MAX_ORDER = 1024
MAX_AXES = 64  # of a NumPy array
MAX_MODE_SIZE = 2**31 - 1

NOT_MISSING_DATA = (
    "decompose fits every entry, and an absent entry means zero, not unknown; "
    "for unknown entries use ttals.complete, which takes NaN or a mask in an array"
)


def is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    if not is_integer(value):
        raise BadTypeError(f"{name} must be an integer, not {value!r}")
    if value < minimum:
        raise BadValueError(f"{name} must be at least {minimum}, not {value}")
    if maximum is not None and value > maximum:
        raise BadValueError(f"{name} must be at most {maximum:,}, not {value:,}")
    return int(value)


def check_tolerance(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise BadTypeError(f"{name} must be a number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise BadValueError(f"{name} must be finite and not negative, not {value}")
    return float(value)


def is_auto(argument: Any) -> bool:
    """Test an argument that may also be an array."""
    return isinstance(argument, str) and argument == "auto"


def check_mode(mode: Any, order: int) -> int:
    """A mode in 0..order-1. Negative ones count from the end, like NumPy's axes."""
    return check_integer("mode", mode, -order, order - 1) % order


def check_shape(shape: Any) -> Shape:
    if not isinstance(shape, Iterable) or isinstance(shape, str):
        raise BadTypeError(f"shape must be a sequence of mode sizes, not {shape!r}")
    sizes = tuple(shape)
    if not 1 <= len(sizes) <= MAX_ORDER:
        raise BadValueError(f"a tensor must have 1 to {MAX_ORDER} modes, not {len(sizes)}")
    return tuple(
        check_integer(f"the size of mode {mode}", size, 1, MAX_MODE_SIZE)
        for mode, size in enumerate(sizes)
    )


def check_real(name: str, values: Any) -> np.ndarray:
    if is_complex(array := check_numbers(name, values)):
        raise BadTypeError(f"{name} must be real, not complex")
    return array


def check_numbers(name: str, values: Any) -> np.ndarray:
    """`values` as an array of numbers, in its own type, and not copied if it is one."""
    array = np.asanyarray(values)
    if np.ma.is_masked(array) or _holds_masked_parts(values):
        raise BadValueError(
            f"{name} must not be a masked array with masked entries: {NOT_MISSING_DATA}"
        )
    array = with_joined_parts(np.asarray(array))
    if array.dtype.kind not in "biufc":
        found = type(values).__name__ if array.ndim == 0 else f"elements of type {array.dtype}"
        raise BadTypeError(f"{name} must be an array of numbers, not {found}")
    return array


def _holds_masked_parts(values: Any) -> bool:
    """Look into nested lists, whose parts lose their masks when they are stacked."""
    if not isinstance(values, list | tuple) or not values or np.isscalar(values[0]):
        return False
    return any(
        _holds_masked_parts(part)
        if isinstance(part, list | tuple)
        else np.ma.is_masked(np.asanyarray(part))
        for part in values
    )


def check_norm(norm: float) -> float:
    if math.isinf(norm):
        raise BadValueError("the tensor's norm is past 1e308; scale its values down")
    return norm


def check_rng(rng: Seed) -> np.random.Generator:
    message = f"rng must be None, an integer from 0, a Generator or a SeedSequence, not {rng!r}"
    if isinstance(rng, bool):
        raise BadTypeError(message)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise refusal_like(error, message) from None


def check_weights(weights: Any, sizes: Sequence[int], modes: str) -> list[Values]:
    if not isinstance(weights, Iterable) or isinstance(weights, str | Mapping):
        raise BadTypeError(f"weights must be a list of vectors, not {type(weights).__name__}")
    vectors = [check_numbers("weights", vector) for vector in weights]
    if len(sizes) == 1 and all(vector.ndim == 0 for vector in vectors):
        vectors = [np.array(vectors)]
    if [vector.shape for vector in vectors] != [(size,) for size in sizes]:
        raise BadValueError(
            f"weights must hold a vector for each {modes}, of the lengths {list(sizes)}; "
            f"to use one for all, pass [vector] * {len(sizes)}"
        )
    if not all(np.isfinite(vector).all() for vector in vectors):
        raise BadValueError("weights must be finite")
    return [as_values(vector, copy=True) for vector in vectors]


def check_choice(name: str, value: Any, choices: Iterable[str], also: str = "") -> None:
    if not isinstance(value, str) or value not in choices:
        kind = BadValueError if isinstance(value, str) else BadTypeError
        found = repr(value) if isinstance(value, str) else type(value).__name__
        raise kind(f"{name} must be one of {', '.join(map(repr, choices))}{also}, not {found}")
