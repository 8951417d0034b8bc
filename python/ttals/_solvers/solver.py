"""The interface between the loop and a solver."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import MISSING, dataclass, field, replace
from itertools import starmap
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from .._base.labelling import Field
from .._base.memory import free_memory
from .._base.pickling import Reduced, reduce_publicly
from .._base.ranks import core_parameters
from .._base.types import ModeRanks, Ranks, Shape
from .._core.chain import Canonical
from .._core.factors import StoredTrain
from .._core.sweep import Sweeper
from .._sources.fits import Fit
from .goal import Goal, StopReason

S = TypeVar("S", bound="State")

AUTO = "auto"
DEFAULT_TOL = 1e-5  # `decompose` spells it out, so that its signature shows it.
NO_FIT = Fit(-math.inf)


@dataclass(frozen=True)
class Job:
    """What one call asks for, on the slices that are to be solved."""

    goal: Goal
    seed: int = 0
    sweeper: Sweeper = field(default_factory=Sweeper)
    sweeps: int = 1  # The most.
    tol: float = 0
    samples: int | None = None
    fit_every: int | None = None
    init: str | StoredTrain = AUTO
    found: StoredTrain | None = None  # A start from the choice of ranks, in place of the default.
    has_choice: bool = False  # A search has chosen the ranks.
    needs_sweeps: bool = False  # A callback or a checkpoint is waiting for them.
    is_filled_in: bool = False  # Passes over a larger tensor follow the sweeps.
    resumes: str | None = None  # The name of the solver in a checkpoint.
    ordered: tuple[int, ...] = ()  # The cores whose neighbouring slices are alike.
    validates_ordered: bool = False  # They count as such only if held-out entries agree.
    outside: Field | None = None  # It marks the unknown entries that are no gaps, as land is.
    is_complex: bool = False  # The tensor or the start is.

    @property
    def has_start(self) -> bool:
        return not isinstance(self.init, str) or self.init != AUTO

    def bytes_for(self, estimate: int) -> int:
        """Estimates of memory are for real values. Complex ones take up to twice as much."""
        return 2 * estimate if self.is_complex else estimate

    def has_room_for(self, estimate: int) -> bool:
        return not self.sweeper.team.any(self.bytes_for(estimate) > free_memory())

    def rng(self, purpose: str, index: int = 0) -> Generator:
        """Return a generator for one use alone, so that a checkpoint needs no generator's state."""
        return np.random.default_rng([self.seed, index, *purpose.encode()])


class Sweep(NamedTuple):
    """The record of one sweep.

    Attributes
    ----------
    index : int
        From 0.
    seconds : float
        Its time, without the evaluation of the fit.
    fit : float or None
        None where it was not evaluated.
    """

    index: int  # type: ignore[assignment]  # It hides tuple.index.
    seconds: float
    fit: float | None

    def __reduce__(self) -> Reduced:
        return reduce_publicly(self, *self)


class Posterior(NamedTuple):
    """An entry's standard error is hypot(gain * the draws' spread around the train, floor)."""

    draws: Sequence[Canonical]
    gain: float
    floor: float
    noise: float  # The standard deviation of a measurement.


def saved_as(key: str, default: Any = MISSING, load: Callable[[Any], Any] | None = None) -> Any:
    """Declare a field of a state, with its key in checkpoints. The key must never change.

    The value is a train or a tuple of trains. Any other is saved as JSON, from which `load`
    restores its type.
    """
    return field(default=default, metadata={"key": key, "load": load})


@dataclass(frozen=True, kw_only=True)
class State:
    """Where a solver stands between two sweeps. A solver adds its own fields in a subclass."""

    VERSION: ClassVar[int] = 1  # Of the saved fields. Raise it when the meaning of one changes.

    train: Canonical = saved_as("train")  # The latest.
    best: Canonical | None = saved_as("best", None)  # Of the trains whose fit was evaluated.
    best_fit: Fit = saved_as("best_fit", NO_FIT, lambda pair: Fit(*pair))
    is_fit_final: bool = saved_as("is_fit_final", False)  # `best_fit` is the one to report.
    validation_fit: float | None = saved_as("validation_fit", None)
    history: tuple[Sweep, ...] = saved_as("history", (), lambda rows: tuple(starmap(Sweep, rows)))
    stop: StopReason | None = saved_as("stop_reason", None, StopReason)

    @classmethod
    def upgrade(cls, saved: dict[str, Any], version: int) -> dict[str, Any]:
        """Bring the saved fields from an older version to the current one."""
        return saved

    @property
    def result(self) -> Canonical:
        return self.best or self.train

    def pivot_points(self) -> Sequence[Sequence[int]]:
        """List the entries that the train is built on, if it interpolates."""
        return ()

    def posterior(self) -> Posterior | None:
        """Return what standard errors are found from, if the solver has any."""
        return None

    def unsolved_modes(self, job: Job) -> Sequence[int]:
        """List the modes whose empty slices were kept, but only got the mean of the others."""
        return ()

    def after_sweep(self: S, train: Canonical, began: float) -> S:
        """Record a sweep that began at this `time.perf_counter()`."""
        sweep = Sweep(len(self.history), time.perf_counter() - began, None)
        return replace(self, train=train, history=(*self.history, sweep))

    def with_fit(self: S, fit: Fit, slack: float = 0) -> S:
        """Record the last sweep's fit. Its train becomes the best unless it loses over `slack`."""
        state = replace(
            self, history=(*self.history[:-1], self.history[-1]._replace(fit=fit.value))
        )
        is_best = fit.value + slack >= self.best_fit.value
        return replace(state, best=self.train, best_fit=fit) if is_best else state

    def with_result(self: S, train: Canonical, final_fit: Fit) -> S:
        return replace(self, best=train, best_fit=final_fit, is_fit_final=True)

    def stopped(self: S, reason: StopReason | None) -> S:
        return replace(self, stop=reason)


class Solver(ABC, Generic[S]):
    """A way to decompose. An instance serves one run, and all that changes is in its state.

    The loop calls `start`, then `step` until the state has a stop reason or the sweeps run out,
    and then `finish`.
    """

    name: str  # Checkpoints know the solver by it.
    state_type: type[S]
    has_sweeps = True

    def __init__(self, job: Job) -> None:
        self.job, self.goal, self.sweeper = job, job.goal, job.sweeper

    @abstractmethod
    def peak_bytes(self) -> int:
        """Estimate the most memory that this process will need, until the ranks grow."""

    @abstractmethod
    def start(self, rng: Generator) -> S: ...

    @abstractmethod
    def step(self, state: S, rng: Generator) -> S:
        """Make one sweep, record it by `after_sweep` and `with_fit`, and say whether to stop."""

    def take_over(self, state: State) -> S | None:
        """Go on from where the solver before this one has stopped, or decline with None."""
        return None

    def finish(self, state: S) -> S:
        """Give the result the fit that is to be reported."""
        return state

    def ignored_arguments(self) -> dict[str, str]:
        """Map each argument that has no effect on this solver to the reason."""
        return {}

    def warnings(self, state: S) -> Iterable[str]:
        """List what the user should know at the end of the run."""
        return ()


def core_bytes(ranks: Ranks, shape: Shape, mode_ranks: ModeRanks | None = None) -> int:
    """Count the train before and after a sweep, and the work on its largest core."""
    sizes = list(map(core_parameters, ranks, shape, ranks[1:], mode_ranks or [None] * len(shape)))
    return 8 * (2 * sum(sizes) + 3 * max(sizes))
