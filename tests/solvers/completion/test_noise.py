import numpy as np
import pytest

from completion_cases import rms, with_random_gaps
from tensor_cases import planted
from ttals import complete
from ttals._solvers.completion.noise import FREEDOM, Student

CLEAN = planted((24, 20, 16), 3)
CLEAN /= CLEAN.std()


@pytest.mark.filterwarnings("ignore:the train predicts")  # The mean is closer to the outliers.
@pytest.mark.parametrize(("count", "size"), [(1, 100), (1, 1e9), (150, 20)])
def test_wrong_measurements_do_not_spoil_the_others(rng, count, size):
    x = with_random_gaps(CLEAN + rng.normal(0, 0.1, CLEAN.shape), 0.4)
    x.flat[rng.choice(np.flatnonzero(~np.isnan(x)), count, replace=False)] = size
    assert rms(complete(x, rng=0).train.to_dense() - CLEAN) < 0.08


def test_students_scale_is_that_of_its_distribution(rng):
    assert Student().scale(2 * rng.standard_t(FREEDOM, 20_000)) == pytest.approx(2, rel=0.05)
