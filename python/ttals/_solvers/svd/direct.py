"""The SVDs as solvers. They do all of their work in `start`."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._core.chain import Canonical
from ..._core.factors import StoredTrain, rounded
from ..._core.forms import as_canonical, as_stored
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
    def solve(self, goal: Goal, rng: Generator) -> tuple[StoredTrain, Fit]:
        """Return the train, and its fit."""

    def start(self, rng: Generator) -> State:
        found, fit = self.solve(self.goal, rng)
        train = Canonical.centred_last(*found)  # No sweep follows, so any gauge serves.
        stop = (
            self.goal.stop_reason(fit, DENSE_RESOLUTION)
            if self.goal.max_error
            else StopReason.DIRECT
        )
        return State(train=train, stop=stop).with_result(train, fit)

    def step(self, state: State, rng: Generator) -> State:
        return state

    def as_start(self, job: Job, rng: Generator) -> Canonical:
        """Solve at the ranks from which ALS starts."""
        goal = replace(job.goal, ranks=job.goal.first_ranks, max_error=None)
        return as_canonical(self.solve(goal, rng)[0])

    def ignored_arguments(self) -> dict[str, str]:
        names = "samples", "sweeps", "tol", "fit_every", "callback"
        return dict.fromkeys(names, "an SVD has no sweeps")


class TtSvd(Direct):
    name = "svd"

    def __init__(self, job: Job, array: Callable[[], np.ndarray], array_bytes: int) -> None:
        """`array` gives the tensor as one array, which may take `array_bytes` of new memory."""
        super().__init__(job)
        self._array, self._array_bytes = array, array_bytes

    def solve(self, goal: Goal, rng: Generator) -> tuple[StoredTrain, Fit]:
        cores, fit = tt_svd(self._array(), goal)
        return StoredTrain.plain(cores), fit

    def peak_bytes(self) -> int:
        return self._array_bytes + tt_svd_bytes(self.goal.shape, self.goal.first_ranks)


class Rounding(Direct):
    """TT-SVD of a tensor that is a train already."""

    name = "svd"

    def __init__(self, job: Job, train: StoredTrain, meter: FitMeter) -> None:
        super().__init__(job)
        self._train, self._meter = train, meter

    def solve(self, goal: Goal, rng: Generator) -> tuple[StoredTrain, Fit]:
        mode_ranks = goal.mode_ranks_at(goal.caps)
        cut = rounded(self._train, goal.caps, mode_ranks, goal.max_error and goal.svd_error)
        train = goal.pad(as_canonical(cut))
        return as_stored(train), self._meter(train)

    def peak_bytes(self) -> int:
        return 6 * sum(array.nbytes for array in self._train.arrays())


class RandomizedSvd(Direct):
    name = "randomized_svd"

    def __init__(self, job: Job, source: Contractible) -> None:
        super().__init__(job)
        self._source = source

    def solve(self, goal: Goal, rng: Generator) -> tuple[StoredTrain, Fit]:
        train = randomized_svd(self._source, replace(self.job, goal=goal), rng)
        return as_stored(train), self._source.fit_meter()(train, centre_is_optimal=True)

    def peak_bytes(self) -> int:
        return randomized_svd_bytes(self._source, self.goal.first_ranks)
