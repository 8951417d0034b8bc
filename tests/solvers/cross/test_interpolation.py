import numpy as np
import pytest

from function_cases import Recorded, reciprocal
from tensor_cases import assert_same_bits, hilbert, true_fit, tt_svd_fit
from train_cases import dense, random_train
from ttals import FunctionTensor, TensorTrain, decompose

SHAPE = (12,) * 8


@pytest.mark.parametrize("shape", [(30, 7, 1, 19, 25, 2), (2,) * 30, (3000, 2000), (3, 4, 5) * 4])
def test_a_train_is_recovered_with_its_own_ranks(shape):
    planted = random_train(shape, 5).round()
    result = decompose(FunctionTensor(planted.entries, shape), max_error=1e-9, rng=0)
    assert (result.method, result.stop_reason) == ("cross", "max_error")
    assert result.train.ranks == planted.ranks
    assert (result.train - planted).norm() < 1e-9 * planted.norm()


@pytest.mark.parametrize("max_error", [1e-3, 1e-7, 1e-11])
@pytest.mark.parametrize("scale", [1, 1e-250, 1e250])
def test_a_target_is_met_at_any_scale_and_no_point_is_evaluated_twice(max_error, scale):
    case = Recorded(lambda index: scale * reciprocal(index), SHAPE)
    result = decompose(case.tensor, max_error=max_error, rng=0)
    assert max_error / 300 < case.error(result.train) < max_error
    assert 1 - result.fit == pytest.approx(case.error(result.train), rel=0.5)
    assert result.evaluations == case.count == len(np.unique(np.vstack(case.batches), axis=0))
    assert result.evaluations < (30_000 if max_error > 1e-10 else 45_000)


@pytest.mark.parametrize("sweeps", [1, 40])
def test_a_fixed_rank_comes_close_to_the_best_train(sweeps):
    array = hilbert(*[16] * 5)
    tensor = FunctionTensor(lambda index: array[tuple(index.T)], array.shape)
    result = decompose(tensor, 4, sweeps=sweeps, rng=0)
    assert result.train.ranks == (1, 4, 4, 4, 4, 1)
    assert 1 - true_fit(array, result.train) < 1.2 * (1 - tt_svd_fit(array, 4))


def test_ranks_that_the_function_does_not_need_are_still_those_asked_for():
    case = Recorded(lambda index: np.sin(index.sum(axis=1)), SHAPE)
    result = decompose(case.tensor, 5, rng=0)
    assert (max(result.train.ranks), result.stop_reason) == (5, "converged")
    assert case.error(result.train) < 1e-12


def test_with_no_tolerance_every_sweep_runs():
    result = decompose(FunctionTensor(reciprocal, SHAPE), 2, sweeps=6, tol=0, rng=0)
    assert (len(result.history), result.stop_reason) == (6, "sweeps")


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"rank": 3, "max_error": 1e-9}, "rank_limit"), ({"max_error": 1e-15}, "precision")],
)
def test_a_target_that_is_not_met_is_not_claimed(options, reason):
    with pytest.warns(UserWarning, match="was not reached"):
        assert decompose(FunctionTensor(reciprocal, SHAPE), rng=0, **options).stop_reason == reason


@pytest.mark.parametrize("shape", [(20, 20, 20), (50_000,), (2,) * 13])
def test_a_small_grid_is_enumerated_once(rng, shape):
    array = rng.normal(size=shape)
    result = decompose(
        FunctionTensor(lambda index: array[tuple(index.T)], shape),
        max_error=1e-9,
        max_evaluations=array.size,
    )
    np.testing.assert_allclose(dense(result.train), array, atol=1e-9)
    assert (result.evaluations, result.fit_error) == (array.size, 0)


@pytest.mark.parametrize("method", ["auto", "sampled"])
@pytest.mark.parametrize("budget", [1500, 4000, 9000])
def test_the_budget_is_a_hard_limit_and_is_well_spent(method, budget):
    case = Recorded(reciprocal, SHAPE)
    with pytest.warns(UserWarning, match="ran out"):
        result = decompose(
            case.tensor, max_error=1e-12, method=method, max_evaluations=budget, rng=0
        )
    assert (result.stop_reason, result.evaluations) == ("max_evaluations", case.count)
    assert case.count <= budget
    assert case.error(result.train) < (1.001 if method == "sampled" else 30 * 0.9**budget**0.52)
    assert 1 - result.fit == pytest.approx(case.error(result.train), rel=0.7)


@pytest.mark.parametrize("budget", [1, 30, 100, 200])
@pytest.mark.filterwarnings("ignore:max_evaluations ran out")
def test_a_tiny_budget_is_kept_too(budget):
    case = Recorded(reciprocal, SHAPE)
    assert decompose(case.tensor, 3, max_evaluations=budget, rng=0).stop_reason == "max_evaluations"
    assert case.count <= budget


def test_a_budget_or_a_cross_on_an_array_is_refused():
    with pytest.raises(ValueError, match="only to a FunctionTensor"):
        decompose(np.ones((3, 3)), 1, max_evaluations=5)
    with pytest.raises(ValueError, match="is for a FunctionTensor"):
        decompose(np.ones((3, 3)), 1, method="cross")


def test_given_samples_or_a_start_still_run_sampled_als():
    for options in {"samples": 50}, {"init": random_train((9,) * 3, 2)}:
        assert decompose(FunctionTensor(reciprocal, (9,) * 3), 2, **options).method == "sampled"


@pytest.mark.parametrize("kind", [RuntimeError, KeyboardInterrupt])
def test_a_failure_in_the_function_loses_no_finished_sweep(tmp_path, kind):
    options = {"max_error": 1e-10, "rng": 0, "checkpoint": tmp_path / "run"}
    unbroken = decompose(FunctionTensor(reciprocal, SHAPE), **options | {"checkpoint": None})

    def failing(index):
        if first.count > 0.7 * unbroken.evaluations:
            raise kind
        return reciprocal(index)

    first, second, seen = Recorded(failing, SHAPE), Recorded(reciprocal, SHAPE), []
    with pytest.raises(kind):
        decompose(first.tensor, callback=seen.append, **options)
    resumed = decompose(second.tensor, callback=seen.append, **options)
    assert [sweep.index for sweep in seen] == list(range(len(unbroken.history)))
    assert_same_bits(resumed.train, unbroken.train)
    assert second.count < 0.8 * unbroken.evaluations


def test_a_run_that_spent_its_budget_goes_on_with_a_larger_one(tmp_path):
    case, options = Recorded(reciprocal, SHAPE), {"max_error": 1e-9, "checkpoint": tmp_path / "run"}
    with pytest.warns(UserWarning, match="ran out"):
        decompose(case.tensor, max_evaluations=3000, rng=0, **options)
    result = decompose(case.tensor, max_evaluations=30_000, **options)
    assert (result.stop_reason, case.error(result.train) < 1e-9) == ("max_error", True)


def test_a_full_cache_costs_evaluations_but_not_the_answer(monkeypatch):
    monkeypatch.setattr("ttals._sources.function.evaluations.CACHED_ENTRIES", 500)
    case = Recorded(reciprocal, SHAPE)
    assert case.error(decompose(case.tensor, max_error=1e-7, rng=0).train) < 1e-7
    assert case.count > len(np.unique(np.vstack(case.batches), axis=0))


def test_the_ising_integral_has_nine_digits():
    nodes, weights = np.polynomial.legendre.leggauss(65)

    def integrand(index):
        x = (nodes[index] + 1) / 2
        return 2 / np.prod([1 + y.cumprod(axis=1).sum(axis=1) for y in (x, x[:, ::-1])], axis=0)

    with pytest.warns(UserWarning, match="ran out"):
        result = decompose(
            FunctionTensor(integrand, (65,) * 5), max_error=1e-10, max_evaluations=44_000, rng=0
        )
    assert result.train.sum(weights=[weights / 2] * 5) == pytest.approx(
        0.648634209031007, abs=5e-10
    )


def test_a_large_grid_is_listed_once_the_cross_has_cost_nearly_as_much():
    array = np.indices((130,) * 3).max(axis=0).astype(float)
    kink = FunctionTensor(lambda index: index.max(axis=1), array.shape)
    result = decompose(kink, max_error=1e-3, rng=0)
    assert (result.stop_reason, result.evaluations) == ("max_error", array.size)
    assert true_fit(array, result.train) > 1 - 1e-3


def test_a_constant_is_found_beside_a_product_that_dwarfs_it_in_a_corner():
    factor = 0.5 / np.sqrt((np.polynomial.legendre.leggauss(12)[0] + 1) / 2)
    truth = TensorTrain([factor[None, :, None]] * 22) + 1
    tensor = FunctionTensor(lambda index: 1 + factor[index].prod(axis=1), truth.shape)
    train = decompose(tensor, max_error=1e-8, rng=0).train
    assert (train - truth).norm() < 1e-7 * truth.norm()


def test_a_grid_that_is_enumerated_is_evaluated_once_however_many_sweeps_follow():
    case = Recorded(reciprocal, (8,) * 4)
    result = decompose(case.tensor, 2, sweeps=3, tol=0, rng=0)
    assert (len(result.history), result.evaluations, case.count) == (3, 8**4, 8**4)
