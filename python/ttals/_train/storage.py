"""The file that holds a saved train. See docs/trains.md."""

import math
import os
from typing import Any

import numpy as np

from .._base.labels import Labelling
from .._base.refusals import BadValueError
from .._base.types import CoreArrays, PathLike
from .._core import arithmetic, gauge
from .._core.core_lists import check_cores, shape_of
from .._core.rounding import finest_detail
from .._core.scaling import levelled
from .._io.binary.archive import Annotated
from .._io.binary.saved import load_arrays, save_arrays

FORMAT = "ttals.train"
PLAIN_VERSION = 1
VERSION = 2  # with a labelling

# It follows a core within this member, since programs count the members to find the order.
ANNOTATED = "core_0"

HARMLESS_SHARE = 0.1  # of a train's error, that narrower numbers may add
LARGEST_HARMLESS = 1e-5  # relative change of a train whose error is not known


def save(path: PathLike, cores: CoreArrays, labelling: Labelling) -> None:
    members: dict[str, Any] = {f"core_{mode}": core for mode, core in enumerate(cores)}
    if labelling:
        members[ANNOTATED] = Annotated(members[ANNOTATED], labelling.to_json().encode())
    save_arrays(path, FORMAT, VERSION if labelling else PLAIN_VERSION, members)


def load(path: PathLike) -> tuple[CoreArrays, Labelling]:
    arrays: dict[str, Any] = load_arrays(path, FORMAT, VERSION, annotated={VERSION: ANNOTATED})
    order, note = sum(name.startswith("core_") for name in arrays), None
    if isinstance(arrays.get(ANNOTATED), Annotated):
        arrays[ANNOTATED], note = arrays[ANNOTATED]
    try:
        cores = check_cores([arrays[f"core_{mode}"] for mode in range(order)])
        return cores, Labelling() if note is None else Labelling.from_json(note, shape_of(cores))
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise BadValueError(
            f"{os.fspath(path)}: the train is damaged ({cause}); restore it from a copy"
        ) from None


def check_dtype(dtype: Any) -> np.dtype:
    try:
        if (found := np.dtype(dtype)) in (np.float32, np.float64):
            return found
    except TypeError:
        pass
    raise BadValueError(f'dtype must be "float64" or "float32", not {dtype!r}')


def as_float32(cores: CoreArrays, error: float | None) -> CoreArrays:
    """Round the cores, unless that would add much to the train's relative `error`.

    If that is not known, the train's own finest detail stands in for it.
    """
    unit, exponent = gauge.canonical(cores, 0)
    if not unit[0].any():
        return [np.zeros(core.shape, np.float32) for core in cores]
    allowed = (
        HARMLESS_SHARE * error
        if error
        else min(LARGEST_HARMLESS, HARMLESS_SHARE * finest_detail(cores))
    )
    size, change = gauge.norm(unit), math.inf
    for candidate in cores, levelled(unit, exponent):  # the second has no cancellation or extremes
        with np.errstate(over="ignore"):
            narrow: Any = [core.astype(np.float32) for core in candidate]
        if all(np.isfinite(core).all() for core in narrow):
            rounded = levelled([core.astype(np.float64) for core in narrow], -exponent)
            if (change := arithmetic.distance(rounded, unit) / size) <= allowed:
                return narrow
    if not change < LARGEST_HARMLESS:
        raise BadValueError(
            "the train's values are beyond the range of float32; save it as float64"
        )
    raise BadValueError(
        f"float32 would change the train by {change:.1g} of its norm, which spoils an accuracy of "
        f"{allowed / HARMLESS_SHARE:.1g}; save it as float64, or round(max_error=1e-5) it first"
    )
