import pickle

import numpy as np
import pytest

from tensor_cases import chi_square_p, design_matrix, leverage_distribution
from train_cases import assert_close, random_train, scaled_cores
from ttals import LeverageSampler, TensorTrain

DRAWS = 300_000


def numbered_draws(train, mode, count=DRAWS):
    indices, probabilities = LeverageSampler(train, mode).draw(count, rng=0)
    return np.ravel_multi_index(indices.T, np.delete(train.shape, mode)), probabilities


def assert_draws_follow_leverage(train, mode, reference=None):
    expected = leverage_distribution(design_matrix((reference or train).cores, mode))
    rows, probabilities = numbered_draws(train, mode)
    assert chi_square_p(rows, expected) > 1e-4
    assert_close(probabilities, expected[rows], 1e-9)


@pytest.mark.parametrize(
    ("shape", "ranks"),
    [
        ((5, 6, 4, 7), (3, 4, 2)),
        ((4, 1, 37, 1, 3), (2, 2, 3, 3)),
        ((1, 19, 1), (1, 1)),
        ((3, 3, 3), (7, 7)),  # more than the shape can use
        ((11, 9), (4,)),
    ],
)
def test_draws_follow_brute_force_leverage_scores_in_every_mode(shape, ranks):
    for mode in range(len(shape)):
        assert_draws_follow_leverage(random_train(shape, ranks), mode)


def test_the_check_catches_a_slightly_skewed_sampler():
    train = random_train((5, 6, 4, 7), (3, 4, 2))
    cores = [core.copy() for core in train.cores]
    cores[2][:, 0, :] *= 1.05
    expected = leverage_distribution(design_matrix(train.cores, 1))
    skewed = leverage_distribution(design_matrix(cores, 1))
    assert np.abs(skewed - expected).sum() / 2 < 0.03
    assert chi_square_p(numbered_draws(TensorTrain(cores), 1)[0], expected) < 1e-4


def test_a_rank_deficient_train_has_the_scores_of_its_span():
    train = random_train((6, 7, 5, 6), 2)
    assert_draws_follow_leverage(train + train, 2)


def test_cores_rounded_through_float32_are_not_trusted_to_be_orthonormal():
    cores = random_train((6, 7, 5), 3).orthogonalize(1).cores
    assert_draws_follow_leverage(TensorTrain(core.astype(np.float32) for core in cores), 1)


def test_the_scale_of_cores_and_of_bonds_does_not_matter():
    train = random_train((6, 7, 5, 4), 3)
    assert_draws_follow_leverage(scaled_cores(train, [1e200, 1e200, 1e-250, 1]), 3, train)
    gauge = np.array([1, 1e-20, 1e20])
    first, second, *rest = train.cores
    assert_draws_follow_leverage(
        TensorTrain([first * gauge, second / gauge[:, None, None], *rest]), 3, train
    )


def test_the_same_seed_gives_the_same_draws_at_any_thread_count():
    sampler = LeverageSampler(random_train((300, 200, 100, 50), 6), 2)
    first, *others = (sampler.draw(20_000, rng=5, threads=threads) for threads in (1, 2, 5))
    for other in [*others, pickle.loads(pickle.dumps(sampler)).draw(20_000, rng=5)]:
        np.testing.assert_array_equal(first[0], other[0])
        np.testing.assert_array_equal(first[1], other[1])


def test_a_long_train_does_not_underflow(rng):
    # Each slice is a rotation, so every row of the design matrix has the same score.
    cores = [np.linalg.qr(rng.standard_normal((10, 3, 3))).Q.transpose(1, 0, 2) for _ in range(398)]
    ends = np.eye(3)[None], np.eye(3)[:, :, None]
    indices, _ = LeverageSampler(TensorTrain([ends[0], *cores, ends[1]]), 0).draw(2000, rng=0)
    for mode in 0, 200, 397:
        assert chi_square_p(indices[:, mode], np.ones(10)) > 1e-4
    sampler = LeverageSampler(TensorTrain([ends[0], *cores[:250], ends[1]]), 0)
    assert sampler.draw(5, rng=0)[1] * 3e250 == pytest.approx(1)


def test_no_draws_and_no_other_modes():
    indices, probabilities = LeverageSampler(random_train((4, 5, 6), 2), -1).draw(0)
    assert (indices.shape, probabilities.shape) == ((0, 2), (0,))
    indices, probabilities = LeverageSampler(random_train((4,), 1), 0).draw(3)
    assert (indices.shape, probabilities.tolist()) == ((3, 0), [1, 1, 1])


def test_bad_arguments_name_their_cause():
    train = random_train((4, 5, 6), 2)
    with pytest.raises(ValueError, match="mode must be at most 2"):
        LeverageSampler(train, 3)
    with pytest.raises(TypeError, match="must be a TensorTrain"):
        LeverageSampler(train.cores, 0)
    with pytest.raises(ValueError, match="count must be at least 0"):
        LeverageSampler(train, 0).draw(-1)
    with pytest.raises(ValueError, match="design matrix is zero"):
        LeverageSampler(scaled_cores(train, [0, 1, 1]), 2)
