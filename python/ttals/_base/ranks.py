"""The one place where `rank` and `mode_rank` arguments become the ranks of a train."""

from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from .checks import check_integer, is_integer
from .refusals import BadTypeError, BadValueError
from .types import ModeRanks, Ranks, Shape

RankLike: TypeAlias = int | np.integer | Sequence[int] | np.ndarray
ModeRankLike: TypeAlias = int | np.integer | Sequence[int | None] | np.ndarray


def check_ranks(rank: Any, shape: Shape) -> Ranks:
    """The N+1 ranks that `rank` asks for, clipped to what the shape allows."""
    order = len(shape)
    forms = (
        f"rank must be a positive integer, a list of {order - 1} of them (the inner ranks), "
        f"or a list of {order + 1} with 1 at both ends; got {rank!r}"
    )
    if isinstance(rank, np.ndarray):
        rank = rank.tolist()
    listed = isinstance(rank, Iterable) and not isinstance(rank, str | bytes)
    given = list(rank) if listed else [rank]
    if not all(map(is_integer, given)):
        is_error = isinstance(rank, float) and 0 < rank < 1
        raise BadTypeError(forms + "; for an error target, pass max_error=" * is_error)
    ranks = given if listed else given * (order - 1)
    if len(ranks) == order - 1:
        ranks = [1, *ranks, 1]
    if len(ranks) != order + 1 or ranks[0] != 1 or ranks[-1] != 1 or min(given, default=1) < 1:
        raise BadValueError(forms)
    return feasible_ranks(ranks, shape)


def feasible_ranks(ranks: Iterable[int], shape: Shape) -> Ranks:
    """Clip N+1 ranks so that none exceeds a neighbour times the mode between them."""
    clipped = [1, *map(int, list(ranks)[1:-1]), 1]
    for mode, size in enumerate(shape):
        clipped[mode + 1] = min(clipped[mode + 1], clipped[mode] * size)
    for mode, size in reversed(list(enumerate(shape))):
        clipped[mode] = min(clipped[mode], clipped[mode + 1] * size)
    return tuple(clipped)


def check_mode_ranks(mode_rank: Any, ranks: Ranks, shape: Shape) -> tuple[Ranks, ModeRanks]:
    """The ranks, and the N mode ranks that `mode_rank` asks for, both clipped to be feasible.

    One integer applies to the inner cores, since a factor cannot make an end core smaller.
    """
    order = len(shape)
    forms = (
        f"mode_rank must be a positive integer, or a list of {order} items, each a positive "
        f"integer or None for a plain core; got {mode_rank!r}"
    )
    if isinstance(mode_rank, np.ndarray):
        mode_rank = mode_rank.tolist()
    listed = isinstance(mode_rank, Iterable) and not isinstance(
        mode_rank, str | bytes | Mapping | Set
    )
    given = list(mode_rank) if listed else [mode_rank]
    numbers = [item for item in given if item is not None]
    if not all(map(is_integer, numbers)):
        raise BadTypeError(forms)
    if not listed:
        given = [mode_rank if 0 < mode < order - 1 else None for mode in range(order)]
    if len(given) != order or min(numbers, default=1) < 1:
        raise BadValueError(forms)
    return feasible_mode_ranks(ranks, given, shape)


def feasible_mode_ranks(
    ranks: Iterable[int], mode_ranks: Iterable[int | None], shape: Shape
) -> tuple[Ranks, ModeRanks]:
    """Clip the ranks to the reduced shape, and each mode rank to its size and its two ranks."""
    widths = [
        None if width is None else min(int(width), size)
        for width, size in zip(mode_ranks, shape, strict=True)
    ]
    reduced = tuple(width or size for width, size in zip(widths, shape, strict=True))
    clipped = feasible_ranks(ranks, reduced)
    # A mode rank of left * right still allows both ranks, so they need no second clipping.
    return clipped, tuple(
        None if width is None else min(width, left * right)
        for width, (left, right) in zip(widths, pairwise(clipped), strict=True)
    )


def check_decided(is_decided: bool) -> None:
    if not is_decided:
        raise BadValueError(
            'mode_rank="auto" needs max_parameters or max_error to decide it; give one of those, '
            "or a number for mode_rank"
        )


def check_max_parameters(most: Any, shape: Shape, mode_ranks: ModeRanks | None) -> int | None:
    """Refuse a budget that not even rank 1 fits, with the cores factored where they must be."""
    if most is None:
        return None
    is_whole = isinstance(most, float | np.floating) and float(most).is_integer()  # such as 1e6
    most = check_integer("max_parameters", int(most) if is_whole else most, 1)
    if most < (least := sum(shape) + sum(map(bool, mode_ranks or ()))):
        raise BadValueError(
            f"max_parameters={most:,} is too few: a train of rank 1 with this shape has {least:,}"
        )
    return most


def parameter_count(ranks: Ranks, shape: Shape, mode_ranks: ModeRanks | None = None) -> int:
    return sum(map(core_parameters, ranks, shape, ranks[1:], mode_ranks or [None] * len(shape)))


def core_parameters(left: int, size: int, right: int, mode_rank: int | None) -> int:
    return left * size * right if mode_rank is None else mode_rank * (size + left * right)


def most_unknowns(ranks: Ranks, mode_ranks: ModeRanks | None = None) -> int:
    """Count the numbers in the largest slice of a core, or row of a factor.

    Those are the fewest draws that determine it.
    """
    pairs = zip(pairwise(ranks), mode_ranks or [None] * (len(ranks) - 1), strict=True)
    return max(mode_rank or left * right for (left, right), mode_rank in pairs)
