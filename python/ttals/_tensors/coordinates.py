"""Finding the names and labels of other libraries' arrays."""

import importlib.util
import posixpath
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.extras import is_instance
from .._base.labels import Labelled, Labelling
from .adapters import to_native, without_dataset

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"

_NUMPYS_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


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
    if is_instance(tensor, "netCDF4", "Variable"):
        return _of_netcdf(tensor)
    if is_instance(tensor, "h5py", "Dataset") and not tensor.dtype.shape:
        return _of_hdf5(tensor)
    return Labelling()


def text_of(attribute: Any) -> str:
    """Return an attribute that holds one string, in any of its forms, or else ""."""
    items = np.ravel(attribute).tolist() if isinstance(attribute, np.ndarray) else [attribute]
    text = items[0] if len(items) == 1 else None
    if isinstance(text, bytes):
        return text.decode(errors="replace")
    return text if isinstance(text, str) else ""


def _of_xarray(array: Any) -> Labelling:
    coordinates = dict(getattr(array, "coords", {}))
    found = [coordinates.get(name) for name in array.dims]
    return Labelling.of(
        (None if name == f"dim_{mode}" else name for mode, name in enumerate(array.dims)),
        (
            _in_numpy(each) if each is not None and each.dims == (name,) else None
            for each, name in zip(found, array.dims, strict=True)
        ),
    )


def _in_numpy(coordinate: Any) -> np.ndarray:
    is_zoned = getattr(coordinate.dtype, "tz", None) is not None
    return coordinate.to_index().tz_convert(None).to_numpy() if is_zoned else coordinate.values


def _of_netcdf(variable: Any) -> Labelling:
    def labels_along(dimension: Any) -> Any:
        group = variable.group()
        while group is not None and dimension.name not in group.variables:
            group = None if group is dimension.group() else group.parent
        found = None if group is None else group.variables[dimension.name]
        if found is None or found.dimensions[:1] != (dimension.name,):
            return None
        values = found[:]
        if values.ndim == 2 and values.dtype == "S1":  # text, in a classic file
            values = np.array([b"".join(row) for row in np.ma.filled(values, b"").tolist()])
        is_whole = values.shape == (len(dimension),) and not np.ma.is_masked(values)
        return _with_dates(np.asarray(values), found.__dict__) if is_whole else None

    labels = list(map(labels_along, variable.get_dims()))
    return Labelling.of(map(_unless_invented, variable.dimensions), labels)


def _of_hdf5(dataset: Any) -> Labelling:
    names: list[str | None] = []
    labels: list[np.ndarray | None] = []
    for dimension, size in zip(dataset.dims, dataset.shape or (), strict=True):
        scale = None
        with suppress(RuntimeError, OSError, KeyError):  # a reference that copying has broken
            scale = dimension[0] if len(dimension) else None
        names.append(dimension.label or (scale and posixpath.basename(scale.name or "")) or None)
        is_whole = scale is not None and scale.shape == (size,)
        if scale and is_whole and not text_of(scale.attrs.get("NAME")).startswith(BARE_DIMENSION):
            labels.append(_with_dates(scale[()], scale.attrs))
        else:
            labels.append(None)
    return Labelling.of(names, labels)


def _unless_invented(name: str) -> str | None:
    return None if name.startswith("phony_dim_") else name


def _with_dates(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Decode CF's "days since 1850-01-01". Dates of a calendar that NumPy lacks become text."""
    units = text_of(attributes.get("units"))
    calendar = text_of(attributes.get("calendar")).lower() or "standard"
    if " since " in units and values.dtype.kind in "iuf" and importlib.util.find_spec("cftime"):
        with suppress(ValueError, OverflowError, TypeError, AttributeError):
            dates = importlib.import_module("cftime").num2date(values, units, calendar)
            texts = [date.isoformat() for date in dates]
            is_numpys = calendar in _NUMPYS_CALENDARS and min(dates).year > 1582
            return np.array(texts, "M8[us]" if is_numpys else object)
    return values
