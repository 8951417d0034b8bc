"""The processes that share a decomposition."""

from typing import TypeVar

import numpy as np

from .types import Indices

Value = TypeVar("Value")
Array = TypeVar("Array", bound=np.ndarray)


class Team:
    """One process on its own. `MpiTeam` overrides how the processes communicate."""

    process = 0
    size = 1
    is_root = True  # The root prints and writes.

    def broadcast_from_root(self, value: Value) -> Value:
        """Return the root's value, so that rounding or clocks never make the processes differ."""
        return value

    def gather(self, value: Value) -> list[Value]:
        """Return every process's value, in order. It should be small."""
        return [value]

    def sum(self, array: Array) -> Array:
        """Add up the processes' arrays, which it may overwrite."""
        return array

    def join(self, indices: Indices, count: int) -> Indices:
        """Return all `count` draws, from each process's (modes, share) part."""
        return indices

    def any(self, condition: bool) -> bool:
        return any(self.gather(condition))

    def share(self, count: int) -> range:
        """Return this process's part of `count` numbered items."""
        return range(count * self.process // self.size, count * (self.process + 1) // self.size)
