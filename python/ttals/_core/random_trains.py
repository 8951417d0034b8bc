"""Random trains in canonical form, and higher ranks for a given one."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._base.types import CoreArrays, Floats, Ranks, Shape
from .chain import Canonical, Chain, Side
from .core import PlainCore
from .gauge import canonical_form
from .linalg import qr


def random_train(shape: Shape, ranks: Ranks, fill: Callable[[Shape], Floats]) -> Canonical:
    """Draw each core by `fill`, and orthonormalise all but the first."""
    chain = Chain(Side.RIGHT)
    for mode in range(len(shape) - 1, 0, -1):
        q, _ = qr(fill((shape[mode] * chain.rank, ranks[mode])))
        chain = chain.extended(PlainCore(q.reshape(shape[mode], chain.rank, ranks[mode])))
    return Canonical(fill((shape[0], chain.rank)), chain)


def positive_train(shape: Shape, ranks: Ranks, rng: np.random.Generator) -> Canonical:
    """Draw cores from the uniform distribution on [0, 1).

    They span the constant vector, which counts and images lean towards, and random directions,
    which serve signed data as Gaussian cores would.
    """
    return random_train(shape, ranks, rng.random)


def zero_train(shape: Shape, ranks: Ranks) -> Canonical:
    return random_train(shape, ranks, np.zeros)


def zero_padded(cores: CoreArrays, ranks: Ranks) -> CoreArrays:
    """Return the same tensor at higher ranks."""
    return [
        np.pad(core, [(0, left - core.shape[0]), (0, 0), (0, right - core.shape[2])])
        for core, (left, right) in zip(cores, pairwise(ranks), strict=True)
    ]


def enlarge(train: Canonical, ranks: Ranks, rng: np.random.Generator) -> Canonical:
    """Pad the cores with random directions to reach `ranks`, which barely changes the tensor.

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
    new[...] = 1e-6 * train.norm() * rng.standard_normal(new.shape) / np.sqrt(new.size or 1)
    return canonical_form(cores)
