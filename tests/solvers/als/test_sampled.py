import numpy as np
import pytest

from solver_cases import CoreProblem
from tensor_cases import as_sparse, holey, planted, true_fit
from train_cases import assert_close
from ttals import FunctionTensor, SparseTensor, decompose
from ttals._core.core import PlainCore
from ttals._solvers.als.sampled import SampledUpdate
from ttals._solvers.als.schedule import SweepPlan
from ttals._tensors.adapters import as_source


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_the_sampled_solvers_excess_error_falls_like_one_over_the_samples(rng, form):
    problem, counts = CoreProblem(), np.array([200, 800, 3200, 12800])
    tensor, least = as_source(form(problem.array)), problem.squared_error(problem.best)
    excess = []
    for samples in counts:
        solve = SampledUpdate(tensor, SweepPlan(samples), rng)
        errors = [problem.squared_error(solve(*problem.chains, None).array()) for _ in range(20)]
        excess.append(np.mean(errors) / least - 1)
    assert np.polyfit(np.log(counts), np.log(excess), 1)[0] == pytest.approx(-1, abs=0.1)
    assert excess * counts == pytest.approx([9] * 4, rel=0.3)  # the unknowns


def test_directions_that_no_draw_determines_keep_their_current_values(rng):
    problem = CoreProblem()
    exact_fit = (problem.design @ problem.current.reshape(6, 9).T).reshape(12, 11, 10, 6)
    solve = SampledUpdate(as_source(np.moveaxis(exact_fit, -1, 1)), SweepPlan(4), rng)
    assert_close(solve(*problem.chains, PlainCore(problem.current)).array(), problem.current, 1e-8)
    mirrored = problem.current.transpose(0, 2, 1)
    assert_close(solve(*problem.chains[::-1], PlainCore(mirrored)).array(), mirrored, 1e-8)
    from_zero = solve(*problem.chains, PlainCore(0 * problem.current)).array()
    assert np.linalg.matrix_rank(from_zero.reshape(6, 9), 1e-8) == 4  # what four draws determine


@pytest.mark.parametrize("step", [0.25, 1.4])
def test_a_step_goes_that_far_from_the_current_core_to_the_solution(step):
    problem = CoreProblem()
    whole, part = (
        SampledUpdate(as_source(problem.array), SweepPlan(500, size), np.random.default_rng(0))(
            *problem.chains, PlainCore(problem.current)
        ).array()
        for size in (1, step)
    )
    assert_close(part, problem.current + step * (whole - problem.current))
    assert problem.squared_error(whole) < 1.1 * problem.squared_error(problem.best)


def test_when_no_draw_meets_a_nonzero_the_cores_are_kept_and_the_user_is_warned():
    tensor = SparseTensor([[1, 2, 3]] * 4, [1.0, 2.0, 3.0], (1000,) * 4)
    with pytest.warns(UserWarning, match="no draw met a nonzero"):
        result = decompose(tensor, 3, method="sampled", init="random", samples=100, sweeps=2, rng=0)
    assert result.train.norm() > 0
    assert result.fit == pytest.approx(0, abs=1e-3)


def test_a_sampled_sweep_makes_no_pass_over_the_nonzeros(monkeypatch):
    tensor, passes = as_sparse(holey((30, 30, 30))), []
    store = type(as_source(tensor))
    product = store.inner_product
    monkeypatch.setattr(store, "contraction", pytest.fail)
    monkeypatch.setattr(store, "inner_product", lambda *it: passes.append(1) or product(*it))
    decompose(tensor, 3, method="sampled", init="random", sweeps=5, fit_every=0, rng=0)
    assert len(passes) == 1  # the final fit


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_sweeps_gain_on_the_default_start(form):
    array = planted((70, 66, 64), 20, noise=0.1)
    best = decompose(array, 3, method="exact", rng=0).fit
    result = decompose(form(array), 3, method="sampled", samples=100_000, sweeps=12, tol=0, rng=0)
    assert true_fit(array, result.train) > 0.97 * best


def test_sweeps_average_a_functions_noise(rng):
    """The start interpolates the noise, and is several times as far off."""
    slopes, probes = rng.random(6), rng.integers(20, size=(2000, 6))
    noisy = FunctionTensor(
        lambda index: np.sin(index @ slopes) + 0.05 * rng.standard_normal(len(index)), (20,) * 6
    )
    train = decompose(noisy, 2, method="sampled", samples=3000, sweeps=3, rng=0).train
    assert np.std(train.entries(probes) - np.sin(probes @ slopes)) < 0.01
