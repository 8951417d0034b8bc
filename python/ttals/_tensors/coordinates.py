"""Finding the names, labels and attributes of other libraries' arrays."""

import math
import posixpath
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from .._base.extras import is_instance
from .._base.feedback import warn
from .._base.labelling import Field, Labelled, Labelling
from .._base.labels import Meaning, as_labels
from .._base.types import Shape
from .adapters import to_native, without_dataset
from .conventions import BOUNDS, NETCDF_FILL, PACKING, Encoding, decode_times, text_of

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
SMALL_COORDINATE = 1 << 16  # A larger one is not kept if it is as large as the tensor.

# The attributes by which CF names the variables that only describe another.
_NAMING_KEPT = ("coordinates", "grid_mapping")
_NAMING_OTHERS = ("ancillary_variables", "bounds", "cell_measures", "climatology", "formula_terms")
# These attributes would be wrong without the file that they came from.
_OF_THE_FILE = {*PACKING, *_NAMING_OTHERS, "coordinates", "CLASS", "NAME", "REFERENCE_LIST"}
_FILES_OWN_PREFIXES = ("_", "DIMENSION_", "MATLAB_")
_OF_TIMES = {"units", "calendar", "dtype", "time_zone"}


class Variable(NamedTuple):
    """An array of a gridded file, in any format, as it is stored."""

    dimensions: tuple[str | None, ...]
    shape: Shape
    attributes: Mapping[str, Any]
    read: Callable[[], np.ndarray]
    is_netcdf: bool = False


def with_labelling(tensor: Any) -> tuple[Any, Labelling]:
    """Return the tensor and its labelling. A Series shows its labels only by being converted."""
    if is_instance(getattr(tensor, "index", None), "pandas", "MultiIndex") and tensor.ndim == 1:
        tensor = to_native(tensor)
    return tensor, labelling_of(tensor)


def labelling_of(tensor: Any) -> Labelling:
    if isinstance(tensor := without_dataset(tensor), Labelled):
        return tensor._labelling if tensor._labelling.suits(tensor.shape) else Labelling()
    if is_instance(tensor, "xarray", "DataArray", "Variable"):
        return _of_xarray(tensor)
    if is_instance(tensor, "pandas", "DataFrame", "Series"):
        labels = (None if _is_positions(axis) else axis.to_flat_index() for axis in tensor.axes)
        return Labelling.of((axis.name for axis in tensor.axes), labels)
    if is_instance(tensor, "netCDF4", "Variable"):
        return labelling_in_file(tensor.name, _netcdf(tensor), partial(_find_in_netcdf, tensor))
    if is_instance(tensor, "h5py", "Dataset") and not tensor.dtype.shape:
        return _of_hdf5(tensor)
    return Labelling()


def labelling_in_file(
    name: str,
    variable: Variable,
    find: Callable[[str], Variable | None],
    scales: Sequence[Variable | None] | None = None,
) -> Labelling:
    """`find` gives another variable by name. A mode's labels are in the one that has its name."""
    dimensions, shape = variable.dimensions, variable.shape
    if scales is None:
        found = ((each, find(each) if each else None) for each in dimensions)
        scales = [it if it and it.dimensions == (each,) else None for each, it in found]
    labels = [
        _labels(mode, dimensions[mode], scale) if scale and scale.shape == (shape[mode],) else None
        for mode, scale in enumerate(scales)
    ]
    others = {}
    for word in " ".join(text_of(variable.attributes.get(key)) for key in _NAMING_KEPT).split():
        other = None if word in dimensions else find(word)
        modes = other and _modes_of(other.dimensions, other.shape, dimensions, shape)
        if other and modes is not None:
            others[posixpath.basename(word)] = _decoded(modes, other)
    attributes = _attributes(variable.attributes)
    names = [None if (each or "").startswith("phony_dim_") else each for each in dimensions]
    return _joined(names, labels, others, name if attributes or any(names) else None, attributes)


def describing_variables(attributes: Mapping[str, Mapping[str, Any]]) -> set[str]:
    """Take each variable's attributes by its path, and return the paths that they name."""
    return {  # A name is sought in the variable's own group, and in those around it.
        posixpath.normpath(PurePosixPath("/", group, word.rstrip(":"))).lstrip("/")
        for path, each in attributes.items()
        for key in (*_NAMING_KEPT, *_NAMING_OTHERS)
        for word in text_of(each.get(key)).split()
        for group in PurePosixPath(path).parents
    }


def has_netcdf_fill(dataset: Any) -> bool:
    """True if NetCDF wrote an HDF5 dataset. Its older libraries left no other sign."""
    fill = NETCDF_FILL.get(dataset.dtype.str[1:])
    return fill is not None and bool(dataset.fillvalue == dataset.dtype.type(fill))


def _joined(
    names: Iterable[Any],
    labels: list[Field | None],
    others: dict[str, Field],
    variable: str | None,
    attributes: dict[str, Any],
) -> Labelling:
    values, meanings = ([each and each[part] for each in labels] for part in (1, 2))
    labelling = Labelling.of(names, values, meanings)
    return replace(labelling, coordinates=others, variable=variable, attributes=attributes)


def _modes_of(
    own: Sequence[Any], sizes: Shape, dimensions: Sequence[Any], shape: Shape
) -> tuple[int, ...] | None:
    """Return the modes along which a further coordinate lies, or None if it cannot be kept."""
    if not all(each is not None and dimensions.count(each) == 1 for each in own):
        return None
    modes = tuple(map(dimensions.index, own))
    is_small = len(modes) < len(shape) or math.prod(shape) <= SMALL_COORDINATE
    return modes if is_small and sizes == tuple(shape[mode] for mode in modes) else None


def _labels(mode: int, name: str | None, scale: Variable) -> Field | None:
    labels = _decoded((mode,), scale)
    if labels.values.dtype.kind == "f" and np.isnan(labels.values).any():
        warn(f"the coordinate {name!r} has missing values, so that mode has no labels")
        return None
    return labels


def _decoded(modes: tuple[int, ...], variable: Variable) -> Field:
    """A coordinate outside its valid range is kept, as xarray keeps it."""
    values, meaning = np.asarray(variable.read()), Meaning()
    attributes = {key: value for key, value in variable.attributes.items() if key not in BOUNDS}
    if values.dtype.kind in "iuf":
        values = Encoding.of(attributes, values.dtype, variable.is_netcdf).decode(values)
        if not np.isnan(values).any():
            values, meaning = decode_times(values, attributes)
    attributes = {key: it for key, it in attributes.items() if not meaning or key not in _OF_TIMES}
    values = as_labels(values.ravel()).reshape(values.shape)
    return Field(modes, values, replace(meaning, attributes=_attributes(attributes)))


def _attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Keep those that describe the values, in the types that JSON has."""
    dropped = _OF_THE_FILE | (BOUNDS if {"scale_factor", "add_offset"} & set(attributes) else set())
    return {
        str(key): _plain(attributes[key])
        for key in attributes
        if key not in dropped and not str(key).startswith(_FILES_OWN_PREFIXES)
    }


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    return value if isinstance(value, str | int | float | None) else text_of(value) or str(value)


def _is_positions(index: Any) -> bool:
    return is_instance(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)


def _of_xarray(array: Any) -> Labelling:
    fields = {}
    for name, each in getattr(array, "coords", {}).items():
        if (modes := _modes_of(each.dims, each.shape, array.dims, array.shape)) is not None:
            values = each.to_index().to_flat_index() if each.ndim == 1 else each.values.ravel()
            meaning = replace(
                Meaning.of(values),
                time_units=each.encoding.get("units"),
                file_calendar=each.encoding.get("calendar"),
                attributes=_attributes(each.attrs),
            )
            values = values.tz_convert(None) if getattr(values, "tz", None) else values
            fields[name] = Field(modes, as_labels(values).reshape(each.shape), meaning)
    labels = [
        fields.pop(name) if name in fields and fields[name].modes == (mode,) else None
        for mode, name in enumerate(array.dims)
    ]
    return _joined(
        (None if name == f"dim_{mode}" else name for mode, name in enumerate(array.dims)),
        labels,
        {str(name): each for name, each in fields.items()},
        None if (name := getattr(array, "name", None)) is None else str(name),
        _attributes(array.attrs),
    )


def _netcdf(variable: Any) -> Variable:
    is_text = variable.dtype == "S1" and variable.ndim > 0  # Its last dimension is a text's length.

    def read() -> np.ndarray:
        masks, scales = variable.mask, variable.scale
        try:
            variable.set_auto_maskandscale(False)
            values = np.asarray(variable[...])
        finally:
            variable.set_auto_mask(masks)
            variable.set_auto_scale(scales)
        is_split = is_text and values.ndim == variable.ndim
        return values.view(f"S{values.shape[-1]}")[..., 0] if is_split else values

    kept = slice(-1 if is_text else None)
    return Variable(variable.dimensions[kept], variable.shape[kept], variable.__dict__, read, True)


def _find_in_netcdf(variable: Any, name: str) -> Variable | None:
    """Look in the variable's group and those around it, as far as one that has such a dimension."""
    group = variable.group()
    while group is not None and name not in group.variables:
        group = None if name in group.dimensions else group.parent
    return None if group is None else _netcdf(group.variables[name])


def _of_hdf5(dataset: Any) -> Labelling:
    def find(name: str) -> Variable | None:
        other = dataset.parent.get(name)
        return _hdf5(other) if is_instance(other, "h5py", "Dataset") else None

    scales = [
        _hdf5(each)
        if each and not text_of(each.attrs.get("NAME")).startswith(BARE_DIMENSION)
        else None
        for each in map(_scale_of, dataset.dims)
    ]
    return labelling_in_file(posixpath.basename(dataset.name or ""), _hdf5(dataset), find, scales)


def _hdf5(dataset: Any) -> Variable:
    def name_of(dimension: Any) -> str | None:
        scale = _scale_of(dimension)
        return dimension.label or (scale and posixpath.basename(scale.name or "")) or None

    attributes = {}
    for key in dataset.attrs:
        with suppress(OSError, TypeError):  # of a type that NumPy lacks
            attributes[key] = dataset.attrs[key]
    names, shape = tuple(map(name_of, dataset.dims)), dataset.shape or ()
    return Variable(names, shape, attributes, lambda: dataset[()], has_netcdf_fill(dataset))


def _scale_of(dimension: Any) -> Any:
    with suppress(RuntimeError, OSError, KeyError):  # a reference that copying has broken
        return dimension[0] if len(dimension) else None
    return None
