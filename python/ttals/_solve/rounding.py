"""Lowering the ranks of a train between sweeps."""

from .._chain import Canonical, Chain, Side
from .._linalg import norm
from .._tensors.team import Team
from .._train.rounding import truncate
from .._types import Ranks
from .sweep import half_sweep


def rounded(
    train: Canonical, team: Team, *, ranks: Ranks | None = None, max_error: float | None = None
) -> Canonical:
    """The result's centre is its first core."""
    if train.chain.side is Side.LEFT:
        train = _recentred(train, team)
    size = norm(train.centre) or 1.0
    unit = Canonical(train.centre / size, train.chain)
    *chain, last = team.agree(truncate(unit.cores(), ranks, max_error))
    return _recentred(Canonical(size * last[:, :, 0].T, Chain.of(Side.LEFT, chain)), team)


def _recentred(train: Canonical, team: Team) -> Canonical:
    """The same train with its centre at the other end: half a sweep that solves for nothing."""
    return half_sweep(train, lambda behind, ahead, present: present(), team)
