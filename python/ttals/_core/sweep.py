"""Moving the orthogonality centre along a train, with an update of each core that it reaches.

    behind      centre      ahead
    o---o---o-----*-----o---o---o        o is orthonormal towards the centre
    |   |   |     |     |   |   |

The chains behind and ahead are the left and right interfaces on the way out, and swap on the way
back.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from .._base.team import Team
from .._base.types import ModeRanks, Ranks
from .chain import Canonical, Chain, Side
from .core import Core, PlainCore
from .factors import rounded
from .forms import as_stored
from .rounding import truncate

# (behind, ahead, the current centre) -> the new centre, of (size, behind rank, ahead rank).
# The sweep may overwrite the array of a new core.
CoreUpdate: TypeAlias = Callable[[Chain, Chain, Core], Core]

# The shares of an allowed error that `roundings` tries. A rounding that fails tends to fail
# narrowly, so the first steps are short.
SHARES_OF_ERROR = (1, 0.95, 0.8, *(0.7**power for power in range(1, 20)))
LEAST_ROUNDING = 1e-14


@dataclass(frozen=True)
class Sweeper:
    """Sweeps and roundings that keep every process's cores equal to the root's."""

    team: Team = field(default_factory=Team)

    def sweep(self, train: Canonical, update: CoreUpdate) -> Canonical:
        """Go to the other end and back: 2 (N - 1) updates, or one if there is only one core."""
        if not train.chain.cores:
            return update_centre(train, update)
        return self.half_sweep(self.half_sweep(train, update), update)

    def half_sweep(self, train: Canonical, update: CoreUpdate) -> Canonical:
        """Move the centre to the other end, and update each core that it reaches."""
        behind, centre, _ = self.walk(train, update, len(train.chain))
        return Canonical(self.team.broadcast_from_root(centre.array())[:, :, 0], behind)

    def walk(
        self, train: Canonical, update: CoreUpdate, steps: int, overwrite: bool = False
    ) -> tuple[Chain, Core, Chain]:
        """Move the centre by so many cores. Return the chain behind, the centre and that ahead.

        The train's own centre is kept as it is, unless `overwrite` allows otherwise.
        """
        behind, ahead = Chain(train.chain.side.other), train.chain
        centre: Core = PlainCore(train.centre[:, None, :])
        for _ in range(steps):
            q, r = centre.qr(overwrite or bool(behind.cores))
            current = ahead.cores[-1].absorb(r)
            behind, ahead = behind.extended(self.team.broadcast_from_root(q)), ahead.shortened()
            del centre, q  # They are large, and the update is about to allocate more.
            centre = update(behind, ahead, current)
        return behind, centre, ahead

    def round(
        self,
        train: Canonical,
        *,
        ranks: Ranks | None = None,
        mode_ranks: ModeRanks | None = None,
        max_error: float | None = None,
    ) -> Canonical:
        """Lower the ranks and mode ranks by TT rounding. The result's centre is its first core."""
        if train.chain.side is Side.LEFT:
            train = self.half_sweep(train, keep_current)
        unit, mode_ranks = as_stored(train.normalized()), mode_ranks or train.mode_ranks
        if unit.is_plain and not any(mode_ranks):
            unit = unit.with_cores(truncate(unit.cores, ranks, max_error))
        else:
            unit = rounded(unit, ranks, mode_ranks, max_error)
        cores, factors = self.team.broadcast_from_root(unit)
        cores[-1] = (train.norm() or 1) * cores[-1]
        return self.half_sweep(Canonical.centred_last(cores, factors), keep_current)

    def roundings(self, train: Canonical, error: float) -> Iterator[Canonical]:
        """Yield ever closer roundings, from one that loses `error` to the train itself."""
        previous = None
        for share in SHARES_OF_ERROR:
            lower = self.round(train, max_error=max(share * error, LEAST_ROUNDING))
            if (sizes := (lower.ranks, lower.mode_ranks)) == (train.ranks, train.mode_ranks):
                break
            if sizes != previous:
                yield lower
            previous = sizes
        yield train

    def round_until(
        self, train: Canonical, error: float, is_close: Callable[[Canonical], bool]
    ) -> Canonical:
        """Return the first of `roundings` that is close enough, or else the train."""
        return next(filter(is_close, self.roundings(train, error)), train)

    def synchronize(self, train: Canonical) -> Canonical:
        """Return the root's copy of a train that each process has made for itself."""
        return Canonical.from_parts(*self.team.broadcast_from_root((train.parts(), train.factors)))


def update_centre(train: Canonical, update: CoreUpdate) -> Canonical:
    """Update the centre where it is."""
    centre = update(Chain(train.chain.side.other), train.chain, PlainCore(train.centre[:, None, :]))
    return Canonical(centre.array()[:, 0, :], train.chain)


def once_a_sweep(update: CoreUpdate) -> CoreUpdate:
    """Leave the inner cores as they are on the way back, so that a sweep makes N updates."""

    def update_once(behind: Chain, ahead: Chain, current: Core) -> Core:
        is_kept = behind.side is Side.RIGHT and ahead.cores
        return current if is_kept else update(behind, ahead, current)

    return update_once


def keep_current(behind: Chain, ahead: Chain, current: Core) -> Core:
    return current
