"""Tensors whose entries are computed on demand."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import check_real, check_shape
from .._base.pickling import Reduced, reduce_publicly
from .._base.types import Floats, Shape
from .._numerics.engine import engine
from .._numerics.linalg import multiply
from .fits import FunctionFit
from .operand import Capability, FitMeter, Operand, sine_weights
from .workloads import FunctionWorkload, Workload

EntryFunction: TypeAlias = Callable[[NDArray[np.int64]], ArrayLike]

LARGEST_BATCH = 1 << 16  # entries in one call


class FunctionTensor:
    """A tensor given by a function of its indices. It is never evaluated in full.

    Parameters
    ----------
    function : callable
        Takes an (m, N) array of 0-based indices and returns m real values. m is at most 65,536.
    shape : sequence of N integers

    Examples
    --------
    >>> FunctionTensor(lambda index: 1 / (1 + index.sum(axis=1)), (100,) * 3).shape
    (100, 100, 100)
    """

    def __init__(self, function: EntryFunction, shape: Sequence[int]) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, not {type(function).__name__}")
        self._function = function
        self._shape = check_shape(shape)

    @property
    def function(self) -> EntryFunction:
        return self._function

    @property
    def shape(self) -> Shape:
        return self._shape

    def __reduce__(self) -> Reduced:
        return reduce_publicly(self, self.function, self.shape)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"FunctionTensor({name}, shape={self.shape})"


class FunctionOperand(Operand):
    capabilities = Capability.DRAWN_FIBRES | Capability.ENTRIES_ON_DEMAND
    limitation = (
        "reads every entry, which a FunctionTensor is there to avoid; "
        'use method="sampled" with the default init'
    )
    evaluations: int

    def __init__(self, tensor: FunctionTensor) -> None:
        self.shape = tensor.shape
        self.evaluations = 0
        self._function = tensor.function
        self._batch = min(LARGEST_BATCH, (1 << 20) // len(self.shape))

    def workload(self) -> Workload:
        return FunctionWorkload(self.shape)

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return FunctionFit(self, rng)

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
        values = np.empty(count)
        for first in range(0, count, self._batch):
            positions = np.arange(first, min(count, first + self._batch))
            batch = check_real("the function's result", self._function(indices_at(positions)))
            self.evaluations += len(positions)
            if batch.shape != positions.shape:
                raise ValueError(
                    f"the function must return one value for each row of indices, with the shape "
                    f"{positions.shape}, but it returned the shape {batch.shape}"
                )
            if not (finite := np.isfinite(batch)).all():
                index = tuple(indices_at(positions[~finite][:1])[0].tolist())
                raise ValueError(
                    f"the function returned {batch[~finite][0]} at {index}; it must be finite "
                    "(not NaN or inf) at every index"
                )
            values[first : first + len(batch)] = batch
        return values
