"""Between the numbers that a gridded file stores and the values and times that they stand for.

The rules are those of the CF conventions. xarray codes the times. It knows neither valid ranges nor
NetCDF's default fills, and misses a fill value of another width, so gaps are found here.
"""

import importlib
import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.extras import import_extra, import_optional
from .._base.feedback import warn
from .._base.labels import Meaning, as_labels, label_texts
from .._base.refusals import BadValueError
from .._base.scalars import is_complex, nan_like, number_type, with_joined_parts

# What NetCDF leaves where nothing was written. Bytes have too few values to spare one.
NETCDF_FILL = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}

PACKING = frozenset({"scale_factor", "add_offset", "_FillValue", "missing_value"})
BOUNDS = frozenset({"valid_range", "valid_min", "valid_max"})

_NUMPYS_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_TIME_UNITS = {"D": "days", "s": "seconds", "us": "microseconds", "ns": "nanoseconds"}


@dataclass(frozen=True)
class Encoding:
    """value = stored * scale + offset, or NaN if it is marked as missing or is out of bounds."""

    is_unsigned: bool  # though the file's type is signed
    unpacked: np.dtype
    scale: Any
    offset: Any
    marks: list[Any]
    bounds: list[Any]  # of the stored numbers, or empty
    is_record: bool  # of a real and an imaginary part

    @classmethod
    def of(cls, attributes: Mapping[str, Any], dtype: np.dtype, is_netcdf: bool) -> "Encoding":
        def numbers(name: str, count: int | None = None) -> list[Any]:
            return _numbers(name, attributes[name], count) if name in attributes else []

        def as_stored(number: Any) -> Any:
            is_wrapped = is_unsigned and number.dtype.kind == "i" and number < 0
            return number.astype(dtype).astype(stored) if is_wrapped else _rounded(number, stored)

        is_record, dtype = number_type(dtype) != dtype, number_type(dtype)
        is_unsigned = dtype.kind == "i" and text_of(attributes.get("_Unsigned")).lower() == "true"
        stored = _unsigned(dtype) if is_unsigned else dtype
        scale, offset = numbers("scale_factor", 1), numbers("add_offset", 1)
        if not np.isfinite(scale + offset).all():
            raise BadValueError("the attributes scale_factor and add_offset must be finite")
        marks = numbers("_FillValue", 1)
        if is_netcdf and not marks and dtype.str[1:] in NETCDF_FILL:
            marks = [dtype.type(NETCDF_FILL[dtype.str[1:]])]
        lows, highs = numbers("valid_min", 1), numbers("valid_max", 1)
        bounds = numbers("valid_range", 2)
        if not bounds and lows + highs:
            bounds = (lows or [np.float64(-math.inf)]) + (highs or [np.float64(math.inf)])
        if bounds and is_complex(dtype, *bounds):
            warn("the valid range was not applied, as complex values have no order")
            bounds = []
        packing = scale[0] if scale else 1, offset[0] if offset else 0
        return cls(
            is_unsigned,
            np.result_type(np.float32, stored, *scale, *offset),
            *packing,
            list(map(as_stored, marks + numbers("missing_value"))),
            _packed_bounds(list(map(as_stored, bounds)), stored, *packing),
            is_record,
        )

    def decode(self, block: np.ndarray) -> np.ndarray:
        """Return a block's values: the block itself, if it holds them as they are."""
        block = with_joined_parts(block)
        stored = block.view(_unsigned(block.dtype)) if self.is_unsigned else block
        values = stored
        if (self.scale, self.offset) != (1, 0):
            with np.errstate(over="ignore"):  # of fill values
                values = stored.astype(self.unpacked) * self.scale + self.offset
        missing = [_equals(stored, mark) for mark in self.marks]
        missing += [stored < self.bounds[0], stored > self.bounds[1]] if self.bounds else []
        if not any(map(np.any, missing)):
            return values
        values = values.astype(self.unpacked, copy=False)
        return np.where(np.any(missing, axis=0), nan_like(values), values)

    @property
    def is_plain(self) -> bool:
        is_packed = (self.scale, self.offset) != (1, 0) or self.is_unsigned or self.is_record
        return not (is_packed or self.marks or self.bounds)


def decode_times(numbers: np.ndarray, attributes: Mapping[str, Any]) -> tuple[np.ndarray, Meaning]:
    """Decode "days since 1850-01-01", or a duration. Other numbers stay, and get no meaning."""
    units, zone = text_of(attributes.get("units")), text_of(attributes.get("time_zone"))
    calendar = text_of(attributes.get("calendar")).lower() or "standard"
    if "timedelta" in text_of(attributes.get("dtype")) and numbers.dtype.kind in "iu":
        lengths = _TIME_UNITS | {"h": "hours", "m": "minutes", "ms": "milliseconds"}
        for unit in (unit for unit, word in lengths.items() if word == units):
            return numbers.astype(f"m8[{unit}]") + np.timedelta64(0, "us"), Meaning(
                time_units=units
            )
    if " since " not in units or numbers.dtype.kind not in "iuf":
        return numbers, Meaning()
    # The libraries warn of choices that are made here, and refuse units such as months.
    with warnings.catch_warnings(), suppress(ValueError, OverflowError, TypeError, ImportError):
        warnings.simplefilter("ignore")
        dates = _dates(numbers.ravel(), units, calendar)
        if dates.dtype == object and (calendar not in _NUMPYS_CALENDARS or min(dates).year <= 1582):
            return as_labels(dates).reshape(numbers.shape), Meaning(
                calendar=calendar, time_units=units
            )
        times = as_labels(dates).astype("M8[us]") if dates.dtype == object else dates
        if (
            numbers.dtype.kind == "f" and times.dtype == "M8[ns]"
        ):  # Nanoseconds would only be their roundoff.
            times = (times + np.timedelta64(500, "ns")).astype("M8[us]")
        return times.reshape(numbers.shape), Meaning(
            zone=zone or None, time_units=units, file_calendar=calendar
        )
    return numbers, Meaning()


def encode(labels: np.ndarray, meaning: Meaning) -> tuple[np.ndarray, dict[str, Any]]:
    """Return labels in a type that HDF5 and NetCDF have, and the attributes that explain them."""
    kind, attributes = labels.dtype.kind, dict(meaning.attributes)
    attributes |= {"time_zone": meaning.zone} if meaning.zone else {}
    if (meaning.calendar or (kind == "M" and meaning.time_units)) and _has_xarray():
        dates = calendar_dates(labels, meaning.calendar) if meaning.calendar else labels
        xarray = importlib.import_module("xarray")
        variable = xarray.Variable("_", dates.ravel(), encoding=time_encoding(meaning))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it takes floats or finer units where it must
            coded = xarray.coders.CFDatetimeCoder().encode(variable)
        return coded.values.reshape(labels.shape), attributes | coded.attrs
    if kind in "Mm":
        exact = (
            unit
            for unit in _TIME_UNITS
            if np.array_equal(labels.astype(f"{kind}8[{unit}]"), labels, equal_nan=True)
        )
        word = _TIME_UNITS[unit := next(exact, "ns")]
        coding = {"units": word, "dtype": "timedelta64[ns]"}
        if kind == "M":
            coding = {"units": f"{word} since 1970-01-01", "calendar": "proleptic_gregorian"}
        return labels.astype(f"{kind}8[{unit}]").view(np.int64), attributes | coding
    if kind == "O":
        return np.array(label_texts(labels.ravel()), object).reshape(labels.shape), attributes
    return labels.astype({"?": "i1", "e": "f4"}.get(labels.dtype.char, labels.dtype)), attributes


def time_encoding(meaning: Meaning) -> dict[str, str]:
    """Return what xarray needs to write times as their file had them."""
    encoding = {"units": meaning.time_units, "calendar": meaning.calendar or meaning.file_calendar}
    return {key: value for key, value in encoding.items() if value}


def calendar_dates(texts: np.ndarray, calendar: str) -> np.ndarray:
    """Turn ISO text into cftime's dates. A part that the text leaves out is the earliest."""
    cftime = import_extra("cftime", "formats", f"the calendar {calendar!r}")
    date_type = type(cftime.num2date(0, "days since 2000-01-01", calendar))

    def date(text: str) -> Any:
        parts = list(map(int, re.findall(r"^-?\d+|\d+", text)))
        return date_type(*parts, *[1] * (3 - len(parts)))

    return np.array(list(map(date, texts.flat)), object).reshape(texts.shape)


def text_of(attribute: Any) -> str:
    """Return an attribute that holds one string, in any of its forms, or else ""."""
    items = np.ravel(attribute).tolist() if isinstance(attribute, np.ndarray) else [attribute]
    text = items[0] if len(items) == 1 else None
    if isinstance(text, bytes):
        return text.decode(errors="replace")
    return text if isinstance(text, str) else ""


def _dates(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    if not _has_xarray():
        return np.asarray(importlib.import_module("cftime").num2date(numbers, units, calendar))
    xarray = importlib.import_module("xarray")
    variable = xarray.Variable("_", numbers, {"units": units, "calendar": calendar})
    return xarray.coders.CFDatetimeCoder(time_unit="us").decode(variable).values


def _has_xarray() -> bool:
    return hasattr(import_optional("xarray"), "coders")


def _packed_bounds(bounds: list[Any], dtype: np.dtype, scale: Any, offset: Any) -> list[Any]:
    """Return bounds on the stored numbers, as CF has them. Many files give unpacked ones instead.

    Those are floats, which fit the stored type once they are packed, and then lie far from before.
    """
    finite = np.isfinite(given := np.array(bounds, float))
    are_floats = all(isinstance(bound, np.floating) for bound in bounds)
    if dtype.kind not in "iu" or not are_floats or not scale or (scale, offset) == (1, 0):
        return bounds
    packed, limits = np.rint((given - offset) / scale), np.iinfo(dtype)
    do_fit = np.all((2 * limits.min - 1 <= packed[finite]) & (packed[finite] <= 2 * limits.max))
    return sorted(packed) if do_fit and not np.allclose(packed, given, rtol=1) else bounds


def _numbers(name: str, attribute: Any, count: int | None) -> list[Any]:
    numbers = with_joined_parts(np.ravel(attribute))
    try:
        if numbers.dtype.kind not in "biufc":  # some writers put numbers in as text
            numbers = np.array(text_of(attribute).replace(",", " ").rstrip("fF").split(), float)
    except ValueError:
        numbers = np.empty(0)
    if not len(numbers) or count not in (None, len(numbers)):
        wanted = {None: "numbers", 1: "one number", 2: "two numbers"}[count]
        warn(f"the attribute {name} was not applied, as it is {attribute!r} and not {wanted}")
        return []
    return list(numbers)


def _unsigned(dtype: np.dtype) -> np.dtype:
    return np.dtype(dtype.str.replace("i", "u"))


def _rounded(number: Any, dtype: np.dtype) -> Any:
    """Round as the stored values were, since a float64 1e20 equals no float32."""
    is_wider = dtype.kind in "fc" and _bits(number.dtype) > _bits(dtype)
    return _in_precision(number, dtype) if is_wider else number


def _equals(stored: np.ndarray, mark: Any) -> np.ndarray:
    if stored.dtype.kind in "fc" and _bits(mark.dtype) < _bits(stored.dtype):
        stored = _in_precision(stored, mark.dtype)
    return stored == mark


def _bits(dtype: np.dtype) -> float:
    """Count the bits of a float, or of each part of a complex number. Integers are exact."""
    return np.finfo(dtype).bits if dtype.kind in "fc" else math.inf


def _in_precision(numbers: Any, dtype: np.dtype) -> Any:
    part = np.finfo(dtype).dtype
    with np.errstate(over="ignore"):
        return numbers.astype(np.result_type(part, np.complex64) if is_complex(numbers) else part)
