import numpy as np
import pytest
from tensorly.decomposition import tensor_train

from train_cases import assert_close, random_train
from ttals import TensorTrain
from ttals._core.chain import Canonical, Side
from ttals._core.sweep import Sweeper

TRAIN = random_train((7, 6, 5, 8), 5)
RANKS = (1, 2, 3, 2, 1)


def centred_first(train):
    return Canonical.centred_first(train.orthogonalize(0).cores)


def centred_last(train):
    return Canonical.centred_last(train.orthogonalize(-1).cores)


@pytest.mark.parametrize("centred", [centred_first, centred_last])
@pytest.mark.parametrize("scale", [1, 1e250, 1e-250])
def test_rounding_to_ranks_is_tt_svd_from_either_end(centred, scale):
    result = Sweeper().round(centred(scale * TRAIN), ranks=RANKS)
    expected = tensor_train(TRAIN.to_dense(), list(RANKS)).to_tensor()
    assert_close(TensorTrain(result.cores()).to_dense() / scale, expected)
    assert result.chain.side is Side.RIGHT
    assert np.linalg.norm(result.centre / scale) == pytest.approx(np.linalg.norm(expected))


@pytest.mark.parametrize("scale", [1, 1e250])
def test_rounding_to_an_error_spends_some_of_it(scale):
    result = TensorTrain(Sweeper().round(centred_first(scale * TRAIN), max_error=0.3).cores())
    dense = TRAIN.to_dense()
    assert 0.1 < np.linalg.norm(result.to_dense() / scale - dense) / np.linalg.norm(dense) <= 0.3


@pytest.mark.parametrize("allowed", [0.5, 0.2, 0.02, 0])
def test_round_until_stops_at_the_first_rounding_that_is_close_enough(allowed):
    errors = []

    def error_of(train):
        return (
            np.linalg.norm(TensorTrain(train.cores()).to_dense() - TRAIN.to_dense()) / TRAIN.norm()
        )

    def is_close(train):
        errors.append(error_of(train))
        return errors[-1] < allowed

    result = Sweeper().round_until(centred_first(TRAIN), 0.6, is_close)
    assert errors == sorted(set(errors), reverse=True)
    assert errors[-2] >= allowed if len(errors) > 1 else errors[0] < allowed
    assert error_of(result) == errors[-1] < max(allowed, 1e-14)
