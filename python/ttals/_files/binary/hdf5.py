"""HDF5 files: an array, or coordinates in MODE_0, MODE_1, ... beside VALUES."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, takewhile
from typing import Any, TypeVar

import numpy as np

from ..._base.checks import MAX_MODE_SIZE, check_real
from ..._base.extras import import_extra
from ..._base.memory import check_memory
from ..._base.types import Indices, Shape
from ..._tensors.sparse import SparseTensor, adopt
from ..contents import Contents, Options
from ..errors import MAX_ENTRIES, FileError, check_limit, check_sizes, reporting_damage
from ..extent import Extent, settle
from ..listing import Listing, Spool
from ..pieces import Piece, check_room, join
from ..streams import Source
from .spans import Spans, compressed_spans

Kept = TypeVar("Kept")

STEP = 1 << 20  # entries read at a time, so that Ctrl-C is heard


def read_hdf5(source: Source, options: Options) -> Contents:
    with open_arrays(source) as arrays:
        if (coordinates := Coordinates.among(arrays, options)) is not None:
            pieces, extent = coordinates.read(range(coordinates.count))
            return Contents(coordinates.tensor_of(pieces, extent), "HDF5 coordinates")
        options.allow("array", format="an HDF5 array")
        name = options.pick_array(arrays)
        if "MATLAB_sparse" in arrays[name].attrs:
            return Contents(
                _matlab_sparse(arrays[name]).tensor(), f"MATLAB 7.3, sparse matrix {name!r}"
            )
        array = _dense(arrays[name], source)
        if "MATLAB_class" in arrays[name].attrs:  # MATLAB lists the axes backwards
            return Contents(array.T, f"MATLAB 7.3, array {name!r}")
        return Contents(array, f"HDF5, array {name!r}")


def list_hdf5(source: Source, options: Options, spool: Spool) -> Listing | None:
    """List a sparse tensor's entries in bounded memory. Return None for an array."""
    with open_arrays(source) as arrays:
        if (coordinates := Coordinates.among(arrays, options)) is not None:
            return coordinates.listing(spool)
        options.allow("array", format="an HDF5 array")
        item = arrays[options.pick_array(arrays)]
        return _matlab_sparse(item).listing(spool) if "MATLAB_sparse" in item.attrs else None


@contextmanager
def open_arrays(source: Source) -> Iterator[dict[str, Any]]:
    """Yield the file's datasets of numbers and MATLAB's sparse matrices, by path."""
    h5py = import_extra("h5py", "formats", "reading HDF5 files")
    with reporting_damage("HDF5"):
        file = h5py.File(source.stream, "r")
    with file:
        with reporting_damage("HDF5"):
            arrays = _arrays_in(file, h5py)
        yield arrays


def _arrays_in(file: Any, h5py: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if name.startswith("#") or name.rpartition("/")[0] in found:  # MATLAB's inner parts
            return
        is_array = isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "biufc"
        if "MATLAB_sparse" in item.attrs or (
            is_array and item.attrs.get("MATLAB_class") != b"char"
        ):
            found[name] = item

    file.visititems(visit)
    return found


def _dense(dataset: Any, source: Source) -> np.ndarray:
    check_limit("the number of entries", math.prod(dataset.shape), MAX_ENTRIES)
    check_sizes(dataset.shape)
    with reporting_damage("HDF5"):
        offset = dataset.id.get_offset()  # None unless the values lie in one stretch
        is_written = dataset.id.get_storage_size() == dataset.nbytes
        if offset is not None and is_written and offset % dataset.dtype.alignment == 0:
            mapped: Any = source.stream
            return np.memmap(mapped, dataset.dtype, "r", offset, dataset.shape)
        check_memory("the array", dataset.nbytes, "store it without chunks, or as .npy, to map it")
        array = np.empty(dataset.shape, dataset.dtype)
        slabs = max(STEP * len(array) // array.size, dataset.chunks[0] if dataset.chunks else 1)
        for start in range(0, len(array), slabs):
            array[start : start + slabs] = dataset[start : start + slabs]
    return array


def _matlab_sparse(group: Any) -> Spans:
    with reporting_damage("MATLAB 7.3"):
        starts = group["jc"][:]  # of each column
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        rows, values = (group.get(name, np.empty(0)) for name in ("ir", "data"))  # none if all zero
    return compressed_spans("MATLAB 7.3", shape, [1], starts, rows, values)


class Coordinates:
    """A sparse tensor in MODE_0, MODE_1, ... and VALUES. Each entry counts as a line."""

    def __init__(self, arrays: dict[str, Any], options: Options) -> None:
        options.allow("base", format="HDF5 coordinates")
        names = takewhile(arrays.__contains__, (f"MODE_{mode}" for mode in count()))
        self._modes, self._values = [arrays[name] for name in names], arrays["VALUES"]
        self._lowest, self._options = arrays.get("MIN_MODE_SET"), options
        self.count: int = self._values.size
        if any(vector.shape != (self.count,) for vector in [*self._modes, self._values]):
            raise FileError("MODE_0, MODE_1, ... and VALUES must be vectors of one length")
        check_limit("the number of entries", self.count, MAX_ENTRIES)

    @classmethod
    def among(cls, arrays: dict[str, Any], options: Options) -> "Coordinates | None":
        is_meant = options.array is None and {"MODE_0", "VALUES"} <= set(arrays)
        return cls(arrays, options) if is_meant else None

    def read(self, entries: range) -> tuple[list[Piece], Extent]:
        check_room(len(self._modes), len(entries))
        return self._read(entries, lambda piece: piece)

    def tensor_of(self, pieces: list[Piece], extent: Extent) -> SparseTensor:
        """Join `pieces`, which may be only some of those that `extent` covers."""
        base, shape = self._settle(extent)
        return adopt(*join(pieces, base), shape)

    def listing(self, spool: Spool) -> Listing:
        runs, extent = self._read(range(self.count), lambda piece: spool(piece, self.count))
        base, shape = self._settle(extent)
        return Listing(shape, runs, base)

    def _read(self, entries: range, keep: Callable[[Piece], Kept]) -> tuple[list[Kept], Extent]:
        kept, extent = [], Extent.empty(len(self._modes))
        for start in entries[::STEP]:
            span = slice(start, min(start + STEP, entries.stop))
            piece, later = _piece(self._modes, self._values, span)
            kept.append(keep(piece))
            extent = extent.then(later)
        return kept, extent

    def _settle(self, extent: Extent) -> tuple[Indices, Shape]:
        options, order = self._options, len(self._modes)
        if options.base is None and self._lowest is not None:
            # A lowest index above 1 means empty slices, as in the .tns file.
            lowest = self._lowest[:].ravel()
            if len(lowest) != order:
                raise FileError(f"MIN_MODE_SET lists {len(lowest)} modes, but there are {order}")
            bases = np.minimum(lowest > 0, extent.lowest[:, 0])
            options = replace(options, base=tuple(bases.tolist()))
        try:
            return settle(extent, None, options)
        except FileError as error:
            place = f"entry {error.line}: " if error.line else ""
            raise FileError(place + error.cause) from None


def _piece(modes: list[Any], values: Any, span: slice) -> tuple[Piece, Extent]:
    with reporting_damage("HDF5"):
        indices, numbers = np.array([mode[span] for mode in modes]), values[span]
    if not (check_real("indices", indices) == np.floor(indices)).all() or indices.min() < 0:
        raise FileError("MODE_0, MODE_1, ... must hold whole numbers from 0")
    if indices.max() > MAX_MODE_SIZE:
        raise FileError(f"the index {indices.max()} is past the limit of {MAX_MODE_SIZE:,}")
    indices = indices.astype(np.int32)
    lowest = np.column_stack([indices.min(axis=1), indices.argmin(axis=1) + 1])
    highest = np.column_stack([indices.max(axis=1), indices.argmax(axis=1) + 1])
    piece = indices, check_real("VALUES", numbers).astype(np.float64)
    return piece, Extent(len(numbers), len(numbers), lowest, highest)
