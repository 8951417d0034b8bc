"""How far a train is from a tensor that may have other labels, or unknown entries."""

import math
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._base.checks import check_choice
from .._base.feedback import warn
from .._base.order import by_core
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import Floats
from .._core import factors as factored
from .._core import gauge
from .._core.chain import Canonical
from .._core.factors import StoredTrain
from .._core.linalg import norm
from .._core.scaling import rescaled
from .._sources.dense.chunked import ChunkedArray
from .._sources.fits import Fit
from .._sources.function.callable import FunctionSource
from .._sources.protocols import Contractible
from .._tensors.adapters import as_source, in_blocks, is_train
from .._tensors.coordinates import with_labelling
from .._tensors.function import FunctionTensor
from .._tensors.known_input import check_no_repeats, with_unknown_entries
from .._tensors.residuals import dense_slice_distances, sparse_slice_distances
from .._tensors.sparse import SparseTensor
from .alignment import align, describe_new, take_slices
from .patterns import slice_norms
from .selection import NEW

if TYPE_CHECKING:
    from .train import TensorTrain


class Comparison:
    """A tensor that has been matched with a train, in all modes but `free`."""

    def __init__(
        self, train: "TensorTrain", given: Any, absent: Any, free: int | None = None
    ) -> None:
        if absent is not None:
            check_choice("absent", absent, ["zero", "unknown"])
        is_unknown = absent == "unknown" or (absent is None and train._labelling.is_completed)
        self.train, self.given = train, given
        if is_train(given) or isinstance(given, FunctionTensor):
            self.tensor, self.labelling = with_labelling(given)
        elif is_unknown:
            self.tensor, self.labelling = with_unknown_entries(given)
        else:
            tensor, self.labelling = with_labelling(given)
            self.tensor = in_blocks(tensor)
        self.is_sparse = isinstance(self.tensor, SparseTensor)
        # An array states all that is known, so what it lacks is zero only if the user says so.
        self.absent_is_zero = not is_unknown if self.is_sparse else absent == "zero"
        if self.is_sparse and is_unknown:
            check_no_repeats(self.tensor._source)
        self.alignment = align(
            train._labelling, train._axes, self.labelling, self.tensor.shape, free
        )
        self.matched = self.alignment.matched_slices()
        self._check_scale()
        if new := describe_new(self.alignment, self.labelling):
            is_scored = self.absent_is_zero and free is None
            if not is_scored and not all(map(np.any, self.matched.values())):
                raise BadValueError(
                    f"{new}; so the two share no entry. fold_in fits new slices of one mode"
                )
            warn(
                f"{new}; their entries {'are predicted as zero' if is_scored else 'were left out'}"
            )

    def fit(self) -> float:
        outside = norm(self._outside(0))
        if self.absent_is_zero or not (self.is_sparse or self.matched):
            if not isinstance(self.tensor, ChunkedArray):
                return self._fit_on_all_entries(self.tensor, outside)
            # An array with unknown entries is refused here, and is then compared block by block.
            with suppress(BadValueError):
                return self._fit_on_all_entries(self.given, outside)
        distances, size = self._distances(0)
        return Fit.of(math.hypot(norm(distances), outside), size).value

    def slice_errors(self, mode: int) -> Floats:
        if isinstance(self.tensor, FunctionTensor):
            raise BadTypeError("slice_errors would evaluate a FunctionTensor everywhere; use fit")
        distances, indices = self._distances(mode)[0], self.alignment.indices[mode]
        errors = self._outside(mode)
        if indices is None:
            return np.hypot(errors, distances)
        np.hypot.at(errors, indices[indices != NEW], distances[indices != NEW])
        return errors

    def _fit_on_all_entries(self, tensor: Any, outside: float) -> float:
        fit = _whole_fit(self._matching_train, tensor)
        if not outside:
            return fit
        size = cast(Contractible, as_source(tensor)).norm()
        return Fit.of(math.hypot((1 - fit) * size if size else 0, outside), size).value

    def _check_scale(self) -> None:
        holds_log1p = self.labelling.log1p or getattr(self.tensor, "_holds_log1p", False)
        if self.train.log1p and not holds_log1p:
            warn(
                "the train holds log(1 + x), so the tensor was taken to hold such logarithms too; "
                "if it does not, pass tensor.map(np.log1p), or np.log1p of an array"
            )
        elif self.labelling.log1p and not self.train.log1p:
            warn("the tensor holds log(1 + x), but the train was not made with --log1p")

    @cached_property
    def _matching_train(self) -> "TensorTrain":
        """The train with the tensor's modes and slices."""
        train, (modes, indices) = self.train, self.alignment
        if modes == tuple(sorted(modes)) and all(each is None for each in indices):
            return train
        taken = take_slices(train._balanced, by_core(indices, train.order))
        return train._unlabelled(taken, by_core(modes, train.order))

    def _distances(self, own_mode: int) -> tuple[Floats, float]:
        """Return the error in each of the tensor's slices, and the norm of what was scored."""
        train, tensor, mode = self._matching_train, self.tensor, self.alignment.modes[own_mode]
        scored = {} if self.absent_is_zero else self.matched
        if is_train(tensor):
            tensor = tensor._unlabelled(_only(tensor, scored), tensor.order)
            difference = factored.subtract(train._balanced, train._aligned(tensor, False))
            return slice_norms(
                factored.orthonormal(difference), train._core_of(mode)
            ), tensor.norm()
        if not self.is_sparse:
            return dense_slice_distances(tensor, mode, train._block, scored, self.absent_is_zero)
        norms = (
            slice_norms(train._orthonormal, train._core_of(mode)) if self.absent_is_zero else None
        )
        return sparse_slice_distances(tensor, mode, train.entries, scored, norms)

    def _outside(self, mode: int) -> Floats:
        """Return the norm of each of the train's slices where the tensor's labels do not reach."""
        train, core = self.train, self.train._core_of(mode)
        if not self.absent_is_zero or not (covered := self.alignment.covered_slices(train.shape)):
            return np.zeros(train.shape[mode])
        whole = slice_norms(train._orthonormal, core)
        inside = slice_norms(factored.orthonormal(_only(train, covered)), core)
        return np.sqrt(np.maximum(whole - inside, 0)) * np.sqrt(whole + inside)


def _only(train: "TensorTrain", kept: dict[int, np.ndarray]) -> StoredTrain:
    """Set the slices to zero that are not marked."""
    indices = {mode: np.where(each, np.arange(len(each)), NEW) for mode, each in kept.items()}
    return take_slices(train._balanced, list(map(indices.get, train.order)))


def _whole_fit(train: "TensorTrain", tensor: Any) -> float:
    """Find the fit on all entries of a tensor of the same shape."""
    if is_train(tensor) and (
        any(train.mode_ranks + tensor.mode_ranks) or tensor.order != train.order
    ):
        other = factored.orthonormal(train._aligned(tensor, keeps_kinds=False))
        unit, exponent = gauge.canonical(other.cores, 0)  # It has a norm near 1.
        scaled = train._balanced.with_cores(rescaled(train._balanced.cores, -exponent, 0))
        return Fit.of(factored.distance(scaled, other.with_cores(unit)), gauge.norm(unit)).value
    source = as_source(tensor).reordered(train.order)
    if isinstance(source, FunctionSource) and source.scales:
        cores, factors = factored.orthonormal(train._balanced.with_slices_scaled(source.scales))
    else:
        cores, factors = train._orthonormal
    canonical = Canonical.centred_first(gauge.orthogonalize_as_chain(cores), factors)
    return source.fit_meter()(canonical).value
