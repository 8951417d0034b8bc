"""Trains from which the sweeps can start. The start decides which optimum they reach."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .._base.types import Cores, Floats, Ranks
from .._core.chain import Canonical, Chain, Side
from .._core.draws import new_seed
from .._core.engine import engine
from .._core.gauge import centred_on_first
from .._core.linalg import norm
from .._core.random_trains import positive_train, random_train
from .._core.sweep import Sweeper
from .._tensors.adapters import as_operand
from .._tensors.operand import Capability, Operand
from .exact import exact_update, raised_to_floor
from .method import Method, Problem
from .randomized_svd import RandomizedSvd, randomized_svd
from .svd import TtSvd

THINNING = 16
LARGEST_THINNED_BYTES = 1 << 26
THINNED_NOISE = 1e-4


@dataclass
class Start:
    """`build` may return None, which leaves the start to the method."""

    build: Callable[[Problem, Ranks, Generator], Canonical | None]
    needs: Capability = Capability.NONE
    method: type[Method] | None = None  # whose memory it takes


def given_start(cores: Cores) -> Start:
    return Start(lambda *_: centred_on_first(cores))


def _gaussian_train(problem: Problem, ranks: Ranks, rng: Generator) -> Canonical:
    tensor = problem.tensor
    train = random_train(tensor.shape, ranks, rng.standard_normal)
    if not tensor.offers(Capability.NONZEROS):
        return train
    # If the draws miss every nonzero this train is kept, so it must not dwarf the tensor.
    return Canonical(train.centre * (1e-3 * tensor.norm() / norm(train.centre)), train.chain)


def _svd_train(problem: Problem, ranks: Ranks, rng: Generator) -> Canonical:
    return centred_on_first(TtSvd(problem).solve(ranks, None, rng)[0])


def _tiny_tensors_train(problem: Problem, ranks: Ranks, rng: Generator) -> Canonical:
    return raised_to_floor(problem, _svd_train(problem, ranks, rng), rng)


def _coarse_train(problem: Problem, ranks: Ranks, rng: Generator) -> Canonical | None:
    """Decompose a copy with a sixteenth of the longest mode, if that is long enough.

    The first sweeps from random cores only find the right subspaces. The thinned copy shows those
    nearly as well, so the sweeps over the whole array have little left to do.
    """
    array = problem.tensor.array()
    mode = int(np.argmax(array.shape))
    step = max(THINNING, array.nbytes // LARGEST_THINNED_BYTES)
    if array.shape[mode] < 2 * step * max(ranks):
        return None
    copy = array[(slice(None),) * mode + (slice(None, None, step),)].copy("K")
    thinned = Problem(as_operand(copy), Sweeper())
    train = randomized_svd(thinned, ranks, rng)
    cores = thinned.sweeper.sweep(train, exact_update(thinned.tensor)).cores()

    # What the thinned copy lacks must stay within reach, so no slice may be left at zero.
    cores[mode] = np.repeat(cores[mode], step, axis=1)[:, : array.shape[mode]]
    pairs = zip(cores, positive_train(array.shape, ranks, rng).cores(), strict=True)
    return centred_on_first(
        [core / (norm(core) or 1) + THINNED_NOISE * noise / norm(noise) for core, noise in pairs]
    )


GAUSSIAN = Start(_gaussian_train)
SVD = Start(_svd_train, TtSvd.needs, TtSvd)
TINY = Start(_tiny_tensors_train, TtSvd.needs)
RANDOMIZED_SVD = Start(randomized_svd, RandomizedSvd.needs, RandomizedSvd)
COARSE = Start(_coarse_train, Capability.BLOCKS)


def fibre_start(tensor: Operand, ranks: Ranks, rng: Generator) -> Canonical:
    """Fit each core, from the last, to the tensor at a few fixed indices of the earlier modes.

    With many modes a random train is all but orthogonal to the tensor, and no sample of its rows
    finds the overlap. This recovers a tensor of the given ranks exactly, from a few fibres.
    """
    chain = Chain(Side.RIGHT)
    for mode in range(len(tensor.shape) - 1, 0, -1):
        size, rank = tensor.shape[mode], ranks[mode]
        columns = _fit_columns(tensor, chain, rank + 2, rng)
        basis = np.linalg.svd(columns, full_matrices=False).U[:, :rank]
        chain = chain.extended(basis.reshape(size, chain.rank, rank))
    return Canonical(_fit_columns(tensor, chain, 1, rng).reshape(-1, chain.rank), chain)


def _fit_columns(tensor: Operand, chain: Chain, count: int, rng: Generator) -> Floats:
    """Return the (size * chain rank, count) coefficients of the tensor at random prefixes."""
    mode = len(tensor.shape) - 1 - len(chain)
    prefixes = rng.integers(tensor.shape[:mode], size=(count, mode))
    suffixes = chain.draw(new_seed(rng), range(3 * chain.rank + 4 if chain.links else 1))
    directions, norms, row_of = engine.chain_rows(chain.cores, suffixes)
    _, first, repeats = np.unique(row_of, return_index=True, return_counts=True)

    distinct = suffixes[::-1, first].T
    others = np.hstack([np.tile(prefixes, (len(distinct), 1)), np.repeat(distinct, count, axis=0)])
    values = tensor.fibres(mode, others).reshape(len(distinct), -1)
    weights = np.sqrt(repeats)[:, None]
    solution = np.linalg.pinv(weights * directions, 1e-10) @ (weights / norms[:, None] * values)
    return solution.reshape(chain.rank, count, -1).transpose(2, 0, 1).reshape(-1, count)
