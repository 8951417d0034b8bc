"""Carrying out a plan: the one sweep loop, with its progress bar, checkpoint and callback."""

import time
from collections.abc import Callable
from typing import TypeAlias

from .._base.feedback import progress_bar
from .._methods.method import DirectMethod, SweepMethod
from .._numerics.engine import reusing_buffers
from .._tensors.slices import Slices
from .._train.train import padded_train
from .checkpoint import Checkpoint
from .plan import Plan
from .policies import RankPolicy
from .result import BestSoFar, Result, Sweep
from .state import State, random_stream

Callback: TypeAlias = Callable[[Sweep], object]

ROUNDING_SLACK = 1e-7  # of the fit: exact sweeps lose nothing, whatever rounding says


def run_direct(method: DirectMethod, policy: RankPolicy, slices: Slices, seed: int) -> Result:
    cores, fit = method.solve(policy.caps, policy.settings.max_error, random_stream(seed, "start"))
    return Result(padded_train(cores, slices), fit, method.name, policy.direct_stop_reason(fit), [])


class SweepLoop:
    def __init__(self, plan: Plan, policy: RankPolicy, slices: Slices, seed: int) -> None:
        assert isinstance(plan.method, SweepMethod)
        self._plan, self._policy, self._slices, self._seed = plan, policy, slices, seed
        self._first = plan.method
        self._methods = {each.name: each for each in (plan.method, plan.finisher) if each}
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
            bar.update(len(state.history))
            try:
                while state.stop_reason is None:
                    state = self._swept(state)
                    if checkpoint is not None:
                        checkpoint.save_if_due(state)
                    if state.best is not None:
                        bar.set_postfix(fit=f"{state.best_fit.value:.4f}", refresh=False)
                    bar.update()
                    if callback is not None and callback(state.history[-1]):
                        break
            except KeyboardInterrupt as interrupt:
                vars(interrupt)["_best_so_far"] = _best_so_far(state, self._slices)
                raise
            finally:
                if checkpoint is not None and state.history:
                    checkpoint.save(state)
        return self._result(self._with_fit(state)), list(self._first.warnings(state.memory))

    def _started(self) -> State:
        method, start, rng = self._first, self._plan.start, random_stream(self._seed, "start")
        train = start and start.build(method.problem, self._policy.first_ranks, rng)
        train, memory = (train, {}) if train else self._policy.default_start(method, rng)
        return State(self._seed, method.problem.sweeper.synchronized(train), method.name, memory)

    def _swept(self, state: State) -> State:
        """Make one sweep, evaluate its fit if that is due, and decide what follows."""
        method, index, began = self._methods[state.method], len(state.history), time.perf_counter()
        rng = random_stream(self._seed, "sweep", index)
        train, memory = method.sweep(state.train, state.memory, rng)
        state = state.after_sweep(train, memory, time.perf_counter() - began)

        every = self._policy.fit_every
        every = method.fit_every(train.ranks, memory) if every is None else every
        if every and (index + 1) % every == 0:
            state = self._with_fit(state)
        state = self._advanced(state, method)
        return state if state.stop_reason is None else self._with_fit(state)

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

    def _result(self, state: State) -> Result:
        best = state.best or state.train
        fit = state.best_fit
        if state.stop_reason != "max_error":  # which is only ever claimed on the final fit
            fit = state.final_fit(self._meter, best, fit)
        return Result(
            train=padded_train(best.cores(), self._slices),
            fit=fit.value,
            method=self._plan.name,
            stop_reason=state.stop_reason or "callback",
            history=list(state.history),
            fit_is_estimate=self._meter.is_estimate(fit),
            evaluations=self._first.tensor.evaluations,
            fit_error=fit.error,
        )


def _best_so_far(state: State, slices: Slices) -> BestSoFar:
    train = padded_train((state.best or state.train).cores(), slices)
    return BestSoFar(train, state.best_fit.value if state.best else None, len(state.history))
