"""The one run behind `decompose` and `complete`: plan, start or resume, step, and report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from .._base.checks import check_rng
from .._base.feedback import progress_bar, warn
from .._base.labelling import Labelling
from .._base.order import by_core
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import is_complex
from .._base.team import Team
from .._base.types import PathLike, Seed
from .._core.chain import new_seed
from .._core.engine import reusing_buffers
from .._core.sweep import Sweeper
from .._solvers.choosing.chooser import Candidate
from .._solvers.goal import Goal, StopReason
from .._solvers.settings import ChoosingSettings
from .._solvers.solver import AUTO, Job, Solver, State, Sweep
from .._solvers.svd.factoring import factor_result, round_result
from .._sources.function.evaluations import OutOfEvaluationsError
from .._sources.protocols import Source
from .._sources.slices import Slices
from .checkpoint import Checkpoint, SolverAndState
from .choices import candidates, is_rounded_later, job_for
from .options import Options
from .recipes.by_kind import (
    choose_part,
    evaluations_of,
    final_fit,
    make_plan,
    ordered_cores,
    unsolved_slices,
    with_budget,
)
from .recipes.plans import METHODS, Plan
from .result import Result, View, warnings_about
from .room import check_room, check_room_for_request, check_room_for_result

Callback: TypeAlias = Callable[[Sweep], object]


class Call(NamedTuple):
    """The arguments that do not decide the result, as they came."""

    # `decompose` or `complete`. An argument at its default counts as not given.
    entry_point: Callable[..., Result]
    rng: Seed
    progress: bool | None
    callback: Callback | None
    checkpoint: PathLike | None
    has_warned: bool = False  # Of its ignored arguments, in a run for another candidate.


def run(source: Source, labelling: Labelling, options: Options, call: Call, team: Team) -> Result:
    callback, own_seed = _check_callback(call.callback, team), new_seed(check_rng(call.rng))
    source = source.reordered(options.order)
    function = with_budget(source, options)
    checkpoint = saved = None
    if call.checkpoint is not None:
        checkpoint = Checkpoint(call.checkpoint, source, function, options, team)
        saved = checkpoint.saved
    job = Job(
        Goal(source.shape, options.ranks, options.max_error, options.mode_ranks),
        seed=team.broadcast_from_root(saved.seed if saved and call.rng is None else own_seed),
        sweeper=Sweeper(team),
        sweeps=options.sweeps,
        tol=options.tol,
        samples=options.samples,
        fit_every=options.fit_every,
        init=options.init if isinstance(options.init, str) else options.init._stored,
        needs_sweeps=bool(callback or checkpoint),
        resumes=saved.solver if saved else None,
        is_complex=is_complex(source, options.init),
    )
    check_room_for_request(job, options)
    if checkpoint:
        checkpoint.recognise(job.seed)
    found = candidates(source, options, job, saved.choice if saved else None)
    run_one = partial(_run_candidate, labelling=labelling, options=options)
    call, best, outcome = call._replace(callback=callback), found[0], None
    if len(found) > 1:  # Trials only suggest a choice. Runs decide, which no callback sees.
        short = replace(job, sweeps=min(job.sweeps, ChoosingSettings.DECIDING_SWEEPS))
        for candidate in found:
            ended = run_one(candidate, job=short, call=call._replace(callback=None))
            call = call._replace(has_warned=True)
            if outcome is None or team.broadcast_from_root(_is_better(ended[0], outcome[0])):
                best, outcome = candidate, ended
        if callback or checkpoint or short.sweeps < job.sweeps:
            outcome = None
    outcome = outcome or run_one(best, job=job, call=call, checkpoint=checkpoint)
    _warn_once(team, outcome[1])
    return outcome[0]


def _is_better(result: Result, other: Result) -> bool:
    is_met, other_is_met = (each.stop_reason == StopReason.MAX_ERROR for each in (result, other))
    if is_met and other_is_met:
        return result.train.parameters < other.train.parameters
    return (is_met, result.fit) > (other_is_met, other.fit)


def _run_candidate(
    candidate: Candidate,
    labelling: Labelling,
    options: Options,
    job: Job,
    call: Call,
    checkpoint: Checkpoint | None = None,
) -> tuple[Result, list[str]]:
    """Return the result, and what the user should be warned of."""
    (source, choice, _), job = candidate, job_for(candidate, options, job)
    check_room_for_result(job)
    order = by_core(options.order, choice.order) if choice else options.order
    mode_ranks = job.goal.mode_ranks or options.mode_ranks
    view = View(Slices(source.shape), order, labelling, mode_ranks, choice=choice)
    ended = _solve(source, view, job, options, call, checkpoint)
    try:
        result = ended.view.result(ended.state, ended.method, evaluations_of(source))
    except KeyboardInterrupt as interrupt:
        ended.view.attach_best(interrupt, ended.state)
        raise
    if is_complex(source) and not is_complex(result.train):  # Only the probes met complex values.
        result = replace(result, train=result.train + 0j)
    view = replace(view, labelling=ended.view.with_noise(ended.state))
    result = view.label(job.sweeper.team.broadcast_from_root(result), options.max_error)
    return result, [*ended.warnings, *warnings_about(result, options)]


class _Ended(NamedTuple):
    """What outlives the solvers. Their indexes are freed before the result is made."""

    state: State
    view: View
    method: str
    warnings: list[str]


def _solve(
    whole: Source, view: View, job: Job, options: Options, call: Call, checkpoint: Checkpoint | None
) -> _Ended:
    init, team, saved = job.init, job.sweeper.team, checkpoint.saved if checkpoint else None
    job = replace(
        job, ordered=ordered_cores(whole, view, options), validates_ordered=options.ordered is None
    )
    source, view = choose_part(whole, view, job, options, saved)
    if view.fill:
        check_room_for_result(job, is_filled_in=True)
    job = replace(
        job,
        goal=replace(job.goal, shape=source.shape),
        init=init if isinstance(init, str) else view.as_solved(init),
        found=job.found and view.slices.restrict(job.found),
        is_filled_in=view.fill is not None,
        outside=view.outside(),
    )
    plan = _checked_plan(source, options.method, job, call, saved.held_bytes if saved else 0)
    resumed = checkpoint.resume(plan.solvers, view) if checkpoint else None
    if not call.has_warned:
        _warn_once(team, [*_ignored_arguments(plan, options, call), *plan.warnings])

    loop = _Loop(plan, job, view, call.callback, checkpoint)
    solver, state = loop.run(resumed, team.is_root and call.progress)
    solved = unsolved_slices(source, view, state.unsolved_modes(job))
    warnings = [*solver.warnings(state), *replace(view, slices=solved).warnings()]
    measure = partial(final_fit, source, job)
    if is_rounded_later(options, view.choice):
        state = round_result(state, job.goal, options.limits(whole.shape), measure)
    elif job.goal.is_factored and not any(state.result.mode_ranks):
        state = factor_result(state, job.goal, measure)
    return _Ended(state, view, plan.method, warnings)


@dataclass
class _Loop:
    plan: Plan
    job: Job
    view: View
    callback: Callback | None
    checkpoint: Checkpoint | None

    def run(self, resumed: SolverAndState | None, progress: bool | None) -> SolverAndState:
        """Step until there is a reason to stop, and return the last solver with its final state."""
        first = self.plan.solvers[0]
        progress = first.has_sweeps and progress
        bar = progress_bar(progress, self.plan.method, self.job.sweeps, unit="sweep")
        with bar, reusing_buffers(self.plan.spare_bytes):
            solver, state = resumed or (first, first.start(self.job.rng("start")))
            bar.update(len(state.history))
            try:
                while state.stop is None:
                    done = len(state.history)
                    solver, state = self._step(solver, state)
                    if self.checkpoint is not None:
                        self.checkpoint.save_if_due(solver, state)
                    if state.best is not None:
                        fit = self.view.whole_fit(state.best_fit.value)
                        bar.set_postfix(fit=f"{fit:.4f}", refresh=False)
                    bar.update(len(new := self.view.history(state, done)))
                    if self.callback is not None and any(map(self.callback, new)):
                        break
            except KeyboardInterrupt as interrupt:
                self.view.attach_best(interrupt, state)
                raise
            finally:
                if self.checkpoint is not None and state.history:
                    self.checkpoint.save(solver, state)
        return _finish(solver, state)

    def _step(self, solver: Solver[Any], state: State) -> SolverAndState:
        """A run that ends gets its final fit here, so that a checkpoint holds that too."""
        try:
            state = solver.step(state, self.job.rng("sweep", len(state.history)))
        except OutOfEvaluationsError:
            state = state.stopped(StopReason.MAX_EVALUATIONS)
        if len(state.history) >= self.job.sweeps:
            return _finish(solver, state.stopped(state.stop or StopReason.SWEEPS))
        if state.stop is None:
            return solver, state
        for later in self.plan.solvers[self.plan.solvers.index(solver) + 1 :]:
            if (taken := later.take_over(state)) is not None:
                return later, taken
        return _finish(solver, state)


def _finish(solver: Solver[Any], state: State) -> SolverAndState:
    return solver, state if state.is_fit_final else solver.finish(state)


def _check_callback(callback: Callback | None, team: Team) -> Callback | None:
    """Return a callback that calls each process's own, and stops the run if any asks to."""
    if callback is not None and not callable(callback):
        raise BadTypeError(f"callback must be callable, not {type(callback).__name__}")
    if not team.any(callback is not None):
        return None
    return lambda sweep: team.any(callback is not None and bool(callback(sweep)))


def _checked_plan(source: Source, method: str, job: Job, call: Call, held_bytes: int) -> Plan:
    plan = make_plan(source, method, job)
    if call.checkpoint is not None and not plan.solvers[0].has_sweeps:
        raise BadValueError(f'method="{plan.method}" has no sweeps to save; leave out checkpoint')
    what, cure = plan.method, "lower the rank"
    if plan.method in METHODS:
        what, cure = f'method="{what}"', f"{cure}, or try another method"

    def size_for(goal: Goal) -> int:
        other = plan if goal is job.goal else make_plan(source, method, replace(job, goal=goal))
        return job.bytes_for(other.peak_bytes())

    check_room(f"{what} at rank {max(job.goal.first_ranks)}", job.goal, size_for, cure, held_bytes)
    return plan


def _ignored_arguments(plan: Plan, options: Options, call: Call) -> Iterator[str]:
    given = vars(options) | {"callback": call.callback}
    defaults = call.entry_point.__kwdefaults__ or {}
    for name, reason in plan.solvers[0].ignored_arguments().items():
        # These two are only limits, and "auto" is free to choose a method that needs neither.
        is_limit = options.method == AUTO and name in ("sweeps", "tol")
        if given[name] != defaults[name] and not is_limit:
            shown = name if callable(given[name]) else f"{name}={given[name]}"
            yield f"{shown} was ignored, since {reason}; leave it out"


def _warn_once(team: Team, messages: list[str]) -> None:
    for message in messages if team.is_root else ():
        warn(message)
