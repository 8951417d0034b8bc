import numpy as np
import pytest

from tensor_cases import true_fit, tt_svd_fit
from train_cases import dense, random_train
from ttals import TensorTrain, decompose

SMALL = random_train((7, 8, 6, 9), 5, seed=1)
VAST = random_train((100,) * 12, 3, seed=2)


def test_the_fit_to_a_train_is_that_to_its_array():
    other = SMALL + 0.3 * random_train(SMALL.shape, 2, seed=3)
    assert other.fit(SMALL) == pytest.approx(true_fit(dense(SMALL), other), abs=1e-12)
    assert 1 - ((1 + 1e-11) * VAST).fit(VAST) == pytest.approx(1e-11, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "exact", "sampled", "svd", "randomized_svd"])
def test_every_method_decomposes_a_train(method):
    init = "random" if method in ("exact", "sampled") else "auto"
    result = decompose(SMALL, 3, method=method, init=init, rng=0)
    assert result.fit == pytest.approx(true_fit(dense(SMALL), result.train), abs=1e-10)
    assert result.fit > 0.85 * tt_svd_fit(dense(SMALL), 3)


@pytest.mark.parametrize("options", [{"rank": 3}, {"rank": 7}, {"max_error": 1e-9}])
def test_a_vast_train_is_never_made_dense(options):
    train = decompose(VAST + VAST, **options).train
    assert max(train.ranks) == options.get("rank", 3)
    assert (train - 2 * VAST).norm() < 1e-10 * VAST.norm()


@pytest.mark.parametrize("small", [1e-200, 1e200])
@pytest.mark.parametrize("half", [2, 40])
def test_entries_survive_a_product_that_leaves_float64_midway(small, half):
    down, up = ([np.array([1, factor])[None, :, None]] * half for factor in (small, 1 / small))
    train = TensorTrain([*down, np.full((1, 2, 1), 3.0), *up])
    indices = np.array([[1], [0]]).repeat(2 * half + 1, axis=1)
    np.testing.assert_allclose((train + train).entries(indices), [6, 6], rtol=1e-12)


def test_a_small_entry_survives_beside_a_huge_one_in_the_array():
    train = TensorTrain([np.array([[[1e-300], [1e30]]]), np.array([[[1e5]]])])
    np.testing.assert_allclose(train.to_dense(), [[1e-295], [1e35]], rtol=1e-14)
