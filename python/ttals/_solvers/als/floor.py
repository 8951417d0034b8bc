"""Help for ALS on very sparse tensors, whose entries share too few indices to form patterns.

ALS then keeps whichever entries it meets first, and random directions meet no others. But a train
of rank r holds any r fibres of a mode exactly, so the heaviest set a floor under the fit.
"""

import numpy as np
from numpy.random import Generator

from ..._base.team import Team
from ..._base.types import Indices, ModeRanks, Shape
from ..._core.chain import Canonical, Chain, Side
from ..._core.factors import StoredTrain, add
from ..._core.forms import as_canonical, as_stored
from ..._core.linalg import norm
from ..._core.random_trains import enlarge
from ..._core.sweep import Sweeper, update_centre
from ..._sources.protocols import Nonzeros, Onto
from ..._sources.sparse.heavy_parts import Parts
from ..._sources.sparse.streamed import Streamed
from ..settings import AlsSettings as Settings
from .exact import exact_half_sweeps, exact_update

CLEARLY_MORE = 1 + 1e-9  # A smaller ratio of two shares may come from rounding.


def keep_above_floor(
    source: Nonzeros, sweeper: Sweeper, train: Canonical, rng: Generator
) -> Canonical:
    """Return the train if it is above the floor, or else the better of it and the fibres."""
    if (found := heavier_fibres(source, train)) is None:
        return train
    optimal = source.contraction()(Chain(Side.LEFT), train.chain)[:, 0, :]
    cosine = np.vdot(optimal / source.norm(), train.normalized().centre)
    if abs(cosine) ** 2 > CLEARLY_MORE * found[1].weights.sum():
        return train
    ranks, mode_ranks = train.ranks, train.mode_ranks
    rival = _fibre_train(source, *found, mode_ranks)
    rival = enlarge(
        sweeper.round(rival, ranks=ranks, mode_ranks=mode_ranks), ranks, rng, mode_ranks
    )
    # After exact sweeps, the train of the larger norm has the better fit.
    train, rival = (
        exact_half_sweeps(source, sweeper, each, Settings.START_HALF_SWEEPS)
        for each in (train, rival)
    )
    return rival if rival.norm() > (1 + 1e-12) * train.norm() else train


def if_well_above_floor(source: Nonzeros, team: Team, train: Canonical) -> Canonical | None:
    """Return the train with its best centre, if it then holds far more than any fibres would.

    This takes two passes, and builds no index.
    """
    train = update_centre(train, exact_update(Streamed(source, team)))
    floor = Settings.LEAD_OVER_FLOOR * fibre_bounds(source, max(train.ranks)).max()
    is_above = team.broadcast_from_root((train.norm() / source.norm()) ** 2 > floor)
    return train if is_above else None


def heavier_fibres(source: Nonzeros, train: Canonical) -> tuple[int, Parts] | None:
    """Find the mode and the fibres that set the floor, unless the train is clearly above it."""
    if not train.chain.cores or source.norm() == 0:
        return None
    count, bounds = max(train.ranks), fibre_bounds(source, max(train.ranks))
    best, share = None, (train.norm() / source.norm()) ** 2 / Settings.LEAD_OVER_FLOOR
    for mode in np.argsort(-bounds, kind="stable").tolist():
        if bounds[mode] > CLEARLY_MORE * share:
            fibres = source.heavy_fibres(mode, count)
            if fibres.weights.sum() > CLEARLY_MORE * share:
                best, share = (mode, fibres), fibres.weights.sum()
    return best


def add_worst_entries(
    source: Nonzeros, train: Canonical, count: int, least_norm: float
) -> Canonical | None:
    """Correct `count` single entries, if their residuals have more than this norm."""
    worst = source.worst_entries(train, count)
    if norm(worst.weights) <= least_norm:
        return None
    terms = _one_hot_terms(worst.coords, source.shape, train.mode_ranks)
    terms.cores[0] = terms.cores[0] * worst.weights
    return as_canonical(add(as_stored(train), terms))


def fibre_bounds(source: Nonzeros, count: int) -> np.ndarray:
    """Bound, for each mode, the share of the squared norm that `count` fibres hold."""
    return np.sort(source.fibre_squares(), axis=1)[:, -count:].sum(axis=1)


def _fibre_train(source: Nonzeros, mode: int, fibres: Parts, mode_ranks: ModeRanks) -> Canonical:
    """Return the tensor with zeros outside these fibres."""
    cores, factors = terms = _one_hot_terms(fibres.coords, source.shape, mode_ranks)
    left = Chain.of(Side.LEFT, cores[:mode], factors[:mode])
    right = Chain.of(Side.RIGHT, cores[mode + 1 :], factors[mode + 1 :])
    if factors[mode] is None:
        crossings = source.contraction()(left, right).transpose(1, 0, 2)
        cores[mode] = crossings * cores[mode].sum(axis=1, keepdims=True)
    else:
        factors[mode] = source.contraction()(left, right, Onto(basis=cores[mode].swapaxes(0, 1)))
    return as_canonical(terms)


def _one_hot_terms(coords: Indices, shape: Shape, mode_ranks: ModeRanks) -> StoredTrain:
    """Return the train that is 1 at these indices. Each has a place of its own in every bond.

    A core that has a mode rank is factored, and each also has a place of its own in the factor.
    """
    terms, train = np.arange(coords.shape[1]), StoredTrain([], [])
    for mode, size in enumerate(shape):
        left, right = terms * (mode > 0), terms * (mode < len(shape) - 1)
        slices, factor = coords[mode], None
        if mode_ranks[mode]:
            factor = np.zeros((size, len(terms)))
            factor[slices, terms] = 1
            slices, size = terms, len(terms)
        train.factors.append(factor)
        train.cores.append(np.zeros((left[-1] + 1, size, right[-1] + 1)))
        train.cores[-1][left, slices, right] = 1
    return train
