import numpy as np
import pytest

from tensor_cases import as_sparse
from train_cases import decaying_train, dense
from ttals._core.sparse_distance import distance_from_entries


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 1])
@pytest.mark.parametrize("shape", [(9,), (6, 1, 30, 5)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_it_is_the_dense_distance(share, shape, is_complex, rng, monkeypatch):
    monkeypatch.setattr("ttals._core.tiling.BLOCK_NUMBERS", 40)
    train, array = decaying_train(shape, 3, 1, 0, is_complex), rng.random(shape) / 9
    tensor = as_sparse(array := array * (rng.random(shape) < share))
    found = distance_from_entries(train.cores, tensor.coords, tensor.values)
    assert found == pytest.approx(np.linalg.norm(dense(train) - array))


def test_it_resolves_what_norms_cannot(rng):
    train = decaying_train((6, 7, 8), 3, 1)
    masked = type(train)(core * (rng.random((core.shape[1], 1)) < 0.6) for core in train.cores)
    tensor = as_sparse(dense(masked))
    found = distance_from_entries((masked + 1e-12 * train).cores, tensor.coords, tensor.values)
    assert found == pytest.approx(1e-12, rel=1e-2, abs=0)
