"""Randomized TT-SVD (Huber, Schneider and Wolf, 2017).

Half an exact sweep from a Gaussian train of higher ranks is the randomized range finder, with that
train as its sketch. Each further half is a power step. Rounding then drops the spare ranks.
"""

from numpy.random import Generator

from ..._base.ranks import feasible_ranks
from ..._base.types import Ranks, Shape
from ..._core.chain import Canonical
from ..._core.random_trains import random_train
from ..._core.sweep import update_centre
from ..._sources.protocols import Contractible
from ..als.exact import exact_bytes, exact_half_sweeps, exact_update
from ..settings import SvdSettings as Settings
from ..solver import Job


def randomized_svd(source: Contractible, job: Job, rng: Generator) -> Canonical:
    ranks = job.goal.first_ranks
    sketch = random_train(source.shape, _oversample(ranks, source.shape), rng.standard_normal)
    train = exact_half_sweeps(source, job.sweeper, sketch, 1 + Settings.POWER_STEPS)
    return update_centre(job.sweeper.round(train, ranks=ranks), exact_update(source))


def randomized_svd_bytes(source: Contractible, ranks: Ranks) -> int:
    return exact_bytes(source, _oversample(ranks, source.shape))


def _oversample(ranks: Ranks, shape: Shape) -> Ranks:
    return feasible_ranks((rank + Settings.OVERSAMPLING for rank in ranks), shape)
