"""TT-SVD (Oseledets, 2011) that streams the tensor in blocks and forms no large factor.

Each step needs only the singular vectors on the short side of an unfolding. They come from its
Gram matrix where that is provably accurate enough, and otherwise from a tall-skinny QR. Short
modes are merged until their step shrinks the data, and one such factor then serves them all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base.memory import check_memory
from ..._base.ranks import parameter_count
from ..._base.scalars import value_type
from ..._base.types import CoreArrays, Floats, Ranks, Shape, Values
from ..._core.linalg import GRAM_RESOLVES, is_safe_square, norm, qr
from ..._sources.dense.array import DenseSource
from ..._sources.fits import Fit
from ..goal import Goal
from ..settings import SvdSettings as Settings
from .unfolding import Unfolding

GRAM_NOISE = 1e-6  # A singular value under this share of the norm may be a Gram matrix's rounding.
SQUARE_MATRICES = 11  # A step holds this many of an unfolding's short side at once.


def tt_svd(array: np.ndarray, goal: Goal) -> tuple[CoreArrays, Fit]:
    # A mode of size 1 needs no step, and NumPy has no axis to spare for the bond's.
    modes = [mode for mode, size in enumerate(goal.shape) if size > 1] or [0]
    array = array.reshape([goal.shape[mode] for mode in modes])
    caps = (*(goal.caps[mode] for mode in modes), 1)
    unfolding, progress = (
        Unfolding(array[None]),
        _Progress(Goal(array.shape, caps, goal.max_error), []),
    )
    while (mode := len(progress.cores)) < array.ndim - 1:
        expected = progress.goal.ranks_near(max(Settings.GUESSED_RANK, 2 * unfolding.rank))
        merged = _modes_to_merge(unfolding.rank, array.shape[mode:], expected[mode + 1 :])
        progress, unfolding = _step(progress, replace(unfolding, merged=merged), array)
    cores = [*progress.cores, unfolding.whole().reshape(-1, array.shape[-1], 1)]

    total = math.hypot(norm(cores[-1]), progress.error)
    if not math.isfinite(total):
        DenseSource(array).norm()  # It raises, and names the cause.
    for mode in sorted(set(range(len(goal.shape))) - set(modes)):
        cores.insert(mode, np.eye(cores[mode - 1].shape[2] if mode else 1)[:, None, :])
    return cores, Fit.of(progress.error, total)


def tt_svd_bytes(shape: Shape, ranks: Ranks) -> int:
    most_kept = max(Settings.ALWAYS_KEPT // 8, math.prod(shape) // Settings.SHRINKAGE_TO_KEEP)
    peak = 0
    for rows, columns, kept in svd_steps(shape, ranks):
        squares = SQUARE_MATRICES * min(rows, columns) ** 2 if kept < rows else 0
        remainder = kept * columns if kept * columns <= most_kept else 0
        peak = max(peak, squares + remainder + 3 * rows * kept)
    return 8 * (peak + 2 * parameter_count(ranks, shape))


def svd_steps(shape: Shape, ranks: Ranks) -> Iterator[tuple[int, int, int]]:
    """Yield each step's rows, columns and kept rank."""
    mode = 0
    while mode < len(shape) - 1:
        end = mode + _modes_to_merge(ranks[mode], shape[mode:], ranks[mode + 1 :])
        yield ranks[mode] * math.prod(shape[mode:end]), math.prod(shape[end:]), ranks[end]
        mode = end


@dataclass
class _Progress:
    """The cores so far, and their error. Each step's is orthogonal to the others'."""

    goal: Goal
    cores: CoreArrays
    error: float = 0.0
    largest_side: int = 0  # Of the Gram matrices so far.

    def cut(self, singular: Floats) -> int:
        """Choose the next rank, and count its error."""
        rank = self.goal.cut(len(self.cores) + 1, singular, self.error)
        self.error = math.hypot(self.error, norm(singular[rank:]))
        return rank

    def is_resolved_by_gram(self, singular: Floats, rank: int) -> bool:
        is_rank_real = self.goal.has_fixed_ranks or singular[rank - 1] > GRAM_NOISE * norm(singular)
        is_error_real = rank == len(singular) or self.error > GRAM_RESOLVES * norm(singular)
        return is_rank_real and is_error_real


def _modes_to_merge(rank: int, shape: Shape, next_ranks: Ranks) -> int:
    """Count the modes for a step that leaves little to store, unless its matrix gets too tall."""
    entries, rows = rank * math.prod(shape), rank * shape[0]
    for count, (size, kept) in enumerate(zip(shape[1:], next_ranks, strict=False), 1):
        tallest = max(Settings.FEW_ROWS, Settings.ROWS_PER_RANK * kept)
        is_too_tall = rows * size > min(tallest, math.isqrt(entries // Settings.COLUMNS_PER_ROW))
        if (
            rows >= Settings.SHRINKAGE_TO_KEEP * kept
            or is_too_tall
            or entries < Settings.WORTH_MERGING
        ):
            return count
        rows *= size
    return 1


def _step(
    before: _Progress, unfolding: Unfolding, array: np.ndarray
) -> tuple[_Progress, Unfolding]:
    """Split off the cores of the unfolding's next modes. Return what is left after them too."""
    rows, columns = unfolding.rows, unfolding.columns
    is_kept_whole = before.goal.has_fixed_ranks and before.goal.caps[len(before.cores) + 1] >= rows
    if is_kept_whole and unfolding.merged == 1 and unfolding.is_wide:
        core = np.eye(rows).reshape(unfolding.rank, -1, rows)
        return replace(before, cores=[*before.cores, core]), unfolding.after(np.eye(rows))
    # What an earlier step freed still counts as used, but serves any step that is no larger.
    if (side := min(rows, columns)) > before.largest_side:
        check_memory(
            f"TT-SVD of a {rows:,} by {columns:,} unfolding",
            value_type(array).itemsize * SQUARE_MATRICES * side**2,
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
        DenseSource(array).norm()  # It raises, unless the squares overflowed.
    _, singular, transposed = np.linalg.svd(unfolding.triangular_factor())
    split = _split(before, unfolding, transposed.T.conj(), singular, is_from_gram=False)
    assert split is not None
    return split


def _split(
    before: _Progress, unfolding: Unfolding, vectors: Values, singular: Floats, is_from_gram: bool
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
            return progress, Unfolding((r @ kept.T.conj()).reshape(rank, *unfolding.later_shape))
        progress.cores.append(kept.reshape(-1, size, rank))
        factor = kept.T.conj() @ factor
        basis = (basis @ kept.reshape(-1, size * rank)).reshape(-1, rank)
    return progress, unfolding.after(basis)
