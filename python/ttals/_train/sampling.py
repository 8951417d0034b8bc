"""Drawing a train's entries, with the sampler of its chains."""

import numpy as np
from numpy.typing import NDArray

from .._chain import Chain, Side
from .._checks import check_rng
from .._sampling import check_draws, new_seed
from .._types import Cores, Seed
from .gauge import unit_canonical


def sample_entries(cores: Cores, count: int, rng: Seed) -> NDArray[np.int64]:
    """(count, N) indices, each drawn in proportion to the square of the train's entry there."""
    draws, generator = check_draws(count, len(cores)), check_rng(rng)
    cores = unit_canonical(cores, len(cores) - 1)
    if not cores[-1].any():
        raise ValueError("cannot sample from a train that is zero everywhere")
    indices = Chain.of(Side.LEFT, cores).draw(new_seed(generator), draws)
    return indices.T.astype(np.int64, order="C")
