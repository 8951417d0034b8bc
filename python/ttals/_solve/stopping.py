"""When a run at fixed ranks ends."""

from .plan import Plan
from .state import State

PATIENCE = 3  # sampled fits are noisy, so this many in a row must bring no gain


def has_converged(state: State, tol: float) -> bool:
    """Whether the best fit has lately gained less than `tol` a sweep."""
    fits = [(sweep.index, sweep.fit) for sweep in state.stage_history if sweep.fit is not None]
    window = PATIENCE if state.solver == "sampled" else 1
    if tol == 0 or len(fits) <= window or state.history[-1].fit is None:
        return False
    earlier, recent = fits[:-window], fits[-window:]
    gain = max(fit for _, fit in recent) - max(fit for _, fit in earlier)
    return gain < tol * (recent[-1][0] - earlier[-1][0])


def advance_at_fixed_ranks(state: State, plan: Plan) -> State:
    converged = has_converged(state, plan.settings.tol)
    remaining = plan.settings.sweeps - len(state.history)
    if plan.finish_exactly and state.solver == "exact":
        return state.stopped("converged" if remaining else "sweeps")
    if plan.finish_exactly and remaining and (converged or remaining == 1):
        return state.next_stage(state.train, "exact")
    if converged:
        return state.stopped("converged")
    return state if remaining else state.stopped("sweeps")
