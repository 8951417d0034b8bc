"""Random trains in canonical form."""

from collections.abc import Callable

import numpy as np

from .._chain import Canonical, Chain, Side
from .._linalg import norm, qr
from .._train.gauge import orthogonalize
from .._types import Floats, Ranks, Shape


def random_train(shape: Shape, ranks: Ranks, fill: Callable[[Shape], Floats]) -> Canonical:
    """Each core spans the columns of one that is drawn by `fill`."""
    chain = Chain(Side.RIGHT)
    for mode in range(len(shape) - 1, 0, -1):
        q, _ = qr(fill((shape[mode] * chain.rank, ranks[mode])))
        chain = chain.extended(q.reshape(shape[mode], chain.rank, ranks[mode]))
    return Canonical(fill((shape[0], chain.rank)), chain)


def positive_train(shape: Shape, ranks: Ranks, rng: np.random.Generator) -> Canonical:
    """Its cores span the constant vector, which counts and images lean towards, and random
    directions, which serve signed data as Gaussian cores would."""
    return random_train(shape, ranks, rng.random)


def enlarge(train: Canonical, ranks: Ranks, rng: np.random.Generator) -> Canonical:
    """All but the same tensor at higher ranks, with random directions added to its chain.

    They are orthogonal to the old ones, so contracting the tensor with them sketches the residual.
    """
    cores = []
    for mode, core in enumerate(train.cores()):
        left, size, right = core.shape
        wider = np.zeros((ranks[mode], size, ranks[mode + 1]))
        wider[:left, :, :right] = core
        wider[left:] = rng.standard_normal(wider[left:].shape) / np.sqrt(wider[0].size)
        cores.append(wider)
    # The centre has only new columns. They must not be zero, as its QR starts the next sweep.
    new = cores[0][:, :, train.chain.rank :]
    new[...] = 1e-6 * norm(train.centre) * rng.standard_normal(new.shape) / np.sqrt(new.size or 1)
    return Canonical.of(orthogonalize(cores, 0))
