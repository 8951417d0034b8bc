"""Choosing the method and the start, where the arguments leave them to "auto"."""

from dataclasses import dataclass, replace

from .._base.memory import free_memory
from .._base.refusals import BadValueError
from .._methods import starts
from .._methods.averaging import Averaging
from .._methods.cross import Cross
from .._methods.exact import ExactAls
from .._methods.method import DirectMethod, Memory, Method, Problem, SweepMethod
from .._methods.randomized_svd import RandomizedSvd
from .._methods.sampled import SampledAls, is_climbing
from .._methods.starts import Start
from .._methods.svd import TtSvd
from .._methods.table import METHODS, STARTS
from .._tensors.operand import Capability, Operand
from .._train.train import TensorTrain
from .policies import RankPolicy
from .state import State

TYPICAL_SWEEPS = 10
SWEEPS_PER_FIT = 3
SWEEPS_TO_MATCH_SVD = 4
SWEEPS_TO_GROW = 20
QUICK_SVD_NANOSECONDS = 2e8
LARGE_DENSE = 1 << 22  # entries, under which a few more sweeps cost nothing that matters


@dataclass(frozen=True)
class Plan:
    method: Method
    start: Start | None = None  # None for the method's own
    finisher: SweepMethod | None = None  # makes the last sweep, to remove the method's noise
    fallback: Averaging | None = None  # goes on if the method stalls
    alias: str | None = None  # the method that was asked for, if another runs in its place

    @property
    def name(self) -> str:
        return self.alias or self.method.name

    def peak_bytes(self, policy: RankPolicy) -> int:
        """Estimate the most memory that any part of the run needs, until its ranks grow."""
        ranks, method = policy.first_ranks, self.method
        peak = method.peak_bytes(ranks)
        if self.finisher is not None:
            peak = max(
                peak, method.tensor.index_bytes(method.needs) + self.finisher.peak_bytes(ranks)
            )
        if isinstance(method, SweepMethod) and self.start is None and policy.is_fixed:
            return max(peak, method.start_bytes(ranks))
        if isinstance(method, SweepMethod) and self.start and self.start.method:
            return max(peak, self.start.method(method.problem).peak_bytes(ranks))
        return peak


def make_plan(problem: Problem, policy: RankPolicy, expects_sweeps: bool) -> Plan:
    """`expects_sweeps` says that the arguments ask for sweeps, so "auto" must run some."""
    settings, tensor = policy.settings, problem.tensor
    named = METHODS.get(settings.method)
    if named is not None:
        _check_needs(tensor, named.needs, f'method="{settings.method}"')
    if isinstance(settings.init, TensorTrain):
        start: Start | None = starts.given_start(settings.init.cores)
    elif (start := STARTS.get(settings.init)) is not None:
        _check_needs(tensor, start.needs, f'init="{settings.init}"')

    if named is not None:
        start = start or (starts.TINY if tensor.is_tiny else None)
        if issubclass(named, DirectMethod) and named.grows_ranks_by and not policy.is_fixed:
            return Plan(named.grows_ranks_by(problem), start, alias=named.name)
        return Plan(named(problem), start)
    if tensor.offers(Cross.needs) and start is None and settings.samples is None:
        return Plan(Cross(problem), fallback=Averaging(problem))
    if tensor.offers(Capability.STORED_INDEXES) or not tensor.offers(ExactAls.needs):
        return Plan(SampledAls(problem), start)
    if tensor.offers(Capability.NONZEROS) and not tensor.is_tiny:
        memory = {} if start else SampledAls(problem).memory_after_start()
        sampling = _sampling_plan(problem, start, memory)
        is_quicker = policy.is_fixed and _sampling_is_quicker(sampling, policy)
        is_too_large = is_quicker and sampling.peak_bytes(policy) > free_memory()
        if is_quicker and not problem.sweeper.on_any_process(is_too_large):
            return sampling
    elif tensor.offers(Capability.CHUNKS):
        return _plan_with_few_passes(problem, policy, start, expects_sweeps)
    elif start is None and tensor.offers(TtSvd.needs):
        return _plan_with_svd(problem, policy, expects_sweeps)
    return Plan(ExactAls(problem), start)


def resumed_plan(plan: Plan, policy: RankPolicy, state: State) -> Plan:
    """Keep the method that "auto" chose for a saved run, whatever would be chosen now."""
    problem = plan.method.problem
    if plan.fallback is not None and state.method == SampledAls.name:  # the default of 0.1.0
        return Plan(SampledAls(problem))
    was_chosen = policy.settings.method not in METHODS and policy.is_fixed
    offers = problem.tensor.offers
    if not (was_chosen and offers(Capability.NONZEROS)) or offers(Capability.STORED_INDEXES):
        return plan
    if METHODS[state.method] is ExactAls and state.stage_start == 0:
        return replace(plan, method=ExactAls(problem), finisher=None)
    return _sampling_plan(problem, plan.start, state.memory)


def _sampling_plan(problem: Problem, start: Start | None, memory: Memory) -> Plan:
    """End with an exact sweep to remove the noise, unless damping will have averaged it away."""
    return Plan(SampledAls(problem), start, None if is_climbing(memory) else ExactAls(problem))


def _check_needs(tensor: Operand, needs: Capability, argument: str) -> None:
    if not tensor.offers(needs):
        is_for_functions = needs == Capability.ENTRIES_ON_DEMAND
        why = (
            'is for a FunctionTensor; use method="auto"' if is_for_functions else tensor.limitation
        )
        raise BadValueError(f"{argument} {why}")


def _sampling_is_quicker(plan: Plan, policy: RankPolicy) -> bool:
    """Compare whole runs, with what each must build first."""
    problem, ranks = plan.method.problem, policy.typical_ranks
    workload, sweeps = problem.tensor.workload(), min(problem.sweeps, TYPICAL_SWEEPS)
    exact = ExactAls(problem).sweep_cost(ranks)
    sampled = SampledAls(problem).sweep_cost(ranks) + workload.fit_cost(max(ranks)) / SWEEPS_PER_FIT
    finish = 0 if plan.finisher is None else workload.trie_cost() + exact
    return (
        workload.fibre_index_cost() + sweeps * sampled + finish
        < workload.trie_cost() + sweeps * exact
    )


def _plan_with_few_passes(
    problem: Problem, policy: RankPolicy, start: Start | None, expects_sweeps: bool
) -> Plan:
    """Unpacking the chunks takes most of the time, so sweeps run only if they must."""
    if start is None and not expects_sweeps:
        if policy.is_fixed and policy.settings.tol > 0:
            return Plan(RandomizedSvd(problem))
        if not policy.is_fixed and problem.tensor.offers(TtSvd.needs):
            svd = Plan(TtSvd(problem))
            if svd.method.peak_bytes(policy.typical_ranks) < free_memory():
                return svd
    return Plan(ExactAls(problem), start)


def _plan_with_svd(problem: Problem, policy: RankPolicy, expects_sweeps: bool) -> Plan:
    tensor, exact, svd = problem.tensor, ExactAls(problem), TtSvd(problem)
    is_small = tensor.is_tiny
    if not is_small:
        svd_cost = svd.cost(policy.typical_ranks)
        is_small = tensor.workload().entries < LARGE_DENSE and svd_cost < QUICK_SVD_NANOSECONDS
        sweeps = SWEEPS_TO_MATCH_SVD if policy.is_fixed else SWEEPS_TO_GROW
        if not is_small and svd_cost > sweeps * exact.sweep_cost(policy.typical_ranks):
            return Plan(exact, starts.COARSE)
    wants_every_sweep = policy.settings.tol == 0
    may_end_under_floor = tensor.offers(Capability.NONZEROS) and policy.settings.ranks is not None
    if (
        expects_sweeps
        or may_end_under_floor
        or (policy.is_fixed and (is_small or wants_every_sweep))
    ):
        return Plan(exact, starts.TINY if tensor.is_tiny else starts.SVD)
    return Plan(svd)
