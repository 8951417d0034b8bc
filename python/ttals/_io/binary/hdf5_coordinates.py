"""A sparse tensor in HDF5, as the paper's authors publish FROSTT: MODE_0, MODE_1, ..., VALUES."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count, takewhile
from typing import Any, TypeVar

import numpy as np

from ..._base.checks import MAX_MODE_SIZE, check_numbers, check_real
from ..._base.scalars import as_values
from ..._base.types import Indices, Shape
from ..._tensors.conventions import Encoding
from ..._tensors.sparse import SparseTensor, adopt
from ..contents import Options
from ..errors import MAX_ENTRIES, FileError, check_limit, reporting_damage
from ..extent import Extent, settle
from ..listing import Listing, Spool
from ..pieces import Piece, check_room, join
from .grids import STEP

Kept = TypeVar("Kept")


class Coordinates:
    """A sparse tensor in MODE_0, MODE_1, ... and VALUES. Each entry counts as a line."""

    def __init__(self, arrays: dict[str, Any], options: Options) -> None:
        options.allow("base", format="HDF5 coordinates")
        names = takewhile(arrays.__contains__, (f"MODE_{mode}" for mode in count()))
        self._modes, self._values = [arrays[name] for name in names], arrays["VALUES"]
        self._lowest, self._options = arrays.get("MIN_MODE_SET"), options
        self.count: int = self._values.size
        if any(vector.shape != (self.count,) for vector in [*self._modes, self._values]):
            raise FileError("MODE_0, MODE_1, ... and VALUES must be vectors of one length")
        check_limit("the number of entries", self.count, MAX_ENTRIES)
        if any(f"MODE_{len(self._modes) + gap}" in arrays for gap in range(1, len(arrays))):
            raise FileError(f"the file lacks MODE_{len(self._modes)}, but has a later mode")

    def read(self, entries: range) -> tuple[list[Piece], Extent]:
        check_room(len(self._modes), len(entries))
        return self._read(entries, lambda piece: piece)

    def tensor_of(self, pieces: list[Piece], extent: Extent) -> SparseTensor:
        """Join `pieces`, which may be only some of those that `extent` covers."""
        base, shape = self._settle(extent)
        return adopt(*join(pieces, base), shape)

    def listing(self, spool: Spool) -> Listing:
        runs, extent = self._read(range(self.count), lambda piece: spool(piece, self.count))
        base, shape = self._settle(extent)
        return Listing(shape, runs, base)

    def _read(self, entries: range, keep: Callable[[Piece], Kept]) -> tuple[list[Kept], Extent]:
        kept, extent = [], Extent.empty(len(self._modes))
        for start in entries[::STEP]:
            span = slice(start, min(start + STEP, entries.stop))
            piece, later = _piece(self._modes, self._values, span)
            kept.append(keep(piece))
            extent = extent.then(later)
        return kept, extent

    def _settle(self, extent: Extent) -> tuple[Indices, Shape]:
        options, order = self._options, len(self._modes)
        if options.base is None and self._lowest is not None:
            # A lowest index above 1 means empty slices, as in the .tns file.
            lowest = self._lowest[:].ravel()
            if len(lowest) != order:
                raise FileError(f"MIN_MODE_SET lists {len(lowest)} modes, but there are {order}")
            bases = np.minimum(lowest > 0, extent.lowest[:, 0])
            options = replace(options, base=tuple(bases.tolist()))
        try:
            return settle(extent, None, options)
        except FileError as error:
            place = f"entry {error.line}: " if error.line else ""
            raise FileError(place + error.cause) from None


def _piece(modes: list[Any], values: Any, span: slice) -> tuple[Piece, Extent]:
    with reporting_damage("HDF5"):
        indices, numbers = np.array([mode[span] for mode in modes]), values[span]
    if not (check_real("indices", indices) == np.floor(indices)).all() or indices.min() < 0:
        raise FileError("MODE_0, MODE_1, ... must hold whole numbers from 0")
    if indices.max() > MAX_MODE_SIZE:
        raise FileError(f"the index {indices.max()} is past the limit of {MAX_MODE_SIZE:,}")
    indices = indices.astype(np.int32)
    lowest = np.column_stack([indices.min(axis=1), indices.argmin(axis=1) + 1])
    highest = np.column_stack([indices.max(axis=1), indices.argmax(axis=1) + 1])
    encoding = Encoding.of(values.attrs, check_numbers("VALUES", numbers).dtype, is_netcdf=False)
    piece = indices, as_values(encoding.decode(numbers))
    return piece, Extent(len(numbers), len(numbers), lowest, highest)
