"""Tensors whose entries are computed on demand."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import check_real, check_shape
from .._base.memory import check_memory
from .._base.pickling import Reduced, reduce_publicly
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import Floats, Shape
from .._core.engine import engine
from .._core.linalg import multiply
from .function_fit import FINAL_PROBES, PROBES, FunctionFit
from .operand import Capability, FitMeter, Operand, OutOfEvaluationsError, sine_weights, unravelled
from .workloads import FunctionWorkload, Workload

EntryFunction: TypeAlias = Callable[[NDArray[np.int64]], ArrayLike]

LARGEST_BATCH = 1 << 16  # entries in one call
CACHED_ENTRIES = 1 << 23  # of about 40 bytes each


class FunctionTensor:
    """A tensor given by a function of its indices. Only a small one is evaluated in full.

    Parameters
    ----------
    function : callable
        Takes an (m, N) array of 0-based indices and returns m real values. m is at most 65,536.
    shape : sequence of N integers
        The size of each mode.
    hints : (m, N) array of integers, optional
        Indices at which the function is known to matter. No search can find a needle on a flat
        background, so name it here.

    Examples
    --------
    >>> FunctionTensor(lambda index: 1 / (1 + index.sum(axis=1)), (100,) * 3).shape
    (100, 100, 100)
    """

    def __init__(
        self, function: EntryFunction, shape: Sequence[int], hints: ArrayLike | None = None
    ) -> None:
        if not callable(function):
            raise BadTypeError(f"function must be callable, not {type(function).__name__}")
        self._function = function
        self._shape = check_shape(shape)
        self._hints = None if hints is None else _check_hints(hints, self._shape)

    @property
    def function(self) -> EntryFunction:
        return self._function

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def hints(self) -> NDArray[np.int64] | None:
        return vars(self).get("_hints")

    def __reduce__(self) -> Reduced:
        hints = () if self.hints is None else (self.hints,)
        return reduce_publicly(self, self.function, self.shape, *hints)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"FunctionTensor({name}, shape={self.shape})"


def _check_hints(hints: ArrayLike, shape: Shape) -> NDArray[np.int64]:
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


class FunctionOperand(Operand):
    capabilities = Capability.DRAWN_FIBRES | Capability.ENTRIES_ON_DEMAND
    limitation = (
        "reads every entry, which a FunctionTensor is there to avoid; "
        'use method="cross" or method="sampled", with the default init'
    )
    evaluations: int

    def __init__(self, tensor: FunctionTensor) -> None:
        self.shape = tensor.shape
        self.evaluations = 0
        self.hints = (
            np.empty((0, len(self.shape)), np.int64) if tensor.hints is None else tensor.hints
        )
        self._function = tensor.function
        self._batch = min(LARGEST_BATCH, (1 << 20) // len(self.shape))
        self._most, self._reserve = math.inf, 0
        self._remembering = RememberingFunction(self)

    @property
    def evaluations_left(self) -> float:  # type: ignore[override]
        return max(0, self._most - self._reserve - self.evaluations)

    def limit_evaluations(self, most: int) -> None:
        self._most, self._reserve = most, max(1, min(FINAL_PROBES, most // 12))

    @contextmanager
    def spending_the_reserve(self) -> Iterator[None]:
        reserve, self._reserve = self._reserve, 0
        try:
            yield
        finally:
            self._reserve = reserve

    def remembering(self) -> "RememberingFunction":
        return self._remembering

    def saved_arrays(self) -> dict[str, np.ndarray]:
        keys, values = self._remembering.cache.contents()
        return {"cached_keys": keys, "cached_values": values} if len(values) else {}

    def restore(self, arrays: Mapping[str, np.ndarray], evaluations: int) -> None:
        self.evaluations += evaluations
        if "cached_values" in arrays:
            self._remembering.cache.restore(arrays["cached_keys"], arrays["cached_values"])
            self._remembering.largest = float(np.abs(arrays["cached_values"]).max())

    def workload(self) -> Workload:
        return FunctionWorkload(self.shape)

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return FunctionFit(self, rng, self._reserve or PROBES)

    def fingerprint(self) -> Floats:
        shares = np.array([(sine_weights(16, mode) + 1) / 2 for mode in range(len(self.shape))])
        return self.entries(np.rint(shares.T * np.subtract(self.shape, 1)).astype(np.int64))

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        size, others = self.shape[sketch.mode], sketch.indices()
        total = np.zeros((size, sketch.unknowns))
        step = max(1, min(self._batch // size, (1 << 20) // sketch.unknowns))
        for first in range(0, len(others), step):
            rows = np.arange(first, min(first + step, len(others)))
            total += multiply(self.fibres(sketch.mode, others[rows]).T, sketch.weighted_rows(rows))
        return total

    def fibres(self, mode: int, others: np.ndarray) -> Floats:
        size = self.shape[mode]
        starts = np.insert(others.astype(np.int64), mode, 0, axis=1)

        def indices_at(positions: np.ndarray) -> NDArray[np.int64]:
            fibre, along = np.divmod(positions, size)
            indices = starts.take(fibre, axis=0)
            indices[:, mode] = along
            return indices

        return self._evaluate(len(others) * size, indices_at).reshape(-1, size)

    def entries(self, indices: NDArray[np.int64]) -> Floats:
        return self._evaluate(len(indices), lambda positions: indices[positions])

    def _evaluate(
        self, count: int, indices_at: Callable[[np.ndarray], NDArray[np.int64]]
    ) -> Floats:
        """Call the function on batches, each a new array that it may keep or write to."""
        if count > self.evaluations_left:
            raise OutOfEvaluationsError
        values = np.empty(count)
        for first in range(0, count, self._batch):
            positions = np.arange(first, min(count, first + self._batch))
            batch = check_real("the function's result", self._function(indices_at(positions)))
            self.evaluations += len(positions)
            if batch.shape != positions.shape:
                raise BadValueError(
                    f"the function must return one value for each row of indices, with the shape "
                    f"{positions.shape}, but it returned the shape {batch.shape}"
                )
            if not (finite := np.isfinite(batch)).all():
                index = tuple(indices_at(positions[~finite][:1])[0].tolist())
                raise BadValueError(
                    f"the function returned {batch[~finite][0]} at {index}; it must be finite "
                    "(not NaN or inf) at every index"
                )
            values[first : first + len(batch)] = batch
        return values


class RememberingFunction(Operand):
    """A function behind a cache."""

    capabilities = Capability.ENTRIES_ON_DEMAND

    def __init__(self, function: FunctionOperand) -> None:
        self.shape, self._function = function.shape, function
        self.largest = 0.0  # of the magnitudes so far
        self.cache = engine.EntryCache(len(self.shape), CACHED_ENTRIES)

    def workload(self) -> Workload:
        return self._function.workload()

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return FunctionFit(self, rng)

    def spending_the_reserve(self) -> AbstractContextManager[None]:
        return self._function.spending_the_reserve()

    def entries(self, indices: NDArray[np.int64]) -> Floats:
        return self.cache.entries(self.evaluate, indices)

    def array(self) -> Floats:
        total = math.prod(self.shape)
        check_memory("the function's entries", 16 * total, "give it more modes, of smaller sizes")
        starts = range(0, total, LARGEST_BATCH)
        spans = (np.arange(start, min(total, start + LARGEST_BATCH)) for start in starts)
        values = [self.entries(unravelled(span, self.shape).T.astype(np.int64)) for span in spans]
        return np.concatenate(values).reshape(self.shape)

    def evaluate(self, indices: NDArray[np.int64]) -> Floats:
        """Call the function, for entries that the cache lacks."""
        values = self._function.entries(indices)
        self.largest = max(self.largest, np.abs(values).max())
        return values
