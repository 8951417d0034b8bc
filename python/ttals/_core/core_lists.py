"""What makes a list of arrays a tensor train, and the facts that follow from its shapes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._base.checks import MAX_MODE_SIZE, check_integer, check_numbers, check_shape
from .._base.ranks import feasible_ranks
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import peaks
from .._base.types import CoreArrays, Factors, Ranks, Shape, Values
from .linalg import norm


def shape_of(cores: CoreArrays) -> Shape:
    return tuple(core.shape[1] for core in cores)


def ranks_of(cores: CoreArrays) -> Ranks:
    return (*(core.shape[0] for core in cores), cores[-1].shape[2])


def has_feasible_ranks(cores: CoreArrays) -> bool:
    return ranks_of(cores) == feasible_ranks(ranks_of(cores), shape_of(cores))


def mirrored(cores: CoreArrays) -> CoreArrays:
    """Views that form the same train with its modes in reverse order."""
    return [core.T for core in reversed(cores)]


def check_same_shape(first: Shape, second: Shape) -> None:
    if first != second:
        raise BadValueError(f"the trains must have the same shape, not {first} and {second}")


def check_train(cores: Any, factors: Any = None) -> tuple[CoreArrays, Factors]:
    """The cores and the factors as arrays, not yet copied, if they form a train."""
    if not isinstance(cores, Iterable) or isinstance(cores, str | bytes):
        raise BadTypeError(f"cores must be a list of 3-way arrays, not {type(cores).__name__}")
    arrays = [check_numbers(f"core {mode}", core) for mode, core in enumerate(cores)]
    _check_chain(arrays)
    return arrays, [None] * len(arrays) if factors is None else _check_factors(factors, arrays)


def frozen(name: str, array: np.ndarray, dtype: np.dtype) -> Values:
    """Make an array read-only, if it is finite. It is copied only for its type or its order."""
    array = np.ascontiguousarray(array, dtype)
    # The norm is the quicker test of a long core, but it can overflow.
    if not (np.isfinite(norm(array)) or np.isfinite(peaks(array))):
        raise BadValueError(f"{name} holds NaN or infinity; a train must be finite")
    array.flags.writeable = False
    return array


def _check_chain(cores: CoreArrays) -> None:
    for mode, core in enumerate(cores):
        if core.ndim != 3 or core.size == 0:
            raise BadValueError(
                f"core {mode} has shape {core.shape}, but a core is (left rank, size, right rank), "
                "each at least 1; to make a train from a whole tensor, use ttals.decompose"
            )
        if mode > 0 and core.shape[0] != cores[mode - 1].shape[2]:
            raise BadValueError(
                f"core {mode - 1} ends in rank {cores[mode - 1].shape[2]}, but core {mode} starts "
                f"with rank {core.shape[0]}; each core must be (left rank, size, right rank)"
            )
    check_shape(shape_of(cores))
    first, *_, last = ranks_of(cores)
    if (first, last) != (1, 1):
        raise BadValueError(
            f"the first and last ranks of a train must be 1, not {first} and {last}"
        )


def _check_factors(factors: Any, cores: CoreArrays) -> Factors:
    form = "factors must be a list with a matrix for each core, or None for a plain one"
    if not isinstance(factors, Iterable) or isinstance(factors, str | bytes | Mapping):
        raise BadTypeError(f"{form}, not {type(factors).__name__}")
    listed = list(factors)
    if len(listed) != len(cores):
        raise BadValueError(f"{form}: there are {len(cores)} cores, but {len(listed)} items")
    for mode, core in enumerate(cores):
        if listed[mode] is None:
            continue
        factor = listed[mode] = check_numbers(f"factor {mode}", listed[mode])
        if factor.ndim != 2 or factor.shape[1] != core.shape[1]:
            raise BadValueError(
                f"factor {mode} has shape {factor.shape}, but its reduced core has shape "
                f"{core.shape}, so it must be (size, {core.shape[1]}); a factor is "
                "(size, mode rank), and a reduced core is (left rank, mode rank, right rank)"
            )
        check_integer(f"the size of mode {mode}", len(factor), 1, MAX_MODE_SIZE)
    return listed
