import numpy as np
from numpy.typing import NDArray

from ._base.types import Floats, Indices

MAX_LINE_BYTES: int

def capacity_for(block: NDArray[np.uint8], dialect: tuple[int, bool, str, str, bool], /) -> int: ...
def parse_rows(
    block: NDArray[np.uint8],
    dialect: tuple[int, bool, str, str, bool],
    indices: Indices,
    parts: Floats,
    /,
) -> tuple[int, int, NDArray[np.int64], NDArray[np.int64]]:
    """Parse whole lines into arrays that have the block's capacity.

    Returns the numbers of entries and of lines, and each mode's lowest and highest index as rows
    of (index, line). A bad line raises ValueError(line, cause).
    """

def split_cells(line: bytes, separator: str, /) -> list[bytes]: ...
def parse_number(cell: bytes, /) -> float | None: ...
def format_rows(coords: Indices, values: Floats, /) -> bytes: ...
