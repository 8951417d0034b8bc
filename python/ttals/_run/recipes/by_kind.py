"""The steps of a run that depend on the kind of its tensor."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..._base.labels import is_monotonic
from ..._base.refusals import BadValueError
from ..._core.chain import Canonical
from ..._core.sweep import Sweeper
from ..._solvers.als.fill import fill_in
from ..._solvers.als.heavy_slices import heavy_slices
from ..._solvers.als.sampled import Sampled
from ..._solvers.choosing.chooser import (
    ArrayChooser,
    Chooser,
    CountsChooser,
    LargeChooser,
    SampleChooser,
    SparseChooser,
)
from ..._solvers.choosing.held_out import Events
from ..._solvers.choosing.slice_sample import sampled_slices
from ..._solvers.completion.phases import Completion
from ..._solvers.completion.units import choose_scales
from ..._solvers.settings import AutoSettings, ChoosingSettings
from ..._solvers.solver import AUTO, NO_FIT, Job
from ..._sources.dense.array import DenseSource
from ..._sources.dense.chunked import ChunkedSource
from ..._sources.fits import Fit
from ..._sources.function.callable import FunctionSource
from ..._sources.known import KnownSource
from ..._sources.protocols import Contractible, Evaluable, Source
from ..._sources.slices import Slices
from ..._sources.sparse.entry_sample import WORTH_SAMPLING
from ..._sources.sparse.indexed import IndexedSource
from ..._sources.sparse.nonzeros import SparseSource
from ..._sources.spread.summed import SpreadArray, SpreadEntries, SpreadIndexedFile
from ..._sources.train_source import TrainSource
from ..checkpoint import Saved
from ..options import Options
from ..result import View
from .for_dense import ArrayRecipes, ChunkedRecipes, TrainRecipes
from .for_functions import FunctionRecipes
from .for_sparse import IndexedRecipes, SparseRecipes
from .plans import EntriesRecipes, Plan, Recipes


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
        cures = {"order": "list the modes", "rank": "give max_parameters or max_error"}
        for name, cure in cures.items():
            if name in options.chosen:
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
    if isinstance(source, FunctionSource):
        return source, replace(view, scales=source.scales)
    if isinstance(source, KnownSource):
        return _known_part(source, view, job, saved)
    if saved and saved.shape == source.shape:
        return source, view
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


def _known_part(
    source: KnownSource, view: View, job: Job, saved: Saved | None
) -> tuple[Source, View]:
    """Drop the empty slices that no neighbour can fill, and scale variables of unlike units."""
    whole = [mode for mode in job.ordered if not saved or saved.shape[mode] == source.shape[mode]]
    known, slices = source.without_empty_slices(whole)
    goal, view = replace(job.goal, shape=known.shape), replace(view, slices=slices)
    scales = (
        saved.scales
        if saved
        else choose_scales(known, replace(job, goal=goal, outside=view.outside()))
    )
    return known.scaled(scales) if scales else known, replace(view, scales=scales)


def ordered_cores(source: Source, view: View, options: Options) -> tuple[int, ...]:
    """List the cores of a completion that the user has called ordered, or else those of times."""
    if not isinstance(source, KnownSource):
        return ()
    for mode in options.ordered or ():
        labels = view.labelling.labels_of(mode)
        if labels is not None and labels.dtype.kind in "iufMm" and not is_monotonic(labels):
            title = view.labelling.title_of(mode)
            raise BadValueError(
                f"{title} cannot be ordered while its labels are not; sort it first"
            )
    is_ordered = view.labelling.is_time if options.ordered is None else options.ordered.__contains__
    return tuple(
        at for at, mode in enumerate(view.order) if is_ordered(mode) and source.shape[at] > 1
    )


def unsolved_slices(source: Source, view: View, modes: Sequence[int]) -> Slices:
    """Return the view's slices, less the empty ones of these modes."""
    if not modes:
        return view.slices
    used = {mode: np.flatnonzero(cast(KnownSource, source).has_entries(mode)) for mode in modes}
    kept = {mode: some for mode, some in used.items() if len(some) < source.shape[mode]}
    return replace(view.slices, kept={**view.slices.kept, **kept})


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
