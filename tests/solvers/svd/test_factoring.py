import numpy as np
import pytest

import ttals
from tensor_cases import planted_in_factors, true_fit

ARRAY = planted_in_factors((14, 30, 16), 4, 3)


def fit_at_mode_rank_2():
    singular = np.linalg.svd(np.moveaxis(ARRAY, 1, 0).reshape(30, -1), compute_uv=False)
    return 1 - np.linalg.norm(singular[2:]) / np.linalg.norm(singular)


@pytest.mark.parametrize("method", ["svd", "randomized_svd"])
def test_an_svd_is_factored_by_the_modes_singular_vectors(method):
    result = ttals.decompose(ARRAY, 4, mode_rank=2, method=method, rng=0)
    assert result.train.mode_ranks == (None, 2, None)
    assert [result.fit, true_fit(ARRAY, result.train)] == pytest.approx([fit_at_mode_rank_2()] * 2)


def test_a_target_that_the_cut_spoils_is_not_claimed():
    assert (
        ttals.decompose(ARRAY, max_error=0.01, mode_rank=3, method="svd").stop_reason == "max_error"
    )
    with pytest.warns(UserWarning, match="was not reached.* and mode_rank allows no more"):
        result = ttals.decompose(ARRAY, max_error=0.01, mode_rank=2, method="svd")
    assert result.stop_reason == "rank_limit"


@pytest.mark.parametrize("method", ["cross", "sampled"])
def test_a_function_is_measured_again_within_its_budget(method):
    tensor = ttals.FunctionTensor(lambda indices: ARRAY[tuple(indices.T)], ARRAY.shape)
    result = ttals.decompose(tensor, 4, mode_rank=2, method=method, max_evaluations=40_000, rng=0)
    assert result.train.mode_ranks == (None, 2, None)
    assert result.evaluations <= 40_000
    assert true_fit(ARRAY, result.train) == pytest.approx(fit_at_mode_rank_2(), abs=1e-3)
    assert result.fit == pytest.approx(fit_at_mode_rank_2(), abs=4 * result.fit_error)


@pytest.mark.parametrize("method", ["cross", "sampled"])
def test_a_functions_growing_ranks_stay_within_an_end_cores_mode_rank(method):
    tensor = ttals.FunctionTensor(lambda indices: ARRAY[tuple(indices.T)], ARRAY.shape)
    with pytest.warns(UserWarning, match="was not reached"):
        result = ttals.decompose(
            tensor, max_error=0.01, mode_rank=[1, None, 2], method=method, rng=0
        )
    assert result.train.mode_ranks == (1, None, 2)


def test_a_completions_validation_fit_allows_for_the_cut(rng):
    result = ttals.complete(
        np.where(rng.random(ARRAY.shape) < 0.5, ARRAY, np.nan), 4, mode_rank=2, rng=0
    )
    assert result.train.mode_ranks == (None, 2, None)
    assert result.validation_fit == pytest.approx(true_fit(ARRAY, result.train), abs=1e-3)
