"""Carrying out a plan, with those who watch it: the bar, the checkpoint and the callback."""

from collections.abc import Callable
from typing import TypeAlias

from .._progress import progress_bar
from .._tensors.function import FunctionOperand
from .._tensors.operand import StoredOperand
from .._train.fit import MeasuredFit, fit_meter
from .._train.train import TensorTrain
from .als import alternate, evaluated, first_state
from .checkpoint import Checkpoint
from .plan import Plan
from .randomized import randomized_svd
from .result import BestSoFar, Result, Sweep
from .starts import svd_of
from .state import State, random_stream

Callback: TypeAlias = Callable[[Sweep], object]


def run_direct(tensor: StoredOperand, plan: Plan, seed: int) -> Result:
    caps, max_error = plan.settings.caps(tensor.shape), plan.settings.max_error
    if plan.method == "svd":
        cores, fit = svd_of(tensor, caps, max_error)
    else:
        train, fit = randomized_svd(tensor, caps, random_stream(seed, "start"))
        cores = train.cores()
    reason = "direct"
    if max_error is not None:
        reason = "max_error" if 1 - fit <= max_error else "rank_limit"
        reason = "precision" if max_error < MeasuredFit.DENSE_RESOLUTION else reason
    return Result(TensorTrain(cores), fit, plan.method, reason, [])


def run_sweeps(
    tensor: StoredOperand | FunctionOperand,
    plan: Plan,
    origin: State | int,
    progress: bool | None,
    callback: Callback | None,
    checkpoint: Checkpoint | None,
) -> tuple[Result, int]:
    """Sweep from a saved state or from a seed. Also counts the updates that met no nonzero."""
    shown = tensor.team.is_root and progress
    with progress_bar(shown, plan.method, plan.settings.sweeps, unit="sweep") as bar:
        state = origin if isinstance(origin, State) else first_state(tensor, plan, origin)
        meter = fit_meter(tensor, random_stream(state.seed, "fit"))
        bar.update(len(state.history))
        states = alternate(tensor, plan, meter, state)
        try:
            for state in states:
                if checkpoint is not None:
                    checkpoint.save_if_due(state)
                if state.best is not None:
                    bar.set_postfix(fit=f"{state.best_fit:.4f}", refresh=False)
                bar.update()
                if callback is not None and callback(state.history[-1]):
                    break
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["_best_so_far"] = _best_so_far(state)
            raise
        finally:
            if checkpoint is not None and state.history:
                checkpoint.save(state)
    return _result(tensor, plan, evaluated(state, meter)), state.misses


def _best_so_far(state: State) -> BestSoFar:
    train = TensorTrain((state.best or state.train).cores())
    return BestSoFar(train, state.best_fit if state.best else None, len(state.history))


def _result(tensor: StoredOperand | FunctionOperand, plan: Plan, state: State) -> Result:
    best, fit, evaluations = state.best or state.train, state.best_fit, None
    if isinstance(tensor, FunctionOperand):  # the entries that chose the best would flatter it
        fit = fit_meter(tensor, random_stream(state.seed, "final fit"))(best)
        evaluations = tensor.evaluations
    return Result(
        train=TensorTrain(best.cores()),
        fit=fit,
        method=plan.method,
        stop_reason=state.stop_reason or "callback",
        history=list(state.history),
        fit_is_estimate=evaluations is not None,
        evaluations=evaluations,
    )
