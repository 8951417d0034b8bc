"""Points at which a train is likely to be wrong, and which uniform probes all but never meet."""

import math

import numpy as np
from numpy.random import Generator

from ..._base.types import Points, Shape
from ..._core.chain import Canonical, Chain, draw_design_rows
from ..._core.engine import engine
from ..._core.sweep import Sweeper, keep_current
from ..._sources.function.probes import root_mean_square, scaled_cores
from ..settings import CrossSettings as Settings

MOST_INDICES = 1 << 23  # In one array of points.


def landmarks(shape: Shape) -> Points:
    """List the points where functions and states tend to lie: the diagonal and its zigzags."""
    last = np.subtract(shape, 1)
    steps = np.linspace(0, 1, min(Settings.DIAGONAL_POINTS, max(shape)))
    diagonal = np.rint(np.outer(steps, last)).astype(np.int64)
    zigzag = last * (np.arange(len(shape)) % 2)
    return np.vstack([diagonal, zigzag, last - zigzag])


def scattered_points(shape: Shape, count: int, rng: Generator) -> Points:
    """List uniform points, and those one step from the two corners, as a W state's entries are."""
    steps = np.diag(np.minimum(1, np.subtract(shape, 1)))
    uniform = rng.integers(shape, size=(min(count, MOST_INDICES // len(shape)), len(shape)))
    return np.vstack([steps, np.subtract(shape, 1) - steps, uniform])[:count]


def spliced_points(shape: Shape, pivots: Points, count: int, rng: Generator) -> Points:
    """List points that are cut at a bond, where kinks tend to hide.

    Each side comes from a pivot, or leans to one end of nearly all its modes.
    """
    sides = []
    for _ in range(2):
        shares = rng.random((count, len(shape))) ** np.exp(
            rng.uniform(0, Settings.MOST_SKEW, (count, 1))
        )
        shares *= np.minimum(1, rng.uniform(0, 2, (count, 1)))
        is_free = rng.random(shares.shape) * len(shape) < Settings.FREE_MODES
        shares = np.where(is_free, rng.random((count, 1)), shares)
        leaning = (shares * shape).astype(np.int64)
        leaning = np.where(rng.random((count, 1)) < 0.5, leaning, np.subtract(shape, 1) - leaning)
        is_pivot = rng.random((count, 1)) < Settings.PIVOT_SHARE
        sides.append(np.where(is_pivot, rng.choice(pivots, count), leaning))
    return np.where(np.arange(len(shape)) < rng.integers(len(shape), size=(count, 1)), *sides)


def neighbours(shape: Shape, pivots: Points, count: int, rng: Generator) -> Points:
    """List points one step from a pivot in few or many modes, where a thin feature goes on."""
    steps = rng.choice([-1, 1], (count, len(shape)))
    steps *= rng.random(steps.shape) < rng.random((count, 1))
    return np.clip(rng.choice(pivots, count) + steps, 0, np.subtract(shape, 1))


def influential_points(train: Canonical, count: int, rng: Generator) -> tuple[Points, Points]:
    """Draw about `count` points by their leverage scores at a bond. Return them and their bonds.

    The score is high wherever the train has a feature of its own, however small or faint that is.
    """
    order, right = len(train.shape), train.chain
    left = Sweeper().half_sweep(train, keep_current).chain
    draws = range(math.ceil(min(count, MOST_INDICES // order**2) / (order - 1)) or 1)
    bonds = np.arange(1, order)
    chains = (
        (Chain(left.side, left.cores[:bond]), Chain(right.side, right.cores[: order - bond]))
        for bond in bonds
    )
    points = np.hstack([draw_design_rows(*pair, rng, draws) for pair in chains]).T
    return points.astype(np.int64), np.repeat(bonds, len(draws))


def sides_of_jumps(train: Canonical, least: float, count: int, rng: Generator) -> Points:
    """List both sides of up to `count` of the train's own jumps that are higher than `least`.

    A jump in the wrong place leaves a run of wrong entries, which ends at that jump. The bisections
    take the modes for digits in both directions, and evaluate only the train.
    """
    order, scale, cores = len(train.shape), root_mean_square(train), scaled_cores(train)
    starts, bonds = influential_points(train, count, rng)
    mirrored = [np.ascontiguousarray(core.mT) for core in cores[::-1]]
    forward = engine.find_jumps(cores, scale, starts.tolist(), bonds - 1, least)
    back = engine.find_jumps(mirrored, scale, starts[:, ::-1].tolist(), order - 1 - bonds, least)
    return np.vstack([forward[: count // 2], back[: count // 2, :, ::-1]]).reshape(-1, order)
