"""Which solvers run, and with which parts, for each method on each kind of tensor.

No other file of the run, and no solver, asks what kind a tensor is.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, get_args

from numpy.random import Generator

from .._base.checks import MAX_AXES
from .._base.labels import Labelling
from .._base.memory import free_memory
from .._base.ranks import parameter_count
from .._base.refusals import BadValueError
from .._base.types import Shape
from .._core.chain import Canonical
from .._solvers.als.exact import Exact
from .._solvers.als.floor import raise_to_floor
from .._solvers.als.growth import GrowingAls, Growth, NoisyGrowth, SparseGrowth
from .._solvers.als.sampled import Damped, Sampled
from .._solvers.als.schedule import dense_samples, function_samples, sparse_samples
from .._solvers.als.starts import (
    coarse_start,
    fibre_start,
    gaussian_start,
    given_start,
    positive_start,
    sample_start_bytes,
    small_gaussian_start,
    spare_ranks_bytes,
    spare_ranks_start,
    sparse_start,
    thinning,
)
from .._solvers.als.sweeps import Als, FinalSweep, Start, Update
from .._solvers.completion.phases import Completion
from .._solvers.cross.averaging import Averaging
from .._solvers.cross.interpolation import Cross
from .._solvers.settings import AlsSettings, AutoSettings
from .._solvers.solver import AUTO, Job
from .._solvers.svd.direct import Direct, RandomizedSvd, Rounding, TtSvd
from .._solvers.svd.randomized import randomized_svd, randomized_svd_bytes
from .._solvers.svd.tt_svd import tt_svd_bytes
from .._sources.dense.array import DenseSource
from .._sources.dense.chunked import ChunkedSource
from .._sources.fits import FitMeter, RefinedFit
from .._sources.function.callable import FunctionSource
from .._sources.known import KnownSource
from .._sources.slices import Slices
from .._sources.sparse.entry_sample import WORTH_SAMPLING
from .._sources.sparse.indexed import IndexedSource
from .._sources.sparse.nonzeros import SparseSource
from .._sources.spread.summed import SpreadArray, SpreadEntries, SpreadIndexedFile, SpreadSource
from .._sources.train_source import TrainSource
from .costs import DenseCosts, SparseCosts
from .options import Options
from .plan import Plan, Problem

Sparse: TypeAlias = SparseSource | SpreadEntries
Indexed: TypeAlias = IndexedSource | SpreadIndexedFile  # These are sparse too.
Stored: TypeAlias = Sparse | DenseSource | SpreadArray | TrainSource
AnySource: TypeAlias = Stored | FunctionSource

MOST_MADE_DENSE = 1 << 24  # TT-SVD takes a sparse tensor of up to so many entries, zeros included.


def auto(source: AnySource, job: Job) -> Plan:
    if isinstance(source, FunctionSource):
        if job.has_start or job.samples is not None or job.resumes == Sampled.name:
            return sampled(source, job)
        return Plan(Cross.name, [Cross(job, source), Averaging(job, source)])
    if isinstance(source, Indexed):
        return _sampled_plan(source, job, _given_start(source, job))
    if isinstance(source, Sparse) and not _is_tiny(source):
        return _auto_sparse(source, job)
    if isinstance(source, ChunkedSource) and not job.has_start:
        return _auto_chunked(source, job)
    return exact(source, job) if job.has_start or _why_no_svd(source) else _auto_dense(source, job)


def sampled(source: AnySource, job: Job) -> Plan:
    return _sampled_plan(source, job, _given_start(source, job) or _tiny_start(source, job))


def exact(source: AnySource, job: Job) -> Plan:
    source = _stored(source, 'method="exact"')
    return _exact_plan(source, job, _given_start(source, job) or _tiny_start(source, job))


def cross(source: AnySource, job: Job) -> Plan:
    _refuse_start(job, 'method="cross" starts from hints, not from a train; leave out init')
    if not isinstance(source, FunctionSource):
        raise BadValueError('method="cross" is for a FunctionTensor; use method="auto"')
    return Plan(Cross.name, [Cross(job, source)])


def svd(source: AnySource, job: Job) -> Plan:
    _refuse_start(job, 'method="svd" has no start; leave out init, or use method="exact"')
    return Plan(TtSvd.name, [_svd_solver(source, job, 'method="svd"')])


def randomized(source: AnySource, job: Job) -> Plan:
    """With an error target exact ALS runs in its place, since that can choose the ranks."""
    argument = 'method="randomized_svd"'
    _refuse_start(job, f'{argument} has no start; leave out init, or use method="exact"')
    source = _stored(source, argument)
    stages = [RandomizedSvd(job, source)] if job.goal.has_fixed_ranks else exact(source, job).stages
    return Plan(RandomizedSvd.name, stages)


def completion(source: KnownSource, job: Job) -> Plan:
    return Plan(Completion.name, [Completion(job, source)])


RECIPES: dict[str, Callable[[AnySource, Job], Plan]] = {
    AUTO: auto,
    "sampled": sampled,
    "exact": exact,
    "cross": cross,
    "svd": svd,
    "randomized_svd": randomized,
}
# The same names, and those of the starts, for users' type checkers.
MethodName: TypeAlias = Literal["auto", "sampled", "exact", "cross", "svd", "randomized_svd"]
StartName: TypeAlias = Literal["auto", "random", "svd", "randomized_svd"]
STARTS: tuple[str, ...] = get_args(StartName)


def decomposition_problem(source: AnySource, labelling: Labelling, options: Options) -> Problem:
    """Leave out a sparse tensor's empty slices, unless the paper's algorithm is asked for."""
    function = source if isinstance(source, FunctionSource) else None
    if function is not None:
        function.budget.limit = options.max_evaluations
    elif options.max_evaluations is not None:
        raise BadValueError("max_evaluations applies only to a FunctionTensor; leave it out")

    def restrict(keeps_all: bool) -> tuple[Slices, Callable[[Job], Plan]]:
        part, slices = source, Slices(source.shape)
        is_as_printed = options.init == "random" and options.samples is not None
        if isinstance(source, Sparse) and not (keeps_all or is_as_printed):
            part, slices = source.without_empty_slices(max(options.ranks or [1]))
        return slices, partial(RECIPES[options.method], part)

    return Problem(source, labelling, restrict, function)


def completion_problem(source: KnownSource, labelling: Labelling) -> Problem:
    """Leave out the slices that hold no known entry."""
    slices = Slices.known(source.shape, source.entries.used_slices)
    part = KnownSource(source.entries.restrict(slices)) if slices.kept else source
    return Problem(source, labelling, lambda keeps_all: (slices, partial(completion, part)))


def _auto_sparse(source: Sparse, job: Job) -> Plan:
    """Sample if that is quicker, and then end with an exact sweep unless the steps are damped."""
    start = _given_start(source, job)
    if not job.goal.has_fixed_ranks or job.resumes == Exact.name:
        return _exact_plan(source, job, start)
    update, meter = _sampled_update(source, job, start), source.fit_meter()
    plan = _sampled_plan(source, job, start)
    if ends_exactly := not isinstance(update, Damped):
        first = _als(source, replace(job, sweeps=job.sweeps - 1), update, start, meter)
        last = FinalSweep(job, Exact(source, job.sweeper), first, source.fibre_index_bytes())
        plan = replace(plan, stages=[first, last])
    costs = SparseCosts(source.shape, source.sizes(), job.goal.caps)
    is_quicker = costs.sampling_is_quicker(update.samples(job.goal.caps), job.sweeps, ends_exactly)
    if job.resumes or (is_quicker and not job.sweeper.team.any(plan.peak_bytes() > free_memory())):
        return plan
    return _exact_plan(source, job, start)


def _auto_chunked(source: ChunkedSource, job: Job) -> Plan:
    """Unpacking the chunks takes most of the time, so sweeps run only if they must."""
    if job.goal.has_fixed_ranks:
        is_direct = job.tol > 0 and not job.needs_sweeps
        return randomized(source, job) if is_direct else exact(source, job)
    has_room = (
        tt_svd_bytes(source.shape, job.goal.ranks_near(AutoSettings.TYPICAL_RANK)) < free_memory()
    )
    is_direct = has_room and not job.needs_sweeps and not _why_no_svd(source)
    return svd(source, job) if is_direct else exact(source, job)


def _auto_dense(source: Stored, job: Job) -> Plan:
    """Take TT-SVD unless it is slow, and improve it by exact sweeps where those cost little."""
    is_fixed, is_small = job.goal.has_fixed_ranks, _is_tiny(source)
    if isinstance(source, DenseSource) and not is_small:
        ranks, array = job.goal.ranks_near(AutoSettings.TYPICAL_RANK), source.array()
        costs = DenseCosts(source.shape, source.sizes(), ranks)
        is_small = array.size < AutoSettings.SMALL_DENSE and costs.tt_svd() < AutoSettings.QUICK_SVD
        sweeps = AutoSettings.SWEEPS_TO_MATCH_SVD if is_fixed else AutoSettings.SWEEPS_TO_GROW
        if not is_small and costs.tt_svd() > sweeps * costs.exact_sweep():
            stride = thinning(array, job.goal.first_ranks)
            return _exact_plan(
                source, job, Start(partial(coarse_start, array, stride)) if stride else None
            )
    may_end_under_floor = isinstance(source, Sparse) and job.goal.ranks is not None
    if job.needs_sweeps or may_end_under_floor or (is_fixed and (is_small or job.tol == 0)):
        return _exact_plan(source, job, _tiny_start(source, job) or _svd_start(source, job))
    return svd(source, job)


def _exact_plan(source: Stored, job: Job, start: Start | None) -> Plan:
    return Plan(
        Exact.name, [_als(source, job, Exact(source, job.sweeper), start, source.fit_meter())]
    )


def _sampled_plan(source: AnySource, job: Job, start: Start | None) -> Plan:
    spare_bytes, notes = 0, []
    if isinstance(source, FunctionSource):
        meter = source.fit_meter(job.rng("fit"))
        if len(source.hints):
            notes = [
                'hints were not used, since only method="cross" can; leave out samples and init'
            ]
    elif isinstance(source, Indexed):
        meter = source.fit_estimator()
        if job.goal.resolvable(meter.resolution) != job.goal:  # Only a pass can confirm the target.
            meter = RefinedFit(meter, source.fit_meter())
    else:
        meter = source.fit_meter()
    if isinstance(source, Sparse):
        spare_bytes = AlsSettings.GATHER_BYTES + 16 * parameter_count(
            job.goal.first_ranks, source.shape
        )
    solver = _als(source, job, _sampled_update(source, job, start), start, meter)
    return Plan(Sampled.name, [solver], spare_bytes, notes)


def _sampled_update(source: AnySource, job: Job, start: Start | None) -> Sampled:
    order, ranks = len(source.shape), job.goal.first_ranks
    if isinstance(source, FunctionSource):
        cure = 'or method="cross" with hints'
        return Sampled(source, job, partial(function_samples, order), cure_for_misses=cure)
    sizes, costs = source.sizes(), DenseCosts
    update = Sampled(source, job, partial(dense_samples, order), norm=source.norm)
    if isinstance(source, Sparse):
        is_default = start is None and job.samples is None and job.goal.has_fixed_ranks
        kind = Damped if is_default and job.resumes in (None, Damped.name) else Sampled
        update = kind(source, job, partial(sparse_samples, sizes.entries), norm=source.norm)
        costs = SparseCosts
    if not isinstance(source, Indexed):
        model = costs(source.shape, sizes, ranks)
        ratio = model.exact_fit() / model.sampled_sweep(update.samples(ranks))
        update.sweeps_per_fit = max(1, round(AutoSettings.SWEEP_TIME_PER_FIT * ratio))
    return update


def _als(source: AnySource, job: Job, update: Update, start: Start | None, meter: FitMeter) -> Als:
    if job.goal.has_fixed_ranks:
        return Als(job, update, start or _default_start(source, job, update), meter)
    growth = NoisyGrowth() if isinstance(source, FunctionSource) else Growth()
    if isinstance(source, Sparse):
        growth = SparseGrowth(source, job, not update.is_exact, not isinstance(source, Indexed))
    first = partial(fibre_start, source) if isinstance(source, FunctionSource) else positive_start
    prepared = Start(lambda job, rng: growth.prepare(first(job, rng), rng))
    return GrowingAls(job, update, start or prepared, meter, growth)


def _default_start(source: AnySource, job: Job, update: Update) -> Start:
    if isinstance(source, FunctionSource):
        return Start(partial(fibre_start, source))
    if isinstance(source, Sparse):
        is_indexed = isinstance(source, Indexed)
        has_sample = is_indexed or source.sizes().entries >= WORTH_SAMPLING
        size = (sample_start_bytes if has_sample else spare_ranks_bytes)(source, job.goal.caps)
        return Start(partial(sparse_start, source, allows_pass=not is_indexed), size)
    if update.is_exact:
        return Start(partial(spare_ranks_start, source), spare_ranks_bytes(source, job.goal.caps))
    return Start(positive_start)  # It does not read the tensor.


def _given_start(source: AnySource, job: Job) -> Start | None:
    if not isinstance(job.init, str):
        return Start(partial(given_start, job.init))
    if job.init == "random":
        return Start(
            partial(small_gaussian_start, source) if isinstance(source, Sparse) else gaussian_start
        )
    if job.init == "randomized_svd":
        source = _stored(source, 'init="randomized_svd"')
        return Start(
            partial(randomized_svd, source), randomized_svd_bytes(source, job.goal.first_ranks)
        )
    return _svd_start(source, job) if job.init == "svd" else None


def _svd_start(source: AnySource, job: Job) -> Start:
    solver = _svd_solver(source, job, 'init="svd"')
    return Start(solver.as_start, solver.peak_bytes())


def _tiny_start(source: AnySource, job: Job) -> Start | None:
    """Start a tiny tensor from TT-SVD, unless its heaviest fibres hold more."""
    if isinstance(source, FunctionSource) or not _is_tiny(source):
        return None
    start = _svd_start(source, job)
    if isinstance(source, TrainSource):
        return start

    def svd_or_fibres(job: Job, rng: Generator) -> Canonical:
        train = start.build(job, rng)
        nonzeros = source if isinstance(source, Sparse) else SparseSource.of_array(source.array())
        return raise_to_floor(nonzeros, job.sweeper, train, rng)

    return Start(svd_or_fibres)


def _svd_solver(source: AnySource, job: Job, argument: str) -> Direct:
    source = _stored(source, argument)
    if isinstance(source, TrainSource):
        return Rounding(job, source.cores, source.fit_meter())
    if reason := _why_no_svd(source):
        raise BadValueError(
            f"{argument} needs the tensor as one array, and this one {reason}; "
            'use "randomized_svd", or method="exact" with the default init'
        )
    return TtSvd(
        job, source.array, 8 * math.prod(source.shape) if isinstance(source, Sparse) else 0
    )


def _why_no_svd(source: Stored) -> str | None:
    if isinstance(source, SpreadSource) and not _is_tiny(source):
        return "is spread over MPI processes"
    if isinstance(source, SparseSource) and not _has_at_most(MOST_MADE_DENSE, source.shape):
        return "is too large to make dense"
    if isinstance(source, ChunkedSource) and source.chunked.nbytes > free_memory() // 2:
        problem = source.chunked.unpacking_problem()
        return problem and f"is chunked, and {problem}"
    return None


def _is_tiny(source: Stored) -> bool:
    """True if TT-SVD is all but free."""
    return isinstance(source, TrainSource) or _has_at_most(AutoSettings.TINY_ENTRIES, source.shape)


def _has_at_most(entries: int, shape: Shape) -> bool:
    """True if NumPy can hold this shape in an array of at most so many entries."""
    return math.prod(shape) <= entries and len(shape) <= MAX_AXES


def _stored(source: AnySource, argument: str) -> Stored:
    if isinstance(source, FunctionSource):
        raise BadValueError(
            f"{argument} reads every entry, which a FunctionTensor is there to avoid; "
            'use method="cross" or method="sampled", with the default init'
        )
    return source


def _refuse_start(job: Job, message: str) -> None:
    if job.has_start:
        raise BadValueError(message)
