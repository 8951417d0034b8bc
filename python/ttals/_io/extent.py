"""How far a file's indices reach, and the base and the shape that follow from that."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.checks import MAX_MODE_SIZE
from .._base.feedback import warn
from .._base.types import Indices, Shape
from .contents import Options
from .errors import FileError, check_limit

LATE_START = 1000  # as years have
LONG_MODE = 10**6


@dataclass(frozen=True)
class Extent:
    """All that the rest of a file needs to know about a run of its lines."""

    entries: int
    lines: int
    lowest: NDArray[np.int64]  # (order, 2): a mode's extreme index, and the first line with it
    highest: NDArray[np.int64]

    @staticmethod
    def empty(order: int, lines: int = 0) -> "Extent":
        """Return the extent of lines that hold no entries."""
        lowest, highest = (np.tile([index, 0], (order, 1)) for index in (MAX_MODE_SIZE + 1, -1))
        return Extent(0, lines, lowest, highest)

    def then(self, later: "Extent") -> "Extent":
        """Return the extent of these lines followed by those of `later`."""
        shift = (0, self.lines)
        return Extent(
            self.entries + later.entries,
            self.lines + later.lines,
            np.where(later.lowest[:, :1] < self.lowest[:, :1], later.lowest + shift, self.lowest),
            np.where(
                later.highest[:, :1] > self.highest[:, :1], later.highest + shift, self.highest
            ),
        )


def settle(extent: Extent, stated: Shape | None, options: Options) -> tuple[Indices, Shape]:
    """Find each mode's base, and the shape, from a whole file's extent and its stated shape."""
    base = _find_base(extent, options.base)
    shape = options.shape or stated
    if shape is not None and len(shape) != len(base):
        hint = "; with no column of values, pass values=False (--no-values)"
        raise FileError(
            f"the shape {shape} has {len(shape)} modes, but the file's entries have {len(base)}"
            + (hint if options.values and len(shape) == len(base) + 1 else "")
        )
    sizes = extent.highest[:, 0] - base + 1
    for mode, (index, line) in enumerate(extent.highest.tolist()):
        check_limit(f"the size of mode {mode}", int(sizes[mode]), MAX_MODE_SIZE, line)
        if shape is not None and sizes[mode] > shape[mode]:
            cause = f"the index {index} of mode {mode} is past the shape {shape}"
            if options.base is None and base[mode] == 0:
                zero_line = min(line for index, line in extent.lowest.tolist() if index == 0)
                cause += f", as indices count from 0 (there is a 0 on line {zero_line})"
            raise FileError(cause, line)
    if options.base is None and not base.all():
        _warn_of_modes_without_zero(extent)
    if shape is None:
        _warn_of_empty_modes(extent)
    return base, shape or tuple(sizes.tolist())


def _find_base(extent: Extent, given: int | tuple[int, ...] | None) -> Indices:
    lowest = extent.lowest[:, 0]
    if isinstance(given, tuple) and len(given) != len(lowest):
        raise FileError(f"base has {len(given)} items, but the tensor has {len(lowest)} modes")
    base = np.full(len(lowest), lowest.all() if given is None else given, np.int32)
    for mode in np.flatnonzero(lowest < base):
        cause = f"mode {mode} has an index of 0, but its base is 1; pass base=0 (--base 0)"
        raise FileError(cause, int(extent.lowest[mode, 1]))
    return base


def _warn_of_modes_without_zero(extent: Extent) -> None:
    bases = np.minimum(extent.lowest[:, 0], 1).tolist()
    if modes := [str(mode) for mode, base in enumerate(bases) if base]:
        named = f"mode {modes[0]} holds" if len(modes) == 1 else f"modes {', '.join(modes)} hold"
        warn(
            f"an index is 0, so all were taken to count from 0, but {named} no 0; pass base=0 "
            f"to confirm, or base={bases} (--base {','.join(map(str, bases))}) to count "
            "from 1 there"
        )


def _warn_of_empty_modes(extent: Extent) -> None:
    """Warn of numbers that are labels, such as dates written as 20130101, and not positions."""
    ranges = zip(extent.lowest[:, 0].tolist(), extent.highest[:, 0].tolist(), strict=True)
    for mode, (low, high) in enumerate(ranges):
        used = min(high - low + 1, extent.entries)
        starts_late = low >= LATE_START and 10 * (high - low) < high
        if starts_late or (high >= LONG_MODE and 1000 * used < high):
            warn(
                f"mode {mode} is nearly all empty: it has at most {used:,} indices, from {low} to "
                f"{high}; if they are dates or IDs, number them with SparseTensor.from_columns, "
                "and if they are positions, confirm it with shape= (--shape)"
            )
            return
