"""A start for large arrays, from exact ALS on a thinned copy.

The first sweeps from random cores only find the right subspaces. A sixteenth of the longest mode
shows those nearly as well as all of it, so the sweeps over the whole array have little left to do.
"""

import numpy as np

from .._chain import Canonical
from .._linalg import norm
from .._tensors.dense import DenseOperand
from .._train.gauge import orthogonalize
from .._types import Ranks
from .random_trains import positive_train
from .randomized import randomized_svd
from .solvers import exact_solver
from .sweep import sweep

THINNING = 16
SWEEPS = 1
NOISE = 1e-4
LARGEST_COPY = 1 << 26  # bytes


def coarse_start(array: np.ndarray, ranks: Ranks, rng: np.random.Generator) -> Canonical | None:
    """None if no mode is long enough to thin."""
    mode = int(np.argmax(array.shape))
    step = max(THINNING, array.nbytes // LARGEST_COPY)
    if array.shape[mode] < 2 * step * max(ranks):
        return None

    thinned = DenseOperand(array[(slice(None),) * mode + (slice(None, None, step),)].copy("K"))
    solve, train = exact_solver(thinned), randomized_svd(thinned, ranks, rng)[0]
    for _ in range(SWEEPS):
        train = sweep(train, solve, thinned.team)

    # What the thinned copy lacks must stay within reach, so no slice may be left at zero.
    cores, random = train.cores(), positive_train(array.shape, ranks, rng).cores()
    cores[mode] = np.repeat(cores[mode], step, axis=1)[:, : array.shape[mode]]
    blended = [
        core / (norm(core) or 1) + NOISE * noise / norm(noise)
        for core, noise in zip(cores, random, strict=True)
    ]
    return Canonical.of(orthogonalize(blended, 0))
