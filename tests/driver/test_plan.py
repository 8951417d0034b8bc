from typing import get_args

import numpy as np

from tensor_cases import as_sparse, holey
from ttals._core.sweep import Sweeper
from ttals._driver.plan import make_plan
from ttals._driver.policies import rank_policy
from ttals._driver.settings import Settings, check_settings
from ttals._methods import starts
from ttals._methods.method import Problem
from ttals._methods.table import METHODS, STARTS, MethodName, StartName
from ttals._tensors.adapters import as_operand
from ttals._tensors.workloads import SparseWorkload


def choice(tensor, expects_sweeps=False):
    settings = check_settings(Settings(8, "auto", None, None, 40, 1e-5, "auto", None), tensor.shape)
    plan = make_plan(
        Problem(tensor, Sweeper(), 40), rank_policy(settings, tensor.shape), expects_sweeps
    )
    return plan.name, plan.start


def array_of(*shape):
    return as_operand(np.broadcast_to(0.0, shape))


def test_auto_samples_only_once_a_sparse_tensor_is_huge(monkeypatch):
    tensor = as_operand(as_sparse(holey((70, 70, 70))))
    assert choice(tensor) == ("exact", None)
    monkeypatch.setattr(
        tensor, "workload", lambda: SparseWorkload(tensor.shape, 2 * 10**9, 5 * 10**8)
    )
    assert choice(tensor) == ("sampled", None)


def test_auto_takes_tt_svd_only_where_it_is_quick():
    assert choice(array_of(20, 30, 40)) == ("exact", starts.TINY)
    assert choice(array_of(*[16] * 7)) == ("svd", None)
    assert choice(array_of(*[16] * 7), expects_sweeps=True) == ("exact", starts.SVD)
    assert choice(array_of(1000, 1000, 1000)) == ("exact", starts.COARSE)


def test_default_samples_grow_with_the_ranks():
    for tensor in array_of(99, 99, 99), as_operand(as_sparse(holey((30, 30, 30)))):
        counts = [tensor.workload().default_samples(rank**2) for rank in (4, 8, 16)]
        assert counts[0] < counts[1] < counts[2]


def test_the_annotations_list_the_names_in_the_tables():
    assert get_args(MethodName) == ("auto", *METHODS)
    assert get_args(StartName) == ("auto", *STARTS)
