"""The ranks that fit a tensor best within a budget, or that best predict held-out events.

Each stage offers every bond and mode some new directions, makes one exact sweep, and cuts the train
back. So rank moves to where it gains most, and no train is over a few times the budget's size.
"""

from dataclasses import dataclass
from typing import NamedTuple

from numpy.random import Generator

from ..._base.ranks import feasible_mode_ranks
from ..._core.allocation import AllRanks, Limits
from ..._core.budget import best_cut, widened
from ..._core.chain import Canonical
from ..._core.random_trains import enlarge
from ..._core.sweep import once_a_sweep, update_centre
from ..._sources.protocols import Contractible
from ..als.exact import exact_bytes, exact_update
from ..goal import ROUNDOFF, Goal
from ..settings import ChoosingSettings as Settings
from ..solver import Job
from .held_out import HeldOut


class Trial(NamedTuple):
    train: Canonical  # Each core that may be factored is.
    choice: AllRanks
    parameters: int
    error: float  # It is no lower than the target, or than the roundoff.

    def beats(self, other: "Trial", margin: float) -> bool:
        """True if it is closer by this share of the fit or the error, or as close and smaller."""
        if self.error == other.error:
            return self.parameters < (1 - margin) * other.parameters
        return other.error - self.error > margin * min(other.error, abs(1 - other.error))


@dataclass
class RankSearch:
    """The source may have fewer slices than the tensor, whose shape is in the limits."""

    source: Contractible
    limits: Limits
    job: Job
    max_error: float | None = None
    held_out: HeldOut | None = None
    is_brief: bool = False  # It then stops as soon as no rank wants to grow.

    def __post_init__(self) -> None:
        self._sweeper, self._meter = self.job.sweeper, self.source.fit_meter()
        self._update = exact_update(self.source, self._sweeper.team)
        self._floor = max(self.max_error or 0, self._meter.resolution, ROUNDOFF / 100)

    def at_fixed_ranks(self, train: Canonical) -> Trial:
        """Sweep until the fit has all but converged."""
        choice, trial = AllRanks(train.ranks, train.mode_ranks), None
        for _ in range(Settings.MOST_STAGES):
            train = self._sweeper.sweep(train, self._update)
            error = max(self._floor, self._meter(train, centre_is_optimal=True).error)
            last, trial = trial, self._agreed(train, choice, error)
            if self.is_brief or (last and not trial.beats(last, Settings.LEAST_GAIN)):
                break
        assert trial is not None
        return trial

    def run(self, train: Canonical, rng: Generator) -> Trial:
        """Search from a start whose ranks are higher than the result needs."""
        best, idle = None, 0
        for _ in range(Settings.MOST_STAGES):
            offered = AllRanks(train.ranks, train.mode_ranks)
            trial = self._cut(self._sweeper.sweep(train, once_a_sweep(self._update)))
            idle = 0 if best is None or trial.beats(best, Settings.LEAST_GAIN) else idle + 1
            best = trial if best is None or trial.beats(best, 0) else best
            if idle > (self.held_out is not None):  # Held-out scores are noisy.
                break
            wider = widened(self.limits, trial.choice, offered)
            if self.is_brief and wider == widened(self.limits, trial.choice):
                break
            train = self._enlarged(trial.train, wider, rng)
        assert best is not None
        return best

    def _enlarged(self, train: Canonical, wanted: AllRanks, rng: Generator) -> Canonical:
        """Add random directions, if there is memory for them."""
        ranks, mode_ranks = self.within_source(wanted)
        if not self.job.has_room_for(exact_bytes(self.source, ranks, mode_ranks)):
            return train
        return self._sweeper.synchronize(enlarge(train, ranks, rng, mode_ranks))

    def _cut(self, wide: Canonical) -> Trial:
        fit, spare = self._meter(wide, centre_is_optimal=True), None
        if self.held_out is not None:
            wide = self.held_out.pruned(wide)
        elif (goal := Goal(wide.shape, max_error=self.max_error)).is_met(fit):
            spare = goal.spare_error(fit)
        cut = best_cut(wide.reduced_cores(), self.limits, spare, self._meter.resolution)
        choice = self._sweeper.team.broadcast_from_root(cut)
        ranks, mode_ranks = self.within_source(choice)
        train = self._sweeper.round(wide, ranks=ranks, mode_ranks=mode_ranks)
        if self.held_out is not None:
            return self._agreed(train, choice, self.held_out.error(train))
        train = update_centre(train, self._update)
        error = self._meter(train, centre_is_optimal=True).error
        return self._agreed(train, choice, max(self._floor, error))

    def _agreed(self, train: Canonical, choice: AllRanks, error: float) -> Trial:
        error = self._sweeper.team.broadcast_from_root(error)
        return Trial(train, choice, self.limits.count(choice), error)

    def within_source(self, choice: AllRanks) -> AllRanks:
        """The sweeps keep the end cores plain."""
        ranks, mode_ranks = feasible_mode_ranks(*choice, self.source.shape)
        inner = range(1, len(mode_ranks) - 1)
        return AllRanks(ranks, tuple(s if at in inner else None for at, s in enumerate(mode_ranks)))
