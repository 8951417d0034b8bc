import numpy as np
import pytest
from tensorly.decomposition import tensor_train

from train_cases import assert_close, random_train
from ttals import TensorTrain
from ttals._core.chain import Canonical, Chain, Side
from ttals._core.sweep import Sweeper

TRAIN = random_train((7, 6, 5, 8), 5)
RANKS = (1, 2, 3, 2, 1)


def centred_first(train):
    return Canonical.of(train.orthogonalize(0).cores)


def centred_last(train):
    *chain, last = train.orthogonalize(-1).cores
    return Canonical(last[:, :, 0].T, Chain.of(Side.LEFT, chain))


@pytest.mark.parametrize("centred", [centred_first, centred_last])
@pytest.mark.parametrize("scale", [1, 1e250, 1e-250])
def test_rounding_to_ranks_is_tt_svd_from_either_end(centred, scale):
    result = Sweeper().rounded(centred(scale * TRAIN), ranks=RANKS)
    expected = tensor_train(TRAIN.to_dense(), list(RANKS)).to_tensor()
    assert_close(TensorTrain(result.cores()).to_dense() / scale, expected)
    assert result.chain.side is Side.RIGHT
    assert np.linalg.norm(result.centre / scale) == pytest.approx(np.linalg.norm(expected))


@pytest.mark.parametrize("scale", [1, 1e250])
def test_rounding_to_an_error_spends_some_of_it(scale):
    result = TensorTrain(Sweeper().rounded(centred_first(scale * TRAIN), max_error=0.3).cores())
    dense = TRAIN.to_dense()
    assert 0.1 < np.linalg.norm(result.to_dense() / scale - dense) / np.linalg.norm(dense) <= 0.3
