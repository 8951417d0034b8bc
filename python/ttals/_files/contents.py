"""What every format's reader is asked, and what it answers."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._tensors.sparse import SparseTensor
from .._types import Shape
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


@dataclass(frozen=True)
class Contents:
    tensor: SparseTensor | np.ndarray
    format: str
    columns: str | None = None  # how a text file's columns were taken
