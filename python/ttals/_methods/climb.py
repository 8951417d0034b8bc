"""The default draws and steps of sampled sweeps on a sparse tensor.

Its fit is low, so a sampled core is noisy beside its own size. But ALS forgets that noise in one
update, whereas it nears its optimum slowly. So early sweeps draw few rows and overshoot, which
hastens the slow part. Later ones draw many and step short, which averages their noise away.
"""

import math
from typing import NamedTuple

# For each round, its draws as a multiple of the default `samples`, and its step.
RISING = ((1 / 4, 1.0), (1 / 4, 1.4), (1 / 4, 1.4), (1 / 2, 1.2), (1, 0.8), (2, 0.6))
SETTLING = ((3, 0.6), (4, 0.6), (4, 0.5), (4, 0.4), (4, 0.33), (4, 0.28), (4, 0.25))
SHORTEST_STEP = 0.25

# A solution's squared noise, over the train's squared norm, is unknowns / draws times that of the
# residual. Past the first of these it takes more draws, and past the second a shorter step.
NOISE_FOR_MORE_DRAWS = 0.04
MOST_NOISE = 0.08

# A sweep that gains less than this share of the fit, or of the error, gains less than the draws'
# noise costs.
NEGLIGIBLE_GAIN = 5e-4
CLEAR_GAIN = 0.02  # is worth another sweep, however noisy the estimate


class Round(NamedTuple):
    """One sweep's settings. An update sets core = (1 - step) * current + step * solution."""

    samples: int  # for the cores with the most unknowns
    step: float = 1.0
    most_unknowns: int | None = None  # if given, the sweep is thrifty in the two ways below

    def draws(self, unknowns: int) -> int:
        """Count a core's draws. Its noise goes as unknowns / draws, so the end cores need fewer."""
        return math.ceil(self.samples * (unknowns / (self.most_unknowns or unknowns)) ** 0.75)

    @property
    def updates_inner_cores_twice(self) -> bool:
        """Whether to update them on the way back too, which gains less than it costs."""
        return self.most_unknowns is None


def climbing_round(number: int, samples: int, unknowns: int, captured: float) -> Round:
    """Plan round `number`, from 0, for a train that holds this share of the squared norm."""
    rounds = RISING + SETTLING
    multiple, step = rounds[min(number, len(rounds) - 1)]
    noise_of_one_draw = unknowns * (1 - captured) / max(captured, 1e-9)
    needed = min(noise_of_one_draw / NOISE_FOR_MORE_DRAWS, RISING[-1][0] * samples)
    draws = max(multiple * samples, needed)
    # Steps of this length pile up step / (2 - step) times one solution's noise.
    step = min(step, max(SHORTEST_STEP, 2 * MOST_NOISE / (noise_of_one_draw / draws + MOST_NOISE)))
    # The noise is in proportion to the error, so a close fit is best served by plain steps.
    return Round(math.ceil(draws), step + (1 - step) * captured**2, unknowns)
