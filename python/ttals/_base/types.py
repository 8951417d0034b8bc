"""Type names that the whole package shares."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Values: TypeAlias = NDArray[Any]  # float64 or complex128
Number: TypeAlias = float | complex
Indices: TypeAlias = NDArray[np.int32]
Points: TypeAlias = NDArray[np.int64]  # (count, N) indices of whole entries
Shape: TypeAlias = tuple[int, ...]
Ranks: TypeAlias = tuple[int, ...]  # N+1 of them, with 1 at both ends
ModeRanks: TypeAlias = tuple[int | None, ...]  # N of them, with None for a plain core
Order: TypeAlias = tuple[int, ...]  # the mode that each core holds
CoreArrays: TypeAlias = list[Values]  # each (left rank, size, right rank)
Factors: TypeAlias = list[Values | None]  # each (size, mode rank), or None for a plain core
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | None
PathLike: TypeAlias = str | os.PathLike[str]
