"""Writing a labelled array, block by block, in the formats that other tools read."""

import codecs
import os
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._base.atomic import atomic_path, atomic_write, is_device_or_pipe
from .._base.checks import MAX_AXES
from .._base.disk import check_disk
from .._base.extras import import_extra
from .._base.feedback import progress_bar
from .._base.labels import label_texts
from .._base.refusals import BadValueError
from .._base.types import PathLike
from .._core.tiling import Key, unravelled
from .._sources.dense.chunked import ChunkedArray
from .._tensors.columns import import_arrow
from .errors import MAX_ENTRIES

Blocks: TypeAlias = Iterator[tuple[Key, np.ndarray]]  # in row-major order

TABLE_ROWS = 1 << 18  # at a time

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_TIME_UNITS = {"D": "days", "s": "seconds", "us": "microseconds", "ns": "nanoseconds"}


def export(path: PathLike, array: ChunkedArray, progress: bool | None) -> None:
    """Write the array, whose blocks come in row-major order, atomically."""
    suffix = check_export_suffix(path)
    if array.size > MAX_ENTRIES or array.ndim > MAX_AXES:
        raise BadValueError(
            f"a file holds at most {MAX_ENTRIES:,} entries in {MAX_AXES} modes; "
            "take a part, with --sel"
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


def _write_hdf5(path: PathLike, array: ChunkedArray, blocks: Blocks) -> None:
    h5py = import_extra("h5py", "formats", "writing HDF5 files")
    *names, own = _names(array, "values", is_path=True)
    with atomic_path(path) as draft, h5py.File(draft, "w") as file:
        dataset = file.create_dataset(own, array.shape, array.dtype)
        for mode, (name, dimension) in enumerate(zip(names, dataset.dims, strict=True)):
            if array._labelling.name_of(mode):
                dimension.label = name
            if (labels := array._labelling.labels_of(mode)) is not None:
                values, attributes = _coordinate(labels)
                kind = h5py.string_dtype() if values.dtype == object else None
                scale = file.create_dataset(name, data=values, dtype=kind)
                scale.attrs.update(attributes)
                scale.make_scale(name)
                dimension.attach_scale(scale)
        for key, block in blocks:
            dataset[key] = block


def _write_netcdf(path: PathLike, array: ChunkedArray, blocks: Blocks) -> None:
    netcdf = import_extra("netCDF4", "formats", "writing NetCDF files")
    *names, own = _names(array, "value", is_path=True)
    try:
        with atomic_path(path) as draft, netcdf.Dataset(draft, "w") as file:
            for mode, name in enumerate(names):
                file.createDimension(name, array.shape[mode])
                if (labels := array._labelling.labels_of(mode)) is not None:
                    values, attributes = _coordinate(labels)
                    kind = str if values.dtype == object else values.dtype
                    coordinate = file.createVariable(name, kind, [name], fill_value=False)
                    coordinate.setncatts(attributes)
                    coordinate[:] = values
            variable = file.createVariable(own, array.dtype, names, fill_value=False)
            for key, block in blocks:
                variable[key] = block
    except RuntimeError as error:  # as the library reports a full disk, or a name that it refuses
        raise OSError(f"cannot write {os.fspath(path)}: {error}") from None


def _write_csv(path: PathLike, array: ChunkedArray, blocks: Blocks) -> None:
    writer = import_extra("pyarrow.csv", "tables", "writing CSV files").CSVWriter
    names = list(map(_inert, _names(array, "value")))
    columns = [
        each
        if each.dtype.kind in "biuf"
        else np.array(list(map(_inert, label_texts(each))), object)
        for each in _labels(array)
    ]
    texts = (text for text in chain(names, *columns) if isinstance(text, str))
    with atomic_write(path) as file:
        if not all(map(str.isascii, texts)):  # or Excel would take it for a code page
            file.write(codecs.BOM_UTF8)
        _write_rows(lambda schema: writer(file, schema), names, columns, array, blocks)


def _write_parquet(path: PathLike, array: ChunkedArray, blocks: Blocks) -> None:
    writer = import_extra("pyarrow.parquet", "tables", "writing Parquet files").ParquetWriter
    columns = [_as_texts(each) if each.dtype == object else each for each in _labels(array)]
    with atomic_write(path) as file:
        _write_rows(
            lambda schema: writer(file, schema), _names(array, "value"), columns, array, blocks
        )


def _write_rows(
    open_writer: Callable[[Any], Any],
    names: list[str],
    labels: list[np.ndarray],
    array: ChunkedArray,
    blocks: Blocks,
) -> None:
    """Write a row for each entry, with its labels and then its value."""
    arrow = import_arrow()
    columns = [arrow.array(_in_arrows_units(each)) for each in labels]
    kinds = [*(each.type for each in columns), arrow.from_numpy_dtype(array.dtype)]
    with open_writer(arrow.schema(zip(names, kinds, strict=True))) as writer:
        for key, block in blocks:
            values = block.ravel()
            for first in range(0, len(values), TABLE_ROWS):
                some = values[first : first + TABLE_ROWS]
                indices = unravelled(first + np.arange(len(some)), block.shape)
                cells = (
                    each[span].take(at)
                    for each, span, at in zip(columns, key, indices, strict=True)
                )
                writer.write_table(arrow.table([*cells, some], names))


def _labels(array: ChunkedArray) -> list[np.ndarray]:
    found = map(array._labelling.labels_of, range(array.ndim))
    return [
        np.arange(size) if each is None else each
        for each, size in zip(found, array.shape, strict=True)
    ]


def _names(array: ChunkedArray, own: str, is_path: bool = False) -> list[str]:
    """Return a distinct name for each mode, and then one for the values."""
    names: list[str] = []
    for name in (
        *(array._labelling.name_of(mode) or f"dim_{mode}" for mode in range(array.ndim)),
        own,
    ):
        name = name.replace("/", "_").strip() if is_path else name
        while name in names:
            name += "_"
        names.append(name)
    return names


def _coordinate(labels: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """Return labels in a type that HDF5 and NetCDF have, with their CF attributes."""
    kind = labels.dtype.kind
    if kind in "Mm":
        unit = _coarsest_unit(labels)
        attributes = {"units": _TIME_UNITS[unit]}
        if kind == "M":
            attributes = {
                "units": f"{_TIME_UNITS[unit]} since 1970-01-01",
                "calendar": "proleptic_gregorian",
            }
        return labels.astype(f"{kind}8[{unit}]").view(np.int64), attributes
    if kind == "O":
        return _as_texts(labels), {}
    return labels.astype({"?": "i1", "e": "f4"}.get(labels.dtype.char, labels.dtype)), {}


def _in_arrows_units(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind not in "Mm" or labels.dtype == "M8[D]":
        return labels
    return labels.astype(np.result_type(labels, f"{labels.dtype.kind}8[s]"))


def _coarsest_unit(times: np.ndarray) -> str:
    exact = (
        unit
        for unit in _TIME_UNITS
        if np.array_equal(times.astype(f"{times.dtype.kind}8[{unit}]"), times, True)
    )
    return next(exact, "ns")


def _as_texts(labels: np.ndarray) -> np.ndarray:
    return np.array(label_texts(labels), object)


def _inert(text: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


WRITERS: dict[str, Callable[[PathLike, ChunkedArray, Blocks], None]] = {
    ".npy": _write_npy,
    ".h5": _write_hdf5,
    ".nc": _write_netcdf,
    ".csv": _write_csv,
    ".parquet": _write_parquet,
}
