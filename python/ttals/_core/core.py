"""One core of a train, as the sweeps, the chains and the samplers see it.

A core is (size, outer rank, inner rank), where the inner bond faces the orthogonality centre. A
factored core stores fewer slices, and an orthonormal factor that combines them:

    outer --C-- inner         slice i = the sum over s of U[i, s] C[s]
            | s
            U
            | i

So the core is orthonormal if C is, and a QR or a product on either bond touches C alone.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._base.types import Floats
from .engine import engine
from .linalg import absorbed, multiply, qr

StoredCore: TypeAlias = Floats | tuple[Floats, Floats]  # For the engine: the slices, or (U, C).


class Core(ABC):
    shape: tuple[int, ...]
    factor: Floats | None = None  # (size, mode rank)

    @abstractmethod
    def array(self) -> Floats:
        """Return all the slices, in C order."""

    @property
    def reduced(self) -> Floats:
        """The slices that are stored: all of them, unless there is a factor."""
        return self.array()

    def stored(self) -> StoredCore:
        return self.array()

    def qr(self, overwrite: bool = False) -> tuple["Core", Floats]:
        """Split the core into an orthonormal one, and a triangle on its inner bond."""
        reduced = self.reduced
        q, r = qr(reduced.reshape(-1, self.shape[2]), overwrite)
        return make_core(q.reshape(reduced.shape), self.factor), r

    def absorb(self, triangle: Floats) -> "Core":
        """Take in the triangle of the last centre's QR. The two bonds then change places."""
        return _Product(triangle, self.array())

    def add_to(self, array: Floats, weight: float) -> None:
        array += weight * self.array().reshape(array.shape)

    def on_factor(self, factor: Floats) -> Floats:
        """Return the reduced core of this one's projection on another orthonormal factor."""
        slices = self.reduced
        weights = factor if self.factor is None else multiply(self.factor.T, factor)
        product = multiply(slices.reshape(len(slices), -1).T, weights)
        return product.T.reshape(-1, *self.shape[1:])

    # The samplers are built on first use, so only new cores pay for them.
    @cached_property
    def table(self) -> engine.SliceTable:
        return engine.SliceTable(self.array())

    @cached_property
    def tree(self) -> engine.SliceSampler:
        return engine.SliceTree(self.array())


class PlainCore(Core):
    def __init__(self, array: Floats) -> None:
        self._array = np.ascontiguousarray(array)
        self.shape = array.shape

    def array(self) -> Floats:
        return self._array


class FactoredCore(Core):
    factor: Floats

    def __init__(self, factor: Floats, reduced: Floats) -> None:
        self.factor, self._reduced = np.ascontiguousarray(factor), np.ascontiguousarray(reduced)
        self.shape = len(factor), *reduced.shape[1:]

    def array(self) -> Floats:
        slices = self._reduced.reshape(len(self._reduced), -1)
        return multiply(self.factor, slices).reshape(self.shape)

    @property
    def reduced(self) -> Floats:
        return self._reduced

    def stored(self) -> StoredCore:
        return self.factor, self._reduced

    def absorb(self, triangle: Floats) -> Core:
        return FactoredCore(self.factor, absorbed(triangle, self._reduced))

    def turned(self) -> "FactoredCore":
        """Return the same core with its two bonds exchanged."""
        return FactoredCore(self.factor, self._reduced.transpose(0, 2, 1))

    def split(self) -> tuple[Floats, Floats]:
        """Write the reduced core as an (s, s) triangle times a basis of s orthonormal slices.

        The factor times that triangle is then the orthogonality centre.
        """
        q, r = qr(self._reduced.reshape(len(self._reduced), -1).T)
        return r.T, np.ascontiguousarray(q.T).reshape(self._reduced.shape)

    @classmethod
    def joined(cls, centre: Floats, basis: Floats, overwrite: bool = False) -> "FactoredCore":
        """Move the centre back from a factor of (size, s) to the reduced core."""
        q, r = qr(centre, overwrite)
        return cls(q, np.tensordot(r, basis, 1))

    @cached_property
    def tree(self) -> engine.SliceSampler:
        return engine.FactoredTree(self.factor, self._reduced)


def make_core(reduced: Floats, factor: Floats | None) -> Core:
    return PlainCore(reduced) if factor is None else FactoredCore(factor, reduced)


class _Product(Core):
    """A triangle times each slice. It is formed on demand, since most updates replace it unseen."""

    def __init__(self, triangle: Floats, slices: Floats) -> None:
        self._triangle, self._slices = triangle, slices
        self.shape = len(slices), len(triangle), slices.shape[1]

    def array(self) -> Floats:
        return absorbed(self._triangle, self._slices)

    def add_to(self, array: Floats, weight: float) -> None:
        absorbed(weight * self._triangle, self._slices, onto=array)
