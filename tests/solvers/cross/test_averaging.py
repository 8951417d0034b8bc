import numpy as np
import pytest

from function_cases import Recorded, reciprocal
from ttals import FunctionTensor, decompose

SHAPE = (20,) * 7
CLEAN = Recorded(reciprocal, SHAPE)


def noisy(index):
    """Noise of 1% belongs to each entry, so asking again does not help."""
    bits = np.sin(index @ np.sqrt([2, 3, 5, 7, 11, 13, 17])) * 1e6
    return reciprocal(index) + 0.0044 * (bits % 1 - 0.5)


@pytest.mark.parametrize("options", [{"rank": 4}, {"max_error": 1e-6}])
@pytest.mark.parametrize("budget", [20_000, 100_000])
def test_what_a_stalled_cross_leaves_of_a_budget_averages_the_noise(options, budget):
    tensor = FunctionTensor(noisy, SHAPE)
    with pytest.warns(UserWarning, match="noise floor"):
        result = decompose(tensor, max_evaluations=budget, rng=0, **options)
    assert 0.9 * budget < result.evaluations <= budget
    assert CLEAN.error(result.train) < (0.011 if budget == 20_000 else 0.006)
    assert 0.009 < 1 - result.fit < 0.016


def test_the_cross_alone_keeps_the_noise():
    result = decompose(FunctionTensor(noisy, SHAPE), 4, method="cross", rng=0)
    assert CLEAN.error(result.train) > 0.012


def test_a_target_just_over_the_noise_is_met():
    result = decompose(FunctionTensor(noisy, SHAPE), max_error=0.015, rng=0)
    assert result.stop_reason == "max_error"
    assert Recorded(noisy, SHAPE).error(result.train) < 0.015


def test_single_precision_stops_at_its_floor():
    tensor = FunctionTensor(
        lambda index: np.exp(np.sin(index / 20).sum(axis=1)).astype("f4"), SHAPE
    )
    with pytest.warns(UserWarning, match="noise floor"):
        result = decompose(tensor, max_error=1e-10, rng=0)
    assert (result.stop_reason, result.fit > 1 - 1e-6) == ("stalled", True)
    assert result.evaluations < 50_000


def test_no_tolerance_does_not_repeat_the_averaging():
    assert decompose(FunctionTensor(noisy, SHAPE), 3, tol=0, sweeps=20, rng=0).evaluations < 100_000
