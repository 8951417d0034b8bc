"""Zarr stores, which are folders. Their arrays follow the same conventions as NetCDF's."""

import base64
import posixpath
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import import_extra
from ..._base.types import PathLike
from ..._tensors.conventions import Encoding
from ..._tensors.coordinates import Variable, describing_variables, labelling_in_file
from ..contents import Catalogue, Contents, Options
from ..errors import reporting_damage
from .grids import load_values


def is_zarr(path: PathLike) -> bool:
    return any(Path(path, name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def read_zarr(path: PathLike, options: Options) -> Contents:
    options.allow("array", format="a zarr store")
    zarr, folder = import_extra("zarr", "formats", "reading zarr stores"), Path(path).resolve()
    with reporting_damage("zarr"):
        store = zarr.open(str(folder), mode="r")
        arrays = dict(_arrays_in(store)) if isinstance(store, zarr.Group) else {folder.name: store}
        variables = {name: _variable(array) for name, array in arrays.items()}
    if not isinstance(store, zarr.Group):
        options.allow(format="a zarr array")
        if any(variables[folder.name].dimensions) and is_zarr(folder.parent):
            return read_zarr(folder.parent, replace(options, array=folder.name))
    catalogue = Catalogue()
    describing = describing_variables({name: it.attributes for name, it in variables.items()})
    for name, array in sorted(arrays.items()):
        is_coordinate = variables[name].dimensions == (posixpath.basename(name),)
        catalogue.add_array(
            name, array.shape, np.dtype(array.dtype), is_coordinate or name in describing
        )
    name = catalogue.pick(options.array and options.array.strip("/"))
    array, (group, own) = arrays[name], posixpath.split(name)

    def find(other: str) -> Variable | None:
        return variables.get(posixpath.join(group, other)) or variables.get(other)

    with reporting_damage("zarr"):
        labelling = labelling_in_file(own, variables[name], find)
    encoding = Encoding.of(variables[name].attributes, array.dtype, is_netcdf=False)
    values = load_values(array, encoding, array.chunks, labelling, options, "zarr")
    return Contents(values, f"zarr, array {name!r}" if isinstance(store, zarr.Group) else "zarr")


def _arrays_in(group: Any) -> Iterator[tuple[str, Any]]:
    yield from ((array.path, array) for _, array in group.arrays())
    for _, inner in group.groups():
        yield from _arrays_in(inner)


def _variable(array: Any) -> Variable:
    """xarray stores the dimensions and the fill value differently in the two versions of zarr."""
    attributes = dict(array.attrs)
    dimensions = getattr(getattr(array, "metadata", None), "dimension_names", None)
    if "_ARRAY_DIMENSIONS" in attributes:
        dimensions = attributes["_ARRAY_DIMENSIONS"]
        attributes |= {} if array.fill_value is None else {"_FillValue": array.fill_value}
    elif all(str(part).endswith("=") for part in np.ravel(attributes.get("_FillValue", ""))):
        parts = list(map(base64.b64decode, np.ravel(attributes["_FillValue"])))
        attributes["_FillValue"] = np.frombuffer(
            b"".join(parts), "<c16" if len(parts) == 2 else "<f8"
        )
    dimensions = tuple(dimensions or [None] * array.ndim)
    return Variable(dimensions, array.shape, attributes, lambda: array[...])
