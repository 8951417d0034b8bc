"""What every format's reader is asked, and what it answers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._base.checks import check_integer, check_shape
from .._base.feedback import warn
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import number_type
from .._base.types import Shape
from .._sources.dense.chunked import ChunkedArray
from .._tensors.sparse import SparseTensor
from .errors import FileError

Tensor: TypeAlias = SparseTensor | np.ndarray | ChunkedArray


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, checked."""

    shape: Shape | None = None
    base: int | tuple[int, ...] | None = None
    values: bool = True
    array: str | None = None
    progress: bool | None = None
    columns: tuple[str, ...] | None = None
    value_column: str | None = None
    drop_missing: bool = False
    streams: bool = False  # whether to leave a large array in its file even if it would fit

    def allow(self, *names: str, format: str) -> None:
        """Refuse the other options, if they were given but would do nothing."""
        given = {
            "base": self.base is not None,
            "values": not self.values and (self.columns is None or self.value_column is not None),
            "columns": self.columns is not None,
            "shape": self.columns is not None and self.shape is not None,
            "array": self.array is not None,
        }
        for name, is_given in given.items():
            if is_given and name not in names:
                raise FileError(f"the `{name}` option does not apply to {format}; leave it out")


class Catalogue:
    """What a file of named things holds, and which of them is meant."""

    def __init__(self) -> None:
        self._arrays: list[str] = []
        self._auxiliary: list[str] = []  # such as coordinates, which are read only if named
        self._broken: list[str] = []
        self._refusals: dict[str, str] = {}
        self._is_lone_number = False  # of the last array
        self._has_other_data = False  # beside which a lone number is hardly what is meant

    def add_array(
        self, name: str, shape: Shape | None, dtype: np.dtype, is_auxiliary: bool = False
    ) -> None:
        if number_type(dtype).kind not in "biufc":
            self.add_other(name, "a table" if dtype.names else "text or objects", is_auxiliary)
        elif shape is not None and (not shape or 0 in shape):
            self.add_other(name, "empty" if shape else "a single number")
        else:
            (self._auxiliary if is_auxiliary else self._arrays).append(name)
            self._is_lone_number = shape is not None and max(shape) == 1

    def add_unreadable(self, name: str, why: str) -> None:
        """List an array that cannot be read. It may be the one meant, so it is not passed over."""
        self._arrays.append(name)
        self._refusals[name] = f"{name!r} {why}"

    def add_other(self, name: str, what: str, is_auxiliary: bool = False) -> None:
        self._has_other_data |= not is_auxiliary
        self._refusals[name] = f"{name!r} is {what}, not an array of numbers"

    def add_broken_link(self, name: str) -> None:
        self._broken.append(name)
        self._has_other_data = True
        self._refusals[name] = f"{name!r} is a link to something that is missing"

    def pick(self, wanted: str | None) -> str:
        """Return the array that is named, or else the only one."""
        names = self._arrays or self._auxiliary
        listed = ", ".join(map(repr, names))
        if wanted is None and len(names) > 1:
            raise FileError(
                f"the file holds several arrays: {listed}; pick one with array=NAME (--array NAME)"
            )
        name = names[0] if wanted is None and names else wanted
        if name in self._refusals:
            raise FileError(self._refusals[name])
        if not names or (wanted is None and self._is_lone_number and self._has_other_data):
            reasons = list(self._refusals.values())[:3]
            raise FileError("; ".join(["the file holds no array of numbers", *reasons]))
        if name not in (*self._arrays, *self._auxiliary):
            raise FileError(f"the file has no array named {wanted!r}; it holds {listed}")
        if wanted is None and self._broken:
            warn(
                f"{name!r} was read, but {self._refusals[self._broken[0]]}; name the array to read"
            )
        return name


def check_options(shape: Any, base: Any, values: Any, array: Any, progress: Any) -> Options:
    if isinstance(base, Iterable) and not isinstance(base, str):
        base = tuple(check_integer("each base", first, 0, 1) for first in base)
    elif base is not None:
        base = check_integer("base", base, 0, 1)
    if not isinstance(values, bool | np.bool_):
        raise BadTypeError(f"values must be True or False, not {values!r}")
    if not isinstance(array, str | None):
        raise BadTypeError(f"array must be the name of an array, not {array!r}")
    shape = None if shape is None else check_shape(shape)
    return Options(shape, base, bool(values), array, progress)


def with_columns(options: Options, columns: Any, value_column: Any, drop_missing: Any) -> Options:
    """Add the options for a table of labels."""
    if not isinstance(value_column, str | None):
        raise BadTypeError(f"value_column must be the name of a column, not {value_column!r}")
    if not isinstance(drop_missing, bool | np.bool_):
        raise BadTypeError(f"drop_missing must be True or False, not {drop_missing!r}")
    if columns is None:
        if value_column is not None or drop_missing:
            raise BadValueError("value_column and drop_missing need columns (--columns) too")
        return options
    is_list = isinstance(columns, Iterable) and not isinstance(
        columns, str | bytes | set | frozenset
    )
    names = tuple(columns) if is_list else (None,)
    if not all(isinstance(name, str) for name in names):
        raise BadTypeError(f"columns must be a list of column names in mode order, not {columns!r}")
    if not names or len(set(names)) < len(names):
        raise BadValueError(f"columns must name each mode's column once, not {list(names)}")
    return replace(
        options, columns=names, value_column=value_column, drop_missing=bool(drop_missing)
    )


@dataclass(frozen=True)
class Contents:
    tensor: Tensor
    format: str
    columns: str | None = None  # how a text file's columns were taken
