"""Writing FROSTT text."""

from typing import BinaryIO

import numpy as np

from ... import _text
from ..._base.checks import NOT_MISSING_DATA
from ..._base.feedback import progress_bar
from ..._base.refusals import BadValueError
from ..._base.types import Shape
from ..._core.threads import map_ahead
from ..._core.tiling import unravelled
from ..._tensors.sparse import SparseTensor
from ..pieces import Piece
from .blocks import BLOCK_BYTES


def write_text(file: BinaryIO, tensor: SparseTensor | np.ndarray, progress: bool | None) -> None:
    """Write FROSTT's rows, under a comment that keeps the shape."""
    count = tensor.nnz if isinstance(tensor, SparseTensor) else tensor.size
    step = BLOCK_BYTES // (12 * len(tensor.shape) + 25)  # the longest that a row can be
    starts = range(0, count, step)
    if isinstance(tensor, SparseTensor):
        pieces = (tensor._source.listed_in(slice(start, start + step)) for start in starts)
        blocks = map_ahead(lambda piece: _text.format_rows(*piece), pieces)
    else:

        def rows_from(start: int) -> bytes:
            stretch = tensor.squeeze().flat[start : start + step]
            return _text.format_rows(*_nonzeros(stretch, start, tensor.shape))

        blocks = map_ahead(rows_from, starts)

    file.write(f"# shape: {' '.join(map(str, tensor.shape))}\n".encode())
    with progress_bar(progress, "writing", count, unit=" entries", unit_scale=True) as bar:
        for rows in blocks:
            file.write(rows)
            bar.update(min(step, count - bar.n))


def _nonzeros(stretch: np.ndarray, start: int, shape: Shape) -> Piece:
    """List the nonzeros in a stretch of a flattened array."""
    positions = np.flatnonzero(stretch)
    values = stretch[positions].astype(np.float64)
    if not np.isfinite(values).all():
        raise BadValueError(f"a text file cannot hold NaN or infinity: {NOT_MISSING_DATA}")
    return unravelled(start + positions, shape), values
