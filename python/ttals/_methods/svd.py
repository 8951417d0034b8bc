"""TT-SVD (Oseledets, 2011) that streams the tensor in blocks and forms no large factor.

Each step needs only the singular vectors on the short side of an unfolding. They come from its
Gram matrix where that is provably accurate enough, and otherwise from a tall-skinny QR.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from .._base.memory import check_memory
from .._base.ranks import parameter_count
from .._base.types import Cores, Floats, Ranks
from .._numerics.linalg import is_safe_square, norm, qr
from .._numerics.threads import map_ahead
from .._tensors.dense import DenseOperand
from .._tensors.operand import Capability
from .._train.gauge import centred_on_first
from .._train.random_trains import zero_padded
from .._train.rounding import kept_rank, round_cores
from .method import DirectMethod
from .unfolding import ALWAYS_KEPT, Unfolding

# A Gram matrix gives squares to about 1e-16 of the total. That is a 1e-8 part of this error's.
GRAM_RESOLVES = 1e-4
GRAM_NOISE = 1e-6  # of the norm: a singular value under this may be the Gram matrix's rounding
SQUARE_MATRICES = 11  # of an unfolding's short side, that a step holds at once


class TtSvd(DirectMethod):
    name = "svd"
    needs = Capability.UNFOLDINGS

    def solve(self, ranks: Ranks, max_error: float | None, rng: Generator) -> tuple[Cores, float]:
        if self.tensor.offers(Capability.CORES):
            return self._by_rounding(ranks, max_error, rng)
        # A mode of size 1 needs no step, and NumPy has no axis to spare for the bond's.
        shape = self.tensor.shape
        modes = [mode for mode, size in enumerate(shape) if size > 1] or [0]
        array = self.tensor.array().reshape([shape[mode] for mode in modes])
        cores, fit = tt_svd(array, (*(ranks[mode] for mode in modes), 1), max_error)
        for mode in sorted(set(range(len(shape))) - set(modes)):
            cores.insert(mode, np.eye(cores[mode - 1].shape[2] if mode else 1)[:, None, :])
        return cores, fit

    def peak_bytes(self, ranks: Ranks) -> int:
        shape, stored = self.tensor.shape, self.tensor.workload().entries
        if self.tensor.offers(Capability.CORES):
            return 8 * 6 * stored
        peak, columns = 0, math.prod(shape)
        made_dense = 8 * columns if self.tensor.offers(Capability.NONZEROS) else 0
        for size, (rank, kept) in zip(shape[:-1], pairwise(ranks), strict=False):
            rows, columns = rank * size, columns // size
            squares = SQUARE_MATRICES * min(rows, columns) ** 2 if kept < rows else 0
            remainder = kept * columns if kept * columns <= max(ALWAYS_KEPT, stored) // 8 else 0
            peak = max(peak, squares + remainder + 3 * rows * kept)
        return made_dense + 8 * (peak + 2 * parameter_count(ranks, shape))

    def cost(self, ranks: Ranks) -> float:
        """Estimate the time of each unfolding's Gram matrix and its eigenvectors."""
        cost, columns = 0.0, math.prod(self.tensor.shape)
        for size, rank in zip(self.tensor.shape[:-1], ranks, strict=False):
            rows, columns = rank * size, columns // size
            short = min(rows, columns)
            cost += rows * columns * (1.5 + 0.03 * short) + 0.3 * short**3
        return cost

    def _by_rounding(
        self, ranks: Ranks, max_error: float | None, rng: Generator
    ) -> tuple[Cores, float]:
        cores = round_cores(self.tensor.cores(), ranks, max_error)
        cores = zero_padded(cores, ranks) if max_error is None else cores
        return cores, self.tensor.fit_meter(rng)(centred_on_first(cores)).value


def tt_svd(array: np.ndarray, ranks: Ranks, max_error: float | None) -> tuple[Cores, float]:
    """Return the cores and their fit. With `max_error`, `ranks` are caps."""
    unfolding = Unfolding(array[None])
    cores: Cores = []
    error = 0.0  # the steps' errors are orthogonal
    for mode, size in enumerate(array.shape[:-1]):
        cap = min(ranks[mode + 1], unfolding.rows, unfolding.columns)
        if max_error is None and cap == unfolding.rows:
            basis = np.eye(cap)
            unfolding = unfolding.after(basis)
        else:
            choose = partial(_choose_rank, cap, max_error, error, array.ndim - 1 - mode)
            vectors, tail = _leading_vectors(unfolding, choose, max_error is None, error, array)
            error = math.hypot(error, tail)
            basis, unfolding = _split(unfolding, vectors)
        cores.append(basis.reshape(-1, size, basis.shape[1]))
    cores.append(unfolding.whole().reshape(-1, array.shape[-1], 1))

    total = math.hypot(norm(cores[-1]), error)
    if not math.isfinite(total):
        DenseOperand(array).norm()  # raises
    return cores, 1 - error / total if total else 1.0


def _choose_rank(
    cap: int, max_error: float | None, error: float, steps_left: int, singular: Floats
) -> int:
    """Choose a bond's rank, for an even share of the error that earlier bonds have not used."""
    total = math.hypot(norm(singular), error)
    if max_error is None:
        return cap
    unused = max(0, max_error**2 - (error / total) ** 2) if total else 0
    return kept_rank(singular, total * math.sqrt(unused / steps_left), cap)


def _leading_vectors(
    unfolding: Unfolding,
    choose: Callable[[Floats], int],
    is_fixed: bool,
    error: float,
    array: np.ndarray,
) -> tuple[Floats, float]:
    """The kept singular vectors of the short side, and the norm of the other singular values."""
    short = min(unfolding.rows, unfolding.columns)
    check_memory(
        f"TT-SVD of a {unfolding.rows:,} by {unfolding.columns:,} unfolding",
        8 * SQUARE_MATRICES * short**2,
        'use method="randomized_svd" or "exact"',
    )
    gram = _gram(unfolding)
    if is_safe_square(np.abs(gram).max()):
        squares, vectors = np.linalg.eigh(gram)
        singular, vectors = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1]
        rank = choose(singular)
        tail = norm(singular[rank:])
        is_rank_real = is_fixed or singular[rank - 1] > GRAM_NOISE * norm(singular)
        is_error_real = rank == short or math.hypot(error, tail) > GRAM_RESOLVES * norm(singular)
        if is_rank_real and is_error_real:
            return vectors[:, :rank], tail
    elif not np.isfinite(gram).all():
        DenseOperand(array).norm()  # raises, unless the squares overflowed

    _, singular, transposed = np.linalg.svd(_triangular_factor(unfolding))
    rank = choose(singular)
    return transposed[:rank].T, norm(singular[rank:])


def _gram(unfolding: Unfolding) -> Floats:
    @np.errstate(all="ignore")
    def square(part: tuple[slice, ...]) -> Floats:
        block = unfolding.tall_block(part)
        return block.T @ block

    with np.errstate(all="ignore"):
        squares = map_ahead(square, unfolding.parts())
        total = next(squares)
        for gram in squares:
            total += gram
    return total


def _triangular_factor(unfolding: Unfolding) -> Floats:
    def factor(part: tuple[slice, ...]) -> Floats:
        return _r_of(unfolding.tall_block(part))

    pending: list[Floats] = []
    for triangle in map_ahead(factor, unfolding.parts()):
        pending.append(triangle)
        if len(pending) == 4:
            pending = [_r_of(np.vstack(pending))]
    return _r_of(np.vstack(pending))


def _r_of(block: Floats) -> Floats:
    return np.asarray(np.linalg.qr(block, mode="r"))


def _split(unfolding: Unfolding, vectors: Floats) -> tuple[Floats, Unfolding]:
    """An orthonormal basis for the core, and what is left of the tensor after it."""
    if unfolding.is_wide:
        return vectors, unfolding.after(vectors)
    basis, r = qr(unfolding.times(vectors))
    return basis, Unfolding((r @ vectors.T).reshape(-1, *unfolding.later_shape))
