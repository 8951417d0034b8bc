"""ALS that grows the ranks until an error target is met, and then rounds back to that target."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from ..._base.types import Ranks
from ..._core.chain import Canonical
from ..._core.random_trains import enlarge
from ..._core.sweep import update_centre
from ..._sources.fits import Fit, FitMeter
from ..._sources.protocols import Evaluable, Nonzeros
from ..._sources.sparse.nonzeros import SparseSource
from ..goal import StopReason
from ..settings import AlsSettings as Settings
from ..settings import GoalSettings
from ..solver import Job
from .exact import exact_update
from .floor import add_worst_entries, fibre_bounds, keep_above_floor
from .stand_in import reweighted
from .starts import fibre_start, positive_start
from .sweeps import Als, AlsState, Stages, Start, Update


class Growth:
    """What a kind of tensor adds to the growth of the ranks. A dense one adds nothing."""

    def start(self, job: Job, rng: Generator) -> Canonical:
        return self.prepare(positive_start(job, rng), rng)

    def fit_worst_entries(
        self, train: Canonical, ranks: Ranks, least_gain: float
    ) -> Canonical | None:
        """Spend new ranks on single entries, if that gains over `least_gain`."""
        return None

    def prepare(self, train: Canonical, rng: Generator) -> Canonical:
        """Make a train that has new, random directions ready for its next sweep."""
        return train

    def reason_to_stop(self, stages: Stages, ranks: Ranks, target: float) -> StopReason | None:
        """Return the reason why growing to `ranks` would be in vain, if it would."""
        return None


@dataclass
class FunctionGrowth(Growth):
    source: Evaluable

    def start(self, job: Job, rng: Generator) -> Canonical:
        return fibre_start(self.source, job, rng)

    def reason_to_stop(self, stages: Stages, ranks: Ranks, target: float) -> StopReason | None:
        """A function's noise may set a floor under the error."""
        is_flat = len(stages) > 2 and stages[-1][1] > Settings.STALLED_RATIO * stages[-3][1]
        return StopReason.STALLED if is_flat else None


@dataclass
class SparseGrowth(Growth):
    source: Nonzeros
    job: Job
    is_sampled: bool
    allows_pass: bool  # A large indexed file is meant to be solved without one.

    def fit_worst_entries(
        self, train: Canonical, ranks: Ranks, least_gain: float
    ) -> Canonical | None:
        count = max(np.subtract(ranks, train.ranks))
        if count < 1 or (self.allows_pass and fibre_bounds(self.source, count).min() <= least_gain):
            return None
        searched = self.source
        if not self.allows_pass and (sample := searched.start_sample(self.job.rng("search"))):
            searched = SparseSource(sample.coords, sample.values, searched.shape)
        least_norm = math.sqrt(least_gain) * self.source.norm()
        corrected = add_worst_entries(searched, train, count, least_norm)
        return corrected and self.job.sweeper.round(
            corrected, ranks=ranks, mode_ranks=self.job.goal.mode_ranks_at(ranks)
        )

    def prepare(self, train: Canonical, rng: Generator) -> Canonical:
        source, sweeper = self.source, self.job.sweeper
        if self.is_sampled:  # Draws from random directions would miss nearly all nonzeros.
            sample = None if self.allows_pass else source.start_sample(rng)
            swept = source if sample is None else reweighted(sample, source.shape)
            train = sweeper.sweep(train, exact_update(swept, sweeper.team))
        if self.allows_pass and max(train.ranks) == max(self.job.goal.caps):
            # The last stage gets the floor that a run at fixed ranks would have.
            train = update_centre(train, exact_update(source))
            return keep_above_floor(source, sweeper, train, rng)
        return train

    def reason_to_stop(self, stages: Stages, ranks: Ranks, target: float) -> StopReason | None:
        """Give up once the train would outgrow the tensor, even if gains kept their latest pace."""
        shape, budget = self.source.shape, self._parameter_budget()
        if self.job.goal.ranks or len(stages) < 2:
            return None
        if self.job.goal.parameters(ranks) > budget and len(stages) > 2:
            return StopReason.UNREACHABLE
        (earlier, earlier_error), (parameters, error) = stages[-2:]
        is_too_early = parameters <= max(earlier, Settings.PACE_COUNTS_FROM * budget)
        if is_too_early or math.prod(shape) <= budget:
            return None
        pace = (earlier_error**2 - error**2) / (parameters - earlier)
        is_hopeless = error**2 - pace * (budget - parameters) > target**2
        return StopReason.UNREACHABLE if is_hopeless else None

    def _parameter_budget(self) -> int:
        """Allow the tensor's own size or, if it is small, room for a rank for each entry."""
        entries, shape, small = self.source.sizes().entries, self.source.shape, Settings.SMALL_TRAIN
        exact = entries**2 * sum(shape)
        return max(small, entries * (len(shape) + 2) // 2, 4 * exact if exact <= 8 * small else 0)


class GrowingAls(Als):
    def __init__(
        self, job: Job, update: Update, start: Start, meter: FitMeter, growth: Growth
    ) -> None:
        super().__init__(job, update, start, meter)
        self._growth, self._aim = growth, job.goal.with_error_at_least(meter.resolution)
        self._target = self._aim.max_error or 0

    def step(self, state: AlsState, rng: Generator) -> AlsState:
        state = self.measure(self.sweep(state, rng))
        if len(state.history) == self.job.sweeps:
            return self._try_to_finish(state) or state
        is_stage_over = len(state.stage_history) >= Settings.SWEEPS_PER_STAGE
        # An exact stage past the target lets rounding move rank between the bonds. A sampled one
        # costs too much for that.
        was_met = bool(state.earlier_stages) and state.earlier_stages[-1][1] <= self._target
        is_enough = is_stage_over and (was_met or not self.update.is_exact)
        is_well_past = state.best_fit.error_bound <= GoalSettings.GROWTH_STOPS_AT * self._target
        if (is_well_past or is_enough) and (finished := self._try_to_finish(state)):
            return finished
        return self._next_stage(state) if is_stage_over else state

    def ignored_arguments(self) -> dict[str, str]:
        ignored = super().ignored_arguments()
        if self.job.fit_every != 1:
            ignored["fit_every"] = "max_error needs the fit after every sweep"
        return ignored

    def _next_stage(self, state: AlsState) -> AlsState:
        """Drop the directions that carry next to nothing, and raise the ranks of what is left."""
        error, negligible = state.best_fit.error_bound, GoalSettings.NEGLIGIBLE_ERROR * self._target
        trimmed = self.sweeper.round(state.train, max_error=negligible)
        ranks, corrected = self.goal.grow(trimmed.ranks), None
        parameters = self.goal.parameters(state.train.ranks)
        stages = (*state.earlier_stages, (parameters, error))
        has_stalled = all(map(int.__le__, ranks, state.train.ranks))
        if error > self._target:
            if has_stalled and not self.has_converged(state):
                return state
            gain = stages[-2][1] ** 2 - error**2 if len(stages) > 1 else math.inf
            least_gain = max(negligible**2, 0 if has_stalled else gain)
            corrected = self._growth.fit_worst_entries(trimmed, ranks, least_gain)

        reason: StopReason | None
        if has_stalled and corrected is None:
            reason = StopReason.RANK_LIMIT if self.goal.is_capped(ranks) else StopReason.STALLED
        elif not self.job.has_room_for(self.sweep_bytes(ranks)):
            reason = StopReason.UNREACHABLE
        else:
            reason = self._growth.reason_to_stop(stages, ranks, self._target)
        if reason is not None:
            return self._try_to_finish(state) or state.stopped(reason)
        rng = self.job.rng("growth", len(state.history))
        train = enlarge(corrected or trimmed, ranks, rng, self.goal.mode_ranks_at(ranks))
        train = self._growth.prepare(self.sweeper.synchronize(train), rng)
        return replace(state, train=train, earlier_stages=stages, stage_start=len(state.history))

    def _try_to_finish(self, state: AlsState) -> AlsState | None:
        """End with the best train, rounded as far as its final fit still meets the target."""
        if not self._aim.is_met(state.best_fit):
            return None

        @lru_cache(maxsize=1)
        def fit_of(train: Canonical) -> Fit:
            fit = state.best_fit if train is state.result else self.meter(train)
            return self.final_fit(train, fit) if self._aim.is_met(fit) else fit

        spare = self._aim.spare_error(state.best_fit)
        train = self.sweeper.round_until(
            state.result, spare, lambda it: self._aim.is_met(fit_of(it))
        )
        if not self._aim.is_met(fit_of(train)):
            return None
        reason = StopReason.MAX_ERROR if self._aim == self.goal else StopReason.PRECISION
        return state.with_result(train, fit_of(train)).stopped(reason)
