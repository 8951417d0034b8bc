"""The SVDs as solvers. They do all of their work in `start`."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._base.types import CoreArrays
from ..._core.chain import Canonical
from ..._core.gauge import canonical_form
from ..._core.rounding import round_cores
from ..._sources.fits import DENSE_RESOLUTION, Fit, FitMeter
from ..._sources.protocols import Contractible
from ..goal import Goal, StopReason
from ..solver import Job, Solver, State
from .randomized import randomized_svd, randomized_svd_bytes
from .tt_svd import tt_svd, tt_svd_bytes


class Direct(Solver[State]):
    state_type = State
    has_sweeps = False

    @abstractmethod
    def solve(self, goal: Goal, rng: Generator) -> tuple[Canonical, Fit]: ...

    def start(self, rng: Generator) -> State:
        train, fit = self.solve(self.goal, rng)
        verdict = self.goal.verdict(fit, DENSE_RESOLUTION)
        stop = StopReason.DIRECT if self.goal.has_fixed_ranks else verdict
        return State(train=train, stop=stop).with_result(train, fit)

    def step(self, state: State, rng: Generator) -> State:
        return state

    def as_start(self, job: Job, rng: Generator) -> Canonical:
        """Solve at the ranks from which ALS starts."""
        train, _ = self.solve(Goal(job.goal.shape, job.goal.first_ranks), rng)
        return canonical_form(train.cores())

    def ignored_arguments(self) -> dict[str, str]:
        names = "samples", "sweeps", "tol", "fit_every", "callback"
        return dict.fromkeys(names, f'method="{self.name}" has no sweeps')


class TtSvd(Direct):
    name = "svd"

    def __init__(self, job: Job, array: Callable[[], np.ndarray], array_bytes: int = 0) -> None:
        """`array` gives the tensor as one array, which may take `array_bytes` of new memory."""
        super().__init__(job)
        self._array, self._array_bytes = array, array_bytes

    def solve(self, goal: Goal, rng: Generator) -> tuple[Canonical, Fit]:
        cores, fit = tt_svd(self._array(), goal)
        return Canonical.centred_last(cores), fit

    def peak_bytes(self) -> int:
        return self._array_bytes + tt_svd_bytes(self.goal.shape, self.goal.first_ranks)


class Rounding(Direct):
    """TT-SVD of a tensor that is a train already."""

    name = "svd"

    def __init__(self, job: Job, cores: CoreArrays, meter: FitMeter) -> None:
        super().__init__(job)
        self._cores, self._meter = cores, meter

    def solve(self, goal: Goal, rng: Generator) -> tuple[Canonical, Fit]:
        train = goal.pad(canonical_form(round_cores(self._cores, goal.caps, goal.max_error)))
        return train, self._meter(train)

    def peak_bytes(self) -> int:
        return 6 * sum(core.nbytes for core in self._cores)


class RandomizedSvd(Direct):
    name = "randomized_svd"

    def __init__(self, job: Job, source: Contractible) -> None:
        super().__init__(job)
        self._source = source

    def solve(self, goal: Goal, rng: Generator) -> tuple[Canonical, Fit]:
        train = randomized_svd(self._source, replace(self.job, goal=goal), rng)
        return train, self._source.fit_meter()(train, centre_is_optimal=True)

    def peak_bytes(self) -> int:
        return randomized_svd_bytes(self._source, self.goal.first_ranks)
