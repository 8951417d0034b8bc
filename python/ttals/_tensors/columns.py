"""Turning a table with columns of labels into the coordinates of a sparse tensor."""

import json
import uuid
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Set
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import NOT_MISSING_DATA, check_numbers
from .._base.extras import import_extra, is_instance
from .._base.labels import Meaning, is_missing
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import Indices, Shape

MISSING = -1  # the code of a missing label, as in pandas


class CodedColumn(NamedTuple):
    codes: np.ndarray  # Each row's place among the labels, or MISSING.
    labels: np.ndarray  # They are distinct, and none is missing.
    is_ordered: bool  # Their order is their own, and counts.
    meaning: Meaning


def encode_columns(
    table: Any, columns: Iterable[Hashable] | None = None, values: Hashable | None = None
) -> tuple[Indices, np.ndarray, Shape, dict[Hashable, np.ndarray], list[Meaning]]:
    """Return (N, rows) coordinates, each row's value, the shape, the labels and their meanings.

    `table` is a data frame or a mapping of columns. `columns` names the label columns in mode
    order (default: all but `values`), and `values` the column to sum (default: count the rows).
    """
    table = as_mapping(table)
    names = _label_columns(list(table.keys()), columns, values)
    table = take_columns(table, names if values is None else [*names, values])
    if (rows := len(table[names[0]])) == 0:
        raise BadValueError("the table has no rows, so its modes would have no labels")
    coords, labels, meanings = np.empty((len(names), rows), np.int32), {}, []
    for mode, name in enumerate(names):
        codes, found, is_ordered, meaning = coded_column(name, table[name])
        if (missing := codes == MISSING).any():
            raise BadValueError(
                f"column {name!r} has no label in row {missing.argmax()} (from 0); "
                "drop such rows, or give them a label of their own"
            )
        labels[name], indices = order_labels(found, is_ordered)
        coords[mode] = indices[codes]
        meanings.append(meaning)
    weights = np.ones(rows) if values is None else _check_values(values, table[values])
    return coords, weights, tuple(map(len, labels.values())), labels, meanings


def as_mapping(table: Any) -> Any:
    """Return a pandas frame or a mapping as it is, and wrap any frame that Narwhals knows."""
    if isinstance(table, Mapping) or (hasattr(table, "keys") and hasattr(table, "columns")):
        return table
    frame = None
    if any(hasattr(table, name) for name in ("collect_schema", "columns", "schema")):
        narwhals = import_extra("narwhals.stable.v2", "tables", "taking this kind of table")
        frame = narwhals.from_native(table, pass_through=True)
        if frame is table and hasattr(table, "__arrow_c_stream__"):
            frame = narwhals.from_native(import_arrow().table(table))
    if frame is None or frame is table:
        raise BadTypeError(
            "table must be an Arrow table, a pandas or polars DataFrame or a mapping from names to "
            f"columns, not {type(table).__name__}"
        )
    return _Frame(frame)


class _Frame(NamedTuple):
    frame: Any  # of Narwhals, which may be lazy

    def keys(self) -> list[str]:
        return self.frame.collect_schema().names()


def take_columns(table: Any, names: list[Any]) -> dict[Hashable, Any]:
    """Take some columns of what `as_mapping` returned, and check that they are equally long."""
    if isinstance(table, _Frame):
        import_arrow()
        chosen = table.frame.select(list(dict.fromkeys(names))).lazy().collect()
        table = {name: chosen.get_column(name).to_arrow() for name in names}
    columns = {name: _as_column(table[name]) for name in names}
    _check_lengths(columns)
    return columns


def import_arrow() -> Any:
    import_extra("pyarrow.compute", "tables", "reading and writing tables")
    return import_extra("pyarrow", "tables", "reading and writing tables")


def _as_column(column: Any) -> Any:
    """Bring every kind of Arrow column into one, and leave the others."""
    is_arrow = hasattr(column, "__arrow_c_stream__") or hasattr(column, "__arrow_c_array__")
    if not is_arrow or hasattr(column, "factorize"):
        return column
    arrow = import_arrow()
    chunks = arrow.chunked_array([column] if isinstance(column, arrow.Array) else column)
    return without_views(chunks).combine_chunks()


def without_views(column: Any) -> Any:
    """Cast Arrow's views of text and bytes, which few of its functions take."""
    arrow, kind = import_arrow(), column.type
    plain = {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}
    if arrow.types.is_dictionary(kind) and (values := plain.get(str(kind.value_type))):
        return column.cast(arrow.dictionary(kind.index_type, values, kind.ordered))
    return column.cast(plain[str(kind)]) if str(kind) in plain else column


def arrow_meaning(field: Any) -> Meaning:
    kind = getattr(field.type, "value_type", field.type)
    extension, details = _extension_of(field)
    return Meaning(
        zone=getattr(kind, "tz", None),
        period=json.loads(details)["freq"] if extension == "pandas.period" else None,
        is_decimal=import_arrow().types.is_decimal(kind),
    )


def without_extension(field: Any, column: Any) -> Any:
    """Write out UUIDs and periods, which Arrow stores as bytes and as integers."""
    if not (extension := _extension_of(field)[0]):
        return column
    stored = getattr(column, "storage", column).dictionary_encode()
    if extension == "arrow.uuid":
        texts = [str(uuid.UUID(bytes=each)) for each in stored.dictionary.to_pylist()]
    elif extension == "pandas.period":
        periods = import_extra("pandas", "tables", "reading periods").PeriodIndex.from_ordinals
        texts = list(map(str, periods(stored.dictionary, freq=arrow_meaning(field).period)))
    else:
        raise BadTypeError(
            f"column {field.name!r} holds {extension}, which cannot be labels; "
            "store it as text or dates"
        )
    return import_arrow().array(texts, "string").take(stored.indices)


def _extension_of(field: Any) -> tuple[str, bytes]:
    """Unless its library is loaded, only a field's metadata tells an extension from its storage."""
    stated = field.metadata or {}
    if name := getattr(field.type, "extension_name", None):
        return name, getattr(field.type, "__arrow_ext_serialize__", bytes)()
    name = stated.get(b"ARROW:extension:name", b"").decode()
    return name, stated.get(b"ARROW:extension:metadata", b"")


def _label_columns(
    present: list[Hashable], columns: Any, values: Hashable | None
) -> list[Hashable]:
    if not isinstance(values, Hashable):
        raise BadTypeError(f"values must be the name of a column, not {type(values).__name__}")
    if columns is None:
        columns = [name for name in present if name != values]
    if not isinstance(columns, Iterable) or isinstance(columns, str | bytes | set | frozenset):
        raise BadTypeError(f"columns must be a list of column names in mode order, not {columns!r}")
    names = list(columns)
    for name in names if values is None else [*names, values]:
        if name not in present:
            raise BadValueError(f"the table has no column {name!r}; its columns are {present}")
        if names.count(name) > 1 or present.count(name) > 1:
            raise BadValueError(f"column {name!r} appears twice; give each column its own name")
    if not names:
        raise BadValueError("there are no columns of labels; a tensor needs at least one mode")
    return names


def _check_lengths(table: dict[Hashable, Any]) -> None:
    for name, column in table.items():
        is_sequence = isinstance(column, Collection) or is_instance(column, "pyarrow", "Array")
        if not is_sequence or isinstance(column, str | bytes | Set | Mapping):
            raise BadTypeError(f"column {name!r} must be a sequence, not {type(column).__name__}")
        if (ndim := getattr(column, "ndim", 1)) != 1:
            raise BadValueError(f"column {name!r} must have one dimension, not {ndim}")
    lengths = {name: len(column) for name, column in table.items()}
    if len(set(lengths.values())) > 1:
        raise BadValueError(f"the columns must be equally long, but their lengths are {lengths}")


def _check_values(name: Hashable, column: Any) -> np.ndarray:
    if is_instance(column, "pyarrow", "Array"):
        column = arrow_numbers(name, column)
    elif isinstance(next(iter(column)), Decimal):
        column = [np.nan if is_missing(each) else float(each) for each in column]
    values = check_numbers(f"column {name!r}", column)
    if values.ndim != 1:
        raise BadValueError(f"column {name!r} must hold one number in each row")
    if not (finite := np.isfinite(values)).all():
        row = finite.argmin()
        raise BadValueError(
            f"column {name!r} holds {values[row]} in row {row} (from 0): {NOT_MISSING_DATA}"
        )
    return values


def arrow_numbers(name: Hashable, column: Any) -> np.ndarray:
    """Return an Arrow column as float64, with NaN for its nulls."""
    if not holds_numbers(column.type):
        raise BadTypeError(
            f"column {name!r} must be an array of real numbers, not of {column.type}"
        )
    return column.cast(import_arrow().float64(), safe=False).to_numpy(zero_copy_only=False)


def holds_numbers(arrow_type: Any) -> bool:
    kinds = ("integer", "floating", "decimal", "boolean", "null")
    return any(getattr(import_arrow().types, f"is_{kind}")(arrow_type) for kind in kinds)


def arrow_codes(name: Hashable, column: Any) -> tuple[np.ndarray, Any]:
    """Return each row's place in an Arrow array of labels, or MISSING; and that array."""
    arrow = import_arrow()
    if arrow.types.is_nested(column.type):
        raise BadTypeError(f"column {name!r} must hold one label in each row, not a {column.type}")
    if column.type == arrow.float16():
        column = column.cast(arrow.float32())
    if arrow.types.is_floating(column.type):  # so that -0.0 and 0.0 are one label
        column = arrow.compute.add(column, arrow.scalar(0.0, column.type))
    encoded = column.dictionary_encode()
    return encoded.indices.cast(arrow.int32()).fill_null(MISSING).to_numpy(), encoded.dictionary


def order_labels(
    found: Any,
    is_ordered: bool,
    used: np.ndarray | None = None,
    convert: Callable[[Any], np.ndarray] = np.asarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mode's labels, and the index in the mode of each label that was `found`.

    `found` is a NumPy or Arrow array of distinct labels. Ordered categories all stay, in their own
    order. Other labels stay if their positions are in `used` (by default all are), and are sorted.
    `convert` gives those that stay their NumPy type, and any that it makes equal become one.
    """
    if is_ordered:
        return convert(found), np.arange(len(found), dtype=np.int32)
    used = np.arange(len(found)) if used is None else used
    kept, indices = found.take(used), np.zeros(len(found), np.int32)
    labels = convert(kept)
    if labels.dtype != object:
        labels, indices[used] = np.unique(labels, return_inverse=True)
        return labels, indices
    if is_instance(kept, "pyarrow", "Array"):  # which sorts text much faster than NumPy does
        order = import_arrow().compute.sort_indices(kept).to_numpy()
    else:
        try:
            order = np.argsort(labels)
        except TypeError:  # such as numbers mixed with text, which stay in order of appearance
            order = np.arange(len(labels))
    indices[used] = np.argsort(order)
    return labels[order], indices


def coded_column(name: Hashable, column: Any) -> CodedColumn:
    codes, found, is_ordered, meaning = _distinct_labels(name, column)
    is_label = ~np.array(
        list(map(is_missing, found)) if found.dtype == object else found != found, bool
    )
    if not is_label.all():
        codes = np.append(np.where(is_label, np.cumsum(is_label) - 1, MISSING), MISSING)[codes]
        found = found[is_label]
    return CodedColumn(codes, found, is_ordered, meaning or Meaning.of(found))


def _distinct_labels(name: Hashable, column: Any) -> CodedColumn:
    """Some of these labels may stand for a missing one."""
    inner = getattr(column, "array", column)  # what a pandas Series or Index wraps
    if hasattr(inner, "categories"):
        return CodedColumn(inner.codes, np.array(inner.categories), True, Meaning())
    arrow_type = getattr(getattr(inner, "dtype", None), "pyarrow_dtype", None)
    # pandas itself ignores the order of such a column, and cannot tell an extension's labels.
    if getattr(arrow_type, "ordered", False) or hasattr(arrow_type, "extension_name"):
        column = _as_column(import_arrow().array(inner))
    if not is_instance(column, "pyarrow", "Array"):
        return CodedColumn(*_factorize(column), False, Meaning())
    field = import_arrow().field(str(name), column.type)
    is_ordered = getattr(column.type, "ordered", False)
    if hasattr(column, "dictionary") and not is_ordered:
        column = column.dictionary_decode()
    codes, found = arrow_codes(name, without_extension(field, column))
    return CodedColumn(
        codes, found.to_numpy(zero_copy_only=False), is_ordered, arrow_meaning(field)
    )


def _factorize(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the distinct labels, and those labels in any order."""
    if hasattr(column, "factorize"):  # pandas, whose hash tables are much faster on text
        codes, labels = column.factorize()
        return codes, np.array(labels)
    if isinstance(column, np.ndarray) and column.dtype.kind not in "OT":
        labels, codes = np.unique(np.asarray(column), return_inverse=True)
        return np.where(np.ma.getmask(column), MISSING, codes), labels
    # Not through an array, which would turn 1 and "1", or NaN and "nan", into the same text.
    places: dict[Hashable, int] = {}
    codes = np.array([places.setdefault(label, len(places)) for label in column], int)
    return codes, _as_array(list(places))


def _as_array(labels: list[Any]) -> np.ndarray:
    """Store the labels in a NumPy type if one holds them all exactly, or else as objects."""
    if len(set(map(type, labels))) == 1 and np.isscalar(labels[0]):
        array = np.array(labels)
        if isinstance(labels[0], np.generic) or array.tolist() == labels:
            return array
    return np.fromiter(labels, object, len(labels))
