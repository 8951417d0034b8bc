"""Factoring or rounding a finished train, for the solvers that could not do so as they ran."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from ..._core.allocation import Limits
from ..._core.budget import rounded_within
from ..._core.chain import Canonical
from ..._core.factors import StoredTrain, distance, rounded
from ..._core.forms import as_canonical, as_stored
from ..._core.gauge import norm
from ..._sources.fits import Fit
from ..._sources.function.evaluations import OutOfEvaluationsError
from ..goal import ROUNDOFF, Goal, StopReason
from ..solver import State

SHARES_OF_SPARE_ERROR = 1, 0.8, 0.5, 0

Measure: TypeAlias = Callable[[Canonical], Fit]


def factor_result(state: State, goal: Goal, measure: Measure) -> State:
    """Cut each mode by its SVD."""
    plain = StoredTrain.plain(state.result.cores())
    cut = rounded(plain, None, goal.mode_ranks_at(plain.ranks), None)
    return _with_cut(state, goal, cut, measure, goal.pad)


def round_result(state: State, goal: Goal, limits: Limits, measure: Measure) -> State:
    """Round to the budget, and as far as an error target that is met allows."""
    train, goal = as_stored(state.result), replace(goal, is_rounded_later=False)
    if not goal.is_met(state.best_fit):
        return _with_cut(state, goal, rounded_within(train, limits, None), measure)
    for share in SHARES_OF_SPARE_ERROR:
        cut = rounded_within(train, limits, share * goal.spare_error(state.best_fit))
        if goal.is_met((lower := _with_cut(state, goal, cut, measure)).best_fit):
            break
    return lower


def _with_cut(
    state: State,
    goal: Goal,
    cut: StoredTrain,
    measure: Measure,
    pad: Callable[[Canonical], Canonical] = lambda train: train,
) -> State:
    """Make a cut of the result the result, and report its fit."""
    whole, fit = as_stored(state.result), state.best_fit
    train, loss = pad(as_canonical(cut)), distance(whole, cut) / (norm(whole.cores) or 1)
    if loss <= min(ROUNDOFF, (goal.max_error or 1) / 100):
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
