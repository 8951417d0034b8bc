"""What the recipes hand to the loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._base.labels import Labelling
from .._solvers.solver import Job, Solver
from .._sources.protocols import Evaluable, Source
from .._sources.slices import Slices


@dataclass(frozen=True)
class Plan:
    method: str  # As the result names it.
    stages: Sequence[Solver[Any]]  # The first starts, and each later one may take over.
    spare_bytes: int = 0  # The engine keeps this much freed memory for reuse.
    warnings: Sequence[str] = ()

    def peak_bytes(self) -> int:
        return max(solver.peak_bytes() for solver in self.stages)


class Problem(NamedTuple):
    """The user's tensor, and how to solve it."""

    source: Source
    labelling: Labelling
    # It returns the slices that are worth solving, or all if asked to, and the recipe for them.
    restrict: Callable[[bool], tuple[Slices, Callable[[Job], Plan]]]
    function: Evaluable | None = None  # The source, if its evaluations are counted.
