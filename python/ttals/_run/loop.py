"""The one run behind `decompose` and `complete`: plan, start or resume, step, and report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from .._base.checks import check_rng
from .._base.feedback import progress_bar, warn
from .._base.memory import check_memory
from .._base.refusals import BadTypeError, BadValueError
from .._base.team import Team
from .._base.types import PathLike, Seed
from .._core.chain import new_seed
from .._core.engine import reusing_buffers
from .._core.sweep import Sweeper
from .._solvers.goal import Goal, StopReason
from .._solvers.solver import AUTO, Job, Solver, State, Sweep
from .._sources.function.evaluations import OutOfEvaluationsError
from .._sources.slices import Slices
from .._train.train import check_padded
from .checkpoint import Checkpoint, Position
from .options import Options
from .plan import Plan, Problem
from .result import Result, View, warnings_about

Callback: TypeAlias = Callable[[Sweep], object]


class Call(NamedTuple):
    """The arguments that do not decide the result, as they came."""

    function: Callable[..., Result]  # `decompose` or `complete`, whose defaults get no warning.
    rng: Seed
    progress: bool | None
    callback: Callback | None
    checkpoint: PathLike | None


def run(problem: Problem, options: Options, call: Call, team: Team) -> Result:
    callback = _check_callback(call.callback, team)
    seed, is_seeded = team.broadcast_from_root(
        (new_seed(check_rng(call.rng)), call.rng is not None)
    )
    file = None if call.checkpoint is None else Checkpoint(call.checkpoint, problem, options, team)
    saved = file.saved if file else None
    # Release 0.1.0 solved every slice, and so must a run that it began.
    slices, recipe = problem.restrict(saved is not None and saved.shape == problem.source.shape)
    init = options.init
    job = Job(
        Goal(slices.sizes, options.ranks, options.max_error),
        seed=saved.seed if saved and not is_seeded else seed,
        sweeper=Sweeper(team),
        sweeps=options.sweeps,
        tol=options.tol,
        samples=options.samples,
        fit_every=options.fit_every,
        init=init if isinstance(init, str) else slices.restrict(init.cores),
        needs_sweeps=callback is not None or file is not None,
        resumes=saved.solver if saved else None,
    )
    plan, view = recipe(job), View(slices, problem.labelling)
    _check_plan(plan, job.goal, slices, has_checkpoint=file is not None)
    resumed = file.resume(plan.stages, job.seed) if file else None
    if team.is_root:
        for message in (*_ignored_arguments(plan, options, call), *plan.warnings):
            warn(message)

    loop = _Loop(plan, job, view, callback, file)
    solver, state = loop.run(resumed, team.is_root and call.progress)
    remarks = list(solver.warnings(state))
    result = view.result(
        state, plan.method, problem.function.budget.used if problem.function else None
    )
    if team.is_root:
        for message in (*remarks, *view.warnings(), *warnings_about(result, job.goal)):
            warn(message)
    return view.label(team.broadcast_from_root(result), options.max_error)


@dataclass
class _Loop:
    plan: Plan
    job: Job
    view: View
    callback: Callback | None
    checkpoint: Checkpoint | None

    def run(self, resumed: Position | None, progress: bool | None) -> Position:
        """Step until there is a reason to stop, and return the last solver with its final state."""
        first, method = self.plan.stages[0], self.plan.method
        with (
            progress_bar(
                first.has_sweeps and progress, method, self.job.sweeps, unit="sweep"
            ) as bar,
            reusing_buffers(self.plan.spare_bytes),
        ):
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
                    bar.update(len(state.history) - done)
                    if (
                        self.callback
                        and len(state.history) > done
                        and self.callback(state.history[-1])
                    ):
                        break
            except KeyboardInterrupt as interrupt:
                vars(interrupt)["_best_so_far"] = self.view.best_so_far(state)
                raise
            finally:
                if self.checkpoint is not None and state.history:
                    self.checkpoint.save(solver, state)
        return solver, state if state.is_fit_final else solver.finish(state)

    def _step(self, solver: Solver[Any], state: State) -> Position:
        """A run that ends gets its final fit here, so that a checkpoint holds that too."""
        try:
            state = solver.step(state, self.job.rng("sweep", len(state.history)))
        except OutOfEvaluationsError:
            state = state.stopped(StopReason.MAX_EVALUATIONS)
        if len(state.history) >= self.job.sweeps:
            state = state.stopped(state.stop or StopReason.SWEEPS)
        elif state.stop is None:
            return solver, state
        else:
            for later in self.plan.stages[self.plan.stages.index(solver) + 1 :]:
                if (taken := later.take_over(state)) is not None:
                    return later, taken
        return solver, state if state.is_fit_final else solver.finish(state)


def _check_callback(callback: Callback | None, team: Team) -> Callback | None:
    """Return a callback that calls each process's own, and stops the run if any asks to."""
    if callback is not None and not callable(callback):
        raise BadTypeError(f"callback must be callable, not {type(callback).__name__}")
    if not team.any(callback is not None):
        return None
    return lambda sweep: team.any(callback is not None and bool(callback(sweep)))


def _check_plan(plan: Plan, goal: Goal, slices: Slices, has_checkpoint: bool) -> None:
    if has_checkpoint and not plan.stages[0].has_sweeps:
        raise BadValueError(f'method="{plan.method}" has no sweeps to save; leave out checkpoint')
    what, cure = f'method="{plan.method}"', "lower the rank, or try another method"
    if plan.method == "completion":
        what, cure = plan.method, "lower the rank"
    check_memory(f"{what} at rank {max(goal.first_ranks)}", plan.peak_bytes(), cure)
    check_padded(goal.first_ranks, slices.shape)


def _ignored_arguments(plan: Plan, options: Options, call: Call) -> Iterator[str]:
    given, defaults = (
        vars(options) | {"callback": call.callback},
        call.function.__kwdefaults__ or {},
    )
    for name, reason in plan.stages[0].ignored_arguments().items():
        # These two are only limits, and "auto" is free to choose a method that needs neither.
        is_limit = options.method == AUTO and name in ("sweeps", "tol")
        if given[name] != defaults[name] and not is_limit:
            shown = name if callable(given[name]) else f"{name}={given[name]}"
            yield f"{shown} was ignored, since {reason}; leave it out"
