"""Tensors whose entries are computed on demand."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import check_real, check_shape, check_weights
from .._base.pickling import Reduced, reduce_publicly
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import Floats, Points, Shape
from .._sources.function.callable import EntryFunction


class FunctionTensor:
    """A tensor given by a function of its indices. Only a small one is evaluated in full.

    Parameters
    ----------
    function : callable
        Takes an (m, N) array of 0-based indices and returns m real or complex values. m is at most
        65,536.
    shape : sequence of N integers
        The size of each mode.
    hints : (m, N) array of integers, optional
        Indices at which the function is known to matter. No search can find a needle on a flat
        background, so name it here.
    weights : sequence of N vectors, optional
        A weight from 0 for each index of each mode, such as those of a quadrature rule. A squared
        error then counts with the product of its weights, in `max_error` and in every fit.

    Examples
    --------
    >>> FunctionTensor(lambda index: 1 / (1 + index.sum(axis=1)), (100,) * 3).shape
    (100, 100, 100)
    """

    def __init__(
        self,
        function: EntryFunction,
        shape: Sequence[int],
        hints: ArrayLike | None = None,
        weights: Iterable[ArrayLike] | None = None,
    ) -> None:
        if not callable(function):
            raise BadTypeError(f"function must be callable, not {type(function).__name__}")
        self._function = function
        self._shape = check_shape(shape)
        self._hints = None if hints is None else _check_hints(hints, self._shape)
        self._weights = None if weights is None else _check_weights(weights, self._shape)

    @property
    def function(self) -> EntryFunction:
        return self._function

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def hints(self) -> Points | None:
        return vars(self).get("_hints")

    @property
    def weights(self) -> tuple[Floats, ...] | None:
        return vars(self).get("_weights")

    def __reduce__(self) -> Reduced:
        optional = [self.hints, self.weights]
        while optional and optional[-1] is None:  # A subclass may not take it.
            optional.pop()
        return reduce_publicly(self, self.function, self.shape, *optional)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"FunctionTensor({name}, shape={self.shape})"


def _check_hints(hints: ArrayLike, shape: Shape) -> Points:
    given = np.asarray(hints)
    if given.size and given.dtype.kind not in "iu":
        raise BadTypeError(f"hints must be integer indices, not {given.dtype}")
    if given.size and (given.ndim > 2 or given.shape[-1:] != (len(shape),)):
        raise BadValueError(f"hints must have the shape (m, {len(shape)}), not {given.shape}")
    points = given.reshape(-1, len(shape)).astype(np.int64)
    if (outside := ((points < 0) | (points >= shape)).any(axis=1)).any():
        raise BadValueError(f"the hint {points[outside][0].tolist()} is outside the shape {shape}")
    points.flags.writeable = False
    return points


def _check_weights(weights: Iterable[ArrayLike], shape: Shape) -> tuple[Floats, ...]:
    vectors = check_weights(weights, shape, "mode")
    for mode, vector in enumerate(vectors):
        if check_real("weights", vector).min() < 0:
            raise BadValueError(
                f"the weights of mode {mode} hold {vector.min():g}, but they weigh squared errors; "
                "pass their absolute values"
            )
        if vector.max() == 0:
            raise BadValueError(f"the weights of mode {mode} are all 0, so no entry would count")
        vector.flags.writeable = False
    return tuple(vectors)
