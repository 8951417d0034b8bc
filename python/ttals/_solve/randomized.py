"""Randomized TT-SVD (after Huber, Schneider and Wolf, 2017), through the exact sweep.

Half a sweep from a Gaussian train is the randomized range finder, with that train as its sketch.
Each further half is a power step.
"""

import numpy as np

from .._chain import Canonical
from .._ranks import feasible_ranks
from .._tensors.operand import StoredOperand
from .._train.gauge import orthogonalize
from .._train.rounding import round_cores
from .._types import Ranks
from .fit import MeasuredFit
from .random_trains import random_train
from .solvers import exact_solver
from .sweep import half_sweep, refit_centre

OVERSAMPLING = 10
POWER_STEPS = 2


def randomized_svd(
    tensor: StoredOperand, ranks: Ranks, rng: np.random.Generator
) -> tuple[Canonical, float]:
    """The train and its fit."""
    wide = feasible_ranks((rank + OVERSAMPLING for rank in ranks), tensor.shape)
    solve = exact_solver(tensor)
    train = random_train(tensor.shape, wide, rng.standard_normal)
    for _ in range(1 + POWER_STEPS):
        train = half_sweep(train, solve, tensor.team)
    cores = orthogonalize(round_cores(train.cores(), ranks, None), 0)
    train = refit_centre(Canonical.of(tensor.team.agree(cores)), solve)
    return train, MeasuredFit(tensor)(train, centre_is_optimal=True)
