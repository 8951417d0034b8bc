"""The recipes for a sparse tensor, in memory or in an indexed file."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

from ..._solvers.als import schedule, starts
from ..._solvers.als.exact import Exact, OverRelaxed, exact_bytes
from ..._solvers.als.growth import Growth, SparseGrowth
from ..._solvers.als.sampled import Damped, Sampled
from ..._solvers.als.second_try import SecondGrowth, SecondTry
from ..._solvers.als.sweeps import Als, FinalSweep, Start, Update
from ..._solvers.als.thinning import thinned_bytes, thinned_sizes, thinned_start
from ..._solvers.settings import AlsSettings, AutoSettings
from ..._sources.contraction import environment_bytes
from ..._sources.fits import FitMeter, RefinedFit
from ..._sources.sparse.entry_sample import WORTH_SAMPLING
from ..._sources.sparse.indexed import IndexedSource
from ..._sources.sparse.nonzeros import SparseSource
from ..._sources.sparse.streamed import Streamed
from ..._sources.spread.summed import SpreadEntries, SpreadIndexedFile
from ..costs import SparseCosts
from .plans import EntriesRecipes, Plan, has_at_most

MOST_MADE_DENSE = 1 << 24  # TT-SVD takes a sparse tensor up to this size, zeros included.


class CostedPlan(NamedTuple):
    cost: float
    plan: Plan


class SparseRecipes(EntriesRecipes):
    source: SparseSource | SpreadEntries
    costs = SparseCosts

    def auto(self) -> Plan:
        if self._is_tiny():
            return super().auto()
        if not self.goal.has_fixed_ranks:
            return self.exact()
        return self._quickest([self._sampled_choice(), *self._exact_choices()])

    def _quickest(self, choices: list[CostedPlan]) -> Plan:
        """Take the quickest plan that fits in memory, or else the smallest."""
        plans = [plan for _, plan in sorted(choices, key=lambda choice: choice.cost)]
        if self._is_default():
            plans = list(map(self._with_second_try, plans))
        if resumes := self.job.resumes:
            plans = [it for it in plans if resumes in (each.name for each in it.solvers)] or plans
        fitting = (plan for plan in plans if self.job.has_room_for(plan.peak_bytes()))
        return next(fitting, None) or self._smallest(plans)

    def _smallest(self, plans: list[Plan]) -> Plan:
        sizes = self.job.sweeper.team.broadcast_from_root([plan.peak_bytes() for plan in plans])
        return plans[sizes.index(min(sizes))]

    def _sampled_choice(self) -> CostedPlan:
        """Unless the steps are damped, an exact sweep ends the run."""
        update, plan = self._update(start := self._given_start()), self._sampled(start)
        cost = self._costs.building_fibre_indexes() + self._sampled_cost(update)
        cost += self._typical_sweeps * self._costs.exact_fit() / AutoSettings.SWEEPS_PER_FIT
        if not isinstance(update, Damped):
            shorter = replace(self, job=replace(self.job, sweeps=self.job.sweeps - 1))
            first, exact = shorter._als(update, start, self._meter()), self._exact_update()
            last = FinalSweep(self.job, exact, first, self.source.fibre_index_bytes())
            cost, plan = cost + self._costs.on_tries(1), replace(plan, solvers=[first, last])
        return CostedPlan(AutoSettings.COST_OF_MEMORY * cost, plan)

    def _sampled_cost(self, update: Sampled) -> float:
        samples = update.samples(self._costs.ranks)
        if isinstance(update, Damped):
            return self._costs.damped_sweeps(samples)
        return self._typical_sweeps * self._costs.sampled_sweep(samples)

    def _exact_choices(self) -> Iterator[CostedPlan]:
        """List sweeps to convergence and, for a large tensor, two kinds that stop early."""
        costs, meter = self._costs, self.source.fit_meter()
        yield CostedPlan(
            AutoSettings.COST_OF_MEMORY * costs.on_tries(self._typical_sweeps), self.exact()
        )
        is_large = self.source.nnz >= (
            WORTH_SAMPLING if self.job.has_choice else AutoSettings.OVER_RELAXED_FROM
        )
        if not (is_large and self.goal.has_fixed_ranks and self._is_default()):
            return
        after_sample, after_thinning = AutoSettings.OVER_RELAXED_SWEEPS
        update = OverRelaxed(self.source, self.job.sweeper)
        plan = Plan(Exact.name, [self._als(update, None, meter)], self._environment_bytes())
        yield CostedPlan(AutoSettings.COST_OF_MEMORY * costs.on_tries(after_sample), plan)

        size = max(
            starts.sample_start_bytes(self.source, self.goal), thinned_bytes(self.source, self.goal)
        )
        start = Start(partial(thinned_start, self.source), size)
        update = OverRelaxed(Streamed(self.source, self.job.sweeper.team), self.job.sweeper)
        cost = costs.thinned_start(thinned_sizes(self.source, self.goal))
        plan = Plan(Exact.name, [self._als(update, start, meter)], size // 2)
        yield CostedPlan(cost + after_thinning * costs.streamed_sweep(), plan)

    def _with_second_try(self, plan: Plan) -> Plan:
        first, update = cast(Als, plan.solvers[0]), self._exact_update()
        if not self.goal.has_fixed_ranks:
            growing = SecondGrowth(self.job, update, self.source.fit_meter(), self._growth(update))
            return plan if first.update.is_exact else replace(plan, solvers=[first, growing])
        if not (
            has_room := self.job.has_room_for(starts.spare_ranks_bytes(self.source, self.goal))
        ):
            update = Exact(Streamed(self.source, self.job.sweeper.team), self.job.sweeper)
        start = self._sparse_start(allows_pass=has_room)
        second = SecondTry(self.job, update, start, self.source.fit_meter(), first.update)
        return replace(plan, solvers=[*plan.solvers, second])

    @cached_property
    def _costs(self) -> SparseCosts:
        ranks = self.goal.ranks_near(AutoSettings.TYPICAL_RANK)
        return SparseCosts(self.shape, self.source.sizes(), ranks)

    @property
    def _typical_sweeps(self) -> int:
        return min(self.job.sweeps, AutoSettings.TYPICAL_SWEEPS)

    def _is_default(self) -> bool:
        return not self.job.has_start and self.job.samples is None

    def _exact_update(self) -> Exact:
        return Exact(self.source, self.job.sweeper)

    def _exact(self, start: Start | None) -> Plan:
        return replace(super()._exact(start), spare_bytes=self._environment_bytes())

    def _environment_bytes(self) -> int:
        return environment_bytes(self.source.sizes(), max(self.ranks))

    def _gains_from_sweeps(self) -> bool:
        return self.goal.ranks is not None  # TT-SVD at a cap may fit worse than the top fibres.

    def _sampled(self, start: Start | None) -> Plan:
        spare = AlsSettings.GATHER_BYTES + 16 * self.goal.parameters(self.ranks)
        return Plan(Sampled.name, [self._als(self._update(start), start, self._meter())], spare)

    def _update(self, start: Start | None) -> Sampled:
        is_default = start is None and self.job.samples is None and self.goal.has_fixed_ranks
        was_undamped = self.job.resumes in (Sampled.name, FinalSweep.name)
        kind = Damped if is_default and not was_undamped else Sampled
        samples = partial(schedule.sparse_samples, self.source.sizes().entries)
        return self._sampled_update(kind, samples)

    def _meter(self) -> FitMeter:
        return self.source.fit_meter()

    def _array_bytes(self) -> int:
        return 8 * math.prod(self.shape)

    def _why_no_array(self) -> str | None:
        is_too_large = not has_at_most(MOST_MADE_DENSE, self.shape)
        return super()._why_no_array() or ("is too large to make dense" if is_too_large else None)

    def _default_start(self, update: Update) -> Start:
        return self._sparse_start(self._allows_pass(update))

    def _sparse_start(self, allows_pass: bool) -> Start:
        has_sample = not allows_pass or self.source.nnz >= WORTH_SAMPLING
        size = starts.sample_start_bytes if has_sample else starts.spare_ranks_bytes
        build = partial(starts.sparse_start, self.source, allows_pass=allows_pass)
        return Start(build, size(self.source, self.goal))

    def _allows_pass(self, update: Update) -> bool:
        return True

    def _gaussian_start(self) -> Start:
        return Start(partial(starts.small_gaussian_start, self.source))

    def _growth(self, update: Update) -> Growth:
        return SparseGrowth(self.source, self.job, not update.is_exact, self._allows_pass(update))


class IndexedRecipes(SparseRecipes):
    """An indexed file is solved without a pass over its entries, unless passes are cheap."""

    source: IndexedSource | SpreadIndexedFile

    def auto(self) -> Plan:
        sampled = self._sampled(self._given_start())
        if not self._is_default():
            return sampled
        choices = [
            CostedPlan(self._sampled_cost(self._update(None)) - AutoSettings.SHORT_RUN, sampled)
        ]
        # The ranks may grow, and then only exact sweeps would run out of memory.
        ranks = self._costs.ranks
        has_room = self.job.has_room_for(
            exact_bytes(self.source, ranks, self.goal.mode_ranks_at(ranks))
        )
        if self.job.resumes or (has_room and not self.job.is_filled_in):
            reading = self._costs.reading_index()
            choices += [CostedPlan(cost + reading, plan) for cost, plan in self._exact_choices()]
        return self._quickest(choices)

    def _allows_pass(self, update: Update) -> bool:
        is_cheap = self.source.nnz < AutoSettings.CHEAP_PASS
        size = starts.spare_ranks_bytes(self.source, self.goal)
        return update.is_exact or (is_cheap and self.job.has_room_for(size))

    def _update(self, start: Start | None) -> Sampled:
        return replace(super()._update(start), sweeps_per_fit=1)

    def _meter(self) -> FitMeter:
        """Allow passes after all, if an estimate could never confirm the target."""
        estimate = self.source.fit_estimator()
        is_resolved = self.goal.with_error_at_least(estimate.resolution) == self.goal
        return estimate if is_resolved else RefinedFit(estimate, self.source.fit_meter())
