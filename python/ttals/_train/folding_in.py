"""Fitting new slices of one mode by least squares, while the other cores stay fixed.

In orthonormal bases L and R of the cores on either side, the new slice W minimises |x - L W R|. If
absent entries are zeros, W is the contraction of x with both. If they are unknown, each slice has a
problem of its own, in which the train's own slices are the prior.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from .._base.feedback import warn
from .._base.labelling import Labelling
from .._base.memory import check_memory
from .._base.order import by_core
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import ldexp, value_type
from .._base.types import CoreArrays, Floats, Values
from .._core.chain import Chain, Side
from .._core.core_lists import frozen
from .._core.factors import StoredTrain, formed
from .._core.gauge import orthonormal_chain
from .._core.linalg import norm
from .._core.matrix_normal import MatrixNormal
from .._core.rounding import ROUNDING_NOISE
from .._sources.dense.chunked import ChunkedArray
from .._sources.known import KnownSource
from .._sources.protocols import Contractible, Penalty
from .._sources.sparse.nonzeros import SparseSource
from .._tensors.adapters import as_source, in_blocks, is_train
from .._tensors.function import FunctionTensor
from .._tensors.known_input import known_in
from .._tensors.sparse import adopt
from .alignment import take_slices
from .scoring import Comparison

PRIOR_SLICES = 4096  # The prior is fitted to at most this many.
# Both are shares of the slices' size. With them the prior decides only what the entries leave open.
LEAST_NOISE = 1e-6
LEAST_SPREAD = 0.03


class _Basis(NamedTuple):
    """The cores on one side are these orthonormal ones, times `triangle * 2**exponents`."""

    cores: CoreArrays
    triangle: Values
    exponents: np.ndarray

    @classmethod
    def of(cls, cores: CoreArrays) -> "_Basis":
        """Leave out the directions that only roundoff spans."""
        chain, remainder = orthonormal_chain(cores)
        values, exponents = remainder.normalized()
        vectors, sizes, _ = np.linalg.svd(values, full_matrices=False)
        vectors = vectors[:, : max(1, np.count_nonzero(sizes > ROUNDING_NOISE * sizes[0]))]
        chain[-1:] = [core @ vectors for core in chain[-1:]]
        return cls(chain, vectors.T.conj() @ values, np.where(values.any(axis=0), exponents, 0))


class SliceFitter:
    """Serves one core of a train whose factors are orthonormal. Only making it costs the train."""

    def __init__(self, train: StoredTrain, core: int) -> None:
        self._train, self._core = train.frozen(), core
        self._left = _Basis.of(train.cores[:core])
        self._right = _Basis.of([each.T for each in train.cores[:core:-1]])
        self._exponents = np.add.outer(self._left.exponents, self._right.exponents).astype(np.int32)
        right = [each.T for each in self._right.cores[::-1]]
        self._bases = train.with_cores([*self._left.cores, train.cores[core], *right])

    def fold_in(self, case: Comparison) -> tuple[StoredTrain, Labelling]:
        """Return the read-only cores with the new slices, and their labelling."""
        if isinstance(case.tensor, FunctionTensor):
            raise BadTypeError("fold_in needs the new slices' entries, not a FunctionTensor")
        mode = case.train.order[self._core]
        size = case.tensor.shape[other := case.alignment.modes[mode]]
        check_memory("the new slices", 32 * size * self._exponents.size, "fold in fewer at a time")
        slices = self._slices(case)
        left, right = np.linalg.pinv(self._left.triangle), np.linalg.pinv(self._right.triangle)
        cores, factors = list(self._train.cores), list(self._train.factors)
        core = ldexp(left @ slices @ right.T, -self._exponents).transpose(1, 0, 2)
        cores[self._core] = frozen("the new slices", core, value_type(core, self._train))
        factors[self._core] = None
        train = StoredTrain(cores, factors)
        labels, meaning = case.labelling.labels_of(other), case.labelling.meaning_of(other)
        labelling = case.train._labelling.with_labels(mode, len(cores), labels, meaning)
        return train if train.dtype == self._train.dtype else train.frozen(), labelling

    def _slices(self, case: Comparison) -> Values:
        """Return the new (size, left, right) slices in the orthonormal bases."""
        order, tensor = by_core(case.alignment.modes, case.train.order), case.tensor
        indices = list(by_core(case.alignment.indices, case.train.order))
        if case.is_sparse:
            entries = tensor._source
        else:
            if case.absent_is_zero or not case.alignment.covered_slices(case.train.shape):
                with suppress(BadValueError):  # It has unknown entries.
                    source = cast(Contractible, as_source(case.given)).reordered(order)
                    source.norm()
                    return source.contraction()(*self._chains(indices))
            entries = known_in(
                cast(ChunkedArray, in_blocks(np.asarray(tensor))) if is_train(tensor) else tensor
            )
        # Only the slices that the entries touch are taken from the other cores.
        coords, values = entries.listed()
        coords, shape = coords[list(order)], list(by_core(entries.shape, order))
        if not len(values):
            raise BadValueError("the tensor has no entries to fit new slices to")
        for at in set(range(len(order))) - {self._core}:
            used, coords[at] = np.unique(coords[at], return_inverse=True)
            indices[at] = used if (matched := indices[at]) is None else matched[used]
            shape[at] = len(used)
        entries = adopt(coords, values.copy(), shape)._source
        if case.absent_is_zero:
            return entries.contraction()(*self._chains(indices))
        return self._fitted_to_known(entries, indices, case)

    def _chains(self, indices: list[np.ndarray | None]) -> tuple[Chain, Chain]:
        (cores, factors), core = take_slices(self._bases, indices), self._core
        left = Chain.of(Side.LEFT, cores[:core], factors[:core])
        return left, Chain.of(Side.RIGHT, cores[core + 1 :], factors[core + 1 :])

    def _fitted_to_known(
        self, entries: SparseSource, indices: list[np.ndarray | None], case: Comparison
    ) -> Values:
        known, (prior, typical) = KnownSource(entries), self._prior
        if empty := np.count_nonzero(~known.has_entries(self._core)):
            warn(
                f"{empty:,} of the new slices have no known entry, and got the mean of the old ones"
            )
        # `solve_slices` scales each side's rows by the root of their number.
        unit = math.prod(math.sqrt(size) for at, size in enumerate(known.shape) if at != self._core)
        others = (size for at, size in enumerate(self._train.shape) if at != self._core)
        least = LEAST_NOISE * typical / math.prod(map(math.sqrt, others))
        noise = np.maximum(self._noise(entries, indices, case), least)
        level = float(np.median(noise))
        precisions = (unit * level / typical) ** 2 / prior.variances
        means = np.broadcast_to(
            typical / unit * prior.mean, (known.shape[self._core], *precisions.shape)
        )
        penalty = Penalty(prior.down, prior.across, precisions, means[:1], means.copy())
        return unit * known.solve_slices(*self._chains(indices), penalty, 0 * means, level / noise)

    def _noise(
        self, entries: SparseSource, indices: list[np.ndarray | None], case: Comparison
    ) -> Floats:
        """Return each entry's standard deviation as `complete` found it, or else 0."""
        fields, coords = case.train._labelling.noise, entries.listed()[0]
        noise = np.full(entries.nnz, float(bool(fields)))
        for modes, values, _ in fields:
            core = case.train.order.index(modes[0]) if modes else self._core
            own = indices[core]
            noise *= np.median(values) if own is None else values[own[coords[core]]]
        return noise

    @cached_property
    def _prior(self) -> tuple[MatrixNormal, float]:
        """Return the model of the train's own slices over their typical size, and that size."""
        size, core = self._train.shape[self._core], self._core
        own = StoredTrain([self._train.cores[core]], [self._train.factors[core]])
        sample = np.arange(0, size, math.ceil(size / PRIOR_SLICES))
        slices = formed(take_slices(own, [sample])).cores[0].transpose(1, 0, 2)
        slices = self._left.triangle @ ldexp(slices, self._exponents) @ self._right.triangle.T
        typical = norm(slices) / math.sqrt(slices.size) or 1
        prior = MatrixNormal.fit(slices / typical, LEAST_NOISE**2)
        floor = LEAST_SPREAD**2 * (prior.variances.mean() + LEAST_SPREAD**2)
        return prior._replace(variances=prior.variances + floor), typical
