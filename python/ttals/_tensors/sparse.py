"""The public sparse tensor."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import MAX_MODE_SIZE, NOT_MISSING_DATA, check_numbers, check_real, check_shape
from .._base.labelling import Labelling, LabelsLike, check_label_counts, check_labelling
from .._base.labelling_json import LabelledInPickles
from .._base.memory import check_dense
from .._base.pickling import Reduced, reduce_publicly
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import as_values
from .._base.types import Indices, Shape, Values
from .._sources.sparse.indexed import IndexedPart, IndexedSource
from .._sources.sparse.nonzeros import SparseSource
from .columns import encode_columns


class SparseTensor(LabelledInPickles):
    """A tensor given by its nonzero entries. It cannot be changed once made.

    Parameters
    ----------
    coords : (N, nnz) array of integers
        0-based indices, one row for each mode. Repeated entries add up, and absent ones are zero.
    values : (nnz,) array of real or complex numbers
        The value at each column of `coords`.
    shape : sequence of N integers, optional
        By default, each mode's number of labels, or else one more than its largest index.
    names : sequence of str and None, optional
        A name for each mode.
    labels : sequence, or mapping from names, optional
        For each mode, a distinct label for each index, or None.

    Examples
    --------
    >>> SparseTensor([[0, 1, 1], [2, 0, 0]], [1.0, 2.0, 3.0]).to_dense()
    array([[0., 0., 1.],
           [5., 0., 0.]])
    """

    _holds_log1p = False  # It came from `map(np.log1p)`, so it suits a train of logarithms.

    def __init__(
        self,
        coords: ArrayLike,
        values: ArrayLike,
        shape: Sequence[int] | None = None,
        *,
        names: Sequence[str | None] | None = None,
        labels: LabelsLike | None = None,
    ) -> None:
        indices, numbers, sizes = checked_entries(coords, values, shape)
        labelling = check_labelling(names, labels, len(sizes))
        if shape is None and labelling.labels:
            pairs = zip(sizes, labelling.labels, strict=True)
            sizes = tuple(size if each is None else max(size, len(each)) for size, each in pairs)
        self._labelling = check_label_counts(labelling, sizes)
        self._source = _canonical_source(indices, numbers, sizes)

    @classmethod
    def from_columns(
        cls, table: Any, columns: Sequence[Any] | None = None, *, values: Any = None
    ) -> tuple["SparseTensor", dict[Any, np.ndarray]]:
        """Count a table's rows, or sum one of its columns, by the labels in the others.

        Parameters
        ----------
        table : pandas or polars DataFrame, Arrow table, or a mapping from names to columns
            A row for each event or measurement.
        columns : sequence of names, optional
            The label columns, one for each mode. By default, all but `values`.
        values : name, optional
            The column to sum. By default each row counts as 1.

        Returns
        -------
        tensor : SparseTensor
            With the columns' `names` and `labels`.
        labels : dict
            For each label column, in the modes' order, the label of each index.
        """
        coords, numbers, shape, labels, meanings = encode_columns(table, columns, values)
        tensor = cls(coords, numbers, shape)
        tensor._labelling = Labelling.of(labels, labels.values(), meanings)
        if values is None:  # counting rows is what was asked for
            tensor._source.repeats = 0
        return tensor, labels

    @property
    def coords(self) -> Indices:
        """(N, nnz) indices, read-only, in lexicographic order and without repeats."""
        return self._source.listed()[0]

    @property
    def values(self) -> Values:
        """(nnz,) values, read-only."""
        return self._source.listed()[1]

    @property
    def shape(self) -> Shape:
        """The sizes of the N modes."""
        return self._source.shape

    @property
    def nnz(self) -> int:
        """The number of stored entries, which includes any that were given as zero."""
        return self._source.nnz

    def norm(self) -> float:
        """The Frobenius norm."""
        return self._source.norm()

    def to_dense(self) -> Values:
        """The whole tensor as an array."""
        check_dense(
            self.shape,
            self._source.dtype.itemsize,
            "ttals.decompose takes the SparseTensor as it is",
        )
        return self._source.array()

    def map(self, function: Callable[[Values], ArrayLike]) -> "SparseTensor":
        """A tensor with `function`, such as `np.log1p`, applied to the array of stored values.

        Absent entries stay zero.
        """
        values = check_numbers("the function's result", function(self.values))
        if values.shape != self.values.shape:
            raise BadValueError(
                f"the function must return one value for each of the {self.nnz} entries, "
                f"not an array of shape {values.shape}"
            )
        # A ufunc's result is ours alone. Any other function may have kept its result.
        owned = as_values(values, copy=not isinstance(function, np.ufunc))
        result = derived(self, owned, self.shape, self._labelling.for_other_values())
        result._holds_log1p = function is np.log1p
        return result

    def __reduce__(self) -> Reduced:
        return self._with_labels(reduce_publicly(self, self.coords, self.values, self.shape))

    def __repr__(self) -> str:
        names = f", names={self.names}" if self.names else ""
        return f"SparseTensor(shape={self.shape}, nnz={self.nnz}{names})"


def adopt(coords: Indices, values: Values, shape: Sequence[int]) -> SparseTensor:
    """Make a tensor of arrays which nobody else will change, without a copy."""
    return tensor_of(_canonical_source(coords, values, check_shape(shape)))


def derived(
    tensor: SparseTensor, values: Values, shape: Sequence[int], labelling: Labelling
) -> SparseTensor:
    """Make a tensor with the same positions, and the same record of how they came."""
    result = adopt(tensor.coords, values, shape)
    result._source.repeats = tensor._source.repeats
    return relabelled(result, labelling)


def tensor_of(source: SparseSource) -> SparseTensor:
    tensor = object.__new__(SparseTensor)
    tensor._source = source
    return tensor


def relabelled(tensor: SparseTensor, labelling: Labelling) -> SparseTensor:
    result = tensor_of(tensor._source)
    result._labelling = labelling
    return result


def has_stored_indexes(tensor: SparseTensor) -> bool:
    return isinstance(tensor._source, IndexedSource | IndexedPart)


def checked_entries(
    coords: ArrayLike, values: ArrayLike, shape: Sequence[int] | None
) -> tuple[Indices, Values, Shape]:
    """Copy entries into the engine's types, with their indices checked, and find their shape."""
    numbers = as_values(check_numbers("values", values), copy=True)
    if numbers.ndim != 1:
        raise BadValueError(f"values must have the shape (nnz,), not {numbers.shape}")
    indices, sizes = _check_coords(coords, len(numbers), shape)
    return indices, numbers, sizes


def _canonical_source(coords: Indices, values: Values, shape: Shape) -> SparseSource:
    source = SparseSource(coords, values, shape)
    entries = source.surveyed
    if not entries.in_bounds:
        _check_bounds(coords, shape)
    if not entries.finite:
        at = np.argmin(np.isfinite(values))
        index = tuple(coords[:, at].tolist())
        raise BadValueError(f"the value at {index} is {values[at]}: {NOT_MISSING_DATA}")
    if not entries.canonical:
        source = _canonical_source(*entries.canonicalize(), shape)
        source.repeats = len(values) - source.nnz
    return source


def _check_coords(coords: Any, count: int, shape: Sequence[int] | None) -> tuple[Indices, Shape]:
    given = check_real("coords", coords)
    sizes = None if shape is None else check_shape(shape)
    if given.size == 0 and count == 0:
        if sizes is None:
            raise BadValueError("a tensor with no entries needs shape=")
        return np.empty((len(sizes), 0), np.int32), sizes
    if given.ndim != 2 or given.shape[1] != count:
        hint = "; pass coords.T" if given.ndim == 2 and len(given) == count else ""
        raise BadValueError(
            f"coords must have the shape (N, {count}), with a row for each mode and a column for "
            f"each value, not {given.shape}{hint}"
        )
    if given.dtype.kind == "b":
        raise BadTypeError("coords must be integers, not booleans; np.nonzero(mask) gives indices")
    if given.dtype.kind == "f" and not (np.isfinite(given) & (given == np.floor(given))).all():
        raise BadValueError("coords must be whole numbers")
    if sizes is not None and len(sizes) != len(given):
        raise BadValueError(f"shape has {len(sizes)} modes, but coords has {len(given)} rows")
    tight = _check_bounds(given, sizes)
    return given.astype(np.int32, order="C"), sizes or check_shape(tight)


def _check_bounds(coords: np.ndarray, shape: Shape | None) -> list[int]:
    """Return the smallest shape that holds the indices."""
    tight = [int(largest) + 1 for largest in coords.max(axis=1)]
    for mode, (smallest, size) in enumerate(zip(coords.min(axis=1), tight, strict=True)):
        if smallest < 0:
            raise BadValueError(
                f"mode {mode} has the negative index {smallest}; indices start at 0"
            )
        if shape is not None and size > shape[mode]:
            raise BadValueError(
                f"mode {mode} has the index {size - 1}, but its size is {shape[mode]}; "
                "indices start at 0"
            )
        if size > MAX_MODE_SIZE:
            raise BadValueError(
                f"mode {mode} has the index {size - 1}, past the limit of {MAX_MODE_SIZE:,} on a "
                "mode's size; number the labels from 0, as SparseTensor.from_columns does"
            )
    return tight
