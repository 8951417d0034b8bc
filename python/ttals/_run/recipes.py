"""Which solvers run, and with which parts, for each method on each kind of tensor.

Each kind has a class here. Its public methods are the recipes, named as `method` names them, and
its private ones choose the parts. No other file of the run, and no solver, asks for a kind.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias, cast, get_args

from .._base.checks import MAX_AXES
from .._base.memory import free_memory
from .._base.refusals import BadValueError
from .._base.types import Shape
from .._core.chain import Canonical
from .._core.sweep import Sweeper
from .._solvers.als import schedule, starts
from .._solvers.als.exact import Exact, OverRelaxed, exact_bytes
from .._solvers.als.fill import fill_in
from .._solvers.als.growth import FunctionGrowth, GrowingAls, Growth, SparseGrowth
from .._solvers.als.heavy_slices import heavy_slices
from .._solvers.als.sampled import Damped, Sampled, SampledFunction
from .._solvers.als.second_try import SecondGrowth, SecondTry
from .._solvers.als.sweeps import Als, FinalSweep, Start, Update
from .._solvers.als.thinning import thinned_bytes, thinned_sizes, thinned_start
from .._solvers.choosing.chooser import (
    ArrayChooser,
    Chooser,
    CountsChooser,
    LargeChooser,
    SampleChooser,
    SparseChooser,
)
from .._solvers.choosing.held_out import Events
from .._solvers.choosing.slice_sample import sampled_slices
from .._solvers.completion.phases import Completion
from .._solvers.cross.averaging import Averaging
from .._solvers.cross.interpolation import Cross
from .._solvers.settings import AlsSettings, AutoSettings, ChoosingSettings
from .._solvers.solver import AUTO, NO_FIT, Job, Solver
from .._solvers.svd.direct import Direct, RandomizedSvd, Rounding, TtSvd
from .._solvers.svd.randomized import randomized_svd, randomized_svd_bytes
from .._solvers.svd.tt_svd import tt_svd_bytes
from .._sources.contraction import environment_bytes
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
from .._sources.sparse.streamed import Streamed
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


def make_chooser(source: Source, options: Options, job: Job) -> Chooser | None:
    """Return what chooses the ranks or the order before the sweeps, if anything must."""
    if not (options.chosen - {"mode_rank"} or options.max_parameters):
        return None
    limits, every_slice = options.limits(source.shape), Slices(source.shape)
    if isinstance(source, FunctionSource | KnownSource | TrainSource):
        if name := min(options.chosen - {"mode_rank"}, default=None):
            cure = "list the modes" if name == "order" else "give max_parameters or max_error"
            raise BadValueError(
                f'{name}="auto" is for decomposing a sparse tensor or an array; {cure} instead'
            )
        return (
            Chooser(source, every_slice, limits, job) if isinstance(source, TrainSource) else None
        )
    if isinstance(source, DenseSource | SpreadArray):
        if "rank" not in options.chosen:
            return ArrayChooser(source, every_slice, limits, job, source.entries)
        source = SparseSource.of_array(source.array())
        job = replace(job, sweeper=Sweeper())  # Every process has all of it.
    nonzeros = cast(SparseSource | SpreadEntries, source)
    if nonzeros.nnz > ChoosingSettings.MOST_SEARCHED and "rank" not in options.chosen:
        sample = sampled_slices(nonzeros, ChoosingSettings.MOST_SEARCHED // 2, job.rng("slices"))
        return SampleChooser(*sample, limits, job, is_brief=True)
    part, occupied = nonzeros.without_empty_slices(max(options.ranks or [1]))
    if "rank" not in options.chosen:
        if part.nnz >= WORTH_SAMPLING:
            return LargeChooser(part, occupied, limits, job, is_brief=True)
        return SparseChooser(part, occupied, limits, job)
    events = Events.of(part, job.rng("events"))
    return CountsChooser(events.fitted, occupied, limits, job, events)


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
    elif job.goal.has_fixed_ranks and isinstance(job.init, str) and options.method != "svd":
        heavy = heavy_slices(source, job.goal, job.sweeper.team, job.rng("slices"))
    if heavy is None:
        part, occupied = source.without_empty_slices(max(job.goal.ranks or [1]))
        return part, replace(view, slices=occupied)
    only_draws = options.method in (AUTO, Sampled.name) and options.init in (AUTO, "random")
    only_draws &= source.nnz >= AutoSettings.CHEAP_PASS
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


def evaluations_of(source: Source) -> int | None:
    return source.budget.used if isinstance(source, FunctionSource) else None


def with_budget(source: Source, options: Options) -> Evaluable | None:
    """Return the source with its budget set, if it is one whose evaluations are counted."""
    if isinstance(source, FunctionSource):
        source.budget.limit = options.max_evaluations
        is_cut_later = options.mode_ranks or options.max_parameters or options.chosen
        source.budget.held_back = source.budget.reserve if is_cut_later else 0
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


class Choice(NamedTuple):
    cost: float
    plan: Plan


class SparseRecipes(EntriesRecipes):
    source: SparseSource | SpreadEntries
    costs = SparseCosts

    def auto(self) -> Plan:
        if self._is_tiny():
            return super().auto()
        if not self.goal.has_fixed_ranks:
            return self.exact()
        return self._quickest([self._sampled_choice(), *self._exact_choices()])

    def _quickest(self, choices: list[Choice]) -> Plan:
        """Take the quickest plan that fits in memory, or else the smallest."""
        plans = [plan for _, plan in sorted(choices, key=lambda choice: choice.cost)]
        if self._is_default():
            plans = list(map(self._with_second_try, plans))
        if resumes := self.job.resumes:
            plans = [it for it in plans if resumes in (each.name for each in it.solvers)] or plans
        fitting = (plan for plan in plans if self._has_room_for(plan.peak_bytes()))
        return next(fitting, None) or self._smallest(plans)

    def _smallest(self, plans: list[Plan]) -> Plan:
        sizes = self.job.sweeper.team.broadcast_from_root([plan.peak_bytes() for plan in plans])
        return plans[sizes.index(min(sizes))]

    def _sampled_choice(self) -> Choice:
        """Unless the steps are damped, an exact sweep ends the run."""
        update, plan = self._update(start := self._given_start()), self._sampled(start)
        cost = self._costs.building_fibre_indexes() + self._sampled_cost(update)
        cost += self._typical_sweeps * self._costs.exact_fit() / AutoSettings.SWEEPS_PER_FIT
        if not isinstance(update, Damped):
            shorter = replace(self, job=replace(self.job, sweeps=self.job.sweeps - 1))
            first, exact = shorter._als(update, start, self._meter()), self._exact_update()
            last = FinalSweep(self.job, exact, first, self.source.fibre_index_bytes())
            cost, plan = cost + self._costs.on_tries(1), replace(plan, solvers=[first, last])
        return Choice(AutoSettings.COST_OF_MEMORY * cost, plan)

    def _sampled_cost(self, update: Sampled) -> float:
        samples = update.samples(self._costs.ranks)
        if isinstance(update, Damped):
            return self._costs.damped_sweeps(samples)
        return self._typical_sweeps * self._costs.sampled_sweep(samples)

    def _exact_choices(self) -> Iterator[Choice]:
        """List sweeps to convergence and, for a large tensor, two kinds that stop early."""
        costs, meter = self._costs, self.source.fit_meter()
        yield Choice(
            AutoSettings.COST_OF_MEMORY * costs.on_tries(self._typical_sweeps), self.exact()
        )
        is_large = self.source.nnz >= (
            WORTH_SAMPLING if self.job.has_choice else AutoSettings.OVER_RELAXED_FROM
        )
        if not (is_large and self.goal.has_fixed_ranks and self._is_default()):
            return
        after_sample, after_thinning = AutoSettings.OVER_RELAXED_SWEEPS
        update = OverRelaxed(self.source, self.job.sweeper)
        plan = Plan(Exact.name, [self._als(update, None, meter)], self._environment_bytes())
        yield Choice(AutoSettings.COST_OF_MEMORY * costs.on_tries(after_sample), plan)

        size = max(
            starts.sample_start_bytes(self.source, self.goal), thinned_bytes(self.source, self.goal)
        )
        start = Start(partial(thinned_start, self.source), size)
        update = OverRelaxed(Streamed(self.source, self.job.sweeper.team), self.job.sweeper)
        cost = costs.thinned_start(thinned_sizes(self.source, self.goal))
        plan = Plan(Exact.name, [self._als(update, start, meter)], size // 2)
        yield Choice(cost + after_thinning * costs.streamed_sweep(), plan)

    def _with_second_try(self, plan: Plan) -> Plan:
        first, update = cast(Als, plan.solvers[0]), self._exact_update()
        if not self.goal.has_fixed_ranks:
            growing = SecondGrowth(self.job, update, self.source.fit_meter(), self._growth(update))
            return plan if first.update.is_exact else replace(plan, solvers=[first, growing])
        if not (has_room := self._has_room_for(starts.spare_ranks_bytes(self.source, self.goal))):
            update = Exact(Streamed(self.source, self.job.sweeper.team), self.job.sweeper)
        start = self._sparse_start(allows_pass=has_room)
        second = SecondTry(self.job, update, start, self.source.fit_meter(), first.update)
        return replace(plan, solvers=[*plan.solvers, second])

    @cached_property
    def _costs(self) -> SparseCosts:
        ranks = self.goal.ranks_near(AutoSettings.TYPICAL_RANK)
        return SparseCosts(self.shape, self.source.sizes(), ranks)

    @property
    def _typical_sweeps(self) -> int:
        return min(self.job.sweeps, AutoSettings.TYPICAL_SWEEPS)

    def _has_room_for(self, size: int) -> bool:
        return not self.job.sweeper.team.any(size > free_memory())

    def _is_default(self) -> bool:
        return not self.job.has_start and self.job.samples is None

    def _exact_update(self) -> Exact:
        return Exact(self.source, self.job.sweeper)

    def _exact(self, start: Start | None) -> Plan:
        return replace(super()._exact(start), spare_bytes=self._environment_bytes())

    def _environment_bytes(self) -> int:
        return environment_bytes(self.source.sizes(), max(self.ranks))

    def _gains_from_sweeps(self) -> bool:
        return self.goal.ranks is not None  # TT-SVD at a cap may fit worse than the top fibres.

    def _sampled(self, start: Start | None) -> Plan:
        spare = AlsSettings.GATHER_BYTES + 16 * self.goal.parameters(self.ranks)
        return Plan(Sampled.name, [self._als(self._update(start), start, self._meter())], spare)

    def _update(self, start: Start | None) -> Sampled:
        is_default = start is None and self.job.samples is None and self.goal.has_fixed_ranks
        was_undamped = self.job.resumes in (Sampled.name, FinalSweep.name)
        kind = Damped if is_default and not was_undamped else Sampled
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
        return self._sparse_start(self._allows_pass(update))

    def _sparse_start(self, allows_pass: bool) -> Start:
        has_sample = not allows_pass or self.source.nnz >= WORTH_SAMPLING
        size = starts.sample_start_bytes if has_sample else starts.spare_ranks_bytes
        build = partial(starts.sparse_start, self.source, allows_pass=allows_pass)
        return Start(build, size(self.source, self.goal))

    def _allows_pass(self, update: Update) -> bool:
        return True

    def _gaussian_start(self) -> Start:
        return Start(partial(starts.small_gaussian_start, self.source))

    def _growth(self, update: Update) -> Growth:
        return SparseGrowth(self.source, self.job, not update.is_exact, self._allows_pass(update))


class IndexedRecipes(SparseRecipes):
    """An indexed file is solved without a pass over its entries, unless passes are cheap."""

    source: IndexedSource | SpreadIndexedFile

    def auto(self) -> Plan:
        sampled = self._sampled(self._given_start())
        if not self._is_default():
            return sampled
        choices = [Choice(self._sampled_cost(self._update(None)) - AutoSettings.SHORT_RUN, sampled)]
        # The ranks may grow, and then only exact sweeps would run out of memory.
        ranks = self._costs.ranks
        has_room = self._has_room_for(
            exact_bytes(self.source, ranks, self.goal.mode_ranks_at(ranks))
        )
        if self.job.resumes or (has_room and not self.job.is_filled_in):
            reading = self._costs.reading_index()
            choices += [Choice(cost + reading, plan) for cost, plan in self._exact_choices()]
        return self._quickest(choices)

    def _allows_pass(self, update: Update) -> bool:
        is_cheap = self.source.nnz < AutoSettings.CHEAP_PASS
        size = starts.spare_ranks_bytes(self.source, self.goal)
        return update.is_exact or (is_cheap and self._has_room_for(size))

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
