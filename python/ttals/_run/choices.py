"""From a budget and arguments that are "auto" to the order and the ranks that the solvers get."""

from dataclasses import replace

from .._base.checks import is_auto
from .._base.memory import free_memory
from .._core.allocation import AllRanks
from .._core.budget import widened
from .._core.engine import reusing_buffers
from .._solvers.choosing.chooser import Candidate, Choice
from .._solvers.solver import AUTO, Job
from .._sources.protocols import Source
from .options import Options
from .recipes.by_kind import make_chooser

SPARE_SHARE = 8  # The engine keeps up to one part in this many of the free memory for reuse.


def candidates(source: Source, options: Options, job: Job, saved: Choice | None) -> list[Candidate]:
    """List the choices that need a whole run. A resumed run keeps its `saved` choice."""
    if saved:
        return [Candidate(source.reordered(saved.order), saved)]
    if (chooser := make_chooser(source, options, job)) is None:
        return [Candidate(source)]
    with reusing_buffers(free_memory() // SPARE_SHARE):
        return chooser.choose(source, "order" in options.chosen)


def job_for(candidate: Candidate, options: Options, job: Job) -> Job:
    source, choice, found = candidate
    goal = replace(job.goal, shape=source.shape, is_rounded_later=is_rounded_later(options, choice))
    ranks, init = choice and choice.ranks, job.init
    if ranks and not isinstance(init, str):  # The search has begun from it.
        init = AUTO
    if options.max_parameters and not ranks:  # Spare ranks let the rounding choose.
        limits = options.limits(source.shape)
        uniform = limits.uniform(max(options.ranks or [options.max_parameters]))
        ranks = AllRanks(widened(limits, uniform, uniform).ranks, (None,) * len(source.shape))
    if ranks:
        mode_ranks = ranks.mode_ranks if any(ranks.mode_ranks) else None
        goal = replace(goal, ranks=ranks.ranks, mode_ranks=mode_ranks)
    found = found if is_auto(init) else None
    return replace(
        job,
        goal=goal,
        init=init,
        found=found,
        has_choice=bool(choice and choice.ranks),
        needs_sweeps=job.needs_sweeps or goal.is_factored or found is not None,
    )


def is_rounded_later(options: Options, choice: Choice | None) -> bool:
    """True if the result is yet to meet the budget, or to get its mode ranks."""
    is_open = options.max_parameters is not None or "mode_rank" in options.chosen
    return is_open and not (choice and choice.ranks)
