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

from .._base.scalars import COMPLEX, is_complex, value_type
from .._base.types import Values
from .engine import engine
from .linalg import absorbed, inner_products, multiply, qr

StoredCore: TypeAlias = Values | tuple[Values, Values]  # For the engine: the slices, or (U, C).


class Core(ABC):
    shape: tuple[int, ...]
    dtype: np.dtype
    factor: Values | None = None  # (size, mode rank)

    @abstractmethod
    def array(self) -> Values:
        """Return all the slices, in C order."""

    @property
    def reduced(self) -> Values:
        """The slices that are stored: all of them, unless there is a factor."""
        return self.array()

    def stored(self) -> StoredCore:
        return self.array()

    def conj(self) -> "Core":
        if not is_complex(self):
            return self
        return make_core(self.reduced.conj(), None if self.factor is None else self.factor.conj())

    def of_type(self, dtype: np.dtype) -> "Core":
        return self._as_complex if is_complex(dtype) and not is_complex(self) else self

    @cached_property
    def _as_complex(self) -> "Core":
        return make_core(self.reduced.astype(COMPLEX), self.factor)

    def qr(self, overwrite: bool = False) -> tuple["Core", Values]:
        """Split the core into an orthonormal one, and a triangle on its inner bond."""
        reduced = self.reduced
        q, r = qr(reduced.reshape(-1, self.shape[2]), overwrite)
        return make_core(q.reshape(reduced.shape), self.factor), r

    def absorb(self, triangle: Values) -> "Core":
        """Take in the triangle of the last centre's QR. The two bonds then change places."""
        return _Product(triangle, self.array())

    def add_to(self, array: Values, weight: float) -> None:
        array += weight * self.array().reshape(array.shape)

    def on_factor(self, factor: Values) -> Values:
        """Return the reduced core of this one's projection on another orthonormal factor."""
        slices = self.reduced
        weights = (
            factor.conj() if self.factor is None else inner_products(self.factor, factor).conj()
        )
        product = multiply(slices.reshape(len(slices), -1).T, weights)
        return product.T.reshape(-1, *self.shape[1:])

    # The samplers are built on first use, so only new cores pay for them.
    @cached_property
    def table(self) -> engine.SliceTable:
        return engine.SliceTable(self.array())

    @cached_property
    def tree(self) -> engine.SliceSampler:
        return engine.slice_tree(self.array())


class PlainCore(Core):
    def __init__(self, array: Values) -> None:
        self._array = np.ascontiguousarray(array)
        self.shape, self.dtype = array.shape, array.dtype

    def array(self) -> Values:
        return self._array


class FactoredCore(Core):
    factor: Values

    def __init__(self, factor: Values, reduced: Values) -> None:
        self.dtype = value_type(factor, reduced)
        self.factor = np.ascontiguousarray(factor, self.dtype)
        self._reduced = np.ascontiguousarray(reduced, self.dtype)
        self.shape = len(factor), *reduced.shape[1:]

    def array(self) -> Values:
        slices = self._reduced.reshape(len(self._reduced), -1)
        return multiply(self.factor, slices).reshape(self.shape)

    @property
    def reduced(self) -> Values:
        return self._reduced

    def stored(self) -> StoredCore:
        return self.factor, self._reduced

    def absorb(self, triangle: Values) -> Core:
        return FactoredCore(self.factor, absorbed(triangle, self._reduced))

    def turned(self) -> "FactoredCore":
        """Return the same core with its two bonds exchanged."""
        return FactoredCore(self.factor, self._reduced.transpose(0, 2, 1))

    def split(self) -> tuple[Values, Values]:
        """Write the reduced core as an (s, s) triangle times a basis of s orthonormal slices.

        The factor times that triangle is then the orthogonality centre.
        """
        q, r = qr(self._reduced.reshape(len(self._reduced), -1).T)
        return r.T, np.ascontiguousarray(q.T).reshape(self._reduced.shape)

    @classmethod
    def joined(cls, centre: Values, basis: Values, overwrite: bool = False) -> "FactoredCore":
        """Move the centre back from a factor of (size, s) to the reduced core."""
        q, r = qr(centre, overwrite)
        return cls(q, np.tensordot(r, basis, 1))

    @cached_property
    def tree(self) -> engine.SliceSampler:
        return engine.factored_tree(self.factor, self._reduced)


def make_core(reduced: Values, factor: Values | None) -> Core:
    return PlainCore(reduced) if factor is None else FactoredCore(factor, reduced)


class _Product(Core):
    """A triangle times each slice. It is formed on demand, since most updates replace it unseen."""

    def __init__(self, triangle: Values, slices: Values) -> None:
        self._triangle, self._slices = triangle, slices
        self.shape = len(slices), len(triangle), slices.shape[1]
        self.dtype = value_type(triangle, slices)

    def array(self) -> Values:
        return absorbed(self._triangle, self._slices)

    def add_to(self, array: Values, weight: float) -> None:
        absorbed(weight * self._triangle, self._slices, onto=array)
