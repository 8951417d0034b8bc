"""From the numbers that HDF5 and NetCDF files store to the values that they stand for.

The rules are those of the CF conventions, sections 2.5.1 and 8.1, and of the NetCDF User's Guide.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.memory import check_memory
from ..errors import MAX_ENTRIES, FileError, check_limit, check_sizes, reporting_damage

STEP = 1 << 20  # entries read at a time, so that Ctrl-C is heard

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

_Range = tuple[Any, Any]
_ANY: _Range = (-math.inf, math.inf)


@dataclass(frozen=True)
class Encoding:
    """value = stored * scale + offset, or NaN if it is marked as missing or is out of range."""

    is_unsigned: bool  # though the file's type is signed
    unpacked: np.dtype
    scale: Any = 1
    offset: Any = 0
    marks: tuple[Any, ...] = ()
    stored_range: _Range = _ANY
    unpacked_range: _Range = _ANY

    @classmethod
    def of(cls, attributes: Mapping[str, Any], dtype: np.dtype, is_netcdf: bool) -> "Encoding":
        def numbers(name: str, count: int | None = None) -> list[Any]:
            return _numbers(name, attributes[name], count) if name in attributes else []

        def as_stored(number: Any) -> Any:
            is_wrapped = is_unsigned and number.dtype.kind == "i" and number < 0
            return number.astype(dtype).astype(stored) if is_wrapped else _rounded(number, stored)

        is_unsigned = dtype.kind == "i" and text_of(attributes.get("_Unsigned")).lower() == "true"
        stored = _unsigned(dtype) if is_unsigned else dtype
        scale, offset = numbers("scale_factor", 1), numbers("add_offset", 1)
        if not np.isfinite(scale + offset).all():
            raise FileError("the attributes scale_factor and add_offset must be finite")
        marks = numbers("_FillValue", 1)
        if is_netcdf and not marks and dtype.str[1:] in NETCDF_FILL:
            marks = [dtype.type(NETCDF_FILL[dtype.str[1:]])]
        bounds = numbers("valid_range", 2) or [
            *(numbers("valid_min", 1) or [np.float64(-math.inf)]),
            *(numbers("valid_max", 1) or [np.float64(math.inf)]),
        ]
        # Some archives bound packed integers by floats, and mean the unpacked values.
        are_unpacked = bool(scale + offset) and stored.kind != "f"
        are_unpacked &= all(bound.dtype.kind == "f" for bound in bounds)
        return cls(
            is_unsigned,
            np.result_type(np.float32, stored, *scale, *offset),
            scale[0] if scale else 1,
            offset[0] if offset else 0,
            tuple(map(as_stored, marks + numbers("missing_value"))),
            _ANY if are_unpacked else tuple(map(as_stored, bounds)),
            tuple(bounds) if are_unpacked else _ANY,
        )

    def decode(self, block: np.ndarray) -> np.ndarray:
        """Return a block's values: the block itself, if it holds them as they are."""
        stored = block.view(_unsigned(block.dtype)) if self.is_unsigned else block
        values = stored
        if (self.scale, self.offset) != (1, 0):
            with np.errstate(over="ignore"):  # of fill values
                values = stored.astype(self.unpacked) * self.scale + self.offset
        missing = [stored == mark for mark in self.marks]
        missing += _outside(stored, self.stored_range, 0)
        missing += _outside(values, self.unpacked_range, abs(self.scale) / 2)
        if not any(map(np.any, missing)):
            return values
        return np.where(np.any(missing, axis=0), np.nan, values.astype(self.unpacked, copy=False))

    @property
    def is_plain(self) -> bool:
        has_bounds = (self.stored_range, self.unpacked_range) != (_ANY, _ANY)
        is_packed = (self.scale, self.offset) != (1, 0) or self.is_unsigned
        return not (is_packed or self.marks or has_bounds)


def load_values(stored: Any, encoding: Encoding, chunks: Any, format: str) -> np.ndarray:
    """Return the values of a library's variable, or of a map, which stays one if it holds them."""
    check_limit("the number of entries", math.prod(stored.shape), MAX_ENTRIES)
    check_sizes(stored.shape)

    def blocks() -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        step = chunks[0] if chunks else 1
        step *= max(1, STEP // (step * math.prod(stored.shape[1:])))
        for start in range(0, stored.shape[0], step):
            with reporting_damage(format):
                block = stored[start : start + step]
            yield slice(start, start + step), block, encoding.decode(block)

    is_mapped = isinstance(stored, np.memmap)
    if is_mapped and (encoding.is_plain or all(values is block for _, block, values in blocks())):
        return stored
    array = np.empty(0, bool)
    for span, _, values in blocks():
        if not array.size or not np.can_cast(values.dtype, array.dtype):  # the first gap needs NaN
            size = math.prod(stored.shape) * values.itemsize
            check_memory("the array", size, "save it as .npy, which is mapped instead")
            array, earlier = np.empty(stored.shape, values.dtype.newbyteorder("=")), array
            array[: span.start] = earlier[: span.start] if span.start else 0
        array[span] = values
    return array


def text_of(attribute: Any) -> str:
    """Return an attribute that holds one string, in any of its forms, or else ""."""
    items = np.ravel(attribute).tolist() if isinstance(attribute, np.ndarray) else [attribute]
    text = items[0] if len(items) == 1 else None
    if isinstance(text, bytes):
        return text.decode(errors="replace")
    return text if isinstance(text, str) else ""


def _numbers(name: str, attribute: Any, count: int | None) -> list[Any]:
    numbers = np.ravel(attribute)
    try:
        if numbers.dtype.kind not in "biuf":  # some writers put numbers in as text
            numbers = np.array(text_of(attribute).replace(",", " ").split(), np.float64)
    except ValueError:
        numbers = np.empty(0)
    if not len(numbers) or count not in (None, len(numbers)):
        wanted = {None: "numbers", 1: "one number", 2: "two numbers"}[count]
        raise FileError(f"the attribute {name} must be {wanted}, not {attribute!r}")
    return list(numbers)


def _unsigned(dtype: np.dtype) -> np.dtype:
    return np.dtype(dtype.str.replace("i", "u"))


def _rounded(number: Any, dtype: np.dtype) -> Any:
    """Round as the stored values were, since a float64 1e20 equals no float32."""
    with np.errstate(over="ignore"):
        return number.astype(dtype) if dtype.kind == "f" else number


def _outside(values: np.ndarray, bounds: _Range, slack: float) -> list[np.ndarray]:
    if bounds == _ANY:
        return []
    low, high = (bounds[0] - slack, bounds[1] + slack) if slack else bounds
    return [values < low, values > high]
