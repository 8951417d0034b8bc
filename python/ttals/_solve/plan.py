"""Turning each "auto" into a choice."""

from dataclasses import dataclass, replace

from .._tensors.operand import Operand, StoredOperand
from .._train.train import TensorTrain
from .._types import Ranks
from . import costs
from .settings import DIRECT_METHODS, Settings
from .solvers import most_unknowns
from .state import State

TYPICAL_RANK = 16  # for judging costs before the ranks are known
TYPICAL_SWEEPS = 8
SWEEPS_TO_MATCH_SVD = 4
SWEEPS_TO_GROW = 20
A_MOMENT = 2e8  # in the cost model's nanoseconds
LARGE_DENSE = 1 << 22  # entries, under which a few more sweeps cost nothing that matters


@dataclass(frozen=True)
class Plan:
    settings: Settings
    method: str
    init: str | TensorTrain
    finish_exactly: bool = False  # end a sampled run with an exact sweep, to remove its noise

    @property
    def is_direct(self) -> bool:
        """Randomized SVD meets an error target by growing its ranks, as exact ALS does."""
        fixed = self.settings.max_error is None
        return self.method == "svd" or (self.method == "randomized_svd" and fixed)

    def samples(self, tensor: Operand, ranks: Ranks) -> int:
        given = self.settings.samples
        if given is None:
            return costs.default_samples(tensor, ranks)
        return given if self.settings.max_error is None else max(given, 4 * most_unknowns(ranks))

    def fit_every(self, tensor: Operand, ranks: Ranks, solver: str) -> int:
        if self.settings.max_error is not None:
            return 1
        if self.settings.fit_every is not None:
            return self.settings.fit_every
        if solver == "exact" or not isinstance(tensor, StoredOperand):
            return 1
        # A fit is half an exact sweep. Keep it to about a third of the time.
        sampled = costs.sampled_sweep_cost(tensor, ranks, self.samples(tensor, ranks))
        return max(1, min(10, round(costs.exact_sweep_cost(tensor, ranks) / sampled)))


def make_plan(tensor: Operand, settings: Settings, watched: bool) -> Plan:
    """`watched` says that the caller expects sweeps: there is a callback or a checkpoint."""
    if not isinstance(tensor, StoredOperand):
        return _plan_for_function(settings)
    if settings.method != "auto":
        init = "svd" if tensor.is_tiny and settings.init == "auto" else settings.init
        return Plan(settings, settings.method, init)

    caps = settings.caps(tensor.shape)
    ranks = caps if settings.max_error is None else tuple(min(cap, TYPICAL_RANK) for cap in caps)
    if tensor.kind == "sparse" and not tensor.is_tiny:
        return _plan_for_sparse(tensor, settings, ranks)
    if settings.init == "auto" and (tensor.is_tiny or tensor.is_local):
        return _plan_for_array(tensor, settings, ranks, watched)
    return Plan(settings, "exact", settings.init)


def resumed_plan(tensor: Operand, plan: Plan, state: State) -> Plan:
    """A saved run keeps the method that "auto" chose for it, whatever would be chosen now."""
    settings = plan.settings
    if settings.method != "auto" or tensor.kind != "sparse" or settings.max_error is not None:
        return plan
    has_sampled = state.solver == "sampled" or state.stage_start > 0
    return replace(plan, method="sampled" if has_sampled else "exact", finish_exactly=has_sampled)


def _plan_for_sparse(tensor: StoredOperand, settings: Settings, ranks: Ranks) -> Plan:
    sampling = Plan(settings, "sampled", settings.init, finish_exactly=True)
    sweeps = min(settings.sweeps, TYPICAL_SWEEPS)
    exact = costs.exact_sweep_cost(tensor, ranks)
    sampled = costs.sampled_sweep_cost(tensor, ranks, sampling.samples(tensor, ranks))
    # Besides its own sweeps, sampling has indexes to build, fits to evaluate, and a finish.
    total = costs.fibre_index_cost(tensor) + 2 * sweeps * sampled + exact
    if settings.max_error is None and total < sweeps * exact:
        return sampling
    return Plan(settings, "exact", settings.init)


def _plan_for_array(tensor: StoredOperand, settings: Settings, ranks: Ranks, watched: bool) -> Plan:
    fixed = settings.max_error is None
    svd = costs.svd_cost(tensor, ranks)
    small = tensor.is_tiny or (tensor.workload().entries < LARGE_DENSE and svd < A_MOMENT)
    sweeps = SWEEPS_TO_MATCH_SVD if fixed else SWEEPS_TO_GROW
    if not small and svd > sweeps * costs.exact_sweep_cost(tensor, ranks):
        return Plan(settings, "exact", "coarse")
    if watched or (small and fixed):
        return Plan(settings, "exact", "svd")
    return Plan(settings, "svd", "auto")


def _plan_for_function(settings: Settings) -> Plan:
    for name, value in ("method", settings.method), ("init", settings.init):
        if value in ("exact", *DIRECT_METHODS):
            raise ValueError(
                f'{name}="{value}" reads every entry, which a FunctionTensor is there to avoid; '
                f'use method="sampled" with the default init'
            )
    return Plan(settings, "sampled", settings.init)
