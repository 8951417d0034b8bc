"""Help for ALS on very sparse tensors, whose entries share too few indices to form patterns.

ALS then keeps whichever entries it meets first, and random directions meet no others. But a train
of rank r holds any r fibres of a mode exactly, so the heaviest set a floor under the fit.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from .._base.types import Cores, Indices, Ranks, Shape
from .._core.arithmetic import add
from .._core.chain import Canonical, Chain, Side
from .._core.gauge import centred_on_first
from .._core.linalg import norm
from .._core.random_trains import enlarge
from .._tensors.heavy_parts import Parts
from .._tensors.operand import Capability, Operand
from .method import Problem

# A start's own norm only estimates what it holds, so it must hold this many times the floor.
CLEAR_LEAD = 1.5


def above_floor(
    problem: Problem, train: Canonical, improve: Callable[[Canonical], Canonical], rng: Generator
) -> Canonical:
    """Return the train if it is above the floor, or else the better of it and the fibres.

    `improve` makes exact sweeps, which lose no fit and leave a centre whose norm gives it.
    """
    if (found := rival_fibres(problem.tensor, train)) is None:
        return train
    optimal = problem.tensor.contraction()(Chain(Side.LEFT), train.chain)[:, 0, :]
    cosine = np.vdot(optimal / problem.tensor.norm(), train.centre / (norm(train.centre) or 1))
    if cosine**2 > (1 + 1e-9) * found[1].weights.sum():
        return train
    rival = problem.sweeper.rounded(_fibre_train(problem.tensor, *found), ranks=train.ranks)
    train, rival = improve(train), improve(enlarge(rival, train.ranks, rng))
    return rival if norm(rival.centre) > (1 + 1e-12) * norm(train.centre) else train


def rival_fibres(tensor: Operand, train: Canonical) -> tuple[int, Parts] | None:
    """Find the mode and the fibres that set the floor, unless the train is clearly above it."""
    has_fibres = tensor.offers(Capability.NONZEROS) or (
        tensor.is_tiny and tensor.offers(Capability.BLOCKS)
    )
    if not has_fibres or not train.chain.links or tensor.norm() == 0:
        return None
    count, bounds = max(train.ranks), _bounds(tensor, max(train.ranks))
    best, share = None, (norm(train.centre) / tensor.norm()) ** 2 / CLEAR_LEAD
    for mode in np.argsort(-bounds, kind="stable").tolist():
        if bounds[mode] > (1 + 1e-9) * share:
            fibres = tensor.heavy_fibres(mode, count)
            if fibres.weights.sum() > (1 + 1e-9) * share:
                best, share = (mode, fibres), fibres.weights.sum()
    return best


def with_worst_entries(
    problem: Problem, train: Canonical, ranks: Ranks, least_gain: float
) -> Canonical | None:
    """Spend spare ranks on single entries, if that gains over this share of the squared norm."""
    tensor, count = problem.tensor, max(np.subtract(ranks, train.ranks))
    if not tensor.offers(Capability.NONZEROS) or count < 1 or tensor.norm() == 0:
        return None
    if not tensor.offers(Capability.STORED_INDEXES) and _bounds(tensor, count).min() <= least_gain:
        return None
    worst = tensor.worst_entries(train, count)
    if (norm(worst.weights) / tensor.norm()) ** 2 <= least_gain:
        return None
    terms = _one_hot_terms(worst.coords, tensor.shape)
    terms[0] *= worst.weights
    return problem.sweeper.rounded(centred_on_first(add(train.cores(), terms)), ranks=ranks)


def _bounds(tensor: Operand, count: int) -> np.ndarray:
    """Bound, for each mode, the share of the squared norm that `count` fibres hold."""
    return np.sort(tensor.fibre_squares(), axis=1)[:, -count:].sum(axis=1)


def _fibre_train(tensor: Operand, mode: int, fibres: Parts) -> Canonical:
    """Return the tensor with zeros outside these fibres."""
    cores = _one_hot_terms(fibres.coords, tensor.shape)
    left, right = Chain.of(Side.LEFT, cores[:mode]), Chain.of(Side.RIGHT, cores[mode + 1 :])
    crossings = tensor.contraction()(left, right).transpose(1, 0, 2)
    cores[mode] = crossings * cores[mode].sum(axis=1, keepdims=True)
    return centred_on_first(cores)


def _one_hot_terms(coords: Indices, shape: Shape) -> Cores:
    """Return the train that is 1 at these indices. Each has a place of its own in every bond."""
    terms, cores = np.arange(coords.shape[1]), []
    for mode, size in enumerate(shape):
        left, right = terms * (mode > 0), terms * (mode < len(shape) - 1)
        cores.append(np.zeros((left[-1] + 1, size, right[-1] + 1)))
        cores[-1][left, coords[mode], right] = 1
    return cores
