import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, holey, planted, tt_svd_fit
from ttals import decompose
from ttals._solve.coarse import coarse_start
from ttals._solve.costs import default_samples
from ttals._solve.plan import make_plan
from ttals._solve.settings import Settings, check_settings
from ttals._tensors.adapt import as_operand
from ttals._tensors.operand import Workload


def choice(tensor, watched=False):
    given = Settings(8, "auto", None, None, 40, 1e-5, "auto", None)
    plan = make_plan(tensor, check_settings(given, tensor.shape), watched)
    return plan.method, plan.init


def array_of(*shape):
    return as_operand(np.broadcast_to(0.0, shape))


def test_auto_samples_only_once_a_sparse_tensor_is_huge(monkeypatch):
    tensor = as_operand(as_sparse(holey((70, 70, 70))))
    assert choice(tensor) == ("exact", "auto")
    monkeypatch.setattr(tensor, "workload", lambda: Workload(2 * 10**9, 5 * 10**8))
    assert choice(tensor) == ("sampled", "auto")


def test_auto_takes_tt_svd_only_where_it_is_quick():
    assert choice(array_of(20, 30, 40)) == ("exact", "svd")
    assert choice(array_of(*[16] * 7)) == ("svd", "auto")
    assert choice(array_of(*[16] * 7), watched=True) == ("exact", "svd")
    assert choice(array_of(1000, 1000, 1000)) == ("exact", "coarse")


def test_default_samples_grow_with_the_ranks():
    for tensor in array_of(99, 99, 99), as_operand(as_sparse(holey((30, 30, 30)))):
        counts = [default_samples(tensor, (1, rank, rank, 1)) for rank in (4, 8, 16)]
        assert counts[0] < counts[1] < counts[2]


@pytest.mark.parametrize("hidden", [False, True])
def test_the_coarse_start_leads_to_the_fit_of_tt_svd(rng, hidden):
    array = planted((20, 400, 25), 3, noise=0.1)
    if hidden:  # the thinned copy is all zeros
        array[:, ::16] = 0
    start = ttals.TensorTrain(coarse_start(array, (1, 3, 3, 1), rng).cores())
    assert decompose(array, init=start, sweeps=2).fit > tt_svd_fit(array, 3) - 1e-6
