"""Reading the values of a gridded file's variable: mapped, loaded, or left in its chunks."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..._base.labelling import Labelling
from ..._base.memory import free_memory
from ..._core.tiling import Key, tiles
from ..._sources.dense.chunked import HELD_BYTES, ChunkedArray
from ..._tensors.conventions import Encoding
from ..._tensors.labelled_array import with_labels
from ..contents import Options
from ..errors import MAX_ENTRIES, check_limit, check_sizes, reporting_damage

STEP = 1 << 20  # entries looked at together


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
    keys = partial(tiles, stored.shape, STEP, chunks)

    def read(key: Key) -> np.ndarray:
        with reporting_damage(format):
            return stored[key]

    if isinstance(stored, np.memmap) and (
        encoding.is_plain or all(encoding.decode(block := read(key)) is block for key in keys())
    ):
        return with_labels(stored, labelling)
    array = ChunkedArray(
        stored.shape,
        encoding.decode(read(next(keys()))).dtype,
        lambda key: encoding.decode(read(key)),
        chunks,
        labelling,
    )
    if array.nbytes > HELD_BYTES and (options.streams or array.nbytes > free_memory()):
        return array
    return with_labels(np.asarray(array), labelling)
