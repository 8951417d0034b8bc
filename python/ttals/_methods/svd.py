"""TT-SVD (Oseledets, 2011) that streams the tensor in blocks and forms no large factor.

Each step needs only the singular vectors on the short side of an unfolding. They come from its
Gram matrix where that is provably accurate enough, and otherwise from a tall-skinny QR. Short
modes are merged until their step shrinks the data, and one such factor then serves them all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from .._base.memory import check_memory
from .._base.ranks import parameter_count
from .._base.types import Cores, Floats, Ranks, Shape
from .._core.gauge import centred_on_first
from .._core.linalg import is_safe_square, norm, qr
from .._core.random_trains import zero_padded
from .._core.rounding import kept_rank, round_cores
from .._tensors.dense import DenseOperand
from .._tensors.operand import Capability
from .method import DirectMethod
from .unfolding import ALWAYS_KEPT, FEW_ROWS, KEPT_SHARE, Unfolding

# A Gram matrix gives squares to about 1e-16 of the total. That is a 1e-8 part of this error's.
GRAM_RESOLVES = 1e-4
GRAM_NOISE = 1e-6  # of the norm: a singular value under this may be the Gram matrix's rounding
SQUARE_MATRICES = 11  # of an unfolding's short side, that a step holds at once
WORTH_MERGING = 1 << 16  # entries
GUESSED_RANK = 8  # that an error target needs, until more are known to be needed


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
        peak, made_dense = 0, 8 * math.prod(shape) if self.tensor.offers(Capability.NONZEROS) else 0
        for rows, columns, kept in _steps(shape, ranks):
            squares = SQUARE_MATRICES * min(rows, columns) ** 2 if kept < rows else 0
            most_kept = max(ALWAYS_KEPT // 8, stored // KEPT_SHARE)
            remainder = kept * columns if kept * columns <= most_kept else 0
            peak = max(peak, squares + remainder + 3 * rows * kept)
        return made_dense + 8 * (peak + 2 * parameter_count(ranks, shape))

    def cost(self, ranks: Ranks) -> float:
        """Estimate the time of each unfolding's Gram matrix and its eigenvectors."""
        cost = 0.0
        for rows, columns, _ in _steps(self.tensor.shape, ranks):
            short = min(rows, columns)
            cost += rows * columns * (1.0 + 0.022 * short) + 0.3 * short**3
        return cost

    def _by_rounding(
        self, ranks: Ranks, max_error: float | None, rng: Generator
    ) -> tuple[Cores, float]:
        cores = round_cores(self.tensor.cores(), ranks, max_error)
        cores = zero_padded(cores, ranks) if max_error is None else cores
        return cores, self.tensor.fit_meter(rng)(centred_on_first(cores)).value


@dataclass
class _Progress:
    """The cores so far, and their error. Each step's is orthogonal to the others'."""

    ranks: Ranks
    max_error: float | None
    cores: Cores
    error: float = 0.0
    largest_side: int = 0  # of the Gram matrices so far

    def cut(self, singular: Floats) -> int:
        """Choose the next rank, for an even share of the unused error, and count its error."""
        rank = min(self.ranks[len(self.cores) + 1], len(singular))
        if self.max_error is not None:
            total = math.hypot(norm(singular), self.error)
            unused = max(0, self.max_error**2 - (self.error / total) ** 2) if total else 0
            steps_left = len(self.ranks) - 2 - len(self.cores)
            rank = kept_rank(singular, total * math.sqrt(unused / steps_left), rank)
        self.error = math.hypot(self.error, norm(singular[rank:]))
        return rank

    def is_resolved_by_gram(self, singular: Floats, rank: int) -> bool:
        is_rank_real = self.max_error is None or singular[rank - 1] > GRAM_NOISE * norm(singular)
        is_error_real = rank == len(singular) or self.error > GRAM_RESOLVES * norm(singular)
        return is_rank_real and is_error_real


def tt_svd(array: np.ndarray, ranks: Ranks, max_error: float | None) -> tuple[Cores, float]:
    """Return the cores and their fit. With `max_error`, `ranks` are caps."""
    unfolding, progress = Unfolding(array[None]), _Progress(ranks, max_error, [])
    while (mode := len(progress.cores)) < array.ndim - 1:
        expected = ranks[mode + 1 :]
        if max_error is not None:
            expected = tuple(min(cap, max(GUESSED_RANK, 2 * unfolding.rank)) for cap in expected)
        merged = _modes_to_merge(unfolding.rank, array.shape[mode:], expected)
        progress, unfolding = _step(progress, replace(unfolding, merged=merged), array)
    cores = [*progress.cores, unfolding.whole().reshape(-1, array.shape[-1], 1)]

    total = math.hypot(norm(cores[-1]), progress.error)
    if not math.isfinite(total):
        DenseOperand(array).norm()  # raises
    return cores, 1 - progress.error / total if total else 1.0


def _modes_to_merge(rank: int, shape: Shape, next_ranks: Ranks) -> int:
    """Count the modes for a step that leaves little enough to store, or for as near one as pays."""
    entries, rows = rank * math.prod(shape), rank * shape[0]
    for count, (size, kept) in enumerate(zip(shape[1:], next_ranks, strict=False), 1):
        is_too_tall = rows * size > min(max(FEW_ROWS, 8 * kept), math.isqrt(entries // 16))
        if rows >= KEPT_SHARE * kept or is_too_tall or entries < WORTH_MERGING:
            return count
        rows *= size
    return 1


def _steps(shape: Shape, ranks: Ranks) -> Iterator[tuple[int, int, int]]:
    """Yield each step's rows, columns and kept rank."""
    mode = 0
    while mode < len(shape) - 1:
        end = mode + _modes_to_merge(ranks[mode], shape[mode:], ranks[mode + 1 :])
        yield ranks[mode] * math.prod(shape[mode:end]), math.prod(shape[end:]), ranks[end]
        mode = end


def _step(
    before: _Progress, unfolding: Unfolding, array: np.ndarray
) -> tuple[_Progress, Unfolding]:
    """Split off the cores of the unfolding's next modes. Return what is left after them too."""
    rows, columns = unfolding.rows, unfolding.columns
    is_kept_whole = before.max_error is None and before.ranks[len(before.cores) + 1] >= rows
    if is_kept_whole and unfolding.merged == 1 and unfolding.is_wide:
        core = np.eye(rows).reshape(unfolding.rank, -1, rows)
        return replace(before, cores=[*before.cores, core]), unfolding.after(np.eye(rows))
    # What an earlier step freed still counts as used, but serves any step that is no larger.
    if (side := min(rows, columns)) > before.largest_side:
        check_memory(
            f"TT-SVD of a {rows:,} by {columns:,} unfolding",
            8 * SQUARE_MATRICES * side**2,
            'use method="randomized_svd" or "exact"',
        )
        before = replace(before, largest_side=side)
    gram = unfolding.gram()
    if is_safe_square(np.abs(gram).max()):
        squares, vectors = np.linalg.eigh(gram)
        singular = np.sqrt(np.maximum(squares[::-1], 0))
        if split := _split(before, unfolding, vectors[:, ::-1], singular, is_from_gram=True):
            return split
    elif not np.isfinite(gram).all():
        DenseOperand(array).norm()  # raises, unless the squares overflowed
    _, singular, transposed = np.linalg.svd(unfolding.triangular_factor())
    split = _split(before, unfolding, transposed.T, singular, is_from_gram=False)
    assert split is not None
    return split


def _split(
    before: _Progress, unfolding: Unfolding, vectors: Floats, singular: Floats, is_from_gram: bool
) -> tuple[_Progress, Unfolding] | None:
    """Take the step from the short side's SVD. Return None if a Gram matrix's is too rough for it.

    vectors * singular has the Gram matrix of a wide unfolding, and so has the same left singular
    vectors at every bond between its merged modes.
    """
    progress = replace(before, cores=list(before.cores))
    factor, basis = vectors * singular, np.eye(unfolding.rank)
    for size in unfolding.next_shape:
        if unfolding.merged > 1:
            factor = factor.reshape(basis.shape[1] * size, -1)
            vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
        rank = progress.cut(singular)
        if is_from_gram and not progress.is_resolved_by_gram(singular, rank):
            return None
        kept = vectors[:, :rank]
        if not unfolding.is_wide:
            core, r = qr(unfolding.times(kept))
            progress.cores.append(core.reshape(-1, size, rank))
            return progress, Unfolding((r @ kept.T).reshape(rank, *unfolding.later_shape))
        progress.cores.append(kept.reshape(-1, size, rank))
        factor, basis = kept.T @ factor, (basis @ kept.reshape(-1, size * rank)).reshape(-1, rank)
    return progress, unfolding.after(basis)
