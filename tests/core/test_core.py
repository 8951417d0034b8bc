import numpy as np
import pytest

from tensor_cases import as_sparse, orthonormal_cores, planted
from train_cases import assert_close, dense
from ttals._core.chain import Canonical, Chain, Side
from ttals._core.core import Core, PlainCore
from ttals._core.sweep import Sweeper
from ttals._solvers.als.exact import exact_update
from ttals._solvers.als.sampled import SampledUpdate
from ttals._solvers.als.schedule import SweepPlan
from ttals._tensors.adapters import as_source


class Factored(Core):
    """The least that a core in another form must give."""

    def __init__(self, array):
        self.shape = array.shape
        self.factor, self.reduced = np.linalg.qr(array.reshape(len(array), -1))

    def array(self):
        return (self.factor @ self.reduced).reshape(self.shape)


@pytest.mark.parametrize("kind", [PlainCore, Factored])
def test_a_core_splits_and_absorbs_as_its_array_does(rng, kind):
    array, triangle = rng.normal(size=(9, 2, 3)), rng.normal(size=(4, 3))
    q, r = kind(array).qr()
    assert_close(q.array() @ r, array)
    assert_close(np.einsum("iab,iac->bc", q.array(), q.array()), np.eye(3))
    expected = np.einsum("cb,iab->ica", triangle, array)
    for core in kind(array).absorb(triangle), kind(expected):
        core.add_to(total := np.ones((9, 8)), 0.5)
        assert core.shape == (9, 4, 2)
        assert_close(core.array(), expected)
        assert_close(total, 1 + expected.reshape(9, 8) / 2)


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
@pytest.mark.parametrize("is_sampled", [False, True])
def test_sweeps_take_cores_in_any_form(rng, form, is_sampled):
    source = as_source(form(array := planted((9, 8, 7, 6), 2)))
    arrays = orthonormal_cores((6, 7, 8), [2] * 3, rng)
    train = Canonical(rng.normal(size=(9, 2)), Chain(Side.RIGHT, tuple(map(Factored, arrays))))
    update = SampledUpdate(source, SweepPlan(500), rng) if is_sampled else exact_update(source)
    for _ in range(8):
        train = Sweeper().sweep(train, lambda *chains: Factored(update(*chains).array()))
    assert_close(dense(train.cores()), array, 1e-8)
