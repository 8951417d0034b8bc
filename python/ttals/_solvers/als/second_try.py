"""Exact sweeps for a run on a large sparse tensor whose samples have missed what it holds.

A sample can fail in two ways, and both show in the result:

- The fit is so low that the noise of the drawn rows takes much of it.
- Every bond has a rank to spare though an error is left. The start's sample then lacked a light
  pattern, and ALS never finds one that shares no slice with the patterns that it has.

With an error target, such a pattern shows as growth that stalls.
"""

import math

import numpy as np

from ..._core.chain import Canonical
from ..._core.linalg import inner_products
from ..._core.random_trains import enlarge
from ..._sources.fits import FitMeter
from ..goal import StopReason
from ..settings import AlsSettings as Settings
from ..solver import Job, State
from .growth import GrowingAls, Growth
from .sweeps import Als, AlsState, Start, Update


class SecondTry(Als):
    name = "second try"

    def __init__(
        self, job: Job, update: Update, start: Start, meter: FitMeter, first: Update
    ) -> None:
        super().__init__(job, update, start, meter)
        self.name, self._first = SecondTry.name, first

    def peak_bytes(self) -> int:
        return 0  # Few runs need it, and it declines if there is no room.

    def take_over(self, state: State) -> AlsState | None:
        """The first try's result stays the best until a sweep beats its exact fit."""
        rng = self.job.rng("second try")
        is_noisy = self._first.noise(state) > Settings.MOST_NOISE_IN_RESULT
        trimmed = None if is_noisy else self._without_spare_ranks(state)
        if not (is_noisy or trimmed) or not self.job.has_room_for(super().peak_bytes()):
            return None
        if trimmed:
            train = enlarge(trimmed, state.result.ranks, rng, state.result.mode_ranks)
        return AlsState(
            train=self.sweeper.synchronize(train) if trimmed else self.start(rng).train,
            best=state.result,
            best_fit=self.meter(state.result),
            history=state.history,
            stage_start=len(state.history),
        )

    def _without_spare_ranks(self, state: State) -> Canonical | None:
        """Round away the directions that hold next to none of the error, if every bond has one."""
        train = state.result.normalized()
        if not train.chain.cores:
            return None
        weakest = np.linalg.eigvalsh(inner_products(train.centre, train.centre))[0]
        weakest = self.sweeper.team.broadcast_from_root(math.sqrt(max(0, weakest)))
        if weakest > Settings.SPARE_DIRECTION * state.best_fit.error_bound:
            return None  # The first bond has none, which spares most runs the rest.
        # Probes may miss a light pattern just as the start did, so an estimate will not do.
        error = (
            self.meter(state.result) if state.best_fit.standard_error else state.best_fit
        ).error
        if error < Settings.LEAST_MISSED_PATTERN:
            return None
        negligible = Settings.SPARE_DIRECTION * error
        trimmed = self.sweeper.round(state.result, max_error=negligible)
        return trimmed if all(map(int.__lt__, trimmed.ranks[1:-1], train.ranks[1:-1])) else None


class SecondGrowth(GrowingAls):
    def __init__(self, job: Job, update: Update, meter: FitMeter, growth: Growth) -> None:
        super().__init__(job, update, Start(growth.start), meter, growth)
        self.name = SecondTry.name

    def peak_bytes(self) -> int:
        return 0  # As for SecondTry.

    def take_over(self, state: State) -> AlsState | None:
        if state.stop is not StopReason.STALLED:
            return None
        if not self.job.has_room_for(self.sweep_bytes(state.result.ranks)):
            return None
        fit, done = self.meter(state.result), len(state.history)
        trimmed = self.sweeper.round(state.result, max_error=Settings.SPARE_DIRECTION * fit.error)
        ranks, rng = self.goal.grow(trimmed.ranks), self.job.rng("second try")
        train = self.sweeper.synchronize(
            enlarge(trimmed, ranks, rng, self.goal.mode_ranks_at(ranks))
        )
        return AlsState(
            train=train,
            best=state.result,
            best_fit=fit,
            history=state.history,
            stage_start=done,
        )
