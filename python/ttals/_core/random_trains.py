"""Random trains in canonical form, and higher ranks for a given one."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from .._base.types import CoreArrays, ModeRanks, Ranks, Shape, Values
from .chain import Canonical, Chain, Side
from .core import Core, FactoredCore, PlainCore
from .forms import as_canonical, as_stored, with_wider_factors
from .threads import run_all

DRAWN_AT_ONCE = 1 << 17


def random_train(
    shape: Shape, ranks: Ranks, fill: Callable[[Shape], Values], mode_ranks: ModeRanks | None = None
) -> Canonical:
    """Draw each core and factor by `fill`, and orthonormalise all but the first."""
    chain = Chain(Side.RIGHT)
    for mode in range(len(shape) - 1, 0, -1):
        size, bonds = shape[mode], (chain.rank, ranks[mode])
        core: Core
        if mode_ranks and (mode_rank := mode_ranks[mode]):
            core = FactoredCore.joined(fill((size, mode_rank)), fill((mode_rank, *bonds)))
        else:
            core = PlainCore(fill((size, *bonds)))
        chain = chain.extended(core.qr(overwrite=True)[0])
    return Canonical(fill((shape[0], chain.rank)), chain)


def positive_train(
    shape: Shape, ranks: Ranks, rng: np.random.Generator, mode_ranks: ModeRanks | None = None
) -> Canonical:
    """Draw cores from the uniform distribution on [0, 1).

    They span the constant vector, which counts and images lean towards, and random directions,
    which serve signed data as Gaussian cores would.
    """
    return random_train(shape, ranks, partial(_uniform, rng), mode_ranks)


def _uniform(rng: np.random.Generator, shape: Shape) -> Values:
    """Return what `rng.random` would, from all threads. Each number takes one of PCG64's steps."""
    count, bits = math.prod(shape), rng.bit_generator
    if count < 2 * DRAWN_AT_ONCE or not isinstance(bits, np.random.PCG64):
        return rng.random(shape)
    out = np.empty(count)

    def fill(first: int) -> None:
        own = np.random.PCG64(0)
        own.state = bits.state
        np.random.Generator(own.advance(first)).random(out=out[first : first + DRAWN_AT_ONCE])

    run_all(fill, range(0, count, DRAWN_AT_ONCE))
    bits.advance(count)
    return out.reshape(shape)


def zero_train(shape: Shape, ranks: Ranks) -> Canonical:
    return random_train(shape, ranks, np.zeros)


def zero_padded(cores: CoreArrays, ranks: Ranks) -> CoreArrays:
    """Return the same tensor at higher ranks."""
    return [
        np.pad(core, [(0, left - core.shape[0]), (0, 0), (0, right - core.shape[2])])
        for core, (left, right) in zip(cores, pairwise(ranks), strict=True)
    ]


def enlarge(
    train: Canonical, ranks: Ranks, rng: np.random.Generator, mode_ranks: ModeRanks | None = None
) -> Canonical:
    """Pad the cores with random directions to reach `ranks`, which barely changes the tensor.

    They are orthogonal to the old ones, so contracting the tensor with them sketches the residual.
    """
    cores, old = [], with_wider_factors(as_stored(train), mode_ranks or train.mode_ranks, rng)
    for mode, core in enumerate(old.cores):
        left, size, right = core.shape
        wider = np.zeros((ranks[mode], size, ranks[mode + 1]), core.dtype)
        wider[:left, :, :right] = core
        wider[left:] = rng.standard_normal(wider[left:].shape) / np.sqrt(wider[0].size)
        cores.append(wider)
    # The centre has only new columns. They must not be zero, as its QR starts the next sweep.
    new = cores[0][:, :, train.chain.rank :]
    new[...] = 1e-6 * train.norm() * rng.standard_normal(new.shape) / np.sqrt(new.size or 1)
    return as_canonical(old.with_cores(cores))
