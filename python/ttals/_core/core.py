"""One core of a train, as the sweeps, the chains and the samplers see it.

A core is (size, outer rank, inner rank), where the inner bond faces the orthogonality centre. How
it is stored is its own affair. Each operation here forms the array, so a core in another form,
such as one in factors, overrides those that it can do without.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._base.types import Floats
from .engine import engine
from .linalg import absorbed, qr


class Core(ABC):
    shape: tuple[int, ...]

    @abstractmethod
    def array(self) -> Floats:
        """Return all the slices, in C order."""

    def qr(self, overwrite: bool = False) -> tuple["Core", Floats]:
        """Split the core into an orthonormal one, and a triangle on its inner bond."""
        q, r = qr(self.array().reshape(-1, self.shape[2]), overwrite)
        return PlainCore(q.reshape(self.shape)), r

    def absorb(self, triangle: Floats) -> "Core":
        """Take in the triangle of the last centre's QR. The two bonds then change places."""
        return _Product(triangle, self.array())

    def add_to(self, array: Floats, weight: float) -> None:
        array += weight * self.array().reshape(array.shape)

    # The samplers are built on first use, so only new cores pay for them.
    @cached_property
    def table(self) -> engine.SliceTable:
        return engine.SliceTable(self.array())

    @cached_property
    def tree(self) -> engine.SliceTree:
        return engine.SliceTree(self.array())


class PlainCore(Core):
    def __init__(self, array: Floats) -> None:
        self._array = np.ascontiguousarray(array)
        self.shape = array.shape

    def array(self) -> Floats:
        return self._array


class _Product(Core):
    """A triangle times each slice. It is formed on demand, since most updates replace it unseen."""

    def __init__(self, triangle: Floats, slices: Floats) -> None:
        self._triangle, self._slices = triangle, slices
        self.shape = len(slices), len(triangle), slices.shape[1]

    def array(self) -> Floats:
        return absorbed(self._triangle, self._slices)

    def add_to(self, array: Floats, weight: float) -> None:
        absorbed(weight * self._triangle, self._slices, onto=array)
