"""What a method is: the interface between the driver and the files beside this one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, TypeAlias

from numpy.random import Generator

from .._base.ranks import parameter_count
from .._base.types import Cores, Ranks
from .._core.chain import Canonical
from .._core.random_trains import positive_train
from .._core.sweep import Sweeper
from .._tensors.operand import Capability, Fit, FitMeter, Operand

# What a method carries from sweep to sweep besides the train. A checkpoint saves it as JSON.
Memory: TypeAlias = Mapping[str, Any]
Fits: TypeAlias = list[tuple[int, float]]  # each evaluated sweep's index and fit


@dataclass(frozen=True)
class Problem:
    tensor: Operand
    sweeper: Sweeper
    sweeps: int = 1  # the most
    samples: int | None = None  # as given
    least_samples_per_unknown: int = 0  # to which those are raised
    # For a method that chooses its ranks itself.
    ranks: Ranks = ()  # caps, if there is a max_error
    max_error: float | None = None
    max_evaluations: int | None = None


class Report(NamedTuple):
    """What a method that chooses its ranks says of its last sweep, under "report" in its memory."""

    fit: Fit
    stop_reason: str | None = None
    is_final: bool = False  # whether the fit is from entries that played no part in the train


class Method(ABC):
    """A way to decompose. An instance serves one run."""

    name: ClassVar[str]
    needs: ClassVar[Capability]

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tensor = problem.tensor

    @abstractmethod
    def peak_bytes(self, ranks: Ranks) -> int:
        """Estimate the most memory that this process will need, beyond what it holds already."""


class DirectMethod(Method):
    """A method with no start and no sweeps."""

    # The method that runs in its place, if it cannot choose ranks from an error target itself.
    grows_ranks_by: ClassVar["type[SweepMethod] | None"] = None

    @abstractmethod
    def solve(self, ranks: Ranks, max_error: float | None, rng: Generator) -> tuple[Cores, float]:
        """Return the cores and their fit. With `max_error`, `ranks` are caps."""


class SweepMethod(Method):
    """A method that improves a train sweep by sweep."""

    # Whether each update is the optimum. Then no sweep loses fit, and the centre's norm gives it.
    solves_exactly: ClassVar[bool]
    patience: ClassVar[int]  # fits in a row that must bring no gain before it has converged
    chooses_ranks: ClassVar[bool] = False  # and then finds its own fits, and says when to stop
    fit_slack: ClassVar[float] = 0  # the share of the error that a later train may lose, and win

    @abstractmethod
    def start(self, ranks: Ranks, rng: Generator) -> Canonical:
        """Return the default start for ranks that stay fixed."""

    def memory_after_start(self) -> Memory:
        """Return the memory of a run that begins with `start`. After any other, it is empty."""
        return {}

    def start_for_growth(self, ranks: Ranks, rng: Generator) -> Canonical:
        """Return the default start for ranks that will grow, and so need no spare ones."""
        return self.after_growth(positive_train(self.tensor.shape, ranks, rng))

    def after_growth(self, train: Canonical) -> Canonical:
        """Prepare a train that has new, random directions for its next sweep."""
        return train

    @abstractmethod
    def sweep(self, train: Canonical, memory: Memory, rng: Generator) -> tuple[Canonical, Memory]:
        """Update each core, to the other end of the train and back."""

    def report(self, memory: Memory) -> Report | None:
        if "report" not in memory:
            return None
        fit, *rest = memory["report"]  # as JSON gives it back
        return Report(Fit(*fit), *rest)

    def fit_meter(self, rng: Generator) -> FitMeter:
        return self.tensor.fit_meter(rng)

    def fit_every(self, ranks: Ranks, memory: Memory) -> int:
        """Return the default number of sweeps between evaluations of the fit."""
        return 1

    def has_converged(self, fits: Fits, best: Fit, tol: float, memory: Memory) -> bool:
        """Judge from the fits of the current stage, which end with the latest sweep's."""
        return len(fits) > self.patience and gain_per_sweep(fits, self.patience) < tol

    def spare_bytes(self, ranks: Ranks) -> int:
        """Return how much freed memory the engine should keep for the next updates."""
        return 0

    def start_bytes(self, ranks: Ranks) -> int:
        """Estimate the peak memory of `start`, if it may need more than the sweeps."""
        return 0

    def warnings(self, memory: Memory) -> Iterator[str]:
        """Yield what the user should know at the end of the run."""
        yield from ()

    def _core_bytes(self, ranks: Ranks) -> int:
        """Count the train before and after a sweep, and the work on its largest core."""
        cores = zip(self.tensor.shape, pairwise(ranks), strict=True)
        largest = max(size * left * right for size, (left, right) in cores)
        return 8 * (2 * parameter_count(ranks, self.tensor.shape) + 3 * largest)

    def _qr_cost(self, ranks: Ranks) -> float:
        """Estimate two QRs of each core, with the fixed cost of the calls."""
        cores = zip(self.tensor.shape, pairwise(ranks), strict=True)
        return sum(4e5 + size * a * b * (6 + 0.2 * max(a, b)) for size, (a, b) in cores)


def gain_per_sweep(fits: Fits, window: int) -> float:
    """Return what the best of the last `window` fits has gained on the best before them."""
    earlier, recent = fits[:-window], fits[-window:]
    gain = max(fit for _, fit in recent) - max(fit for _, fit in earlier)
    return gain / (recent[-1][0] - earlier[-1][0])
