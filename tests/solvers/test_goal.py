import numpy as np
import pytest

import ttals
from function_cases import reciprocal
from tensor_cases import topic_counts
from ttals import FunctionTensor, decompose
from ttals._solvers.goal import Goal
from ttals._sources.fits import Fit


def test_an_estimate_meets_a_target_only_with_three_standard_errors_to_spare():
    goal = Goal((5, 5), max_error=0.1)
    assert [goal.is_met(Fit(0.93, error)) for error in (0, 0.0099, 0.0101)] == [True, True, False]


@pytest.mark.usefixtures("small_limits")
@pytest.mark.filterwarnings("ignore:max_error")
@pytest.mark.parametrize("kind", ["indexed", "sampled function", "cross"])
def test_so_a_run_claims_its_target_with_three_to_spare_and_not_with_fewer(tmp_path, kind):
    """The ranks are capped, so the estimate is much the same whatever the target."""
    tensor, options = FunctionTensor(reciprocal, (12,) * 8), {"rank": 2, "rng": 0}
    if kind == "indexed":
        ttals.write(tmp_path / "x.npz", topic_counts((90, 80, 70), 100_000), index=True)
        tensor = ttals.read(tmp_path / "x.npz")
    options["method"] = "cross" if kind == "cross" else "sampled"
    best = decompose(tensor, max_error=1e-3, **options)
    spares = np.array([0.5, 1.5, 2.2, 2.5, 2.8, 3.5, 9])
    targets = 1 - best.fit + spares * best.fit_error
    results = [decompose(tensor, max_error=target, **options) for target in targets]
    for target, result in zip(targets, results, strict=True):
        if result.stop_reason == "max_error":
            assert 1 - result.fit + 3 * result.fit_error <= target
    assert results[-1].stop_reason == "max_error"


def test_a_stop_reason_reaches_the_user_as_a_plain_string():
    assert type(decompose(np.ones((3, 3)), 1).stop_reason) is str
