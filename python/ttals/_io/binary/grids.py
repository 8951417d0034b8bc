"""From the numbers that HDF5 and NetCDF files store to the values that they stand for.

The rules are those of the CF conventions, sections 2.5.1 and 8.1, and of the NetCDF User's Guide.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.feedback import warn
from ..._base.labels import Labelling
from ..._base.memory import free_memory
from ..._core.tiling import Key, tiles
from ..._sources.dense.chunked import HELD_BYTES, ChunkedArray
from ..._tensors.coordinates import text_of
from ..._tensors.labelled_array import with_labels
from ..contents import Options
from ..errors import MAX_ENTRIES, FileError, check_limit, check_sizes, reporting_damage

STEP = 1 << 20  # entries looked at together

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
        return cls(
            is_unsigned,
            np.result_type(np.float32, stored, *scale, *offset),
            scale[0] if scale else 1,
            offset[0] if offset else 0,
            tuple(map(as_stored, marks + numbers("missing_value"))),
            tuple(map(as_stored, bounds)),
        )

    def suited_to(self, block: np.ndarray) -> "Encoding":
        """Take float bounds on packed integers for unpacked values, if only then do they suit."""
        are_floats = all(isinstance(bound, np.floating) for bound in self.stored_range)
        if block.dtype.kind == "f" or not are_floats or (self.scale, self.offset) == (1, 0):
            return self
        other = replace(self, stored_range=_ANY, unpacked_range=self.stored_range)
        kept, kept_by_other = (np.isfinite(each.decode(block)).sum() for each in (self, other))
        return other if kept_by_other > 2 * kept else self

    def decode(self, block: np.ndarray) -> np.ndarray:
        """Return a block's values: the block itself, if it holds them as they are."""
        stored = block.view(_unsigned(block.dtype)) if self.is_unsigned else block
        values = stored
        if (self.scale, self.offset) != (1, 0):
            with np.errstate(over="ignore"):  # of fill values
                values = stored.astype(self.unpacked) * self.scale + self.offset
        missing = [_equals(stored, mark) for mark in self.marks]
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


def load_values(
    stored: Any,
    encoding: Encoding,
    chunks: Any,
    labelling: Labelling,
    options: Options,
    format: str,
) -> np.ndarray | ChunkedArray:
    """Return the values of a library's variable, or of a map, which stays one if it holds them."""
    check_limit("the number of entries", math.prod(stored.shape), MAX_ENTRIES)
    check_sizes(stored.shape)
    read, keys = guarded(stored.__getitem__, format), partial(tiles, stored.shape, STEP, chunks)
    first = read(next(keys()))
    encoding = encoding.suited_to(first)
    if isinstance(stored, np.memmap) and (
        encoding.is_plain or all(encoding.decode(block := read(key)) is block for key in keys())
    ):
        return with_labels(stored, labelling)
    array = ChunkedArray(
        stored.shape,
        encoding.decode(first).dtype,
        lambda key: encoding.decode(read(key)),
        chunks,
        labelling,
    )
    return loaded_if_it_fits(array, options)


def loaded_if_it_fits(array: ChunkedArray, options: Options) -> np.ndarray | ChunkedArray:
    if array.nbytes > HELD_BYTES and (options.streams or array.nbytes > free_memory()):
        return array
    return with_labels(np.asarray(array), array._labelling)


def guarded(read: Callable[[Key], np.ndarray], format: str) -> Callable[[Key], np.ndarray]:
    def read_or_refuse(key: Key) -> np.ndarray:
        with reporting_damage(format):
            return read(key)

    return read_or_refuse


def _numbers(name: str, attribute: Any, count: int | None) -> list[Any]:
    numbers = np.ravel(attribute)
    try:
        if numbers.dtype.kind not in "biuf":  # some writers put numbers in as text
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
    is_wider = dtype.kind == "f" and (number.dtype.kind != "f" or number.itemsize > dtype.itemsize)
    with np.errstate(over="ignore"):
        return number.astype(dtype) if is_wider else number


def _equals(stored: np.ndarray, mark: Any) -> np.ndarray:
    if stored.dtype.kind == mark.dtype.kind == "f":
        with np.errstate(over="ignore"):
            stored = stored.astype(mark.dtype, copy=False)  # which may be the narrower
    return stored == mark


def _outside(values: np.ndarray, bounds: _Range, slack: float) -> list[np.ndarray]:
    if bounds == _ANY:
        return []
    low, high = (bounds[0] - slack, bounds[1] + slack) if slack else bounds
    return [values < low, values > high]
