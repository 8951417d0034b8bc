"""HDF5 files, which NetCDF 4 and MATLAB 7.3 files are too: finding the tensor in one."""

import importlib.util
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..._base.extras import import_extra
from ..._base.types import Shape
from ..._sources.dense.chunked import ChunkedArray
from ..._tensors.conventions import Encoding, text_of
from ..._tensors.coordinates import (
    BARE_DIMENSION,
    describing_variables,
    has_netcdf_fill,
    labelling_of,
)
from ..contents import Catalogue, Contents, Options, Tensor
from ..errors import FileError, reporting_damage
from ..listing import Listing, Spool
from ..streams import Source
from .grids import load_values
from .hdf5_coordinates import Coordinates
from .hdf5_storage import check_storage, map_dataset
from .matlab import NUMBER_CLASSES, TOOLBOX_CLASSES, TOOLBOX_FIELDS, from_toolbox
from .netcdf import read_netcdf
from .spans import Spans, compressed_spans

_MATLABS_OWN = ("#refs#", "#subsystem#")


def read_hdf5(source: Source, options: Options) -> Contents:
    with open_hdf5(source) as file:
        contents = _read(file, source, options)
        file.stays_open = isinstance(contents.tensor, ChunkedArray)
        return contents


def _read(file: "Hdf5File", source: Source, options: Options) -> Contents:
    if (coordinates := file.coordinates(options)) is not None:
        pieces, extent = coordinates.read(range(coordinates.count))
        return Contents(coordinates.tensor_of(pieces, extent), "HDF5 coordinates")
    if file.is_netcdf and not file.has_bare_arrays and importlib.util.find_spec("netCDF4"):
        return read_netcdf(source, options, file.stored_as)
    name, item = file.pick(options)
    if "MATLAB_class" not in item.attrs and "MATLAB_sparse" not in item.attrs:
        return Contents(file.values(item, options), f"HDF5, array {name!r}")
    return Contents(file.matlab_variable(name, item, options), f"MATLAB 7.3, variable {name!r}")


def list_hdf5(source: Source, options: Options, spool: Spool) -> Listing | None:
    """List a sparse tensor's entries in bounded memory, or leave the file to `read_hdf5`."""
    with open_hdf5(source) as file:
        if (coordinates := file.coordinates(options)) is not None:
            return coordinates.listing(spool)
        item = None if file.is_netcdf else file.pick(options)[1]
        is_sparse = item is not None and "MATLAB_sparse" in item.attrs
        return _matlab_sparse(item).listing(spool) if is_sparse else None


@contextmanager
def open_hdf5(source: Source) -> Iterator["Hdf5File"]:
    h5py = import_extra("h5py", "formats", "reading HDF5 files")
    with reporting_damage("HDF5"):
        try:  # by its path, from which links and virtual datasets find their files
            file = h5py.File(source.path, "r")
        except BlockingIOError:  # its writer still has it open
            file = h5py.File(source.path, "r", locking=False)
    with ExitStack() as stack:
        yield (opened := Hdf5File(stack.enter_context(file), source, h5py))
        if opened.stays_open:
            stack.pop_all()


class Hdf5File:
    def __init__(self, file: Any, source: Source, h5py: Any) -> None:
        self._file, self._source, self._h5py = file, source, h5py
        self._catalogue = Catalogue()
        self.stays_open = False  # for as long as an array refers to it
        self.has_bare_arrays = False  # without dimensions, so not written as NetCDF
        with reporting_damage("HDF5"):
            self.is_netcdf = "_NCProperties" in file.attrs or "_nc3_strict" in file.attrs
            items = dict(self._items_in(file, "", {_identity(file, h5py)}))
            self._describing = describing_variables(
                {name: it.attrs for name, it in items.items() if it}
            )
            for name, item in items.items():
                self._list(name, item)

    def coordinates(self, options: Options) -> Coordinates | None:
        if options.array is not None or not {"MODE_0", "VALUES"} <= set(self._file):
            return None
        names = [name for name in self._file if "MODE_" in name or name == "VALUES"]
        with reporting_damage("HDF5"):
            arrays = {name: self._file[name] for name in names}
            for dataset in arrays.values():
                check_storage(dataset, self._h5py)
        return Coordinates(arrays, options)

    def pick(self, options: Options) -> tuple[str, Any]:
        """Return the dataset, or MATLAB's group, that is meant. Any path to it names it."""
        options.allow("array", format="an HDF5 array")
        with reporting_damage("HDF5"):
            if options.array and options.array in self._file:
                self._list(options.array, _follow(self._file, options.array))
            name = self._catalogue.pick(options.array)
            return name, self._file[name]

    def stored_as(self, name: str, shape: Shape) -> Any:
        """Map a NetCDF variable, or give its dataset if that is short, which netCDF4 misreads."""
        group, _, own = name.rpartition("/")
        with reporting_damage("HDF5"):
            dataset = self._file.get(f"{group}/_nc4_non_coord_{own}") or self._file[name]
            if dataset.shape != shape and dataset.size:
                return dataset
            return map_dataset(dataset, self._source, self._h5py) if dataset.size else None

    def values(self, dataset: Any, options: Options) -> np.ndarray | ChunkedArray:
        with reporting_damage("HDF5"):
            check_storage(dataset, self._h5py)
            encoding = Encoding.of(
                dataset.attrs, dataset.dtype.base, self.is_netcdf or has_netcdf_fill(dataset)
            )
            mapped = map_dataset(dataset, self._source, self._h5py)
            labelling = labelling_of(dataset)
        stored = _Elements(dataset) if mapped is None else mapped
        chunks = dataset.chunks and (*dataset.chunks, *dataset.dtype.shape)
        return load_values(stored, encoding, chunks, labelling, options, "HDF5")

    def matlab_variable(self, name: str, item: Any, options: Options) -> Tensor:
        if "MATLAB_sparse" in item.attrs:
            return _matlab_sparse(item).tensor()
        if isinstance(item, self._h5py.Group):
            with reporting_damage("MATLAB 7.3"):
                return from_toolbox(name, {key: self._field(item[key]) for key in item})
        return self.values(item, options).transpose()  # MATLAB lists the axes backwards

    def _field(self, dataset: Any) -> np.ndarray:
        return np.empty(0) if dataset.attrs.get("MATLAB_empty") else dataset[()].T

    def _items_in(self, group: Any, path: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
        """Yield each object once, or None for a link that leads nowhere. Hard links go first."""
        hard = self._h5py.HardLink
        for key in sorted(group, key=lambda key: type(group.get(key, getlink=True)) is not hard):
            item = _follow(group, key)
            identity = path + key if item is None else _identity(item, self._h5py)
            if identity in seen or key in _MATLABS_OWN:
                continue
            seen.add(identity)
            yield path + key, item
            is_plain_group = isinstance(item, self._h5py.Group) and not _is_matlab_tensor(item)
            if is_plain_group and _matlab_class(item) in ("", "struct"):
                yield from self._items_in(item, f"{path}{key}/", seen)

    def _list(self, name: str, item: Any) -> None:
        catalogue = self._catalogue
        if item is None:
            return catalogue.add_broken_link(name)
        kind = _matlab_class(item)
        if not isinstance(item, self._h5py.Dataset):
            if isinstance(item, self._h5py.Group) and _is_matlab_tensor(item):
                values = item.get("data", item.get("vals"))
                return catalogue.add_array(name, None, np.dtype(getattr(values, "dtype", float)))
            return catalogue.add_other(name, f"a MATLAB {kind}" if kind else "a group")
        if kind not in ("", *NUMBER_CLASSES):
            return catalogue.add_other(name, f"a MATLAB {kind}")
        if text_of(item.attrs.get("NAME")).startswith(BARE_DIMENSION):
            self.is_netcdf = True
            return catalogue.add_other(name, "a dimension without values")
        self.is_netcdf |= "_Netcdf4Dimid" in item.attrs
        try:
            shape, dtype = (*(item.shape or ()), *item.dtype.shape), item.dtype.base
        except (TypeError, ValueError):
            return catalogue.add_unreadable(name, "has a type that NumPy lacks")
        is_scale = text_of(item.attrs.get("CLASS")) == "DIMENSION_SCALE"
        self.has_bare_arrays |= bool(shape) and not is_scale and "DIMENSION_LIST" not in item.attrs
        catalogue.add_array(
            name,
            (0,) if item.attrs.get("MATLAB_empty") else shape,
            dtype,
            is_scale or name in self._describing,
        )


class _Elements:
    """A dataset, with the axes of its elements if those are arrays."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape = dataset, (*dataset.shape, *dataset.dtype.shape)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        own = self._dataset.ndim
        return self._dataset[key[:own]][(..., *key[own:])]


def _follow(group: Any, name: str) -> Any:
    try:
        return group[name]
    except (KeyError, RuntimeError, OSError):
        if type(group.get(name, getlink=True)).__name__ == "HardLink":
            raise FileError(f"the HDF5 data is damaged: {name!r} cannot be opened") from None
        return None


def _identity(item: Any, h5py: Any) -> tuple[str, int]:
    return item.file.filename, h5py.h5o.get_info(item.id).addr


def _matlab_class(item: Any) -> str:
    return text_of(item.attrs.get("MATLAB_class"))


def _is_matlab_tensor(group: Any) -> bool:
    kind = _matlab_class(group)
    is_toolbox = kind in TOOLBOX_CLASSES or (kind == "struct" and set(group) in TOOLBOX_FIELDS)
    return is_toolbox or "MATLAB_sparse" in group.attrs


def _matlab_sparse(group: Any) -> Spans:
    with reporting_damage("MATLAB 7.3"):
        starts = group["jc"][:]  # of each column
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        rows, values = (group.get(name, np.empty(0)) for name in ("ir", "data"))  # none if all zero
    return compressed_spans("MATLAB 7.3", shape, [1], starts, rows, values)
