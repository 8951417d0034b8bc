"""Zarr stores, which are folders. xarray opens a group, since it knows how one is labelled."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import import_extra
from ..._base.types import PathLike
from ..._sources.dense.chunked import ChunkedArray
from ..._tensors.adapters import as_chunked
from ..._tensors.coordinates import labelling_of
from ..contents import Catalogue, Contents, Options
from ..errors import reporting_damage
from .grids import guarded, loaded_if_it_fits


def is_zarr(path: PathLike) -> bool:
    return any(Path(path, name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def read_zarr(path: PathLike, options: Options) -> Contents:
    options.allow("array", format="a zarr store")
    zarr, folder = import_extra("zarr", "formats", "reading zarr stores"), Path(path).resolve()
    with reporting_damage("zarr"):
        stored, format = zarr.open(str(folder), mode="r"), "zarr"
    if not isinstance(stored, zarr.Group) and _names_its_axes(stored) and is_zarr(folder.parent):
        options.allow(format="a zarr array")
        return read_zarr(folder.parent, replace(options, array=folder.name))
    if isinstance(stored, zarr.Group):
        catalogue = Catalogue()
        with reporting_damage("zarr"):
            arrays = dict(stored.arrays())
        if any(map(_names_its_axes, arrays.values())):
            xarray = import_extra("xarray", "formats", "reading a zarr store with coordinates")
            with reporting_damage("zarr"):
                dataset = xarray.open_zarr(
                    folder, chunks=None, consolidated=False, decode_coords="all"
                )
            arrays = {name: dataset[name] for name in dataset.data_vars}
            arrays |= {name: dataset[name] for name in dataset.coords if name == options.array}
        for name, array in sorted(arrays.items()):
            catalogue.add_array(name, array.shape, np.dtype(array.dtype))
        name = catalogue.pick(options.array)
        stored, format = arrays[name], f"zarr, array {name!r}"
    else:
        options.allow(format="a zarr array")
    chunked = as_chunked(stored) or ChunkedArray(
        stored.shape, stored.dtype, stored.values.__getitem__
    )
    array = chunked.reading(guarded(chunked.block, "zarr"), chunked.dtype, labelling_of(stored))
    return Contents(loaded_if_it_fits(array, options), format)


def _names_its_axes(array: Any) -> bool:
    return "_ARRAY_DIMENSIONS" in array.attrs or bool(
        getattr(getattr(array, "metadata", None), "dimension_names", None)
    )
