"""Ranks from an error target: grow them until it is met, then round away what it does not need."""

import math
from dataclasses import replace

from .._memory import memory_limit
from .._ranks import feasible_ranks, parameter_count
from .._tensors.operand import Operand, StoredOperand
from .._train.fit import FitMeter
from .._types import Ranks
from .plan import Plan
from .random_trains import enlarge
from .randomized import SMALL_TRAIN
from .rounding import rounded
from .solvers import most_unknowns
from .starts import lead_to_nonzeros
from .state import State, random_stream
from .stopping import has_converged
from .sweep import agreed

SWEEPS_PER_STAGE = 2
AMPLE = 0.5  # of the target: from here rounding has nearly all of it to spend
ESTIMATE_MARGIN = 0.85  # of the target: so that a fresh estimate meets it too


class Growth:
    def __init__(self, tensor: Operand, plan: Plan, meter: FitMeter, max_error: float) -> None:
        self._tensor, self._plan, self._meter = tensor, plan, meter
        margin = 1 if isinstance(tensor, StoredOperand) else ESTIMATE_MARGIN
        self._resolved = max_error >= meter.resolution
        self._target = max(margin * max_error, meter.resolution)

    def advance(self, state: State) -> State:
        error = 1 - state.best_fit
        if error <= AMPLE * self._target:
            return self._finish(state, "max_error")
        if len(state.history) == self._plan.settings.sweeps:
            return self._finish(state, "sweeps")
        if len(state.stage_history) < SWEEPS_PER_STAGE:
            return state
        # One stage past the target lets rounding move rank between the bonds.
        if state.stages and state.stages[-1][1] <= self._target:
            return self._finish(state, "max_error")

        trimmed = rounded(state.train, self._tensor.team, max_error=0.1 * self._target)
        caps = self._plan.settings.caps(self._tensor.shape)
        wanted = (
            min(cap, rank + rank // 2 + 2) for cap, rank in zip(caps, trimmed.ranks, strict=True)
        )
        ranks = feasible_ranks(wanted, self._tensor.shape)
        if all(map(int.__le__, ranks, state.train.ranks)):
            if error > self._target and not has_converged(state, self._plan.settings.tol):
                return state
            capped = self._plan.settings.ranks and any(map(int.__eq__, ranks[1:-1], caps[1:-1]))
            return self._finish(state, "rank_limit" if capped else "stalled")

        stages = (*state.stages, (parameter_count(state.train.ranks, self._tensor.shape), error))
        if obstacle := self._obstacle(stages, ranks):
            return self._finish(state, obstacle)
        train = enlarge(trimmed, ranks, random_stream(state.seed, "growth", len(state.history)))
        train = agreed(train, self._tensor.team)
        if state.solver == "sampled":
            train = lead_to_nonzeros(self._tensor, train)
        return replace(state.next_stage(train, state.solver), stages=stages)

    def _obstacle(self, stages: tuple[tuple[int, float], ...], ranks: Ranks) -> str | None:
        """Why growing to `ranks` would be in vain, if it would."""
        tensor, (parameters, error) = self._tensor, stages[-1]
        if any(tensor.team.gather(self._bytes_needed(ranks) > memory_limit() // 2)):
            return "unreachable"
        if not isinstance(tensor, StoredOperand):  # noise sets a floor that no rank gets under
            return "stalled" if len(stages) > 2 and error > 0.9 * stages[-3][1] else None
        if tensor.kind == "dense" or self._plan.settings.ranks:
            return None
        # Give up once the train would outgrow the tensor, even if gains kept their latest pace.
        budget = max(SMALL_TRAIN, tensor.workload().entries * (len(tensor.shape) + 2) // 2)
        if parameter_count(ranks, tensor.shape) > budget and len(stages) > 2:
            return "unreachable"
        if len(stages) < 2 or stages[-2][0] >= parameters or math.prod(tensor.shape) <= budget:
            return None
        pace = (stages[-2][1] ** 2 - error**2) / (parameters - stages[-2][0])
        hopeless = error**2 - pace * (budget - parameters) > self._target**2
        return "unreachable" if hopeless and parameters > budget // 32 else None

    def _bytes_needed(self, ranks: Ranks) -> int:
        nodes = self._tensor.own_workload().nodes if isinstance(self._tensor, StoredOperand) else 0
        gram = 4 * most_unknowns(ranks) ** 2 if self._plan.method == "sampled" else 0
        return 8 * (8 * parameter_count(ranks, self._tensor.shape) + 2 * nodes * max(ranks) + gram)

    def _finish(self, state: State, otherwise: str) -> State:
        """Round the best train as far as its true error allows."""
        error = 1 - state.best_fit
        if state.best is None or error > self._target:
            return state.stopped(otherwise)
        # What rounding removes is nearly orthogonal to the error that is there already, and is
        # measured against the train's norm, which falls short of the tensor's by that error.
        room = math.sqrt((self._target**2 - error**2) / (1 - error**2))
        for share in (1, 0.95, 0.8, 0.5, 0.1):
            train = rounded(state.best, self._tensor.team, max_error=share * room)
            if 1 - (fit := self._meter(train)) <= self._target:
                state = replace(state, best=train, best_fit=fit)
                break
        return state.stopped("max_error" if self._resolved else "precision")
