"""Exact leverage score sampling of a train's design matrices."""

from typing import Any

import numpy as np

from .._base.checks import check_integer
from .._base.memory import check_memory
from .._base.types import Indices
from .chain import Chain


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**64, dtype=np.uint64))


def draw_design_rows(left: Chain, right: Chain, rng: np.random.Generator, draws: range) -> Indices:
    """Draw rows of kron(left, right) by leverage score: (modes, draws), in the tensor's order.

    The score of a row is the product of its two parts' squared norms, so they are drawn apart.
    """
    return np.concatenate([left.draw(new_seed(rng), draws), right.draw(new_seed(rng), draws)[::-1]])


def check_draws(count: Any, order: int) -> range:
    count = check_integer("count", count, 0)
    check_memory(f"{count:,} draws", 16 * count * (order + 2), "draw them in batches")
    return range(count)
