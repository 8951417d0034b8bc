import numpy as np
import pytest

from completion_cases import rms, with_random_gaps
from tensor_cases import planted
from ttals import complete, decompose
from ttals._solvers.completion.noise import DEGREES_OF_FREEDOM, Student

CLEAN = planted((24, 20, 16), 3)
CLEAN /= CLEAN.std()


@pytest.mark.filterwarnings("ignore:the train predicts")  # The mean is closer to the outliers.
@pytest.mark.parametrize(("count", "size"), [(1, 100), (1, 1e37), (150, 20)])
def test_wrong_measurements_do_not_spoil_the_others(rng, count, size):
    x = with_random_gaps(CLEAN + rng.normal(0, 0.1, CLEAN.shape), 0.4)
    x.flat[rng.choice(np.flatnonzero(~np.isnan(x)), count, replace=False)] = size
    assert rms(complete(x, rng=0).train.to_dense() - CLEAN) < 0.08


def test_a_wrong_measurement_does_not_spoil_a_given_start():
    x = with_random_gaps(CLEAN, 0.4)
    x.flat[np.flatnonzero(~np.isnan(x))[7]] = 1e4
    start = decompose(CLEAN + np.random.default_rng(0).normal(size=x.shape), 3, rng=0).train
    assert rms(complete(x, 3, init=start, rng=0).train.to_dense() - CLEAN) < 0.01


def test_values_that_are_mostly_zero_are_not_taken_for_outliers():
    rain = np.maximum(CLEAN - 0.7, 0)
    found = complete(with_random_gaps(rain, 0.7), sweeps=80, rng=0).train.to_dense()
    assert rms(found - rain) < 0.5 * rms(rain)


def test_students_scale_is_that_of_its_distribution(rng):
    assert Student().scale(2 * rng.standard_t(DEGREES_OF_FREEDOM, 20_000)) == pytest.approx(
        2, rel=0.05
    )
