import numpy as np
import pytest

from solver_cases import CoreProblem
from tensor_cases import as_sparse, holey, true_fit
from train_cases import assert_close
from ttals import decompose
from ttals._solvers.als.exact import exact_update
from ttals._tensors.adapters import as_source


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_the_exact_update_finds_the_least_squares_core(form):
    problem = CoreProblem()
    assert_close(
        exact_update(as_source(form(problem.array)))(*problem.chains, None).array(), problem.best
    )


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_exact_als_never_loses_fit(form):
    array = holey((9, 8, 7, 6, 5))
    options = {"method": "exact", "init": "random", "tol": 0, "rng": 0}
    fits = [sweep.fit for sweep in decompose(form(array), 3, sweeps=25, **options).history]
    assert np.all(np.diff(fits) > -1e-13)
    assert fits[-1] > fits[0] > 0
    assert fits[2] == pytest.approx(
        true_fit(array, decompose(form(array), 3, sweeps=3, **options).train)
    )
