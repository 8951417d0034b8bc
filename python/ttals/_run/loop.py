"""The one run behind `decompose` and `complete`: plan, start or resume, step, and report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from .._base.checks import check_rng
from .._base.feedback import progress_bar, warn
from .._base.labels import Labelling
from .._base.memory import check_memory
from .._base.refusals import BadTypeError, BadValueError
from .._base.team import Team
from .._base.types import PathLike, Seed, Shape
from .._core.chain import new_seed
from .._core.engine import reusing_buffers
from .._core.sweep import Sweeper
from .._solvers.goal import Goal, StopReason
from .._solvers.solver import AUTO, Job, Solver, State, Sweep
from .._sources.function.evaluations import OutOfEvaluationsError
from .._sources.protocols import Source
from .._sources.slices import Slices
from .._train.train import check_padded
from .checkpoint import Checkpoint, SolverAndState
from .options import Options
from .recipes import METHODS, Plan, make_plan, with_budget, without_empty_slices
from .result import Result, View, warnings_about

Callback: TypeAlias = Callable[[Sweep], object]


class Call(NamedTuple):
    """The arguments that do not decide the result, as they came."""

    entry_point: Callable[..., Result]  # `decompose` or `complete`. Its defaults get no warning.
    rng: Seed
    progress: bool | None
    callback: Callback | None
    checkpoint: PathLike | None


def run(source: Source, labelling: Labelling, options: Options, call: Call, team: Team) -> Result:
    callback, own_seed = _check_callback(call.callback, team), new_seed(check_rng(call.rng))
    function = with_budget(source, options.max_evaluations)
    checkpoint = saved = None
    if call.checkpoint is not None:
        checkpoint = Checkpoint(call.checkpoint, source, function, options, team)
        saved = checkpoint.saved
    # Release 0.1.0 solved every slice, and so must a run that it began.
    part, slices = source, Slices(source.shape)
    if saved is None or saved.shape != source.shape:
        part, slices = without_empty_slices(source, options)
    job = Job(
        Goal(part.shape, options.ranks, options.max_error),
        seed=team.broadcast_from_root(saved.seed if saved and call.rng is None else own_seed),
        sweeper=Sweeper(team),
        sweeps=options.sweeps,
        tol=options.tol,
        samples=options.samples,
        fit_every=options.fit_every,
        init=options.init if isinstance(options.init, str) else slices.restrict(options.init.cores),
        needs_sweeps=callback is not None or checkpoint is not None,
        resumes=saved.solver if saved else None,
    )
    plan, view = make_plan(part, options.method, job), View(slices, labelling)
    _check_plan(plan, job.goal, source.shape, call, saved.held_bytes if saved else 0)
    resumed = checkpoint.resume(plan.solvers, job.seed) if checkpoint else None
    _warn_once(team, [*_ignored_arguments(plan, options, call), *plan.warnings])

    loop = _Loop(plan, job, view, callback, checkpoint)
    solver, state = loop.run(resumed, team.is_root and call.progress)
    remarks = [*solver.warnings(state), *view.warnings()]
    result = view.result(state, plan.method, function.budget.used if function else None)
    _warn_once(team, [*remarks, *warnings_about(result, job.goal)])
    return view.label(team.broadcast_from_root(result), options.max_error)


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
                        bar.set_postfix(fit=f"{state.best_fit.value:.4f}", refresh=False)
                    bar.update(len(new := state.history[done:]))
                    if self.callback is not None and any(map(self.callback, new)):
                        break
            except KeyboardInterrupt as interrupt:
                vars(interrupt)["_best_so_far"] = self.view.best_so_far(state)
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


def _check_plan(plan: Plan, goal: Goal, whole_shape: Shape, call: Call, held_bytes: int) -> None:
    if call.checkpoint is not None and not plan.solvers[0].has_sweeps:
        raise BadValueError(f'method="{plan.method}" has no sweeps to save; leave out checkpoint')
    what, cure = plan.method, "lower the rank"
    if plan.method in METHODS:
        what, cure = f'method="{what}"', f"{cure}, or try another method"
    check_memory(f"{what} at rank {max(goal.first_ranks)}", plan.peak_bytes(), cure, held_bytes)
    check_padded(goal.first_ranks, whole_shape)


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
