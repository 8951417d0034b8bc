"""What every format's reader is asked, and what it answers."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import check_integer, check_shape
from .._base.types import Shape
from .._tensors.sparse import SparseTensor
from .errors import FileError


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, checked."""

    shape: Shape | None = None
    base: int | tuple[int, ...] | None = None
    values: bool = True
    array: str | None = None
    progress: bool | None = None

    def allow(self, *names: str, format: str) -> None:
        """Refuse those of `base`, `values` and `array` that were given but would do nothing."""
        given = {
            "base": self.base is not None,
            "values": not self.values,
            "array": self.array is not None,
        }
        for name, is_given in given.items():
            if is_given and name not in names:
                raise FileError(f"the `{name}` option does not apply to {format}; leave it out")

    def pick_array(self, names: Collection[str]) -> str:
        """Which of a file's arrays to read."""
        listed = ", ".join(map(repr, names))
        if not names:
            raise FileError("the file holds no array of numbers")
        if self.array is None and len(names) > 1:
            raise FileError(
                f"the file holds several arrays: {listed}; pick one with array=NAME (--array NAME)"
            )
        if self.array is not None and self.array not in names:
            raise FileError(f"the file has no array named {self.array!r}; it holds {listed}")
        return next(iter(names)) if self.array is None else self.array


def check_options(shape: Any, base: Any, values: Any, array: Any, progress: Any) -> Options:
    if isinstance(base, Iterable) and not isinstance(base, str):
        base = tuple(check_integer("each base", first, 0, 1) for first in base)
    elif base is not None:
        base = check_integer("base", base, 0, 1)
    if not isinstance(values, bool | np.bool_):
        raise TypeError(f"values must be True or False, not {values!r}")
    if not isinstance(array, str | None):
        raise TypeError(f"array must be the name of an array, not {array!r}")
    shape = None if shape is None else check_shape(shape)
    return Options(shape, base, bool(values), array, progress)


@dataclass(frozen=True)
class Contents:
    tensor: SparseTensor | np.ndarray
    format: str
    columns: str | None = None  # how a text file's columns were taken
