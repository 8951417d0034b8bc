"""Fields with gaps, for the tests of completion."""

import numpy as np
from scipy.ndimage import gaussian_filter


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def smooth_field(seed, shape=(20, 14, 14), widths=(1, 2.5, 2.5), noise=0.03):
    rng = np.random.default_rng(seed)
    field = gaussian_filter(rng.normal(size=shape), widths)
    return field / field.std() + rng.normal(0, noise, shape)


def clouds(shape, seed, cover=0.35):
    depth = gaussian_filter(np.random.default_rng([seed, 1]).normal(size=shape), (0, 2.5, 2.5))
    return depth > np.quantile(depth, 1 - cover)


def with_random_gaps(array, known, seed=0):
    return np.where(np.random.default_rng(seed).random(array.shape) < known, array, np.nan)


def optimism(result, x, truth):
    """The error in the gaps, over the one that the validation fit promises."""
    gaps = np.isnan(x)
    promised = (1 - result.validation_fit) * rms(x[~gaps])
    return rms((result.train.to_dense() - truth)[gaps]) / promised
