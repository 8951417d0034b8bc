"""The processes that share a decomposition."""

from typing import TypeVar

import numpy as np

from .._types import Indices

Value = TypeVar("Value")
Array = TypeVar("Array", bound=np.ndarray)


class Team:
    """One process on its own. An MPI communicator overrides each method."""

    is_root = True  # the one that prints and writes

    def share(self, count: int) -> range:
        """This process's part of `count` numbered items."""
        return range(count)

    def join(self, indices: Indices, count: int) -> Indices:
        """All `count` draws, from each process's (modes, share) part."""
        return indices

    def sum(self, array: Array) -> Array:
        """The sum of the processes' arrays, which it may overwrite."""
        return array

    def agree(self, value: Value) -> Value:
        """The root's value, so that rounding or clocks never make the processes differ."""
        return value

    def gather(self, value: Value) -> list[Value]:
        """Every process's value, in order. It should be small."""
        return [value]
