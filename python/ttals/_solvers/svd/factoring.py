"""Factoring the cores of a finished train, for the solvers that work on plain ones."""

from collections.abc import Callable
from dataclasses import replace

from ..._core.chain import Canonical
from ..._core.factors import StoredTrain, distance, rounded
from ..._core.forms import as_canonical
from ..._core.gauge import norm
from ..._sources.fits import Fit
from ..._sources.function.evaluations import OutOfEvaluationsError
from ..goal import ROUNDOFF, Goal, StopReason
from ..solver import State


def factor_result(state: State, goal: Goal, measure: Callable[[Canonical], Fit]) -> State:
    """Cut each mode by its SVD, and report the fit of what is left."""
    plain, fit = StoredTrain.plain(state.result.cores()), state.best_fit
    cut = rounded(plain, None, goal.mode_ranks_at(plain.ranks), None)
    train, loss = goal.pad(as_canonical(cut)), distance(plain, cut) / (norm(plain.cores) or 1)
    if loss <= ROUNDOFF:
        return state.with_result(train, fit)
    try:
        fit = measure(train)
    except OutOfEvaluationsError:  # The triangle inequality still bounds it.
        fit = Fit(fit.value - loss * (1 + fit.error), fit.standard_error)
    if state.stop is StopReason.MAX_ERROR and not goal.is_met(fit):
        state = state.stopped(StopReason.RANK_LIMIT)
    if state.validation_fit is not None:  # The held-out entries have since been fitted too.
        state = replace(state, validation_fit=state.validation_fit - loss)
    return state.with_result(train, fit)
