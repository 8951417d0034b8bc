"""Writing a labelled array, block by block, in the formats that other tools read."""

import codecs
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._base.atomic import atomic_path, atomic_write, is_device_or_pipe
from .._base.checks import MAX_AXES
from .._base.disk import check_disk
from .._base.extras import import_extra
from .._base.feedback import progress_bar
from .._base.labelling import unused_name
from .._base.labels import Meaning, label_texts
from .._base.refusals import BadValueError
from .._base.scalars import is_complex
from .._base.types import PathLike
from .._core.tiling import Key, unravelled
from .._sources.dense.chunked import ChunkedArray
from .._tensors.columns import import_arrow
from .._tensors.conventions import BOUNDS, encode
from .errors import MAX_ENTRIES

Blocks: TypeAlias = Iterator[tuple[Key, np.ndarray]]  # in row-major order

HOLD_COMPLEX_VALUES = ".npy", ".h5"
TABLE_ROWS = 1 << 18  # at a time

_FORMULA = r"^ *[=+\-@\t\r]"
_SIGNED_NUMBER = r"^ *[+-][\d.,]+([eE][+-]?\d+)? *$"


def export(path: PathLike, array: ChunkedArray, progress: bool | None) -> None:
    """Write the array, whose blocks come in row-major order, atomically."""
    suffix = check_export_suffix(path)
    if array.size > MAX_ENTRIES or array.ndim > MAX_AXES:
        raise BadValueError(
            f"a file holds at most {MAX_ENTRIES:,} entries in {MAX_AXES} modes; "
            "take a part, with --sel"
        )
    if is_complex(array) and suffix not in HOLD_COMPLEX_VALUES:
        raise BadValueError(
            f"a {suffix} file cannot hold complex values; write {' or '.join(HOLD_COMPLEX_VALUES)}"
        )
    size = array.nbytes
    if suffix == ".csv":
        widths = (np.mean(list(map(len, label_texts(each)))) + 3 for each in _labels(array))
        size = int(array.size * (sum(widths) + 2.5 * array.dtype.itemsize))
    if not is_device_or_pipe(path):
        check_disk(Path(path).resolve().parent, size, "exporting", size)
    with progress_bar(progress, "writing", array.size, unit=" entries", unit_scale=True) as bar:

        def blocks() -> Blocks:
            for key, block in array.blocks():
                yield key, block
                bar.update(block.size)

        WRITERS[suffix](path, array, blocks())


def check_export_suffix(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in WRITERS:
        raise BadValueError(
            f"cannot tell which format to write {os.fspath(path)} in; "
            f"end it in {', '.join(WRITERS)}"
        )
    return suffix


def _write_npy(path: PathLike, array: ChunkedArray, blocks: Blocks) -> None:
    with atomic_write(path) as file:
        fields = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
        np.lib.format.write_array_header_1_0(file, fields)
        for _, block in blocks:
            file.write(np.ascontiguousarray(block).data)


class _Stored(NamedTuple):
    """A coordinate, as HDF5 and NetCDF store it."""

    name: str
    modes: tuple[int, ...]
    values: np.ndarray
    attributes: dict[str, Any]


def _grid(
    array: ChunkedArray, default: str
) -> tuple[list[str], list[_Stored], str, dict[str, Any]]:
    """Return the dimensions, the coordinates, and the name and attributes of the values."""
    labelling, others = array._labelling, array._labelling.coordinates
    names: list[str] = []
    for name in *labelling.dimensions(array.ndim), *others, labelling.variable or default:
        names.append(unused_name(name.replace("/", "_").strip(), names))
    fields = {names[mode]: each for mode, each in labelling.label_fields().items()}
    fields |= zip(names[array.ndim : -1], others.values(), strict=True)
    coordinates = []
    for name, (modes, labels, meaning) in fields.items():
        values, attributes = encode(labels, meaning)
        coordinates.append(_Stored(name, modes, values, _storable(attributes)))
    # An approximation may pass the valid range, and those entries must not become gaps.
    attributes = {key: value for key, value in labelling.attributes.items() if key not in BOUNDS}
    attributes |= {"coordinates": " ".join(names[array.ndim : -1])} if others else {}
    return names[: array.ndim], coordinates, names[-1], _storable(attributes)


def _storable(attributes: dict[str, Any]) -> dict[str, Any]:
    """Write as JSON each attribute that is not text, a number, or a list of either."""

    def is_storable(value: Any) -> bool:
        types = set(map(type, value)) if isinstance(value, list) else {type(value)}
        return types == {str} or (bool(types) and types <= {int, float})

    return {key: it if is_storable(it) else json.dumps(it) for key, it in attributes.items()}


def _write_hdf5(path: PathLike, array: ChunkedArray, blocks: Blocks) -> None:
    h5py = import_extra("h5py", "formats", "writing HDF5 files")
    dimensions, coordinates, own, attributes = _grid(array, "values")
    with atomic_path(path) as draft, h5py.File(draft, "w") as file:
        dataset = file.create_dataset(own, array.shape, array.dtype)
        dataset.attrs.update(attributes)
        for mode, name in enumerate(dimensions):
            dataset.dims[mode].label = name if array._labelling.name_of(mode) else ""
        for name, modes, values, attributes in coordinates:
            kind = h5py.string_dtype() if values.dtype == object else None
            scale = file.create_dataset(name, data=values, dtype=kind)
            scale.attrs.update(attributes)
            if name in dimensions:
                scale.make_scale(name)
                dataset.dims[modes[0]].attach_scale(scale)
            for axis, mode in enumerate(() if name in dimensions else modes):
                scale.dims[axis].label = dimensions[mode]
        for key, block in blocks:
            dataset[key] = block


def _write_netcdf(path: PathLike, array: ChunkedArray, blocks: Blocks) -> None:
    netcdf = import_extra("netCDF4", "formats", "writing NetCDF files")
    dimensions, coordinates, own, own_attributes = _grid(array, "value")
    fill = np.nan if array._labelling.is_masked else False
    try:
        with atomic_path(path) as draft, netcdf.Dataset(draft, "w") as file:
            for name, size in zip(dimensions, array.shape, strict=True):
                file.createDimension(name, size)
            for name, modes, values, attributes in coordinates:
                kind, along = (
                    str if values.dtype == object else values.dtype,
                    map(dimensions.__getitem__, modes),
                )
                coordinate = file.createVariable(name, kind, tuple(along), fill_value=False)
                coordinate.setncatts(attributes)
                coordinate[...] = values
            variable = file.createVariable(own, array.dtype, dimensions, fill_value=fill)
            variable.setncatts(own_attributes)
            for key, block in blocks:
                variable[key] = block
    except (RuntimeError, AttributeError) as error:  # for a full disk, or a name that it refuses
        raise OSError(f"cannot write {os.fspath(path)}: {error}") from None


def _write_table(path: PathLike, array: ChunkedArray, blocks: Blocks) -> None:
    """Write a row for each entry, with its labels and then its value."""
    arrow, names = import_arrow(), array._labelling.dimensions(array.ndim)
    names.append(unused_name("value", names))
    is_csv = Path(path).suffix.lower() == ".csv"
    labels = [
        _arrow_labels(each, array._labelling.meaning_of(mode), is_csv)
        for mode, each in enumerate(_labels(array))
    ]
    schema = arrow.schema(
        zip(
            names,
            [*(each.type for each in labels), arrow.from_numpy_dtype(array.dtype)],
            strict=True,
        )
    )
    texts = chain(names, *(each.to_pylist() for each in labels if each.type == arrow.string()))
    with table_writer(path, schema, all(map(str.isascii, texts))) as write:
        for key, block in blocks:
            values = block.ravel()
            for first in range(0, len(values), TABLE_ROWS):
                some = values[first : first + TABLE_ROWS]
                indices = unravelled(first + np.arange(len(some)), block.shape)
                cells = (
                    each[span].take(at) for each, span, at in zip(labels, key, indices, strict=True)
                )
                write([*cells, arrow.array(some, from_pandas=True)])


@contextmanager
def table_writer(
    path: PathLike, schema: Any, is_ascii: bool = True, guards: bool = True
) -> Iterator[Callable[[list[Any]], None]]:
    """Yield a function that appends Arrow columns to a Parquet file, or else to a CSV file.

    With `guards`, text in CSV that a spreadsheet would run as a formula gets a leading quote.
    """
    arrow, is_csv = import_arrow(), Path(path).suffix.lower() != ".parquet"
    library = import_extra(
        "pyarrow.csv" if is_csv else "pyarrow.parquet", "tables", "writing tables"
    )
    names = (
        _without_formulas(arrow.array(schema.names)).to_pylist()
        if is_csv and guards
        else schema.names
    )
    schema = arrow.schema(zip(names, schema.types, strict=True))
    for field in schema if is_csv else ():
        if arrow.types.is_nested(field.type):
            raise BadValueError(f"CSV cannot hold the column {field.name!r}; write .parquet")
    with atomic_write(path) as file:
        if is_csv and not is_ascii:  # or Excel would take it for a code page
            file.write(codecs.BOM_UTF8)
        with (library.CSVWriter if is_csv else library.ParquetWriter)(file, schema) as writer:
            yield lambda columns: writer.write_table(
                arrow.table(
                    list(map(_without_formulas, columns)) if is_csv and guards else columns,
                    schema=schema,
                )
            )


def for_csv(column: Any) -> Any:
    """Write out durations, which Arrow would write as bare numbers."""
    arrow = import_arrow()
    if not arrow.types.is_duration(column.type):
        return column
    durations = column.to_numpy(zero_copy_only=False)
    return arrow.array(label_texts(durations), arrow.string(), mask=np.isnat(durations))


def _labels(array: ChunkedArray) -> list[np.ndarray]:
    found = map(array._labelling.labels_of, range(array.ndim))
    return [
        np.arange(size) if each is None else each
        for each, size in zip(found, array.shape, strict=True)
    ]


def _arrow_labels(labels: np.ndarray, meaning: Meaning, is_csv: bool) -> Any:
    arrow = import_arrow()
    if labels.dtype == object:
        return arrow.array(list(map(Decimal if meaning.is_decimal else str, labels)))
    if is_csv and labels.dtype.kind in "Mm" and not meaning.zone:
        return arrow.array(label_texts(labels))
    if labels.dtype.kind not in "Mm" or labels.dtype == "M8[D]":
        return arrow.array(labels)
    times = arrow.array(labels.astype(np.result_type(labels, f"{labels.dtype.kind}8[s]")))
    return times.cast(arrow.timestamp(times.type.unit, meaning.zone)) if meaning.zone else times


def _without_formulas(column: Any) -> Any:
    """Keep a spreadsheet from running text as a formula. A signed number is none."""
    compute = import_arrow().compute
    if "string" not in str(column.type):
        return column
    is_formula = compute.match_substring_regex(column, _FORMULA)
    if not compute.any(is_formula).as_py():
        return column
    is_formula = compute.and_not(is_formula, compute.match_substring_regex(column, _SIGNED_NUMBER))
    return compute.if_else(is_formula, compute.utf8_replace_slice(column, 0, 0, "'"), column)


WRITERS: dict[str, Callable[[PathLike, ChunkedArray, Blocks], None]] = {
    ".npy": _write_npy,
    ".h5": _write_hdf5,
    ".nc": _write_netcdf,
    ".csv": _write_table,
    ".parquet": _write_table,
}
