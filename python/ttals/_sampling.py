"""Exact leverage score sampling of a train's design matrices, and of its entries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._chain import Chain, Side
from ._checks import check_integer, check_memory, check_rng
from ._threads import thread_limit
from ._train.gauge import unit_canonical
from ._types import Cores, Indices, Seed


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**64, dtype=np.uint64))


def draw_design_rows(left: Chain, right: Chain, rng: np.random.Generator, draws: range) -> Indices:
    """Rows of kron(left, right) by leverage score: (modes, draws), in the tensor's order.

    The score of a row is the product of its two parts' squared norms, so they are drawn apart.
    """
    return np.concatenate([left.draw(new_seed(rng), draws), right.draw(new_seed(rng), draws)[::-1]])


def check_draws(count: Any, order: int) -> range:
    count = check_integer("count", count, 0)
    check_memory(f"{count:,} draws", 16 * count * (order + 2), "draw them in batches")
    return range(count)


def sample_entries(cores: Cores, count: int, rng: Seed, threads: int | None) -> NDArray[np.int64]:
    """(count, N) indices, each drawn in proportion to the square of the train's entry there."""
    draws, generator = check_draws(count, len(cores)), check_rng(rng)
    with thread_limit(threads):
        cores = unit_canonical(cores, len(cores) - 1)
        if not cores[-1].any():
            raise ValueError("cannot sample from a train that is zero everywhere")
        indices = Chain.of(Side.LEFT, cores).draw(new_seed(generator), draws)
    return indices.T.astype(np.int64, order="C")
