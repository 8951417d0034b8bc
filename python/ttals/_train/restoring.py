"""A train's entries as its source had them: without logarithms, and with the source's mask."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from .._base.feedback import warn
from .._base.labelling import Labelling
from .._base.refusals import BadValueError
from .._base.scalars import is_complex, nan_like
from .._core.tiling import Key
from .._sources.dense.chunked import ChunkedArray

if TYPE_CHECKING:
    from .train import TensorTrain


def restored(
    train: "TensorTrain", dtype: DTypeLike = float, keeps_log1p: bool = False, fills: bool = False
) -> ChunkedArray:
    """`dtype` gives the precision. A complex train stays complex."""
    dtype = np.result_type(dtype, np.complex64) if is_complex(train) else np.finfo(dtype).dtype
    labelling = replace(train._labelling, is_masked=train._labelling.is_masked and not fills)
    mask = labelling.mask

    def block(key: Key) -> np.ndarray:
        with np.errstate(over="ignore"):
            values = train._block(key)
            values = np.asarray(
                np.expm1(values) if train.log1p and not keeps_log1p else values, dtype
            )
        is_hidden = mask.spread_over(key) if mask else False
        if not (np.isfinite(values) | is_hidden).all():
            raise BadValueError(
                f"some of the train's entries are beyond the range of {values.dtype}"
            )
        return np.where(is_hidden, nan_like(values), values) if mask else values

    if train.log1p and keeps_log1p:  # The units are not those of the logarithms.
        labelling = replace(labelling, attributes={})
    return ChunkedArray(train.shape, dtype, block, labelling=labelling)


def warn_of_filled_cells(labelling: Labelling) -> None:
    if labelling.never_known and not labelling.is_masked:
        cells = labelling.never_known.values
        if count := np.count_nonzero(cells):
            warn(
                f"{count:,} of the {cells.size:,} cells were known at no time step, and are filled "
                "in all the same; if they are land or the like, their values mean nothing"
            )
