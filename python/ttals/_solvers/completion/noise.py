"""What completion takes the noise to be: Gaussian, or Student's t, whose tails are heavy."""

import math

import numpy as np

from ..._base.scalars import squared
from ..._base.types import Floats, Values
from ..._core.linalg import norm
from ..settings import CompletionSettings as Settings

DEGREES_OF_FREEDOM = 3  # Up to a quarter of the entries may then be outliers.
SCALE_STEPS = 4  # From the median, these bring its scale within a few percent of the likeliest.


class Gaussian:
    def scale(self, residuals: Values) -> float:
        return norm(residuals) / math.sqrt(len(residuals))

    def score(self, residuals: Values) -> float:
        """Return the mean absolute residual, which chance sways less than it does squares."""
        return float(np.sum(np.abs(residuals) / len(residuals)))

    def entry_scales(self, residuals: Values, scale: float) -> Floats | None:
        """Return the square root of each entry's weight in least squares, unless all are 1."""
        return None


class Student(Gaussian):
    """A Gaussian with a variance for each entry, which a large residual shows to be large."""

    def scale(self, residuals: Values) -> float:
        scale = float(np.median(np.abs(residuals)))
        for _ in range(SCALE_STEPS if scale else 0):
            scale = super().scale(self.entry_scales(residuals, scale) * residuals)
        return scale

    def score(self, residuals: Values) -> float:
        return self.scale(residuals)

    def entry_scales(self, residuals: Values, scale: float) -> Floats:
        return (
            math.sqrt(DEGREES_OF_FREEDOM + 1)
            * scale
            / np.hypot(math.sqrt(DEGREES_OF_FREEDOM) * scale, np.abs(residuals))
        )


def kurtosis(residuals: Values) -> float:
    """Return the mean fourth power over the squared mean square, which is 3 for real Gaussians."""
    squares = squared(residuals / (norm(residuals) or 1))
    return len(residuals) * float(squares @ squares)


def has_gross_outlier(residuals: Values) -> bool:
    largest = np.abs(residuals).max() / (norm(residuals) or 1)
    return (
        float(largest) ** 2 > Settings.GROSS_OUTLIER
        and kurtosis(residuals) > Settings.HEAVY_KURTOSIS
    )


def are_heavy_tails_better(heavy: Values, plain: Values, has_outlier: bool) -> bool:
    """Compare the held-out residuals of two fits.

    A fit that ignores large values is closer to most entries even if those values can be predicted.
    So it must also be no worse in the squared error. But a gross outlier that is held out spoils
    neither fit until it joins the other entries, and many outliers on one side favour the fit that
    they have shifted. So where there are signs of either, the Gaussian must be clearly better.
    """
    typical, squared = (
        model.scale(heavy) / (model.scale(plain) or 1) for model in (Student(), Gaussian())
    )
    if has_outlier or typical < Settings.GAIN_OF_OUTLIERS:
        return max(typical, squared) < 1 / Settings.FAR_BETTER
    return typical < Settings.FAR_BETTER and squared < 1 + Settings.CLEAR_GAIN
