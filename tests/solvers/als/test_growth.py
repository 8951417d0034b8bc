import numpy as np
import pytest

from tensor_cases import as_sparse, hilbert, holey, planted, true_fit
from ttals import FunctionTensor, SparseTensor, decompose

CASES = {
    "smooth": (hilbert(20, 20, 20, 20), 1e-5),
    "uneven": (planted((25, 24, 26, 25), [2, 14, 3], noise=0.01), 0.05),
    "noise near the target": (planted((70, 65, 60), 5, noise=0.045), 0.05),
    "flat": (holey((12, 11, 10, 9)), 0.5),
    "all ranks": (holey((5, 6, 4, 3), 1), 1e-4),
}


def tt_svd_parameters(array, max_error):
    """Oseledets' algorithm, with an equal share of the error at each bond."""
    allowed = max_error * np.linalg.norm(array) / np.sqrt(array.ndim - 1)
    rest, parameters = array[None], 0
    for size in array.shape[:-1]:
        _, singular, vt = np.linalg.svd(rest.reshape(len(rest) * size, -1), full_matrices=False)
        rank = max(1, np.sum(np.sqrt(np.cumsum(singular[::-1] ** 2)) > allowed))
        parameters += len(rest) * size * rank
        rest = singular[:rank, None] * vt[:rank]
    return parameters + rest.size


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("form", "method"),
    [
        (np.asarray, "auto"),
        (np.asarray, "exact"),
        (np.asarray, "sampled"),
        (as_sparse, "auto"),
        (as_sparse, "randomized_svd"),
    ],
)
def test_the_target_is_met_with_few_parameters(case, form, method):
    array, max_error = CASES[case]
    result = decompose(form(array), max_error=max_error, method=method, rng=0)
    assert 1 - true_fit(array, result.train) <= max_error
    assert result.train.parameters <= 1.3 * tt_svd_parameters(array, max_error)
    assert result.fit == pytest.approx(true_fit(array, result.train), abs=1e-7)
    assert result.stop_reason == "max_error"


@pytest.mark.filterwarnings("ignore:samples=20000 was ignored")
@pytest.mark.parametrize("method", ["auto", "exact", "sampled"])
def test_ranks_are_found_for_scattered_signed_nonzeros(rng, method):
    coords = np.array([rng.choice(3000, 12, replace=False) for _ in range(5)])
    tensor = SparseTensor(coords, rng.choice([-1, 1], 12) * rng.uniform(1, 2, 12), (3000,) * 5)
    result = decompose(tensor, max_error=1e-3, method=method, samples=20_000, rng=0)
    assert result.train.ranks == (1, 12, 12, 12, 12, 1)
    np.testing.assert_allclose(result.train.entries(tensor.coords.T), tensor.values)


@pytest.mark.parametrize("max_error", [0.76, 0.8, 0.84])
def test_a_loose_target_gets_the_lowest_rank_that_meets_it(max_error):
    squares = 1 / np.arange(1, 1001)
    diagonal = SparseTensor([np.arange(1000)] * 2, np.sqrt(squares))
    lowest = 1 + np.argmax(1 - squares.cumsum() / squares.sum() <= max_error**2)
    assert decompose(diagonal, max_error=max_error, rng=0).train.ranks == (1, lowest, 1)


@pytest.mark.parametrize("method", ["svd", "exact", "sampled"])
def test_rank_caps_the_growth(method):
    with pytest.warns(
        UserWarning, match=r"not reached: the error is 0\.9\d+ at ranks \(1, 3, 3, 1\)"
    ):
        result = decompose(holey((20, 20, 20)), 3, max_error=0.01, method=method, rng=0)
    assert result.stop_reason == "rank_limit"


def test_an_unreachable_target_ends_early(rng):
    tensor = SparseTensor(rng.integers(1500, size=(3, 50_000)), np.ones(50_000))
    with pytest.warns(UserWarning, match="would outgrow the tensor"):
        result = decompose(tensor, max_error=0.05, rng=0)
    assert result.stop_reason == "unreachable"
    assert max(result.train.ranks) < 30


def test_a_target_that_sparse_fits_cannot_resolve_is_not_claimed():
    tensor = SparseTensor([[1, 600], [2, 500], [3, 400]], [1.0, 2.0])
    with pytest.warns(UserWarning, match="cannot tell"):
        assert decompose(tensor, max_error=1e-12, rng=0).stop_reason == "precision"


def test_a_function_meets_its_target_on_fresh_entries(rng):
    def function(indices):
        return 1 / np.sqrt(1 + (indices**2).sum(axis=1) / 100)

    result = decompose(FunctionTensor(function, (20,) * 6), max_error=1e-4, rng=0)
    probes = rng.integers(20, size=(50_000, 6))
    error = np.linalg.norm(result.train.entries(probes) - function(probes))
    assert error <= 1e-4 * np.linalg.norm(function(probes))
    assert max(result.train.ranks) <= 6


def test_a_noisy_function_stalls(rng):
    tensor = FunctionTensor(lambda index: 1 + 0.1 * rng.standard_normal(len(index)), (10,) * 5)
    with pytest.warns(UserWarning, match="stopped lowering it"):
        result = decompose(tensor, max_error=0.01, rng=0)
    assert result.stop_reason == "stalled"
    assert result.fit == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("fit_every", [0, 3])
def test_fit_every_is_not_ignored_silently(fit_every):
    with pytest.warns(UserWarning, match=f"fit_every={fit_every} was ignored"):
        result = decompose(hilbert(9, 9, 9), max_error=1e-4, method="exact", fit_every=fit_every)
    assert None not in [sweep.fit for sweep in result.history]


def test_randomized_svd_meets_a_target_as_exact_als_does():
    first, second = (
        decompose(CASES["noise near the target"][0], max_error=0.05, method=method, rng=0)
        for method in ("randomized_svd", "exact")
    )
    assert (first.method, first.fit) == ("randomized_svd", second.fit)


def test_sampled_ranks_stop_growing_once_the_target_is_met():
    array, _ = CASES["noise near the target"]
    errors = [
        1 - sweep.fit for sweep in decompose(array, max_error=0.06, method="sampled", rng=0).history
    ]
    assert 1 <= sum(error <= 0.06 for error in errors) <= 2
