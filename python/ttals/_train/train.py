"""The public face of a tensor train. The algorithms are in the modules beside this one."""

import math
import numbers
from collections.abc import Iterable, Sequence
from functools import cached_property
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._base.checks import check_integer, check_mode, check_tolerance
from .._base.memory import check_memory
from .._base.pickling import Reduced, reduce_publicly
from .._base.ranks import RankLike, check_ranks, parameter_count
from .._base.types import Cores, Floats, PathLike, Ranks, Seed, Shape
from .._numerics.threads import thread_limit
from .._tensors.adapters import as_operand
from .._tensors.slices import Slices
from . import arithmetic, gauge, indexing, storage
from .as_tensor import TrainOperand
from .cores import check_cores, ranks_of, shape_of
from .evaluation import Evaluator
from .plots import Axes, plot_patterns
from .rounding import round_cores

Scalar: TypeAlias = float | np.floating | np.integer
Index: TypeAlias = int | np.integer | slice | EllipsisType

_ROUNDING_NOISE = 1e-12


class TensorTrain:
    """A tensor stored as a chain of 3-way cores.

    Entry ``(i, j, ...)`` is the matrix product ``cores[0][:, i, :] @ cores[1][:, j, :] @ ...``.
    A train never changes. ``+``, ``-`` and ``*`` act elementwise with a train or a number, ``/``
    with a number, and indexing takes integers and slices; none of them builds the dense tensor.

    Parameters
    ----------
    cores : iterable of arrays
        Each (left rank, size, right rank), with rank 1 at both ends of the train, as in TensorLy
        and teneva. They are copied as float64.
    """

    __array_ufunc__ = None  # NumPy's scalars defer to our operators, and ufuncs do not densify
    __iter__ = None  # or code that expects a list of cores would silently get slices

    def __init__(self, cores: "Iterable[ArrayLike] | TensorTrain") -> None:
        self._cores: Cores = check_cores(cores.cores if isinstance(cores, TensorTrain) else cores)

    @property
    def cores(self) -> Cores:
        """A new list of the read-only cores, each (left rank, size, right rank)."""
        return list(self._cores)

    @property
    def shape(self) -> Shape:
        """The sizes of the N modes."""
        return shape_of(self._cores)

    @property
    def ranks(self) -> Ranks:
        """The N+1 ranks, with 1 at both ends."""
        return ranks_of(self._cores)

    @property
    def parameters(self) -> int:
        """How many numbers the cores hold."""
        return parameter_count(self.ranks, self.shape)

    @property
    def compression_ratio(self) -> float:
        """Entries of the dense tensor, zeros included, for each parameter."""
        try:
            return math.prod(self.shape) / self.parameters
        except OverflowError:
            return math.inf

    def entries(self, indices: ArrayLike, *, threads: int | None = None) -> Floats:
        """The m values at `indices`, an (m, N) array of integers that count from 0."""
        with thread_limit(threads):
            return self._evaluator(indices)

    def sample(
        self, count: int, *, rng: Seed = None, threads: int | None = None
    ) -> NDArray[np.int64]:
        """Draw (count, N) indices, with replacement, in proportion to their entries' squares."""
        with thread_limit(threads):
            return indexing.sample_entries(self.cores, count, rng)

    def to_dense(self) -> Floats:
        """The whole tensor as an array. One that cannot fit in memory is refused at once."""
        return indexing.to_dense(self._cores)

    @thread_limit(None)
    def norm(self) -> float:
        """The Frobenius norm."""
        return gauge.norm(self._cores)

    @thread_limit(None)
    def fit(self, tensor: Any) -> float:
        """``1 - |tensor - train| / |tensor|``, for a tensor of any kind that `decompose` takes."""
        operand = as_operand(tensor)
        if operand.shape != self.shape:
            raise ValueError(
                f"the train has the shape {self.shape}, but the tensor {operand.shape}"
            )
        return operand.fit_meter(np.random.default_rng(0))(gauge.centred_on_first(self.cores)).value

    def dot(self, other: "TensorTrain") -> float:
        """The inner product with a train of the same shape."""
        if not isinstance(other, TensorTrain):
            raise TypeError(f"dot needs another TensorTrain, not {type(other).__name__}")
        return arithmetic.dot(self._cores, other._cores)

    def sum(
        self, modes: int | Iterable[int] | None = None, weights: Iterable[ArrayLike] | None = None
    ) -> "TensorTrain | float":
        """Sum over `modes` (default: all), giving a train of the other modes or else a number.

        `weights` holds a vector for each summed mode, in their order. With those of a quadrature
        rule, the sum is an integral.
        """
        return _train_or_number(indexing.sum_modes(self._cores, modes, weights))

    @thread_limit(None)
    def round(
        self, rank: RankLike | None = None, *, max_error: float | None = None
    ) -> "TensorTrain":
        """A close train of lower ranks. With no arguments, only redundant rank is removed.

        Parameters
        ----------
        rank : int or sequence of int, optional
            The highest ranks to keep, in any form that `decompose` takes.
        max_error : float, optional
            The relative Frobenius error to stay within, as far as `rank` allows.
        """
        ranks = None if rank is None else check_ranks(rank, self.shape)
        if max_error is not None:
            max_error = check_tolerance("max_error", max_error)
        elif rank is None:
            max_error = _ROUNDING_NOISE
        return TensorTrain(round_cores(self._cores, ranks, max_error))

    @thread_limit(None)
    def orthogonalize(self, mode: int) -> "TensorTrain":
        """The same tensor with left-orthonormal cores before `mode` and right-orthonormal after.

        Core `mode` then has the norm of the train. Ranks that the shape cannot use shrink.
        """
        return TensorTrain(gauge.orthogonalize(self._cores, check_mode(mode, len(self._cores))))

    @thread_limit(None)
    def plot(
        self, mode: int, *, labels: ArrayLike | None = None, count: int = 3, ax: Axes = None
    ) -> Axes:
        """Draw a mode's leading patterns: the left singular vectors of its unfolding.

        Parameters
        ----------
        mode : int
        labels : sequence, optional
            A number, date or name for each index of the mode.
        count : int
            The most patterns to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        mode = check_mode(mode, len(self._cores))
        patterns, shares = gauge.leading_patterns(
            self._cores, mode, check_integer("count", count, 1)
        )
        return plot_patterns(patterns, shares, mode, labels, ax)

    def save(self, path: PathLike) -> None:
        """Write an .npz archive to exactly `path`, atomically. `ttals.load` reads it back."""
        storage.save(path, self._cores)

    def __getitem__(self, key: Index | tuple[Index, ...]) -> "TensorTrain | float":
        return _train_or_number(indexing.select(self._cores, key))

    def __add__(self, other: "TensorTrain | Scalar") -> "TensorTrain":
        if isinstance(other, TensorTrain):
            return TensorTrain(arithmetic.add(self._cores, other._cores))
        if (number := _as_number(other)) is None:
            return NotImplemented
        # The built-in sum() starts from 0, which should not cost a rank.
        return self + TensorTrain(arithmetic.constant(number, self.shape)) if number else self

    def __mul__(self, other: "TensorTrain | Scalar") -> "TensorTrain":
        if isinstance(other, TensorTrain):
            return TensorTrain(arithmetic.multiply(self._cores, other._cores))
        if (number := _as_number(other)) is None:
            return NotImplemented
        return TensorTrain(arithmetic.multiply_by(self._cores, number))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "TensorTrain":
        return self * -1

    def __sub__(self, other: "TensorTrain | Scalar") -> "TensorTrain":
        term = other if isinstance(other, TensorTrain) else _as_number(other)
        return NotImplemented if term is None else self + -term

    def __rsub__(self, other: Scalar) -> "TensorTrain":
        return (-self).__add__(other)

    def __truediv__(self, other: Scalar) -> "TensorTrain":
        if (number := _as_number(other)) is None:
            return NotImplemented
        return TensorTrain(arithmetic.divide_by(self._cores, number))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a train holds no dense array to share; leave out copy=False")
        return np.asarray(self.to_dense(), dtype=dtype)

    def __reduce__(self) -> Reduced:
        return reduce_publicly(self, self.cores)

    def __repr__(self) -> str:
        return (
            f"<TensorTrain of shape {_abridged(self.shape)}, ranks {_abridged(self.ranks)}, "
            f"{self.parameters:,} parameters>"
        )

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._cores)

    def _as_operand(self) -> TrainOperand:
        return TrainOperand(self._cores, self.entries)


def padded_train(cores: Cores, slices: Slices) -> TensorTrain:
    """Make a train that is zero outside these slices, without a pass over the zeros."""
    train = TensorTrain(cores)
    if slices.kept:
        check_padded(train.ranks, slices.shape)
    train._cores = [slices.padded(core, mode, 1) for mode, core in enumerate(train.cores)]
    for core in train._cores:
        core.flags.writeable = False
    return train


def check_padded(ranks: Ranks, shape: Shape) -> None:
    size = 8 * parameter_count(ranks, shape)
    check_memory(
        f"cores of rank {max(ranks)}", size, "lower the rank, or number the indices from 0"
    )


def load(path: PathLike) -> TensorTrain:
    """Read the train that `TensorTrain.save` wrote to `path`. Nothing is ever unpickled."""
    return TensorTrain(storage.load(path))


def _train_or_number(result: Cores | float) -> TensorTrain | float:
    return TensorTrain(result) if isinstance(result, list) else result


def _as_number(value: object) -> float | None:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, np.ndarray):
        raise TypeError("a train cannot be combined with an array; call its to_dense() first")
    if not isinstance(value, numbers.Real):
        return None
    if not math.isfinite(value):
        raise ValueError(f"a train can only be combined with a finite number, not {value}")
    return float(value)


def _abridged(sizes: Sequence[int]) -> str:
    if len(sizes) <= 10:
        return str(sizes)
    return f"({sizes[0]}, {sizes[1]}, {sizes[2]}, ... {len(sizes) - 4} more ..., {sizes[-1]})"
