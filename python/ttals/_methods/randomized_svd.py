"""Randomized TT-SVD (Huber, Schneider and Wolf, 2017).

Half an exact sweep from a Gaussian train of higher ranks is the randomized range finder, with that
train as its sketch. Each further half is a power step. Rounding then drops the spare ranks.
"""

from numpy.random import Generator

from .._base.ranks import feasible_ranks
from .._base.types import Cores, Ranks, Shape
from .._core.chain import Canonical
from .._core.random_trains import random_train
from .._core.sweep import update_centre
from .._tensors.operand import Capability
from .exact import ExactAls, exact_half_sweeps, exact_update
from .method import DirectMethod, Problem

OVERSAMPLING = 10
POWER_STEPS = 2


class RandomizedSvd(DirectMethod):
    name = "randomized_svd"
    needs = Capability.CONTRACTION
    grows_ranks_by = ExactAls

    def solve(self, ranks: Ranks, max_error: float | None, rng: Generator) -> tuple[Cores, float]:
        train = randomized_svd(self.problem, ranks, rng)
        return train.cores(), self.tensor.fit_meter(rng)(train, centre_is_optimal=True).value

    def peak_bytes(self, ranks: Ranks) -> int:
        return ExactAls(self.problem).peak_bytes(_oversampled(ranks, self.tensor.shape))


def _oversampled(ranks: Ranks, shape: Shape) -> Ranks:
    return feasible_ranks((rank + OVERSAMPLING for rank in ranks), shape)


def randomized_svd(problem: Problem, ranks: Ranks, rng: Generator) -> Canonical:
    shape = problem.tensor.shape
    sketch = random_train(shape, _oversampled(ranks, shape), rng.standard_normal)
    train = exact_half_sweeps(problem, sketch, 1 + POWER_STEPS)
    return update_centre(problem.sweeper.rounded(train, ranks=ranks), exact_update(problem.tensor))
