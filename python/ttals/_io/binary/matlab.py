"""MATLAB files from version 5 to 7. Those of version 7.3 are HDF5.

SciPy cannot list a file that holds a string or a table, and trusts a variable's tags so far that
damage can crash it. So the tags are read here, and SciPy gets one variable that has been checked.
"""

import inspect
import io
import math
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._base.extras import import_extra
from ..._base.memory import check_memory
from ..._base.refusals import BadValueError
from ..._tensors.adapters import to_native
from ..._tensors.sparse import SparseTensor
from ..contents import Catalogue, Contents, Options
from ..errors import FileError, cut_off, reporting_damage
from ..streams import Source
from .spans import check_starts

NUMBER_CLASSES = (
    *("double", "single", "logical"),
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)
TOOLBOX_CLASSES = ("tensor", "sptensor")
TOOLBOX_FIELDS = ({"data", "size"}, {"subs", "vals", "size"})

_HEADER_BYTES = 128
_TOP_BYTES = 1 << 14  # of a variable: they hold its name and those of its fields

# The codes of data types, and of array classes.
_DTYPES = dict(zip((1, 2, 3, 4, 5, 6, 7, 9, 12, 13), "bBhHiIfdqQ", strict=True))
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _OBJECT, _SPARSE, _OPAQUE = 2, 3, 5, 17
_NUMBERS = range(6, 16)
_OTHER_CLASSES = {1: "cell", _STRUCT: "struct", 4: "char", 16: "function handle"}
_IS_COMPLEX = 0x800


class _Element(NamedTuple):
    type: int
    data: memoryview  # which falls short of `size` if only the top of a variable was read
    size: int
    byte_order: Literal["little", "big"]

    def integers(self) -> list[int]:
        words = (self.data[at : at + 4] for at in range(0, len(self.data), 4))
        return [int.from_bytes(word, self.byte_order) for word in words]

    def numbers(self) -> np.ndarray:
        return np.frombuffer(self.data, np.dtype(_DTYPES[self.type]).newbyteorder(self.byte_order))

    def text(self) -> str:
        return bytes(self.data).decode("latin-1")

    def parts(self) -> Iterator["_Element"]:
        """Yield the elements within this one."""
        rest = self.data
        while len(rest) >= 8:
            kind, size = self._replace(data=rest[:8]).integers()
            start, kind, size = (4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (8, kind, size)
            if start == 4 and size > 4:
                raise BadValueError("a short element is too long")
            yield _Element(kind, rest[start : start + size], size, self.byte_order)
            rest = rest[start + size + -(start + size) % 8 :]


class _Matrix(NamedTuple):
    """A variable, or a field of one."""

    name: str
    kind: int  # the code of its class
    is_complex: bool
    shape: list[int]
    class_name: str
    fields: list[str]
    contents: list[_Element]

    @classmethod
    def of(cls, element: _Element) -> "_Matrix":
        flags, *parts = element.parts()
        word, _ = flags.integers()
        kind = word & 0xFF
        if kind == _OPAQUE:
            return cls(parts[0].text(), kind, False, [1], parts[2].text(), [], [])
        shape, name, *parts = parts
        class_name = parts.pop(0).text() if kind == _OBJECT else _OTHER_CLASSES.get(kind, "object")
        fields = []
        if kind in (_STRUCT, _OBJECT):
            (length,), names, parts = parts[0].integers(), parts[1].text(), parts[2:]
            starts = range(0, len(names), length or 1)
            fields = [names[start : start + length].partition("\0")[0] for start in starts]
        is_complex = bool(word & _IS_COMPLEX)
        return cls(name.text(), kind, is_complex, shape.integers(), class_name, fields, parts)

    def check(self) -> None:
        """Make sure that each element is whole, and of the type that SciPy will take it for."""
        if any(len(part.data) < part.size for part in self.contents):
            raise EOFError
        types = {part.type for part in self.contents}
        if self.fields:
            is_sound = len(self.contents) == len(self.fields) and types == {_MATRIX}
            for field in (_Matrix.of(part) for part in self.contents if is_sound and part.size):
                is_sound &= field.kind in _NUMBERS
                field._replace(fields=[]).check()
        else:
            count = (3 if self.kind == _SPARSE else 1) + self.is_complex
            is_sound = len(self.contents) == count and types <= set(_DTYPES)
        if not is_sound or max(self.shape, default=0) >= 2**31:
            raise BadValueError(f"{self.name or 'a field'} holds other things than numbers")
        if self.kind == _SPARSE:
            rows, starts = (part.numbers() for part in self.contents[:2])
            check_starts(starts[: self.shape[1] + 1], len(rows))


def read_mat(source: Source, options: Options) -> Contents:
    options.allow("array", format="a .mat file")
    scipy_io = import_extra("scipy.io", "formats", "reading .mat files")
    catalogue, starts = Catalogue(), {}
    with reporting_damage(".mat"):
        start = _HEADER_BYTES
        while start < source.size:
            top, stop = _variable_at(source, start, _TOP_BYTES)
            if (matrix := _Matrix.of(top)).name:  # what has none is the workspace of its objects
                _list(matrix, catalogue)
                starts[matrix.name] = start
            start = stop
    name = catalogue.pick(options.array)
    with reporting_damage(".mat"):
        element, _ = _variable_at(source, starts[name], None)
        _Matrix.of(element).check()
        tag = b"".join(word.to_bytes(4, element.byte_order) for word in (_MATRIX, element.size))
        alone = io.BytesIO(b"".join([source.head[:_HEADER_BYTES], tag, element.data]))
        del element
        # SciPy 1.18 warns unless it is given this argument, which those before 1.15 lack.
        has_spmatrix = "spmatrix" in inspect.signature(scipy_io.loadmat).parameters
        variable = scipy_io.loadmat(alone, **({"spmatrix": False} if has_spmatrix else {}))[name]
        if hasattr(variable, "check_format"):
            variable.check_format()
    if fields := variable.dtype.names:
        variable = from_toolbox(name, {field: variable.flat[0][field] for field in fields})
    return Contents(to_native(variable), f"MATLAB .mat, variable {name!r}")


def from_toolbox(name: str, fields: Mapping[str, Any]) -> SparseTensor | np.ndarray:
    """Rebuild Tensor Toolbox's `tensor` or `sptensor`, which are saved as their fields."""
    if set(fields) not in TOOLBOX_FIELDS:
        raise FileError(f"{name!r} has the unknown fields {sorted(fields)}; use export_data")
    with reporting_damage("Tensor Toolbox"):
        shape = tuple(int(size) for size in fields["size"].ravel())
        if "data" in fields:
            return fields["data"].reshape(shape, order="F")
        coords = fields["subs"].reshape(-1, len(shape)).T - 1.0
    return SparseTensor(coords, fields["vals"].ravel(), shape)


def _list(matrix: _Matrix, catalogue: Catalogue) -> None:
    is_toolbox = matrix.class_name in TOOLBOX_CLASSES or set(matrix.fields) in TOOLBOX_FIELDS
    if matrix.kind in (_SPARSE, *_NUMBERS):
        dtype = np.dtype(complex if matrix.is_complex else float)
        catalogue.add_array(matrix.name, tuple(matrix.shape), dtype)
    elif is_toolbox and matrix.fields and math.prod(matrix.shape) == 1:
        catalogue.add_array(matrix.name, None, np.dtype(float))
    elif is_toolbox:
        catalogue.add_unreadable(matrix.name, "is a tensor in an unknown form; use export_data")
    else:
        catalogue.add_other(matrix.name, f"a MATLAB {matrix.class_name}")


def _variable_at(source: Source, start: int, most: int | None) -> tuple[_Element, int]:
    """Read a variable, or at most so many bytes of it, and find where the next one starts."""
    byte_order: Any = "little" if source.head[126:128] == b"IM" else "big"

    def tag_in(data: bytes) -> list[int]:
        if len(data) < 8:
            raise cut_off(".mat")
        return _Element(0, memoryview(data[:8]), 8, byte_order).integers()

    source.stream.seek(start)
    kind, size = tag_in(source.stream.read(8))
    if (stop := start + 8 + size) > source.size:
        raise cut_off(".mat")
    inflater = zlib.decompressobj() if kind == _COMPRESSED else None
    if most is None:
        check_memory("the variable", 3 * size, "save it with -v7.3")
    data = source.stream.read(size if most is None else min(size, 2 * most))
    if inflater is not None:
        kind, size = tag_in(inflater.decompress(data, 8))
        if most is None:
            check_memory("the variable", 2 * size, "save it with -v7.3")
        data = inflater.decompress(inflater.unconsumed_tail, most or size + 1)
        if most is None and (len(data) != size or not inflater.eof):  # where the checksum is
            raise BadValueError("a compressed variable is not of its stated size")
    if kind != _MATRIX:
        raise BadValueError(f"an element of type {kind} stands where a variable should")
    return _Element(kind, memoryview(data), size, byte_order), stop
