"""How many rows a sampled sweep draws, and how far it steps.

A sparse tensor's fit is low, so a sampled core is noisy beside its own size. But ALS forgets that
noise in one update, whereas it nears its optimum slowly. So early sweeps draw few rows and
overshoot, which hastens the slow part. Later ones draw many and step short, which averages their
noise away.

The sampled Gram matrix is the identity in expectation, and inverting it only removes the noise that
the train's own share of the tensor causes. That costs R^4 for each slice. So where the fit is low
and the ranks are high, the sums are taken as they are, from more draws.
"""

import math
from typing import NamedTuple

from ..settings import AlsSettings as Settings


class SweepPlan(NamedTuple):
    """One sweep's draws and step. An update sets core = (1 - step) * current + step * solution."""

    samples: int  # For the cores with the most unknowns.
    step: float = 1.0
    most_unknowns: int | None = None  # If it is given, the sweep saves draws in the two ways below.
    captured: float = 1.0  # The train's share of the tensor's squared norm.

    def skips_gram(self, unknowns: int) -> bool:
        return unknowns >= Settings.COSTLY_GRAM and self.captured < Settings.LOW_FIT

    def draws(self, unknowns: int) -> int:
        """Count a core's draws. Its noise goes as unknowns / draws, so the end cores need fewer."""
        share = unknowns / (self.most_unknowns or unknowns)
        residual = 1 - self.captured if self.skips_gram(unknowns) else 1
        return math.ceil(self.samples * share**Settings.DRAWS_EXPONENT / residual)

    def reduced_draws(self, unknowns: int) -> int:
        """Count a reduced core's draws. They must keep its Gram matrix near the identity."""
        if self.most_unknowns is None:
            return self.samples
        return max(self.samples, Settings.REDUCED_DRAWS_PER_UNKNOWN * unknowns)

    @property
    def updates_inner_cores_twice(self) -> bool:
        """True if they are updated on the way back too, which gains less than it costs."""
        return self.most_unknowns is None


def schedule_at(position: int) -> tuple[float, float]:
    """Return a sweep's draws, as a multiple of the default, and its step."""
    schedule = Settings.EARLY_SCHEDULE + Settings.LATE_SCHEDULE
    return schedule[min(position, len(schedule) - 1)]


def noise_of_one_draw(unknowns: int, captured: float) -> float:
    """A solution's squared noise, over the train's squared norm, is this over the draws."""
    return unknowns * (1 - captured) / max(captured, 1e-9)


def scheduled_plan(position: int, samples: int, unknowns: int, captured: float) -> SweepPlan:
    """Plan a sweep for a train that holds the share `captured` of the tensor's squared norm."""
    multiple, step = schedule_at(position)
    noise = noise_of_one_draw(unknowns, captured)
    needed = min(noise / Settings.NOISE_FOR_MORE_DRAWS, Settings.EARLY_SCHEDULE[-1][0] * samples)
    draws = max(multiple * samples, needed)
    # Steps of one length pile up step / (2 - step) times one solution's noise.
    longest = 2 * Settings.MOST_NOISE / (noise / draws + Settings.MOST_NOISE)
    step = min(step, max(Settings.LATE_SCHEDULE[-1][1], longest))
    # The noise is in proportion to the error, so whole steps serve a close fit best.
    return SweepPlan(math.ceil(draws), step + (1 - step) * captured**2, unknowns, captured)


def sparse_samples(entries: int, unknowns: int) -> int:
    """Choose the default draws, which are many since most of them meet no nonzero."""
    fewest, most = Settings.SPARSE_DRAWS_PER_UNKNOWN
    wanted = min(most * unknowns, max(Settings.AMPLE_SPARSE_DRAWS, fewest * unknowns))
    return max(min(Settings.FEWEST_SPARSE_DRAWS, entries), wanted)


def dense_samples(draws: tuple[int, int, int], order: int, unknowns: int) -> int:
    """Choose the default draws. Each mode's update adds unknowns / draws of the squared error."""
    fewest, per_unknown, per_unknown_and_mode = draws
    return max(fewest, max(per_unknown, per_unknown_and_mode * order) * unknowns)
