import numpy as np
import pytest

import ttals
from tensor_cases import (
    as_sparse,
    hilbert,
    holey,
    planted,
    planted_in_factors,
    topic_counts,
    true_fit,
)
from train_cases import dense, random_train
from ttals import FunctionTensor, decompose
from ttals._solvers.choosing.rank_search import RankSearch
from ttals._solvers.settings import ChoosingSettings

UNEVEN = random_train((30, 14, 25, 20), [24, 2, 7], seed=1)
ARRAY = dense(UNEVEN)
COUNTS = topic_counts((300, 40, 500), 150_000, topics=8)


@pytest.fixture(params=["dense", "sparse", "indexed", "train"])
def uneven(request, tmp_path):
    if request.param == "indexed":
        ttals.write(tmp_path / "x.npz", as_sparse(ARRAY), index=True)
        return ttals.read(tmp_path / "x.npz")
    return {"dense": ARRAY, "sparse": as_sparse(ARRAY), "train": UNEVEN}[request.param]


def test_uneven_ranks_are_found_at_their_own_size(uneven):
    result = decompose(uneven, max_parameters=UNEVEN.parameters, rng=0)
    assert result.train.ranks == UNEVEN.ranks
    assert true_fit(ARRAY, result.train) > 1 - 1e-6


@pytest.mark.parametrize("method", ["auto", "exact", "sampled", "svd", "randomized_svd"])
@pytest.mark.parametrize("mode_rank", [None, 5, "auto", [3, None, 6, None]])
def test_every_method_keeps_the_budget_and_reports_its_true_fit(method, mode_rank):
    result = decompose(ARRAY, max_parameters=1000, method=method, mode_rank=mode_rank, rng=0)
    assert 400 < result.train.parameters <= 1000
    assert result.fit == pytest.approx(true_fit(ARRAY, result.train), abs=1e-9)


def test_each_choice_fits_better_than_the_last_at_one_size():
    plain = decompose(COUNTS, 4, rng=0)
    budget = plain.train.parameters
    ranks, both = (
        decompose(COUNTS, max_parameters=budget, mode_rank=it, rng=0) for it in (None, "auto")
    )
    assert plain.fit - 1e-3 < ranks.fit < both.fit + 1e-3
    assert both.fit > plain.fit


@pytest.mark.parametrize("seed", range(6))
def test_a_budget_never_fits_worse_than_the_single_rank_of_its_size(seed):
    tensor = as_sparse(holey((20, 70, 15, 30), 0.01, seed))  # It has many local optima.
    plain = decompose(tensor, 3, rng=seed)
    assert decompose(tensor, max_parameters=plain.train.parameters, rng=seed).fit >= plain.fit


def test_mode_ranks_are_found_and_an_ample_budget_is_not_spent_on_nothing():
    array = planted_in_factors((12, 300, 3, 12), 6, 3)
    for budget in 1400, 10**9:
        result = decompose(array, max_parameters=budget, mode_rank="auto", rng=0)
        assert result.train.mode_ranks == (None, 3, None, None)
        assert (result.fit > 1 - 1e-9, result.train.parameters < 1400) == (True, True)


def test_no_train_on_the_way_is_far_over_the_budget(monkeypatch):
    sizes, cut = [], RankSearch._cut

    def measuring(self, wide):
        sizes.append(sum(core.size for core in wide.reduced_cores()))
        return cut(self, wide)

    monkeypatch.setattr(RankSearch, "_cut", measuring)
    train = decompose(COUNTS, max_parameters=30_000, rng=0).train
    assert 0.9 * 30_000 < train.parameters < max(sizes) < 5 * 30_000


def test_caps_and_a_start_are_respected():
    assert max(decompose(ARRAY, 5, max_parameters=2000, rng=0).train.ranks) == 5
    start = decompose(ARRAY, 2, order=(3, 2, 1, 0), rng=0).train
    result = decompose(ARRAY, init=start, max_parameters=UNEVEN.parameters, rng=0)
    assert (result.train.order, result.fit > 1 - 1e-6) == ((3, 2, 1, 0), True)


def test_an_error_target_is_met_within_a_budget_or_reported():
    array = hilbert(20, 20, 20, 20)
    result = decompose(array, max_error=1e-4, max_parameters=10**6, rng=0)
    assert (result.stop_reason, true_fit(array, result.train) >= 1 - 1e-4) == ("max_error", True)
    assert result.train.parameters <= 1.1 * decompose(array, max_error=1e-4).train.parameters
    with pytest.warns(UserWarning, match="max_parameters allows no more"):
        result = decompose(array, max_error=1e-8, max_parameters=500, rng=0)
    assert (result.stop_reason, result.train.parameters <= 500) == ("rank_limit", True)


@pytest.mark.parametrize("kind", ["svd", "exact", "sampled", "sparse", "function"])
def test_mode_ranks_under_an_error_target_save_parameters(kind):
    array, options = hilbert(30, 50, 50, 30), {"max_error": 1e-4, "rng": 0}
    tensor = {
        "sparse": lambda: as_sparse(array),
        "function": lambda: FunctionTensor(lambda index: 1 / (1 + index.sum(1)), array.shape),
    }.get(kind, lambda: array)()
    options |= {"method": kind} if tensor is array else {}
    result = decompose(tensor, mode_rank="auto", **options)
    assert (result.stop_reason, true_fit(array, result.train) >= 1 - 1e-4) == ("max_error", True)
    assert result.train.parameters < 0.5 * decompose(tensor, **options).train.parameters


def test_a_function_keeps_a_budget():
    result = decompose(FunctionTensor(UNEVEN.entries, UNEVEN.shape), max_parameters=1200, rng=0)
    assert result.train.parameters <= 1200
    assert result.fit == pytest.approx(true_fit(ARRAY, result.train), abs=4 * result.fit_error)
    assert true_fit(ARRAY, result.train) > true_fit(ARRAY, UNEVEN.round(4))


@pytest.mark.parametrize("most_searched", [10**9, 30_000])
def test_a_large_tensor_gets_about_the_same_choice(monkeypatch, most_searched):
    options = {"max_parameters": 9000, "order": "auto", "rng": 0}
    expected = decompose(COUNTS, **options)
    monkeypatch.setattr("ttals._run.recipes.by_kind.WORTH_SAMPLING", 0)
    monkeypatch.setattr("ttals._run.recipes.for_sparse.WORTH_SAMPLING", 0)
    monkeypatch.setattr(ChoosingSettings, "MOST_SEARCHED", most_searched)
    monkeypatch.setattr(ChoosingSettings, "TRIED_NONZEROS", 30_000)
    result = decompose(COUNTS, **options)
    assert (result.train.parameters <= 9000, result.fit > 0.97 * expected.fit) == (True, True)


@pytest.mark.parametrize("array", [np.zeros((4, 5, 6)), np.ones(7), planted((9, 8), 3)])
@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_zeros_vectors_and_matrices_get_choices_too(array, form):
    result = decompose(form(array), max_parameters=60, order="auto", mode_rank="auto", rng=0)
    np.testing.assert_allclose(result.train.to_dense(), array, atol=1e-9)


def test_a_budget_that_memory_cannot_hold_is_refused_at_once():
    tensor = ttals.SparseTensor([[0], [0], [0]], [1.0], (10**5,) * 3)
    with pytest.raises(MemoryError, match="lower max_parameters"):
        decompose(tensor, max_parameters=10**13)


def test_a_callback_can_stop_a_run_that_has_no_other_end(rng):
    x, endless = rng.normal(size=(8, 9, 10, 11)), {"sweeps": 10**9, "tol": 0}
    result = decompose(x, max_parameters=400, callback=lambda sweep: True, rng=0, **endless)
    assert result.stop_reason == "callback"
    assert result.fit == pytest.approx(true_fit(x, result.train))


def test_a_budget_past_any_machine_integer_gives_the_tensors_own_ranks():
    assert decompose(np.ones((4, 5, 6)), max_parameters=10**30).train.ranks == (1, 1, 1, 1)


def test_a_function_under_a_budget_keeps_the_end_factors_that_were_asked_for():
    function = FunctionTensor(lambda points: 1 / (1 + points.sum(axis=1)), (20,) * 4)
    train = decompose(function, 3, mode_rank=[2] * 4, max_parameters=1000, rng=0).train
    assert train.mode_ranks == (2, 2, 2, 2)
    assert train[1, 2, 3, 4] == pytest.approx(1 / 11, rel=0.2)
