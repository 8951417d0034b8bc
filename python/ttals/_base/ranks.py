"""The one place where a `rank` argument becomes the ranks of a train."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from .checks import is_integer
from .refusals import BadTypeError, BadValueError
from .types import Ranks, Shape

RankLike: TypeAlias = int | np.integer | Sequence[int] | np.ndarray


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


def parameter_count(ranks: Ranks, shape: Shape) -> int:
    return sum(ranks[mode] * size * ranks[mode + 1] for mode, size in enumerate(shape))


def most_unknowns(ranks: Ranks) -> int:
    """Count the numbers in the largest slice of a core: the fewest draws that determine it."""
    return max(left * right for left, right in pairwise(ranks))
