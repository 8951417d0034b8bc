"""Turning a table with columns of labels into the coordinates of a sparse tensor."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Set
from typing import Any

import numpy as np

from .._base.checks import NOT_MISSING_DATA, check_real
from .._base.types import Indices, Shape

_MISSING = -1  # the code of a missing label, as in pandas


def encode_columns(
    table: Any, columns: Iterable[Hashable] | None = None, values: Hashable | None = None
) -> tuple[Indices, np.ndarray, Shape, dict[Hashable, np.ndarray]]:
    """One entry for each row of `table`: (N, rows) coordinates, values, the shape and the labels.

    `table` is a pandas frame or a mapping of columns. `columns` names the label columns in mode
    order (default: all but `values`), and `values` the column to sum (default: count the rows).
    """
    names = _label_columns(table, columns, values)
    rows = _count_rows(table, names if values is None else [*names, values])
    coords = np.empty((len(names), rows), np.int32)
    labels = {}
    for mode, name in enumerate(names):
        coords[mode], labels[name] = _encode(table[name])
        if (coords[mode] == _MISSING).any():
            raise ValueError(
                f"column {name!r} has no label in row {coords[mode].argmin()} (from 0); "
                "drop such rows, or give them a label of their own"
            )
    weights = np.ones(rows) if values is None else _check_values(values, table[values])
    return coords, weights, tuple(map(len, labels.values())), labels


def _label_columns(table: Any, columns: Any, values: Hashable | None) -> list[Hashable]:
    if not (isinstance(table, Mapping) or (hasattr(table, "keys") and hasattr(table, "columns"))):
        raise TypeError(
            "table must be a pandas DataFrame or a mapping from names to columns, "
            f"not {type(table).__name__}"
        )
    if not isinstance(values, Hashable):
        raise TypeError(f"values must be the name of a column, not {type(values).__name__}")
    present = list(table.keys())
    if columns is None:
        columns = [name for name in present if name != values]
    if not isinstance(columns, Iterable) or isinstance(columns, str | bytes | set | frozenset):
        raise TypeError(f"columns must be a list of column names in mode order, not {columns!r}")
    names = list(columns)
    for name in names if values is None else [*names, values]:
        if name not in present:
            raise ValueError(f"the table has no column {name!r}; its columns are {present}")
        if names.count(name) > 1 or present.count(name) > 1:
            raise ValueError(f"column {name!r} appears twice; give each column its own name")
    if not names:
        raise ValueError("there are no columns of labels; a tensor needs at least one mode")
    return names


def _count_rows(table: Any, names: list[Hashable]) -> int:
    for name in names:
        column = table[name]
        if not isinstance(column, Collection) or isinstance(column, str | bytes | Set | Mapping):
            raise TypeError(f"column {name!r} must be a sequence, not {type(column).__name__}")
        if (ndim := getattr(column, "ndim", 1)) != 1:
            raise ValueError(f"column {name!r} must have one dimension, not {ndim}")
    lengths = {name: len(table[name]) for name in names}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the columns must be equally long, but their lengths are {lengths}")
    if lengths[names[0]] == 0:
        raise ValueError("the table has no rows, so its modes would have no labels")
    return lengths[names[0]]


def _check_values(name: Hashable, column: Any) -> np.ndarray:
    values = check_real(f"column {name!r}", column)
    if values.ndim != 1:
        raise ValueError(f"column {name!r} must hold one number in each row")
    if not (finite := np.isfinite(values)).all():
        row = finite.argmin()
        raise ValueError(
            f"column {name!r} holds {values[row]} in row {row} (from 0): {NOT_MISSING_DATA}"
        )
    return values


def _encode(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the column's labels, or _MISSING; and those labels."""
    categorical = getattr(column, "array", column)  # what a pandas Series or Index wraps
    if hasattr(categorical, "categories"):
        return categorical.codes, np.array(categorical.categories)
    codes, labels = _factorize(column)
    absent = (
        [_is_missing(label) for label in labels] if labels.dtype == object else labels != labels
    )
    missing = (codes == _MISSING) | np.isin(codes, np.flatnonzero(absent))
    if missing.any():
        return np.where(missing, _MISSING, codes), labels
    try:
        order = np.argsort(labels)
    except TypeError:  # such as numbers mixed with text, which stay in order of appearance
        return codes, labels
    return np.argsort(order)[codes], labels[order]


def _factorize(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the distinct labels, and those labels in any order."""
    if hasattr(column, "factorize"):  # pandas, whose hash tables are much faster on text
        codes, labels = column.factorize()
        return codes, np.array(labels)
    if isinstance(column, np.ndarray) and column.dtype.kind not in "OT":
        labels, codes = np.unique(np.asarray(column), return_inverse=True)
        return np.where(np.ma.getmask(column), _MISSING, codes), labels
    # Not through an array, which would turn 1 and "1", or NaN and "nan", into the same text.
    places: dict[Hashable, int] = {}
    codes = np.array([places.setdefault(label, len(places)) for label in column])
    return codes, _as_array(list(places))


def _as_array(labels: list[Any]) -> np.ndarray:
    """Store the labels in a NumPy type if one holds them all exactly, or else as objects."""
    if len(set(map(type, labels))) == 1 and np.isscalar(labels[0]):
        array = np.array(labels)
        if isinstance(labels[0], np.generic) or array.tolist() == labels:
            return array
    return np.fromiter(labels, object, len(labels))


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA has no truth value
        return True
