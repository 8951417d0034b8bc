"""The files that hold a saved train or train matrix. See docs/formats.md."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from .._base.labelling import Labelling
from .._base.labelling_json import from_json, to_json
from .._base.memory import TooLargeError, check_memory
from .._base.order import by_mode, check_order, is_own
from .._base.refusals import BadValueError
from .._base.scalars import as_values, is_complex
from .._base.types import CoreArrays, Order, PathLike, Shape
from .._core import gauge
from .._core.core_lists import check_train
from .._core.factors import StoredTrain, distance, orthonormal
from .._core.rounding import finest_detail
from .._core.scaling import levelled
from .._io.binary.archive import Annotated
from .._io.binary.saved import LABELLING, label_members, load_arrays, save_arrays

Matrix = TypeVar("Matrix")

FORMAT = "ttals.train"
PLAIN_VERSION = 1
LABELLED_VERSION = 2
FULL_VERSION = 3  # Only factors, an order or complex values need it. Older releases refuse it.

MATRIX_FORMAT = "ttals.matrix"
MATRIX_VERSION = 1

# In version 2 the labelling follows this core, since programs count the members to find the order.
ANNOTATED = "core_0"

HARMLESS_SHARE = 0.1  # of a train's error, that narrower numbers may add
LARGEST_HARMLESS = 1e-5  # relative change of a train whose error is not known


def save(path: PathLike, train: StoredTrain, order: Order, labelling: Labelling) -> None:
    members: dict[str, Any] = {}
    for mode, (core, factor) in enumerate(train.pairs()):
        # A reduced core has a name of its own, so that no program can take it for the whole core.
        if factor is None:
            members[f"core_{mode}"] = core
        else:
            members |= {f"reduced_{mode}": core, f"factor_{mode}": factor}
    version = PLAIN_VERSION
    if not (train.is_plain and is_own(order)) or is_complex(train):
        version = FULL_VERSION
        members |= {"order": np.array(order, np.int64), **label_members(labelling)}
    elif labelling:
        version = LABELLED_VERSION
        members[ANNOTATED] = Annotated(members[ANNOTATED], to_json(labelling).encode())
    save_arrays(path, FORMAT, version, members)


def load(path: PathLike) -> tuple[StoredTrain, Order, Labelling]:
    arrays: dict[str, Any] = load_arrays(
        path, FORMAT, FULL_VERSION, annotated={LABELLED_VERSION: ANNOTATED}, with_version=True
    )
    is_full, note = arrays["version"].item() == FULL_VERSION, None
    if isinstance(arrays.get(ANNOTATED), Annotated):
        arrays[ANNOTATED], note = arrays[ANNOTATED]
    elif is_full and LABELLING in arrays:
        note = arrays[LABELLING].tobytes()
    with _naming_damage(path):
        train = StoredTrain(*check_train(*_cores_and_factors(arrays, is_full)))
        dtype = train.dtype
        widened = sum(array.size for array in train.arrays() if array.dtype != dtype)
        check_memory("the cores", dtype.itemsize * widened, "use a larger machine")
        order = check_order(arrays["order"] if is_full else None, len(train.cores))
        shape = by_mode(train.shape, order)
        labelling = Labelling() if note is None else from_json(note, shape)
        return train.frozen(), order, labelling


def save_matrix(path: PathLike, cores: CoreArrays, rows: Shape) -> None:
    members = {
        f"core_{mode}": core.reshape(len(core), size, -1, core.shape[2])
        for mode, (core, size) in enumerate(zip(cores, rows, strict=True))
    }
    save_arrays(path, MATRIX_FORMAT, MATRIX_VERSION, members | {"rows": np.array(rows, np.int64)})


def load_matrix(path: PathLike, make: Callable[[CoreArrays], Matrix]) -> Matrix:
    arrays = load_arrays(path, MATRIX_FORMAT, MATRIX_VERSION)
    with _naming_damage(path):
        return make([arrays[f"core_{mode}"] for mode in range(len(arrays["rows"]))])


@contextmanager
def _naming_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise BadValueError(
            f"{os.fspath(path)}: the train is damaged ({cause}); restore it from a copy"
        ) from None


def _cores_and_factors(arrays: dict[str, Any], is_full: bool) -> tuple[list[Any], list[Any]]:
    kinds = ("core_", "reduced_", "factor_") if is_full else ("core_",)
    order = len({name.partition("_")[2] for name in arrays if name.startswith(kinds)})
    cores, factors = [], []
    for mode in range(order):
        is_factored = is_full and (f"reduced_{mode}" in arrays or f"factor_{mode}" in arrays)
        cores.append(arrays[f"reduced_{mode}" if is_factored else f"core_{mode}"])
        factors.append(arrays[f"factor_{mode}"] if is_factored else None)
    return cores, factors


def is_single_precision(dtype: Any) -> bool:
    try:
        if (found := np.dtype(dtype)) in (np.float32, np.float64, np.complex64, np.complex128):
            return found in (np.float32, np.complex64)
    except TypeError:
        pass
    raise BadValueError(
        f'dtype must be "float64" or "float32", or the complex type of either, not {dtype!r}'
    )


def as_float32(train: StoredTrain, error: float | None) -> StoredTrain:
    """Round the arrays, unless that would add much to the train's relative `error`.

    If that is not known, the train's own finest detail stands in for it.
    """
    upright, single = orthonormal(train), np.complex64 if is_complex(train) else np.float32
    unit, exponent = gauge.canonical(upright.cores, 0)
    if not unit[0].any():
        return train.map(lambda array: np.zeros(array.shape, single))
    allowed = (
        HARMLESS_SHARE * error
        if error
        else min(LARGEST_HARMLESS, HARMLESS_SHARE * finest_detail(upright.cores))
    )
    size, change = gauge.norm(unit), math.inf
    # The second candidate has no cancellation or extremes.
    for candidate in train, upright.with_cores(levelled(unit, exponent)):
        with np.errstate(over="ignore"):
            narrow = candidate.map(lambda array: array.astype(single))
        if all(np.isfinite(array).all() for array in narrow.arrays()):
            rounded = levelled(list(map(as_values, narrow.cores)), -exponent)
            change = distance(narrow.with_cores(rounded), upright.with_cores(unit)) / size
            if change <= allowed:
                return narrow
    if not change < LARGEST_HARMLESS:
        raise BadValueError(
            "the train's values are beyond the range of float32; save it as float64"
        )
    raise BadValueError(
        f"float32 would change the train by {change:.1g} of its norm, which spoils an accuracy of "
        f"{allowed / HARMLESS_SHARE:.1g}; save it as float64, or round(max_error=1e-5) it first"
    )
