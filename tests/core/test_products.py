"""Rounded products, against dense NumPy and against the formed product."""

import numpy as np
import pytest
from hypothesis import given
from tensorly.decomposition import tensor_train

from train_cases import (
    assert_close,
    decaying_train,
    decimal_entry,
    dense,
    dense_matrix,
    formed_cores,
    random_matrix_cores,
    random_parts,
    random_train,
    relative_distance,
    scaled_cores,
    spikes,
    train_pairs,
)
from ttals import TensorTrain, TensorTrainMatrix
from ttals._base import memory
from ttals._core import arithmetic, products

SHAPE = (4,) * 8


@pytest.fixture(
    params=[(False, False), (True, False), (True, True)], ids=["real", "mixed", "complex"]
)
def pair(request):
    return [decaying_train(SHAPE, 14, 0.45, seed, it) for seed, it in enumerate(request.param)]


@given(train_pairs)
def test_with_no_target_the_product_is_exact(pair):
    x, y = pair
    assert_close(dense(x.multiply(y, rng=0)), dense(x) * dense(y))


def test_a_rank_gives_nearly_the_error_of_tt_svd(pair, monkeypatch):
    monkeypatch.delattr(arithmetic, "multiply")  # The product must not be formed.
    x, y = pair
    exact, found = dense(x) * dense(y), x.multiply(y, 12, rng=0)
    best = relative_distance(tensor_train(exact, list(found.ranks)).to_tensor(), exact)
    assert max(found.ranks) == 12
    assert 1e-4 < relative_distance(dense(found), exact) < 1.25 * best


@pytest.mark.parametrize("max_error", [0.3, 1e-2, 1e-4, 1e-9, 0])
def test_an_error_target_is_met_at_nearly_the_lowest_ranks(pair, max_error):
    x, y = pair
    found = x.multiply(y, max_error=max_error, rng=0)
    assert relative_distance(dense(found), dense(x) * dense(y)) <= max(max_error, 1e-13)
    assert found.parameters <= (x * y).round(max_error=max_error / 2).parameters


@pytest.mark.parametrize("seed", range(5))
def test_a_flat_spectrum_makes_the_sketch_grow(seed):
    x, y = (random_train((2,) * 16, 10, seed + shift) for shift in (0, 100))
    found = x.multiply(y, max_error=0.01, rng=seed)
    assert max(found.ranks) > 2 * products._rows_for(10, 16)
    assert relative_distance(dense(found), dense(x) * dense(y)) <= 0.01


@pytest.mark.parametrize("order", [12, 150])
def test_the_estimate_of_the_error_is_within_its_safety_factor(order):
    x, y = (decaying_train((2,) * order, 16, 0.6, seed) for seed in (0, 1))
    pairs, _ = products._equilibrated_pairs(x.cores, y.cores)
    rng = np.random.default_rng(0)
    cores, exponent = products._projected(pairs, 12, rng)
    train = TensorTrain(cores) * 2.0**exponent
    whole = TensorTrain(pair.first for pair in pairs) * TensorTrain(pair.second for pair in pairs)
    error = (whole - train).norm() / train.norm()
    for _ in range(3):
        assert 0.5 < products._estimated_error(pairs, cores, exponent, rng) / error < 4


def test_many_orthogonal_spikes_on_a_long_train_are_all_kept():
    points = np.random.default_rng(0).integers(2, size=(24, 120))
    x = spikes(points, 0.8 ** np.arange(24), 2)
    found = x.multiply(x, max_error=1e-6, rng=0)
    np.testing.assert_allclose(found.entries(points), 0.64 ** np.arange(24), atol=2e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("max_error", [None, 0.1])
def test_a_long_train_keeps_its_heavy_parts_at_a_low_rank(seed, max_error):
    points, weights = np.random.default_rng(0).integers(2, size=(130, 200)), [1, 1] + [0.007] * 128
    x, ones = spikes(points, weights, 2), TensorTrain([np.ones((1, 2, 1))] * 200)
    found = x.multiply(ones, 2, max_error=max_error, rng=seed)
    np.testing.assert_allclose(found.entries(points[:2]), 1, atol=0.06)


def test_ranks_cap_the_error_target_bond_by_bond(pair):
    x, y = pair
    ranks = (1, 2, 5, 9, 7, 6, 3, 2, 1)
    assert x.multiply(y, ranks, max_error=1e-9, rng=0).ranks == ranks
    assert max(x.multiply(y, 40, max_error=0.3, rng=0).ranks) < 10


def test_long_modes_in_many_blocks_give_the_same_product(pair, monkeypatch):
    monkeypatch.setattr(products, "HELD_NUMBERS", 1)
    monkeypatch.setattr("ttals._core.linalg.CACHED_NUMBERS", 500)
    x, y = pair
    found = x.multiply(y, max_error=1e-3, rng=0)
    assert 1e-4 < relative_distance(dense(found), dense(x) * dense(y)) <= 1e-3


@pytest.mark.parametrize("seed", range(25))
def test_factored_cores_in_any_order_multiply(seed):
    rng = np.random.default_rng(seed)
    shape, trains, arrays = (20, 3, 25, 12), [], []
    for _ in range(2):
        order = rng.permutation(4)
        cores, factors = random_parts(rng, tuple(shape[mode] for mode in order))
        factors = [None if each is None else each * (1 + 1j * (seed % 2)) for each in factors]
        trains.append(TensorTrain(cores, factors=factors, order=order))
        arrays.append(dense(formed_cores(cores, factors)).transpose(np.argsort(order)))
    found = trains[0].multiply(trains[1], rng=0)
    assert found.order == trains[0].order
    assert_close(found.to_dense(), arrays[0] * arrays[1])


def test_a_long_mode_stays_factored(rng):
    cores = random_train((9, 3, 8), 5).cores
    x, y = (TensorTrain(cores, factors=[None, rng.random((500, 3)), None]) for _ in range(2))
    found = x.multiply(y, rng=0)
    assert found.mode_ranks == (
        None,
        6,
        None,
    )  # The reduced cores are equal, so three products repeat.
    assert_close(found.to_dense(), x.to_dense() * y.to_dense())


@pytest.mark.parametrize("core_scale", [30, 0.01])
def test_products_beyond_the_range_of_floats_keep_their_digits(core_scale):
    x, y = (scaled_cores(random_train((4,) * 300, 2, it), [core_scale] * 300) for it in (0, 1))
    found, index = x.multiply(y, max_error=1e-11, rng=0), (x * y).sample(1, rng=0)[0]
    expected = decimal_entry(x, index) * decimal_entry(y, index)
    assert float(decimal_entry(found, index) / expected) == pytest.approx(1)


def test_lopsided_bonds_and_faint_overlaps_lose_nothing():
    x, y = random_train((5, 6, 7), 3), random_train((5, 6, 7), 3, 1)
    scales = np.array([1e-200, 1, 1e200])
    lopsided = TensorTrain([x.cores[0] * scales, x.cores[1] / scales[:, None, None], x.cores[2]])
    assert_close(dense(lopsided.multiply(lopsided, rng=0)), dense(x) ** 2)
    first, last = (
        TensorTrain(np.eye(size)[None, at, :, None] for size in x.shape) for at in (0, 4)
    )
    assert_close(dense((first + 1e-30 * y).multiply(last, rng=0)), 1e-30 * dense(y) * dense(last))


def test_a_zero_product_has_rank_one():
    x = random_train(SHAPE, 8)
    found = x.multiply(0 * x, max_error=1e-6, rng=0)
    assert (max(found.ranks), found.norm()) == (1, 0)


def test_the_seed_decides_the_bits_and_labels_are_kept():
    x = TensorTrain(decaying_train(SHAPE, 12, 0.7), names=list("abcdefgh"))
    first, again, other = (x.multiply(x, 4, rng=seed) for seed in (0, 0, 1))
    assert np.array_equal(dense(first), dense(again))
    assert not np.array_equal(dense(first), dense(other))
    assert first.names == x.names


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("max_error", [1e-2, 1e-5, None])
def test_a_matrix_is_applied_within_the_target(is_complex, max_error):
    rows, columns = (3, 4, 2, 5, 3, 4, 4), (2, 3, 4, 2, 1, 3, 4)
    cores = random_matrix_cores(rows, columns, 9, is_complex=is_complex, decay=0.5)
    x = decaying_train(columns, 9, 0.5, 1, is_complex)
    found = TensorTrainMatrix(cores).apply(x, max_error=max_error, rng=0)
    expected = (dense_matrix(cores) @ dense(x).ravel()).reshape(rows)
    assert relative_distance(dense(found), expected) <= (max_error or 1e-12)
    assert max_error is None or relative_distance(dense(found), expected) > max_error / 10


def test_bad_operands_and_hopeless_ranks_are_refused(monkeypatch):
    x = random_train((3, 4), 2)
    with pytest.raises(ValueError, match=r"\(3, 4\) and \(4, 3\)"):
        x.multiply(random_train((4, 3), 2))
    with pytest.raises(TypeError, match="another TensorTrain"):
        x.multiply(dense(x))
    with pytest.raises(TypeError, match="max_error="):
        x.multiply(x, 0.1)
    monkeypatch.setattr(memory, "_tightest", lambda: (10**8, memory.Limit("a limit", 10**8)))
    large = random_train((4,) * 20, 60)
    with pytest.raises(MemoryError, match="lower rank"):
        large.multiply(large, 2000)
