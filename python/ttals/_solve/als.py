"""The sweep loop."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from .._tensors.function import FunctionOperand
from .._tensors.operand import StoredOperand
from .._train.fit import FitMeter
from .growth import Growth
from .plan import Plan
from .solvers import SampledSolver, exact_solver
from .starts import start
from .state import State, random_stream
from .stopping import advance_at_fixed_ranks
from .sweep import Solver, agreed, sweep


def first_state(tensor: StoredOperand | FunctionOperand, plan: Plan, seed: int) -> State:
    train = agreed(start(tensor, plan, random_stream(seed, "start")), tensor.team)
    return State(seed, train, "sampled" if plan.method == "sampled" else "exact")


def alternate(
    tensor: StoredOperand | FunctionOperand, plan: Plan, meter: FitMeter, state: State
) -> Iterator[State]:
    """Yield the state after each sweep, until one has a reason to stop."""
    advance: Callable[[State], State] = partial(advance_at_fixed_ranks, plan=plan)
    if plan.settings.max_error is not None:
        advance = Growth(tensor, plan, meter, plan.settings.max_error).advance
    exact: Solver | None = None  # kept, since one sweep reuses the last one's products

    while state.stop_reason is None:
        began, index, ranks = time.perf_counter(), len(state.history), state.train.ranks
        if state.solver == "exact" and isinstance(tensor, StoredOperand):
            solve = exact = exact or exact_solver(tensor)
        else:
            rng = random_stream(state.seed, "sweep", index)
            solve = SampledSolver(tensor, plan.samples(tensor, ranks), rng)
        train = sweep(state.train, solve, tensor.team)
        state = state.after_sweep(train, time.perf_counter() - began, getattr(solve, "misses", 0))

        every = plan.fit_every(tensor, ranks, state.solver)
        if every and (index + 1) % every == 0:
            state = evaluated(state, meter)
        state = advance(state)
        yield state if state.stop_reason is None else evaluated(state, meter)


def evaluated(state: State, meter: FitMeter) -> State:
    """The state with its last sweep's fit."""
    if state.history[-1].fit is not None:
        return state
    by_exact_sweep = state.solver == "exact" and state.stage_start < len(state.history)
    return state.with_fit(meter(state.train, centre_is_optimal=by_exact_sweep))
