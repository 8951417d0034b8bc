"""`TensorTrainMatrix`: a train whose every mode is a pair of a row digit and a column digit."""

import math
import numbers
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.checks import check_numbers, check_rng
from .._base.extras import is_instance
from .._base.memory import check_memory
from .._base.pickling import Reduced, reduce_publicly
from .._base.ranks import RankLike
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import as_values, is_complex
from .._base.types import CoreArrays, PathLike, Ranks, Seed, Shape, Values
from .._core import arithmetic, products
from .._core.array_products import ArrayProduct
from .._core.rounding import check_target
from .._core.threads import thread_limit
from .._io.binary.saved import has_format
from .._train import quimb_arrays, storage
from .._train.train import Scalar, TensorTrain, abridged, load_train, plain_train
from .matrix_input import check_factors, matrix_of_digits, train_of_matrix


class TensorTrainMatrix:
    """A matrix stored as a chain of 4-way cores, also called a matrix product operator.

    A row's number is written in digits (i, j, ...), whose bases are the `rows`, and a column's in
    digits (p, q, ...), whose bases are the `columns`. The first digit is the most significant.
    Their entry is ``cores[0][:, i, p, :] @ cores[1][:, j, q, :] @ ...``, so a matrix of rank 1 is
    the Kronecker product of its cores.

    It never changes. ``@`` multiplies it by an array, a train or another such matrix. ``+`` and
    ``-`` take another matrix, and ``*`` and ``/`` a number. SciPy's solvers take it as a
    `LinearOperator`.

    Parameters
    ----------
    cores : iterable of arrays
        Each (left rank, rows, columns, right rank), with rank 1 at both ends. They are copied.

    Examples
    --------
    >>> import numpy as np
    >>> m = TensorTrainMatrix.from_matrix(np.eye(8, k=1), rows=(2, 2, 2), columns=(2, 2, 2))
    >>> m.ranks
    (1, 2, 2, 1)
    >>> (m @ np.arange(1, 9)).round(9)[:7]
    array([2., 3., 4., 5., 6., 7., 8.])
    """

    __array_ufunc__ = None  # NumPy defers to our operators
    _train: TensorTrain
    _rows: Shape

    def __init__(self, cores: Iterable[ArrayLike]) -> None:
        if not isinstance(cores, Iterable) or isinstance(cores, str | bytes | TensorTrain):
            raise BadTypeError(f"cores must be a list of 4-way arrays, not {type(cores).__name__}")
        arrays = [check_numbers(f"core {mode}", core) for mode, core in enumerate(cores)]
        for mode, core in enumerate(arrays):
            if core.ndim != 4 or core.size == 0:
                raise BadValueError(
                    f"core {mode} has shape {core.shape}, but a matrix's core is (left rank, rows, "
                    "columns, right rank), each at least 1; for a whole matrix, use from_matrix"
                )
        self._train = TensorTrain(core.reshape(len(core), -1, core.shape[3]) for core in arrays)
        self._rows = tuple(core.shape[1] for core in arrays)

    @classmethod
    def from_matrix(
        cls,
        w: Any,
        rows: Sequence[int],
        columns: Sequence[int],
        rank: RankLike | None = None,
        *,
        max_error: float | None = None,
        rng: Seed = None,
    ) -> "TensorTrainMatrix":
        """Compress a matrix. If `max_error` is not reached, there is a warning.

        Parameters
        ----------
        w : array or sparse matrix
            A sparse one, such as SciPy's, is never made dense.
        rows, columns : sequence of int
            A factor of the number of rows, and one of the number of columns, for each core.
        rank : int or sequence of int, optional
            The ranks, in any form that `decompose` takes. With `max_error` they are caps.
        max_error : float, optional
            The relative Frobenius error to stay within. Without a `rank`, the default is 1e-12.
        rng : int, numpy.random.Generator or SeedSequence, optional
            The same `rng` and thread count give the same bits.
        """
        rows, columns = check_factors(rows, columns)
        return matrix_of(train_of_matrix(w, rows, columns, rank, max_error, check_rng(rng)), rows)

    @classmethod
    def from_quimb(cls, operator: Any) -> "TensorTrainMatrix":
        """Copy a `MatrixProductOperator` of quimb that has open boundaries."""
        return cls(quimb_arrays.from_quimb(operator, quimb_arrays.OPERATOR))

    @property
    def cores(self) -> CoreArrays:
        """A new list of the read-only cores, each (left rank, rows, columns, right rank)."""
        pairs = zip(self._train.cores, self._rows, strict=True)
        return [core.reshape(len(core), rows, -1, core.shape[2]) for core, rows in pairs]

    @property
    def rows(self) -> Shape:
        """Each core's factor of the number of rows. It is the shape of ``m @ train``."""
        return self._rows

    @cached_property
    def columns(self) -> Shape:
        """Each core's factor of the number of columns. It is the shape of the trains it takes."""
        return tuple(core.shape[2] for core in self.cores)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return math.prod(self.rows), math.prod(self.columns)

    @property
    def ranks(self) -> Ranks:
        """The N+1 ranks, with 1 at both ends."""
        return self._train.ranks

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return self._train.dtype

    @property
    def parameters(self) -> int:
        """How many numbers are stored."""
        return self._train.parameters

    @cached_property
    def T(self) -> "TensorTrainMatrix":
        """The transpose, which is not conjugated."""
        return TensorTrainMatrix(core.swapaxes(1, 2) for core in self.cores)

    def conj(self) -> "TensorTrainMatrix":
        """The complex conjugate."""
        return matrix_of(self._train.conj(), self.rows) if is_complex(self) else self

    def norm(self) -> float:
        """The Frobenius norm."""
        return self._train.norm()

    def round(
        self,
        rank: RankLike | None = None,
        *,
        max_error: float | None = None,
        max_parameters: int | None = None,
    ) -> "TensorTrainMatrix":
        """A close matrix of lower ranks. The arguments are those of `TensorTrain.round`."""
        rounded = self._train.round(rank, max_error=max_error, max_parameters=max_parameters)
        return matrix_of(rounded, self.rows)

    @thread_limit(None)
    def apply(
        self,
        train: TensorTrain,
        rank: RankLike | None = None,
        *,
        max_error: float | None = None,
        rng: Seed = None,
    ) -> TensorTrain:
        """The rounded ``self @ train``, without forming it. See `TensorTrain.multiply`."""
        if not isinstance(train, TensorTrain):
            raise BadTypeError(f"apply needs a TensorTrain, not {type(train).__name__}; use @")
        cores, target = self._operand(train), check_target(rank, max_error, self.rows)
        train._warn_of_weights("apply")
        return plain_train(products.apply(self.cores, cores, *target, check_rng(rng)).cores)

    def matvec(self, x: ArrayLike) -> Values:
        """``self @ x`` for an array, under the name that SciPy calls."""
        array = _check_array(x)
        if array.ndim == 0 or array.shape[max(0, array.ndim - 2)] != self.shape[1]:
            raise BadValueError(
                f"cannot multiply a matrix of shape {self.shape} by an array of shape {array.shape}"
            )
        if array.ndim <= 2:
            product = self._array_product(as_values(array[:, None] if array.ndim == 1 else array))
            return product[:, 0] if array.ndim == 1 else product
        stack = np.moveaxis(array, -2, 0)  # As in NumPy, it is a stack of matrices.
        product = self.matvec(stack.reshape(len(stack), math.prod(stack.shape[1:])))
        return np.moveaxis(product.reshape(len(product), *stack.shape[1:]), 0, -2)

    def rmatvec(self, x: ArrayLike) -> Values:
        """``self.conj().T @ x`` for an array, under the name that SciPy calls."""
        return self.T.matvec(np.conj(x)).conj() if is_complex(self) else self.T.matvec(x)

    matmat, rmatmat = matvec, rmatvec

    def to_dense(self) -> Values:
        """The whole matrix as an array. One that cannot fit in memory is refused at once."""
        size = 2 * self.dtype.itemsize * math.prod(self.shape)
        check_memory("the dense matrix and its copy", size, "multiply by the matrix as it is")
        return matrix_of_digits(self._train.to_dense(), self.rows, self.columns)

    def to_quimb(self) -> Any:
        """A copy as a `MatrixProductOperator` of quimb, whose upper indices are the rows."""
        return quimb_arrays.to_quimb(self.cores)

    @thread_limit(None)
    def save(self, path: PathLike, *, dtype: DTypeLike = "float64") -> None:
        """Write an .npz archive, as `TensorTrain.save` does. `ttals.load` reads it back."""
        storage.save_matrix(path, self._train._in_precision(dtype).cores, self.rows)

    @overload
    def __matmul__(self, other: "TensorTrainMatrix") -> "TensorTrainMatrix": ...
    @overload
    def __matmul__(self, other: TensorTrain) -> TensorTrain: ...
    @overload
    def __matmul__(self, other: ArrayLike) -> Values: ...
    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, TensorTrain):
            column = [core[:, :, None] for core in self._operand(other)]
            return plain_train(arithmetic.compose(self.cores, column))
        if not isinstance(other, TensorTrainMatrix):
            return self.matvec(other)
        if self.columns != other.rows:
            raise BadValueError(f"cannot multiply {self._described()} by {other._described()}")
        return matrix_of(plain_train(arithmetic.compose(self.cores, other.cores)), self.rows)

    def __rmatmul__(self, other: Any) -> Any:
        if isinstance(other, TensorTrain):
            return self.T @ other
        array = _check_array(other)
        if array.shape[-1:] != self.shape[:1]:
            raise BadValueError(
                f"cannot multiply an array of shape {array.shape} by a matrix of shape {self.shape}"
            )
        product = self.T.matvec(array.reshape(-1, self.shape[0]).T)
        return product.T.reshape(*array.shape[:-1], self.shape[1])

    def __add__(self, other: "TensorTrainMatrix") -> "TensorTrainMatrix":
        if isinstance(other, int) and other == 0:  # The built-in sum() starts from it.
            return self
        if not isinstance(other, TensorTrainMatrix):
            raise BadTypeError(
                f"only another train matrix can be added or subtracted, not {type(other).__name__}"
            )
        if (self.rows, self.columns) != (other.rows, other.columns):
            raise BadValueError(f"cannot add {self._described()} and {other._described()}")
        return matrix_of(self._train + other._train, self.rows)

    def __mul__(self, number: Scalar) -> "TensorTrainMatrix":
        return matrix_of(self._train * _check_scalar(number), self.rows)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, number: Scalar) -> "TensorTrainMatrix":
        return matrix_of(self._train / _check_scalar(number), self.rows)

    def __neg__(self) -> "TensorTrainMatrix":
        return self * -1

    def __sub__(self, other: "TensorTrainMatrix") -> "TensorTrainMatrix":
        return self + -other

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise BadValueError("a train matrix holds no array to share; leave out copy=False")
        return np.asarray(self.to_dense(), dtype=dtype)

    def __reduce__(self) -> Reduced:
        return reduce_publicly(self, self.cores)

    def __repr__(self) -> str:
        return (
            f"<TensorTrainMatrix of rows {abridged(self.rows)}, columns {abridged(self.columns)}, "
            f"ranks {abridged(self.ranks)}, {self.parameters:,} parameters"
            f"{', complex' * is_complex(self)}>"
        )

    @cached_property
    def _array_product(self) -> ArrayProduct:
        return ArrayProduct(self.cores)

    def _operand(self, train: TensorTrain) -> CoreArrays:
        if train.shape != self.columns:
            is_reshapable = math.prod(train.shape) == self.shape[1]
            raise BadValueError(
                f"cannot multiply {self._described()} by a train of shape {train.shape}"
                + "; reshape the train to the columns" * is_reshapable
            )
        train._warn_of_log1p()
        return train._plain_cores()

    def _described(self) -> str:
        return f"a matrix of shape {self.shape} (rows {self.rows}, columns {self.columns})"


def matrix_of(train: TensorTrain, rows: Shape) -> TensorTrainMatrix:
    """Make a matrix of a train that has plain cores in its own order."""
    matrix = object.__new__(TensorTrainMatrix)
    matrix._train, matrix._rows = train, rows
    return matrix


def load(path: PathLike) -> Any:
    """Read the `TensorTrain` or `TensorTrainMatrix` that `save` wrote. It never unpickles."""
    if not has_format(path, storage.MATRIX_FORMAT):
        return load_train(path)
    return storage.load_matrix(path, TensorTrainMatrix)


def _check_array(operand: Any) -> np.ndarray:
    if is_instance(operand, "scipy.sparse", "sparray", "spmatrix"):
        raise BadTypeError("the product with a sparse matrix is dense; pass its toarray()")
    return check_numbers("the operand", operand)


def _check_scalar(number: Any) -> Scalar:
    is_scalar_array = isinstance(number, np.ndarray) and number.ndim == 0
    if not (isinstance(number, numbers.Complex) or is_scalar_array):
        kind = type(number).__name__
        raise BadTypeError(f"* and / scale a matrix by a number, not by {kind}; use @ for products")
    return number
