import numpy as np
import pytest

from train_cases import assert_close
from ttals._core.core import FactoredCore, PlainCore


def factored(array):
    q, r = np.linalg.qr(array.reshape(len(array), -1))
    return FactoredCore(q, r.reshape(-1, *array.shape[1:]))


@pytest.mark.parametrize("kind", [PlainCore, factored])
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


def test_a_factored_core_moves_its_centre_to_the_factor_and_back(rng):
    core = factored(array := rng.normal(size=(9, 2, 3)))
    triangle, basis = core.split()
    assert_close(np.einsum("sab,tab->st", basis, basis), np.eye(6))
    assert_close(FactoredCore.joined(core.factor @ triangle, basis).array(), array)
    assert_close(core.turned().array(), array.mT)


@pytest.mark.parametrize("kind", [PlainCore, factored])
def test_a_core_is_projected_on_another_factor(rng, kind):
    array, factor = rng.normal(size=(9, 2, 3)), np.linalg.qr(rng.normal(size=(9, 4))).Q
    assert_close(kind(array).on_factor(factor), np.tensordot(factor.T, array, 1))
