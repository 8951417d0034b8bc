"""Where a completion stands between two sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

from ..._core.chain import Canonical
from ..solver import Job, Posterior, State, saved_as
from .calibration import Calibration
from .noise import Gaussian, Student

NOISE = -1  # Stands for the noise among the modes whose model is yet to be tried.


class Phase(str, Enum):
    GROWING = "growing"
    LOW_RANK_TRIAL = "lean"  # A stage at far lower ranks, between two stages of growth.
    MODEL_TRIAL = "model"  # A stage with other noise, or with one ordered mode fewer.
    TUNING = "tuning"
    FINAL = "final"


@dataclass(frozen=True, kw_only=True)
class CompletionState(State):
    VERSION = 2

    draw: Canonical = saved_as("draw")  # The sweeps go on from it.
    average: Canonical = saved_as("average")  # Of the draws. `train` is this at the final ranks.
    phase: Phase = saved_as("phase", Phase.GROWING, Phase)
    noise: float = saved_as("noise", 0.0)  # The scale of the draw's residuals.
    strength: float = saved_as("strength", 0.0)  # Of the prior.
    averaged: int = saved_as("averaged", 0)  # The draws in the average.
    errors: Sequence[float] = saved_as("errors", ())  # The average's, in each sweep of this stage.
    scores: Sequence[float] = saved_as("scores", ())  # The error of each stage of this phase.
    strengths: Sequence[float] = saved_as("strengths", ())  # Those behind the scores, in tuning.
    useful_ranks: Sequence[int] = saved_as("needed", ())  # As the held-out entries have shown.
    before_trial: Canonical | None = saved_as("before_trial", None)
    best_draw: Canonical | None = saved_as("best_draw", None)  # Of the stages in tuning.
    has_heavy_tails: bool = saved_as("has_heavy_tails", False)
    ordered: tuple[int, ...] = saved_as("ordered", (), tuple)
    untried: tuple[int, ...] = saved_as("untried", (), tuple)  # A model trial is of the first.
    draws: tuple[Canonical, ...] = saved_as("draws", ())  # The latest of this stage.
    validation_error: float = saved_as("validation_error", 0.0)  # Its root mean square.
    calibration: Calibration | None = saved_as("calibration", None, Calibration._make)

    @classmethod
    def upgrade(cls, saved: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 has no draws if all the known entries are zero."""
        return dict.fromkeys(("draw", "average"), saved["train"]) | saved

    @property
    def noise_model(self) -> Gaussian:
        return Student() if self.has_heavy_tails else Gaussian()

    def with_model_switched(self) -> "CompletionState":
        """Switch the first untried part of the model on or off."""
        if self.untried[0] == NOISE:
            return replace(self, has_heavy_tails=not self.has_heavy_tails)
        return replace(self, ordered=tuple(sorted({*self.ordered} ^ {self.untried[0]})))

    def posterior(self) -> Posterior | None:
        if not self.calibration or not self.draws:
            return None
        return Posterior(self.draws, *self.calibration, self.noise)

    def unsolved_modes(self, job: Job) -> Sequence[int]:
        return [mode for mode in job.ordered if mode not in self.ordered]
