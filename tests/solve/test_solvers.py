import numpy as np
import pytest

from tensor_cases import as_sparse, design_matrix, holey, planted, true_fit
from train_cases import assert_close, random_train
from ttals import SparseTensor, decompose
from ttals._chain import Chain, Side
from ttals._solve.solvers import SampledSolver, exact_solver
from ttals._tensors.adapt import as_operand


class Problem:
    """The least-squares problem for the second core of four."""

    def __init__(self):
        self.array = planted((12, 6, 11, 10), 3, noise=0.5)
        cores = random_train(self.array.shape, 3, seed=9).orthogonalize(1).cores
        self.chains = Chain.of(Side.LEFT, cores[:1]), Chain.of(Side.RIGHT, cores[2:])
        self.present = cores[1].transpose(1, 0, 2)
        self.design = design_matrix(cores, 1)
        self.target = np.moveaxis(self.array, 1, -1).reshape(-1, 6)
        self.best = np.linalg.lstsq(self.design, self.target)[0].T.reshape(6, 3, 3)

    def squared_error(self, core):
        return np.sum((self.design @ core.reshape(6, 9).T - self.target) ** 2)


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_the_exact_solver_finds_the_least_squares_core(form):
    problem = Problem()
    assert_close(exact_solver(as_operand(form(problem.array)))(*problem.chains, None), problem.best)


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_the_sampled_solvers_excess_error_falls_like_one_over_the_samples(rng, form):
    problem, counts = Problem(), np.array([200, 800, 3200, 12800])
    tensor, least = as_operand(form(problem.array)), problem.squared_error(problem.best)
    excess = []
    for samples in counts:
        solve = SampledSolver(tensor, samples, rng)
        errors = [problem.squared_error(solve(*problem.chains, None)) for _ in range(20)]
        excess.append(np.mean(errors) / least - 1)
    assert np.polyfit(np.log(counts), np.log(excess), 1)[0] == pytest.approx(-1, abs=0.1)
    assert excess * counts == pytest.approx([9] * 4, rel=0.3)  # the unknowns


def test_directions_that_no_draw_determines_keep_their_present_values(rng):
    problem = Problem()
    exact_fit = (problem.design @ problem.present.reshape(6, 9).T).reshape(12, 11, 10, 6)
    solve = SampledSolver(as_operand(np.moveaxis(exact_fit, -1, 1)), 4, rng)
    assert_close(solve(*problem.chains, lambda: problem.present), problem.present, 1e-8)
    mirrored = problem.present.transpose(0, 2, 1)
    assert_close(solve(*problem.chains[::-1], lambda: mirrored), mirrored, 1e-8)


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_exact_als_never_loses_fit(form):
    array = holey((9, 8, 7, 6, 5))
    options = {"method": "exact", "init": "random", "tol": 0, "rng": 0}
    fits = [sweep.fit for sweep in decompose(form(array), 3, sweeps=25, **options).history]
    assert np.all(np.diff(fits) > -1e-13)
    assert fits[2] == pytest.approx(
        true_fit(array, decompose(form(array), 3, sweeps=3, **options).train)
    )


def test_when_no_draw_meets_a_nonzero_the_cores_are_kept_and_the_user_is_warned():
    tensor = SparseTensor([[1, 2, 3]] * 4, [1.0, 2.0, 3.0], (1000,) * 4)
    with pytest.warns(UserWarning, match="no draw met a nonzero"):
        result = decompose(tensor, 3, method="sampled", init="random", samples=100, sweeps=2, rng=0)
    assert result.train.norm() > 0
    assert result.fit == pytest.approx(0, abs=1e-3)


def test_a_sampled_sweep_makes_no_pass_over_the_nonzeros(monkeypatch):
    tensor, passes = as_sparse(holey((30, 30, 30))), []
    store = type(as_operand(tensor))
    contraction = store.contraction
    monkeypatch.setattr(store, "contraction", lambda self: passes.append(1) or contraction(self))
    decompose(tensor, 3, method="sampled", init="random", sweeps=5, fit_every=0, rng=0)
    assert len(passes) == 1  # the final fit
