"""The header of NumPy's .npy format, in a file of its own or as a member of an archive."""

import math
import mmap
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._base.types import Shape
from ..errors import MAX_ENTRIES, FileError, check_limit, cut_off, reporting_damage

MAGIC = b"\x93NUMPY"
PICKLED = (
    "the array holds pickled Python objects, which are never loaded as they could run code; "
    "save an array of numbers"
)


class Header(NamedTuple):
    shape: Shape
    order: Literal["C", "F"]
    dtype: np.dtype
    length: int  # of the header itself

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def map(self, file: Any, start: int = 0) -> np.ndarray:
        """The array whose header is at `start`, mapped read-only."""
        if self.nbytes == 0:
            return np.empty(self.shape, self.dtype)
        with reporting_damage(".npy"):
            return np.memmap(file, self.dtype, "r", start + self.length, self.shape, self.order)

    def view(self, mapping: mmap.mmap, start: int) -> np.ndarray:
        """The same, within a map of the whole file."""
        return np.ndarray(self.shape, self.dtype, mapping, start + self.length, order=self.order)


def read_header(stream: Any, size: float) -> Header:
    """Read the header at the start of `size` bytes, and check that its array fits in them."""
    header = parse_header(stream)
    if header.dtype.hasobject:
        raise FileError(PICKLED)
    check_limit("the number of entries", math.prod(header.shape), MAX_ENTRIES)
    if header.length + header.nbytes > size:
        raise cut_off(".npy")
    return header


def parse_header(stream: Any) -> Header:
    formats = np.lib.format
    with reporting_damage(".npy"):
        is_first = formats.read_magic(stream) == (1, 0)
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, is_fortran, dtype = read(stream)
    return Header(shape, "F" if is_fortran else "C", dtype, stream.tell())
