"""Moving the orthogonality centre along a train, with an update of each core that it reaches.

    behind      centre      ahead
    o---o---o-----*-----o---o---o        o is orthonormal towards the centre
    |   |   |     |     |   |   |

The chains behind and ahead are the left and right interfaces on the way out, and swap on the way
back.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.team import Team
from .._base.types import Floats, Ranks
from .chain import Canonical, Chain, Side
from .linalg import absorbed, norm, qr
from .rounding import truncate


class CurrentCore(NamedTuple):
    """The centre as it stands, still in two factors, since most updates do not need it."""

    triangle: Floats  # (behind rank, bond), from the last QR
    core: Floats  # (size, ahead rank, bond)

    def formed(self) -> Floats:
        return absorbed(self.triangle, self.core)

    def add_to(self, core: Floats, weight: float) -> None:
        absorbed(weight * self.triangle, self.core, onto=core)


# (behind, ahead, current) -> the new centre, in a new array of (size, behind rank, ahead rank)
CoreUpdate: TypeAlias = Callable[[Chain, Chain, CurrentCore], Floats]


class Sweeper:
    """Sweeps that keep every process's cores equal to the root's. It alone holds the team."""

    def __init__(self, team: Team | None = None) -> None:
        self._team = team or Team()

    def sweep(self, train: Canonical, update: CoreUpdate) -> Canonical:
        """Go to the other end and back: 2 (N - 1) updates, or one if there is only one core."""
        if not train.chain.links:
            return update_centre(train, update)
        return self.half_sweep(self.half_sweep(train, update), update)

    def half_sweep(self, train: Canonical, update: CoreUpdate) -> Canonical:
        """Move the centre to the other end, and update each core that it reaches."""
        behind, ahead = Chain(train.chain.side.other), train.chain
        centre = train.centre[:, None, :]
        while ahead.links:
            is_ours = bool(behind.links)  # the first centre is the caller's
            q, r = qr(centre.reshape(-1, ahead.rank), overwrite=is_ours)
            current = CurrentCore(r, ahead.links[-1].core)
            behind = behind.extended(self._team.broadcast_from_root(q).reshape(centre.shape))
            ahead = ahead.shortened()
            del centre, q  # large, and the update is about to allocate more
            centre = update(behind, ahead, current)
        return Canonical(self._team.broadcast_from_root(centre)[:, :, 0], behind)

    def rounded(
        self, train: Canonical, *, ranks: Ranks | None = None, max_error: float | None = None
    ) -> Canonical:
        """Lower the ranks by TT rounding. The result's centre is its first core."""
        if train.chain.side is Side.LEFT:
            train = self.half_sweep(train, _keep_current)
        size = norm(train.centre) or 1.0
        unit = Canonical(train.centre / size, train.chain)
        *chain, last = self._team.broadcast_from_root(truncate(unit.cores(), ranks, max_error))
        train = Canonical(size * last[:, :, 0].T, Chain.of(Side.LEFT, chain))
        return self.half_sweep(train, _keep_current)

    def synchronized(self, train: Canonical) -> Canonical:
        """Return the root's copy of a train that each process has made for itself."""
        return Canonical.from_parts(self._team.broadcast_from_root(train.parts()))

    def on_any_process(self, condition: bool) -> bool:
        return any(self._team.gather(condition))


def update_centre(train: Canonical, update: CoreUpdate) -> Canonical:
    """Update the centre where it is."""
    current = CurrentCore(np.ones((1, 1)), train.centre[:, :, None])
    centre = update(Chain(train.chain.side.other), train.chain, current)
    return Canonical(centre[:, 0, :], train.chain)


def _keep_current(behind: Chain, ahead: Chain, current: CurrentCore) -> Floats:
    return current.formed()
