"""A few exact sweeps from a random train of higher ranks, and then rounding.

Half a sweep from a random train is the randomized range finder (Huber, Schneider and Wolf, 2017),
with that train as its sketch. Each further half is a power step.
"""

import numpy as np

from .._chain import Canonical
from .._ranks import feasible_ranks, parameter_count
from .._tensors.operand import StoredOperand
from .._train.fit import MeasuredFit
from .._types import Ranks
from .random_trains import positive_train, random_train
from .rounding import rounded
from .solvers import exact_solver
from .sweep import half_sweep, refit_centre

OVERSAMPLING = 10
POWER_STEPS = 2

START_HALF_SWEEPS = 4
SMALL_TRAIN = 1 << 22  # parameters that are affordable whatever the tensor's size


def randomized_svd(
    tensor: StoredOperand, ranks: Ranks, rng: np.random.Generator
) -> tuple[Canonical, float]:
    """The train and its fit."""
    wide = feasible_ranks((rank + OVERSAMPLING for rank in ranks), tensor.shape)
    sketch = random_train(tensor.shape, wide, rng.standard_normal)
    train = rounded(_swept(tensor, sketch, 1 + POWER_STEPS), tensor.team, ranks=ranks)
    train = refit_centre(train, exact_solver(tensor))
    return train, MeasuredFit(tensor)(train, centre_is_optimal=True)


def oversampled_start(tensor: StoredOperand, ranks: Ranks, rng: np.random.Generator) -> Canonical:
    """ALS keeps whichever patterns it meets first. With spare ranks it meets more of them, and
    rounding keeps the heaviest, so the sweeps that follow end higher and sooner."""
    budget = max(SMALL_TRAIN, tensor.workload().entries)
    for spare in range(min(OVERSAMPLING, max(2, (max(ranks) + 1) // 2)), -1, -1):
        wide = feasible_ranks((rank + spare for rank in ranks), tensor.shape)
        if parameter_count(wide, tensor.shape) <= budget:
            break
    swept = _swept(tensor, positive_train(tensor.shape, wide, rng), START_HALF_SWEEPS)
    return rounded(swept, tensor.team, ranks=ranks)


def _swept(tensor: StoredOperand, train: Canonical, half_sweeps: int) -> Canonical:
    solve = exact_solver(tensor)
    for _ in range(half_sweeps):
        train = half_sweep(train, solve, tensor.team)
    return train
