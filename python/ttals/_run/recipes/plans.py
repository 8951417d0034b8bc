"""What a plan is, and the recipes that several kinds of tensor share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

from ..._base.checks import MAX_AXES
from ..._base.refusals import BadValueError
from ..._base.types import Shape
from ..._solvers.als import schedule, starts
from ..._solvers.als.exact import Exact
from ..._solvers.als.growth import GrowingAls, Growth
from ..._solvers.als.sampled import Sampled
from ..._solvers.als.sweeps import Als, Start, Update
from ..._solvers.settings import AlsSettings, AutoSettings
from ..._solvers.solver import Job, Solver
from ..._solvers.svd.direct import Direct, RandomizedSvd, TtSvd
from ..._solvers.svd.randomized import randomized_svd, randomized_svd_bytes
from ..._sources.dense.array import DenseSource
from ..._sources.fits import FitMeter
from ..._sources.protocols import Source
from ..._sources.sparse.nonzeros import SparseSource
from ..._sources.spread.summed import SpreadArray, SpreadEntries, SpreadSource
from ..._sources.train_source import TrainSource
from ..costs import DenseCosts

MethodName: TypeAlias = Literal["auto", "sampled", "exact", "cross", "svd", "randomized_svd"]
StartName: TypeAlias = Literal["auto", "random", "svd", "randomized_svd"]
METHODS: list[str] = list(get_args(MethodName))
STARTS: list[str] = list(get_args(StartName))


@dataclass(frozen=True)
class Plan:
    method: str  # As the result names it.
    solvers: Sequence[Solver[Any]]  # The first starts, and each later one may take over.
    spare_bytes: int = 0  # The engine keeps this much freed memory for reuse.
    warnings: Sequence[str] = ()

    def peak_bytes(self) -> int:
        return max(solver.peak_bytes() for solver in self.solvers)


@dataclass
class Recipes(ABC):
    """The recipes that all kinds share, and the parts that each must choose."""

    source: Source
    job: Job

    def __post_init__(self) -> None:
        self.goal, self.shape = self.job.goal, self.source.shape
        self.ranks = self.goal.first_ranks

    def sampled(self) -> Plan:
        return self._sampled(self._given_start() or self._tiny_start())

    def exact(self) -> Plan:
        stored = self._require_entries('method="exact"')
        return stored._exact(self._given_start() or self._tiny_start())

    def cross(self) -> Plan:
        raise BadValueError('method="cross" is for a FunctionTensor; use method="auto"')

    def svd(self) -> Plan:
        self._refuse_start("svd")
        return Plan(TtSvd.name, [self._require_entries('method="svd"')._svd('method="svd"')])

    def randomized_svd(self) -> Plan:
        """With an error target exact ALS runs in its place, since that can choose the ranks."""
        self._refuse_start("randomized_svd")
        source = self._require_entries('method="randomized_svd"').source
        if self.goal.has_fixed_ranks:
            return Plan(RandomizedSvd.name, [RandomizedSvd(self.job, source)])
        return replace(self.exact(), method=RandomizedSvd.name)

    @abstractmethod
    def auto(self) -> Plan: ...

    @abstractmethod
    def _sampled(self, start: Start | None) -> Plan: ...

    @abstractmethod
    def _require_entries(self, argument: str) -> "StoredRecipes":
        """Refuse an argument that needs every entry, unless they are stored."""

    @abstractmethod
    def _default_start(self, update: Update) -> Start: ...

    def _tiny_start(self) -> Start | None:
        return None

    def _gaussian_start(self) -> Start:
        return Start(starts.gaussian_start)

    def _growth(self, update: Update) -> Growth:
        return Growth()

    def _als(self, update: Update, start: Start | None, meter: FitMeter) -> Als:
        if self.job.found is not None:
            start = Start(partial(starts.given_start, self.job.found))
        if self.goal.has_fixed_ranks:
            return Als(self.job, update, start or self._default_start(update), meter)
        growth = self._growth(update)
        return GrowingAls(self.job, update, start or Start(growth.start), meter, growth)

    def _given_start(self) -> Start | None:
        init = self.job.init
        if not isinstance(init, str):
            return Start(partial(starts.given_start, init))
        if init == "svd":
            return self._require_entries('init="svd"')._svd_start()
        if init == "randomized_svd":
            source = self._require_entries('init="randomized_svd"').source
            return Start(partial(randomized_svd, source), randomized_svd_bytes(source, self.ranks))
        return self._gaussian_start() if init == "random" else None

    def _refuse_start(self, method: str) -> None:
        if self.job.has_start:
            raise BadValueError(
                f'method="{method}" has no start; leave out init, or use method="exact"'
            )


class StoredRecipes(Recipes):
    """For any tensor that can be read in full."""

    source: TrainSource | DenseSource | SpreadArray | SparseSource | SpreadEntries
    costs = DenseCosts

    def _exact(self, start: Start | None) -> Plan:
        update = Exact(self.source, self.job.sweeper)
        return Plan(Exact.name, [self._als(update, start, self.source.fit_meter())])

    def _sampled(self, start: Start | None) -> Plan:
        samples = partial(schedule.dense_samples, AlsSettings.DENSE_DRAWS, len(self.shape))
        update = self._sampled_update(Sampled, samples)
        return Plan(Sampled.name, [self._als(update, start, self.source.fit_meter())])

    def _sampled_update(self, kind: type[Sampled], samples: Callable[[int], int]) -> Sampled:
        update = kind(self.source, self.job, samples, norm=self.source.norm)
        costs = self.costs(self.shape, self.source.sizes(), self.ranks)
        return replace(update, sweeps_per_fit=costs.sweeps_per_fit(update.samples(self.ranks)))

    def _require_entries(self, argument: str) -> "StoredRecipes":
        return self

    def _default_start(self, update: Update) -> Start:
        if not update.is_exact:
            return Start(starts.positive_start)  # It does not read the tensor.
        size = starts.spare_ranks_bytes(self.source, self.goal)
        return Start(partial(starts.spare_ranks_start, self.source), size)

    def _svd_start(self) -> Start:
        solver = self._svd('init="svd"')
        return Start(solver.as_start, solver.peak_bytes())

    @abstractmethod
    def _svd(self, argument: str) -> Direct: ...


class EntriesRecipes(StoredRecipes):
    """For any tensor that is given by its entries. A spread array needs nothing more."""

    source: DenseSource | SpreadArray | SparseSource | SpreadEntries

    def auto(self) -> Plan:
        """Take TT-SVD, and improve it by exact sweeps where those cost little or are asked for."""
        if self.job.has_start or self._why_no_array():
            return self.exact()
        if self.job.needs_sweeps or self._gains_from_sweeps():
            return self._exact(self._tiny_start() or self._svd_start())
        return self.svd()

    def _gains_from_sweeps(self) -> bool:
        return self.goal.has_fixed_ranks and (self._is_tiny() or self.job.tol == 0)

    def _svd(self, argument: str) -> Direct:
        if reason := self._why_no_array():
            raise BadValueError(
                f"{argument} needs the tensor as one array, and this one {reason}; "
                'use "randomized_svd", or method="exact" with the default init'
            )
        return TtSvd(self.job, self.source.array, self._array_bytes())

    def _array_bytes(self) -> int:
        return 0

    def _why_no_array(self) -> str | None:
        is_spread = isinstance(self.source, SpreadSource)
        return "is spread over MPI processes" if is_spread and not self._is_tiny() else None

    def _is_tiny(self) -> bool:
        """True if TT-SVD is all but free."""
        return has_at_most(AutoSettings.TINY_ENTRIES, self.shape)

    def _tiny_start(self) -> Start | None:
        nonzeros = self.source if isinstance(self.source, SparseSource) else None
        build = partial(starts.tiny_start, self.source.array, nonzeros)
        return Start(build) if self._is_tiny() else None


def has_at_most(entries: int, shape: Shape) -> bool:
    """True if NumPy can hold this shape in an array of at most this many entries."""
    return math.prod(shape) <= entries and len(shape) <= MAX_AXES
