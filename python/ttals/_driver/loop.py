"""Carrying out a plan: the one sweep loop, with its progress bar, checkpoint and callback."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

from .._base.feedback import progress_bar
from .._base.refusals import BadTypeError
from .._base.team import Team
from .._core.engine import reusing_buffers
from .._core.random_trains import zero_train
from .._methods.method import DirectMethod, Report, SweepMethod
from .._tensors.operand import OutOfEvaluationsError
from .._tensors.slices import Slices
from .._train.train import padded_train
from .checkpoint import Checkpoint
from .plan import Plan
from .policies import RankPolicy
from .result import BestSoFar, Result, Sweep
from .state import NO_FIT, State, random_stream

Callback: TypeAlias = Callable[[Sweep], object]

ROUNDING_SLACK = 1e-7  # of the fit: exact sweeps lose nothing, whatever rounding says


def check_callback(callback: Callback | None, team: Team) -> Callback | None:
    """Return a callback that calls each process's own, and stops the run if any asks to."""
    if callback is not None and not callable(callback):
        raise BadTypeError(f"callback must be callable, not {type(callback).__name__}")
    if not any(team.gather(callback is not None)):
        return None
    return lambda sweep: any(team.gather(callback is not None and bool(callback(sweep))))


def run_direct(method: DirectMethod, policy: RankPolicy, slices: Slices, seed: int) -> Result:
    cores, fit = method.solve(policy.caps, policy.settings.max_error, random_stream(seed, "start"))
    return Result(padded_train(cores, slices), fit, method.name, policy.direct_stop_reason(fit), [])


class SweepLoop:
    def __init__(self, plan: Plan, policy: RankPolicy, slices: Slices, seed: int) -> None:
        assert isinstance(plan.method, SweepMethod)
        self._plan, self._policy, self._slices, self._seed = plan, policy, slices, seed
        self._first = plan.method
        self._methods = {
            each.name: each for each in (plan.method, plan.finisher, plan.fallback) if each
        }
        self._meter = policy.fit_meter(plan.method, random_stream(seed, "fit"))

    def run(
        self,
        resumed: State | None,
        progress: bool | None,
        callback: Callback | None,
        checkpoint: Checkpoint | None,
    ) -> tuple[Result, list[str]]:
        """Sweep until there is a reason to stop. Return the result and the method's warnings."""
        sweeps = self._policy.settings.sweeps
        with (
            progress_bar(progress, self._plan.name, sweeps, unit="sweep") as bar,
            reusing_buffers(self._first.spare_bytes(self._policy.first_ranks)),
        ):
            state = resumed or self._started()
            bar.update(done := len(state.history))
            try:
                while state.stop_reason is None:
                    state = self._swept_or_stopped(state)
                    if checkpoint is not None:
                        checkpoint.save_if_due(state)
                    if state.best is not None:
                        bar.set_postfix(fit=f"{state.best_fit.value:.4f}", refresh=False)
                    is_new = len(state.history) > done
                    bar.update(len(state.history) - done)
                    done = len(state.history)
                    if is_new and callback is not None and callback(state.history[-1]):
                        break
            except KeyboardInterrupt as interrupt:
                vars(interrupt)["_best_so_far"] = _best_so_far(state, self._slices)
                raise
            finally:
                if checkpoint is not None and state.history:
                    checkpoint.save(state)
        return self._result(state), list(self._warnings(state))

    def _started(self) -> State:
        method, start, rng = self._first, self._plan.start, random_stream(self._seed, "start")
        try:
            train = start and start.build(method.problem, self._policy.first_ranks, rng)
            train, memory = (train, {}) if train else self._policy.default_start(method, rng)
        except OutOfEvaluationsError:
            train, memory = zero_train(method.tensor.shape, self._policy.first_ranks), {}
        return State(self._seed, method.problem.sweeper.synchronized(train), method.name, memory)

    def _swept_or_stopped(self, state: State) -> State:
        """A run that ends gets its final fit here, so that a checkpoint holds that too."""
        try:
            state = self._swept(state)
        except OutOfEvaluationsError:
            state = state.stopped("max_evaluations")
        return state if state.stop_reason is None else self._with_final_fit(state)

    def _with_final_fit(self, state: State) -> State:
        if state.is_fit_final:
            return state
        with suppress(OutOfEvaluationsError):
            state = self._with_fit(state) if state.history else state
        with suppress(OutOfEvaluationsError):  # a resumed run may have spent its reserve
            fit = state.final_fit(self._meter, state.best or state.train, state.best_fit)
            state = replace(state, best_fit=fit, is_fit_final=True)
        return state

    def _swept(self, state: State) -> State:
        """Make one sweep, evaluate its fit if that is due, and decide what follows."""
        method, index, began = self._methods[state.method], len(state.history), time.perf_counter()
        rng = random_stream(self._seed, "sweep", index)
        train, memory = method.sweep(state.train, state.memory, rng)
        state = state.after_sweep(train, memory, time.perf_counter() - began)
        if (report := method.report(memory)) is not None:
            slack = method.fit_slack * (1 - state.best_fit.value + 1e-16)
            return self._as_reported(state.with_fit(report.fit, slack), report)

        every = self._policy.fit_every
        every = method.fit_every(train.ranks, memory) if every is None else every
        if every and (index + 1) % every == 0:
            state = self._with_fit(state)
        state = self._advanced(state, method)
        return state if state.stop_reason is None else self._with_fit(state)

    def _as_reported(self, state: State, report: Report) -> State:
        """Follow a method that chooses its own ranks, and says when to stop."""
        settings, fallback, reason = self._policy.settings, self._plan.fallback, report.stop_reason
        remaining = settings.sweeps - len(state.history)
        if reason == "converged" and settings.tol == 0 and state.method == self._first.name:
            reason = None if remaining else "sweeps"
        if reason is None:
            return state if remaining else state.stopped("sweeps")
        if report.is_final:
            return state.ending_with(state.train, report.fit, reason)
        if (
            reason == "stalled"
            and remaining
            and fallback
            and fallback.has_work(state.best_fit.value)
        ):
            best = state.best or state.train
            return replace(state.next_stage(best, fallback.name), memory={}, best_fit=NO_FIT)
        if reason == "stalled" and settings.max_error is None:
            reason = "converged"
        return state.stopped(reason)

    def _advanced(self, state: State, method: SweepMethod) -> State:
        finisher, remaining = self._plan.finisher, self._policy.settings.sweeps - len(state.history)
        if method is finisher:
            return state.stopped("converged" if remaining else "sweeps")
        advanced = self._policy.advance(state, method, self._meter)
        if finisher is not None and remaining and (advanced.stop_reason or remaining == 1):
            return state.next_stage(state.train, finisher.name)
        return advanced

    def _with_fit(self, state: State) -> State:
        """Evaluate the last sweep's fit, unless it is known."""
        if state.history[-1].fit is not None:
            return state
        is_exact = self._methods[state.method].solves_exactly
        fit = self._meter(state.train, centre_is_optimal=is_exact and bool(state.stage_history))
        return state.with_fit(fit, ROUNDING_SLACK if is_exact else 0)

    def _warnings(self, state: State) -> Iterator[str]:
        yield from self._methods[state.method].warnings(state.memory)
        if state.stop_reason == "max_evaluations" and not state.history:
            yield "max_evaluations ran out within the first sweep, which leaves the start or zero"

    def _result(self, state: State) -> Result:
        state = self._with_final_fit(state)
        best, fit, reason = state.best or state.train, state.best_fit, state.stop_reason
        return Result(
            train=padded_train(best.cores(), self._slices),
            fit=fit.value,
            method=self._plan.name,
            stop_reason=reason or "callback",
            history=list(state.history),
            fit_is_estimate=self._meter.is_estimate(fit),
            evaluations=self._first.tensor.evaluations,
            fit_error=fit.error,
            validation_fit=state.memory.get("validation_fit"),
        )


def _best_so_far(state: State, slices: Slices) -> BestSoFar:
    train = padded_train((state.best or state.train).cores(), slices)
    return BestSoFar(train, state.best_fit.value if state.best else None, len(state.history))
