"""Which solvers run, and with which parts, for each method on each kind of tensor.

Each kind has a class here. Its public methods are the recipes, named as `method` names them, and
its private ones choose the parts. No other file of the run, and no solver, asks for a kind.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias, cast, get_args

from .._base.checks import MAX_AXES
from .._base.memory import free_memory
from .._base.refusals import BadValueError
from .._base.types import Shape
from .._core.chain import Canonical
from .._solvers.als import schedule, starts
from .._solvers.als.exact import Exact
from .._solvers.als.fill import fill_in
from .._solvers.als.growth import FunctionGrowth, GrowingAls, Growth, SparseGrowth
from .._solvers.als.heavy_slices import heavy_slices
from .._solvers.als.sampled import Damped, Sampled, SampledFunction
from .._solvers.als.sweeps import Als, FinalSweep, Start, Update
from .._solvers.completion.phases import Completion
from .._solvers.cross.averaging import Averaging
from .._solvers.cross.interpolation import Cross
from .._solvers.settings import AlsSettings, AutoSettings
from .._solvers.solver import AUTO, NO_FIT, Job, Solver
from .._solvers.svd.direct import Direct, RandomizedSvd, Rounding, TtSvd
from .._solvers.svd.randomized import randomized_svd, randomized_svd_bytes
from .._solvers.svd.tt_svd import tt_svd_bytes
from .._sources.dense.array import DenseSource
from .._sources.dense.chunked import ChunkedSource
from .._sources.fits import Fit, FitMeter, RefinedFit
from .._sources.function.callable import FunctionSource
from .._sources.known import KnownSource
from .._sources.protocols import Contractible, Evaluable, Source
from .._sources.slices import Slices
from .._sources.sparse.entry_sample import WORTH_SAMPLING
from .._sources.sparse.indexed import IndexedSource
from .._sources.sparse.nonzeros import SparseSource
from .._sources.spread.summed import SpreadArray, SpreadEntries, SpreadIndexedFile, SpreadSource
from .._sources.train_source import TrainSource
from .checkpoint import Saved
from .costs import DenseCosts, SparseCosts
from .options import Options
from .result import View

MethodName: TypeAlias = Literal["auto", "sampled", "exact", "cross", "svd", "randomized_svd"]
StartName: TypeAlias = Literal["auto", "random", "svd", "randomized_svd"]
METHODS: list[str] = list(get_args(MethodName))
STARTS: list[str] = list(get_args(StartName))

MOST_MADE_DENSE = 1 << 24  # TT-SVD takes a sparse tensor up to this size, zeros included.


@dataclass(frozen=True)
class Plan:
    method: str  # As the result names it.
    solvers: Sequence[Solver[Any]]  # The first starts, and each later one may take over.
    spare_bytes: int = 0  # The engine keeps this much freed memory for reuse.
    warnings: Sequence[str] = ()

    def peak_bytes(self) -> int:
        return max(solver.peak_bytes() for solver in self.solvers)


def make_plan(source: Source, method: str, job: Job) -> Plan:
    kinds: dict[type, type[Recipes]] = {
        FunctionSource: FunctionRecipes,
        TrainSource: TrainRecipes,
        ChunkedSource: ChunkedRecipes,
        DenseSource: ArrayRecipes,
        SpreadArray: EntriesRecipes,
        IndexedSource: IndexedRecipes,
        SpreadIndexedFile: IndexedRecipes,
        SparseSource: SparseRecipes,
        SpreadEntries: SparseRecipes,
    }
    if isinstance(source, KnownSource):
        return Plan(Completion.name, [Completion(job, source)])
    recipes = next(kinds[kind] for kind in type(source).__mro__ if kind in kinds)
    if not hasattr(recipes, method):
        raise BadValueError(f'method="{method}" is not for this kind of tensor; use method="auto"')
    return getattr(recipes(source, job), method)()


def choose_part(
    source: Source, view: View, job: Job, options: Options, saved: Saved | None
) -> tuple[Source, View]:
    """Leave out empty or light slices. Return what is left to solve, and the way back from it.

    A resumed run keeps the slices that it had.
    """
    if saved and saved.shape == source.shape:
        return source, view
    if isinstance(source, KnownSource):
        known, with_entries = source.without_empty_slices()
        return known, replace(view, slices=with_entries)
    is_as_in_the_paper = options.init == "random" and options.samples is not None
    if not isinstance(source, SparseSource | SpreadEntries) or is_as_in_the_paper:
        return source, view

    heavy = None
    if saved:
        heavy = Slices(source.shape, saved.heavy_slices) if saved.heavy_slices else None
    elif job.goal.has_fixed_ranks and isinstance(options.init, str) and options.method != "svd":
        heavy = heavy_slices(source, job.goal, job.sweeper.team, job.rng("slices"))
    if heavy is None:
        part, occupied = source.without_empty_slices(max(options.ranks or [1]))
        return part, replace(view, slices=occupied)
    only_draws = options.method in (AUTO, Sampled.name) and options.init in (AUTO, "random")
    if isinstance(source, IndexedSource | SpreadIndexedFile) and only_draws:
        part = source.indexed_within(heavy)
    else:
        part = source.within(heavy)
    dropped = max(0, 1 - (part.norm() / source.norm()) ** 2)
    fill = partial(fill_in, source, heavy, job.sweeper)
    return part, replace(view, slices=heavy, fill=fill, dropped_share=dropped)


def final_fit(source: Source, job: Job, train: Canonical) -> Fit:
    """Find the fit of a result that has changed since its solver ended."""
    if isinstance(source, KnownSource):
        return source.fit(train)
    if isinstance(source, FunctionSource):
        source.budget.held_back, rng = 0, job.rng("factored fit")
        return source.fit_meter(rng).final(train, NO_FIT, rng)
    return cast(Contractible, source).fit_meter()(train)


def with_budget(source: Source, options: Options) -> Evaluable | None:
    """Return the source with its budget set, if it is one whose evaluations are counted."""
    if isinstance(source, FunctionSource):
        source.budget.limit = options.max_evaluations
        source.budget.held_back = source.budget.reserve if options.mode_ranks else 0
        return source
    if options.max_evaluations is not None:
        raise BadValueError("max_evaluations applies only to a FunctionTensor; leave it out")
    return None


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


class FunctionRecipes(Recipes):
    source: FunctionSource

    def auto(self) -> Plan:
        if self.job.has_start or self.job.samples or self.job.resumes == Sampled.name:
            return self.sampled()
        return Plan(Cross.name, [Cross(self.job, self.source), Averaging(self.job, self.source)])

    def cross(self) -> Plan:
        if self.job.has_start:
            raise BadValueError(
                'method="cross" starts from hints, not from a train; leave out init'
            )
        return Plan(Cross.name, [Cross(self.job, self.source)])

    def _sampled(self, start: Start | None) -> Plan:
        samples = partial(schedule.dense_samples, AlsSettings.FUNCTION_DRAWS, len(self.shape))
        plain = replace(self, job=replace(self.job, goal=self.goal.with_plain_cores()))
        update = SampledFunction(self.source, plain.job, samples)
        solver = plain._als(update, start, self.source.fit_meter(self.job.rng("fit")))
        unused = 'hints were not used, since only method="cross" can; leave out samples and init'
        return Plan(Sampled.name, [solver], warnings=[unused] if len(self.source.hints) else [])

    def _require_entries(self, argument: str) -> "StoredRecipes":
        raise BadValueError(
            f"{argument} reads every entry, which a FunctionTensor is there to avoid; "
            'use method="cross" or method="sampled", with the default init'
        )

    def _default_start(self, update: Update) -> Start:
        return Start(partial(starts.fibre_start, self.source))

    def _growth(self, update: Update) -> Growth:
        return FunctionGrowth(self.source)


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


class TrainRecipes(StoredRecipes):
    source: TrainSource

    def auto(self) -> Plan:
        """TT-SVD is rounding here, and exact sweeps cost little."""
        has_sweeps = self.job.has_start or self.job.needs_sweeps or self.goal.has_fixed_ranks
        return self.exact() if has_sweeps else self.svd()

    def _svd(self, argument: str) -> Direct:
        return Rounding(self.job, self.source.train, self.source.fit_meter())

    def _tiny_start(self) -> Start:
        return self._svd_start()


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
        return _has_at_most(AutoSettings.TINY_ENTRIES, self.shape)

    def _tiny_start(self) -> Start | None:
        nonzeros = self.source if isinstance(self.source, SparseSource) else None
        build = partial(starts.tiny_start, self.source.array, nonzeros)
        return Start(build) if self._is_tiny() else None


class ArrayRecipes(EntriesRecipes):
    source: DenseSource

    def auto(self) -> Plan:
        """If TT-SVD is slow, sweep from the solution for a thinned copy."""
        sweeps = AutoSettings.SWEEPS_TO_MATCH_SVD
        if self.goal.max_error:
            sweeps = AutoSettings.SWEEPS_TO_GROW
        is_quick = self._is_small() or self._costs.tt_svd() <= sweeps * self._costs.exact_sweep()
        if is_quick or self.job.has_start:
            return super().auto()
        stride = starts.thinning(array := self.source.array(), self.ranks)
        return self._exact(Start(partial(starts.coarse_start, array, stride)) if stride else None)

    def _gains_from_sweeps(self) -> bool:
        return self.goal.has_fixed_ranks and (self._is_small() or self.job.tol == 0)

    def _is_small(self) -> bool:
        is_short = math.prod(self.shape) < AutoSettings.SMALL_ENTRIES
        return self._is_tiny() or (is_short and self._costs.tt_svd() < AutoSettings.QUICK_SVD)

    @cached_property
    def _costs(self) -> DenseCosts:
        ranks = self.goal.ranks_near(AutoSettings.TYPICAL_RANK)
        return DenseCosts(self.shape, self.source.sizes(), ranks)


class ChunkedRecipes(EntriesRecipes):
    source: ChunkedSource

    def auto(self) -> Plan:
        """Unpacking the chunks takes most of the time, so sweeps run only if they must."""
        if self.job.has_start or self.job.needs_sweeps:
            return self.exact()
        if self.goal.has_fixed_ranks:
            return self.randomized_svd() if self.job.tol > 0 else self.exact()
        size = tt_svd_bytes(self.shape, self.goal.ranks_near(AutoSettings.TYPICAL_RANK))
        return self.svd() if size < free_memory() and not self._why_no_array() else self.exact()

    def _why_no_array(self) -> str | None:
        is_too_large = self.source.chunked.nbytes > free_memory() // 2
        problem = self.source.chunked.unpacking_problem() if is_too_large else None
        return problem and f"is chunked, and {problem}"


class SparseRecipes(EntriesRecipes):
    source: SparseSource | SpreadEntries
    costs = SparseCosts
    allows_pass = True

    def auto(self) -> Plan:
        """Sample if that is quicker. Unless the steps are damped, an exact sweep then ends it."""
        if self._is_tiny():
            return super().auto()
        if not self.goal.has_fixed_ranks or self.job.resumes == Exact.name:
            return self.exact()
        update, plan = self._update(start := self._given_start()), self._sampled(start)
        if ends_exactly := not isinstance(update, Damped):
            shorter = replace(self, job=replace(self.job, sweeps=self.job.sweeps - 1))
            first = shorter._als(update, start, self._meter())
            exact = Exact(self.source, self.job.sweeper)
            last = FinalSweep(self.job, exact, first, self.source.fibre_index_bytes())
            plan = replace(plan, solvers=[first, last])
        costs = SparseCosts(self.shape, self.source.sizes(), self.ranks)
        samples = update.samples(self.ranks)
        is_quicker = costs.sampling_is_quicker(samples, self.job.sweeps, ends_exactly)
        is_chosen = is_quicker and not self.job.sweeper.team.any(plan.peak_bytes() > free_memory())
        return plan if is_chosen or self.job.resumes else self.exact()

    def _gains_from_sweeps(self) -> bool:
        return self.goal.ranks is not None  # TT-SVD at a cap may fit worse than the top fibres.

    def _sampled(self, start: Start | None) -> Plan:
        spare = AlsSettings.GATHER_BYTES + 16 * self.goal.parameters(self.ranks)
        return Plan(Sampled.name, [self._als(self._update(start), start, self._meter())], spare)

    def _update(self, start: Start | None) -> Sampled:
        is_default = start is None and self.job.samples is None and self.goal.has_fixed_ranks
        kind = Damped if is_default and self.job.resumes in (None, Damped.name) else Sampled
        samples = partial(schedule.sparse_samples, self.source.sizes().entries)
        return self._sampled_update(kind, samples)

    def _meter(self) -> FitMeter:
        return self.source.fit_meter()

    def _array_bytes(self) -> int:
        return 8 * math.prod(self.shape)

    def _why_no_array(self) -> str | None:
        is_too_large = not _has_at_most(MOST_MADE_DENSE, self.shape)
        return super()._why_no_array() or ("is too large to make dense" if is_too_large else None)

    def _default_start(self, update: Update) -> Start:
        has_sample = not self.allows_pass or self.source.sizes().entries >= WORTH_SAMPLING
        size = starts.sample_start_bytes if has_sample else starts.spare_ranks_bytes
        build = partial(starts.sparse_start, self.source, allows_pass=self.allows_pass)
        return Start(build, size(self.source, self.goal))

    def _gaussian_start(self) -> Start:
        return Start(partial(starts.small_gaussian_start, self.source))

    def _growth(self, update: Update) -> Growth:
        return SparseGrowth(self.source, self.job, not update.is_exact, self.allows_pass)


class IndexedRecipes(SparseRecipes):
    """An indexed file is there to be solved without a pass over its entries."""

    source: IndexedSource | SpreadIndexedFile
    allows_pass = False

    def auto(self) -> Plan:
        return self._sampled(self._given_start())

    def _update(self, start: Start | None) -> Sampled:
        return replace(super()._update(start), sweeps_per_fit=1)

    def _meter(self) -> FitMeter:
        """Allow passes after all, if an estimate could never confirm the target."""
        estimate = self.source.fit_estimator()
        is_resolved = self.goal.with_error_at_least(estimate.resolution) == self.goal
        return estimate if is_resolved else RefinedFit(estimate, self.source.fit_meter())


def _has_at_most(entries: int, shape: Shape) -> bool:
    """True if NumPy can hold this shape in an array of at most this many entries."""
    return math.prod(shape) <= entries and len(shape) <= MAX_AXES
