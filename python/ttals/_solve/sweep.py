"""The sweep: the same for every kind of tensor and both solvers."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from .._chain import Canonical, Chain
from .._linalg import qr
from .._tensors.team import Team
from .._types import Floats

# (behind, ahead, present) -> the best core between two chains, as (size, behind rank, ahead rank).
# present() gives the core as it stands, for a solver that cannot determine all of the new one.
Solver: TypeAlias = Callable[[Chain, Chain, Callable[[], Floats]], Floats]


def sweep(train: Canonical, solve: Solver, team: Team) -> Canonical:
    """To the other end and back: 2 (N - 1) core updates, or one if there is only one core."""
    if not train.chain.links:
        return refit_centre(train, solve)
    return half_sweep(half_sweep(train, solve, team), solve, team)


def half_sweep(train: Canonical, solve: Solver, team: Team) -> Canonical:
    """Move the centre to the other end, solving for each core that it reaches."""
    behind, ahead = Chain(train.chain.side.other), train.chain
    centre = train.centre[:, None, :]
    while ahead.links:
        q, r = qr(centre.reshape(-1, ahead.rank))
        present = partial(_absorb, r, ahead.links[-1].core)
        behind = behind.extended(team.agree(q).reshape(centre.shape))
        ahead = ahead.shortened()
        del centre, q  # large, and the solver is about to allocate more
        centre = solve(behind, ahead, present)
    return Canonical(team.agree(centre)[:, :, 0], behind)


def refit_centre(train: Canonical, solve: Solver) -> Canonical:
    """Solve for the centre where it is."""
    centre = solve(Chain(train.chain.side.other), train.chain, lambda: train.centre[:, None, :])
    return Canonical(centre[:, 0, :], train.chain)


def agreed(train: Canonical, team: Team) -> Canonical:
    """The root's copy of a train that each process has made for itself between sweeps."""
    return Canonical.from_parts(team.agree(train.parts()))


def _absorb(r: Floats, core: Floats) -> Floats:
    return r @ core.transpose(0, 2, 1)
