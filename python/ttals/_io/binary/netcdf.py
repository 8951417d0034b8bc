"""NetCDF files, classic and version 4, by way of the netCDF4 library."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..._base.extras import import_extra
from ..._base.labelling import Labelling
from ..._base.types import Shape
from ..._sources.dense.chunked import ChunkedArray
from ..._tensors.conventions import Encoding
from ..._tensors.coordinates import describing_variables, labelling_of
from ..._tensors.labelled_array import with_labels
from ..contents import Catalogue, Contents, Options
from ..errors import FileError, cut_off, reporting_damage
from ..streams import Source
from .grids import load_values

_ITEM_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))  # by a classic file's type code


def read_netcdf(
    source: Source, options: Options, stored_as: Callable[[str, Shape], Any] = lambda *_: None
) -> Contents:
    """`stored_as` may give a better way to the stored numbers of the variable at a path."""
    options.allow("array", format="a NetCDF file")
    netcdf = import_extra("netCDF4", "formats", "reading NetCDF files")
    if source.kind == "netcdf":
        _ClassicHeader(source).check_length()
    with reporting_damage("NetCDF"):
        file = netcdf.Dataset(source.path)
    with ExitStack() as stack:
        stack.enter_context(file)
        with reporting_damage("NetCDF"):
            variables = dict(_variables_in(file))
            catalogue = _catalogue(variables)
        name = catalogue.pick(options.array and options.array.lstrip("/"))
        variable = variables[name]
        with reporting_damage("NetCDF"):
            labelling = labelling_of(variable)
        variable.set_auto_maskandscale(False)  # which skips attributes of the wrong type
        encoding = Encoding.of(variable.__dict__, variable.dtype, is_netcdf=True)
        stored, chunks = stored_as(name, variable.shape), variable.chunking()
        chunks = chunks if isinstance(chunks, list) else ()
        if stored is None or stored.shape == variable.shape:
            stored = variable if stored is None else stored
            array = load_values(stored, encoding, chunks, labelling, options, "NetCDF")
        else:  # it ends before its unlimited dimensions do
            short = np.asarray(
                load_values(stored, encoding, chunks, Labelling(), options, "NetCDF"),
                encoding.unpacked,
            )
            gaps = [(0, gap) for gap in np.subtract(variable.shape, short.shape)]
            array = with_labels(np.pad(short, gaps, constant_values=np.nan), labelling)
        if isinstance(array, ChunkedArray):  # the file closes once that is dropped
            stack.pop_all()
        return Contents(array, f"NetCDF, variable {name!r}")


def _variables_in(group: Any) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        yield f"{group.path}/{name}".lstrip("/"), variable
    for inner in group.groups.values():
        yield from _variables_in(inner)


def _catalogue(variables: dict[str, Any]) -> Catalogue:
    catalogue = Catalogue()
    describing = describing_variables({name: each.__dict__ for name, each in variables.items()})
    for name, variable in variables.items():
        is_ragged = type(variable.datatype).__name__ == "VLType"
        dtype = np.dtype(object if is_ragged else variable.dtype)
        is_coordinate = variable.dimensions == (variable.name,) or name in describing
        catalogue.add_array(name, variable.shape, dtype, is_auxiliary=is_coordinate)
    return catalogue


class _ClassicHeader:
    """Finds where the data ends. The library takes a cut-off file's missing part for zeros."""

    def __init__(self, source: Source) -> None:
        self._stream, self._size = source.stream, source.size
        version = source.head[3]
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def check_length(self) -> None:
        self._stream.seek(4)
        records = self._number()
        if records == 256**self._count_bytes - 1:
            raise FileError(
                "the NetCDF file was streamed and states no length; rewrite it (nccopy)"
            )
        sizes = [self._number() for _ in self._named_items()]
        self._skip_attributes()
        variables = [self._variable(sizes) for _ in self._named_items()]
        slabs = [size for _, size, has_records in variables if has_records]
        stride = slabs[0] if len(slabs) == 1 else sum(size + -size % 4 for size in slabs)
        for start, size, has_records in variables:
            last = start + (records - 1) * stride if has_records else start
            if (records or not has_records) and last + size > self._size:
                raise cut_off("NetCDF")

    def _variable(self, sizes: list[int]) -> tuple[int, int, bool]:
        """Return its offset, its bytes or those of one record, and whether it has records."""
        dimensions = [self._number() for _ in range(self._number(most=1024))]
        self._skip_attributes()
        item_bytes, _, start = self._item_bytes(), self._number(), self._number(self._offset_bytes)
        if any(dimension >= len(sizes) for dimension in dimensions):
            raise _damaged()
        shape = [sizes[dimension] for dimension in dimensions]
        return start, item_bytes * math.prod(size or 1 for size in shape), shape[:1] == [0]

    def _skip_attributes(self) -> None:
        for _ in self._named_items():
            self._skip(self._item_bytes() * self._number())

    def _named_items(self) -> Iterator[None]:
        self._number(4)  # the list's tag
        for _ in range(self._number()):
            self._skip(self._number(most=256))
            yield

    def _item_bytes(self) -> int:
        if (code := self._number(4)) not in _ITEM_BYTES:
            raise _damaged()
        return _ITEM_BYTES[code]

    def _number(self, width: int | None = None, most: float = math.inf) -> int:
        width = width or self._count_bytes
        if len(data := self._stream.read(width)) < width:
            raise cut_off("NetCDF")
        if (number := int.from_bytes(data, "big")) > most:
            raise _damaged()
        return number

    def _skip(self, size: int) -> None:
        if size > self._size:
            raise _damaged()
        self._stream.seek(size + -size % 4, os.SEEK_CUR)


def _damaged() -> FileError:
    return FileError("the NetCDF header is damaged; download or copy the file again")
