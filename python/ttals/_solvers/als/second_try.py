"""Exact sweeps for a run on a large sparse tensor whose samples have missed what it holds.

A sample can fail in two ways, and both show in the result:

- The fit is so low that the noise of the drawn rows takes much of it.
- Every bond has a rank to spare though an error is left. The start's sample then lacked a light
  pattern, and ALS never finds one that shares no slice with the patterns that it has.
"""

import numpy as np

from ..._base.memory import free_memory
from ..._core.chain import Canonical
from ..._core.linalg import multiply
from ..._core.random_trains import enlarge
from ..._sources.fits import STANDARD_ERRORS, FitMeter
from ..settings import AlsSettings as Settings
from ..solver import Job, State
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
        rng, team = self.job.rng("second try"), self.sweeper.team
        is_noisy = self._first.noise(state) > Settings.MOST_NOISE_IN_RESULT
        trimmed = None if is_noisy else self._without_spare_ranks(state)
        if not (is_noisy or trimmed) or team.any(super().peak_bytes() > free_memory()):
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
        train, fit = state.result.normalized(), state.best_fit
        error = fit.error - STANDARD_ERRORS * fit.standard_error
        if error < Settings.LEAST_MISSED_PATTERN or not train.chain.cores:
            return None
        negligible = Settings.SPARE_DIRECTION * error
        weakest = np.linalg.eigvalsh(multiply(train.centre.T, train.centre))[0]
        if self.sweeper.team.broadcast_from_root(weakest > negligible**2):
            return None  # The first bond has none, which spares most runs the rounding.
        trimmed = self.sweeper.round(state.result, max_error=negligible)
        return trimmed if all(map(int.__lt__, trimmed.ranks[1:-1], train.ranks[1:-1])) else None
