"""A thinned copy of a large sparse tensor, on which the early sweeps cost a fraction.

Each nonzero is kept with a chance p and divided by it, so the copy is the tensor plus noise of mean
zero. An entry x adds x^2 / p times its leverage to the noise in a core. The leverage is not known
yet, but it is high where the entry's slices are heavy. So

    p = min(1, |x| / scale * (floor + the product of the norms of its slices)).
"""

import math
from functools import partial

import numpy as np
from numpy.random import Generator

from ..._base.types import Shape
from ..._core.chain import Canonical, new_seed
from ..._core.sweep import once_a_sweep
from ..._sources.contraction import environment_bytes
from ..._sources.protocols import Nonzeros, Sizes
from ..._sources.sparse.entry_sample import EntrySample, Thinning
from ..goal import Goal
from ..settings import FirstCallSettings as Settings
from ..solver import Job
from .exact import exact_update
from .stand_in import estimated_slice_weights
from .starts import start_from_sample

CALIBRATED_ON = 1 << 16  # The floor and the scale come from this many of the sample's entries.


def thinned_start(source: Nonzeros, job: Job, rng: Generator) -> Canonical:
    """Start from a small sample, and sweep over a thinned copy until only its noise is left."""
    sample = source.start_sample(rng, has_small_values=True)
    train = start_from_sample(source, sample, job, rng)
    if sample is None:
        return train
    thinning = choose_thinning(sample, source.shape, thinned_sizes(source, job.goal).entries)
    team = job.sweeper.team
    update = exact_update(source.thinned(team.broadcast_from_root(thinning), new_seed(rng)), team)
    for step in Settings.THINNED_STEPS:
        train = job.sweeper.sweep(train, once_a_sweep(partial(update, step=step)))
    return train


def thinned_sizes(source: Nonzeros, goal: Goal) -> Sizes:
    parameters = goal.parameters(goal.caps)
    wanted = max(Settings.FEWEST_THINNED, Settings.THINNED_PER_PARAMETER * parameters)
    count = min(wanted, source.nnz // Settings.LEAST_THINNING)
    # Entries share fewer prefixes once they are thinned, so the tries shrink more slowly.
    return Sizes(count, int(math.sqrt(count / source.nnz) * source.sizes().nodes))


def thinned_bytes(source: Nonzeros, goal: Goal) -> int:
    """Count the copy, its tries and their environments."""
    sizes = thinned_sizes(source, goal)
    return sizes.entries * (28 + 4 * len(source.shape)) + environment_bytes(sizes, max(goal.caps))


def choose_thinning(sample: EntrySample, shape: Shape, count: int) -> Thinning:
    """Find chances that keep about `count` of the entries from which the sample was taken."""
    weights = [
        np.sqrt(shares / (shares.max() or 1)).astype(np.float32)
        for shares in estimated_slice_weights(sample, shape)
    ]
    stride = max(1, len(sample.values) // CALIBRATED_ON)
    coords, values = sample.coords[:, ::stride], sample.values[::stride]
    stands_for, largest = stride / sample.chances.of(values), np.abs(values).max(initial=0) or 1
    sizes = np.abs(values) / largest
    products = np.prod([weight[at] for weight, at in zip(weights, coords, strict=True)], 0, float)
    total = stands_for @ sizes or 1
    floor = Settings.FLOOR_SHARE * (stands_for @ (sizes * products)) / total or 1
    sizes *= floor + products

    # Chances over 1 are wasted, so the scale falls until the rest makes up for them.
    scale = stands_for @ sizes / count or 1
    for _ in range(8):
        scale *= stands_for @ np.minimum(1, sizes / scale) / count or 1
    return Thinning(weights, float(floor), float(scale * largest))
