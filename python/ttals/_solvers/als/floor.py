"""Help for ALS on very sparse tensors, whose entries share too few indices to form patterns.

ALS then keeps whichever entries it meets first, and random directions meet no others. But a train
of rank r holds any r fibres of a mode exactly, so the heaviest set a floor under the fit.
"""

import numpy as np
from numpy.random import Generator

from ..._base.types import CoreArrays, Indices, Shape
from ..._core.arithmetic import add
from ..._core.chain import Canonical, Chain, Side
from ..._core.gauge import canonical_form
from ..._core.linalg import norm
from ..._core.random_trains import enlarge
from ..._core.sweep import Sweeper
from ..._sources.protocols import Nonzeros
from ..._sources.sparse.heavy_parts import Parts
from ..settings import AlsSettings as Settings
from .exact import exact_half_sweeps

CLEARLY_MORE = 1 + 1e-9  # A smaller ratio of two shares may come from rounding.


def keep_above_floor(
    source: Nonzeros, sweeper: Sweeper, train: Canonical, rng: Generator
) -> Canonical:
    """Return the train if it is above the floor, or else the better of it and the fibres."""
    if (found := heavier_fibres(source, train)) is None:
        return train
    optimal = source.contraction()(Chain(Side.LEFT), train.chain)[:, 0, :]
    cosine = np.vdot(optimal / source.norm(), train.normalized().centre)
    if cosine**2 > CLEARLY_MORE * found[1].weights.sum():
        return train
    rival = enlarge(
        sweeper.round(_fibre_train(source, *found), ranks=train.ranks), train.ranks, rng
    )
    # After exact sweeps, the train of the larger norm has the better fit.
    train, rival = (
        exact_half_sweeps(source, sweeper, each, Settings.START_HALF_SWEEPS)
        for each in (train, rival)
    )
    return rival if rival.norm() > (1 + 1e-12) * train.norm() else train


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
    source: Nonzeros, train: Canonical, count: int, least_gain: float
) -> Canonical | None:
    """Correct `count` single entries, if that gains over this share of the squared norm."""
    worst = source.worst_entries(train, count)
    if (norm(worst.weights) / (source.norm() or 1)) ** 2 <= least_gain:
        return None
    terms = _one_hot_terms(worst.coords, source.shape)
    terms[0] *= worst.weights
    return canonical_form(add(train.cores(), terms))


def fibre_bounds(source: Nonzeros, count: int) -> np.ndarray:
    """Bound, for each mode, the share of the squared norm that `count` fibres hold."""
    return np.sort(source.fibre_squares(), axis=1)[:, -count:].sum(axis=1)


def _fibre_train(source: Nonzeros, mode: int, fibres: Parts) -> Canonical:
    """Return the tensor with zeros outside these fibres."""
    cores = _one_hot_terms(fibres.coords, source.shape)
    left, right = Chain.of(Side.LEFT, cores[:mode]), Chain.of(Side.RIGHT, cores[mode + 1 :])
    crossings = source.contraction()(left, right).transpose(1, 0, 2)
    cores[mode] = crossings * cores[mode].sum(axis=1, keepdims=True)
    return canonical_form(cores)


def _one_hot_terms(coords: Indices, shape: Shape) -> CoreArrays:
    """Return the train that is 1 at these indices. Each has a place of its own in every bond."""
    terms, cores = np.arange(coords.shape[1]), []
    for mode, size in enumerate(shape):
        left, right = terms * (mode > 0), terms * (mode < len(shape) - 1)
        cores.append(np.zeros((left[-1] + 1, size, right[-1] + 1)))
        cores[-1][left, coords[mode], right] = 1
    return cores
