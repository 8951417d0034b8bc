"""Factored trains as lists of arrays, against dense NumPy."""

import numpy as np
import pytest

from train_cases import assert_canonical, assert_close, dense, formed_cores, random_parts
from ttals._base.ranks import feasible_mode_ranks
from ttals._core import factors
from ttals._core.factors import StoredTrain


def random_factored(rng, shape=None):
    return StoredTrain(*random_parts(rng, shape))


def whole(train):
    return dense(formed_cores(*train))


def assert_orthonormal(train):
    for factor in train.factors:
        if factor is not None:
            assert_close(factor.T @ factor, np.eye(factor.shape[1]))


@pytest.mark.parametrize("seed", range(60))
def test_changes_of_form_and_arithmetic_match_numpy(seed):
    rng = np.random.default_rng(seed)
    x = random_factored(rng)
    y = random_factored(rng, x.shape)
    for change in factors.balanced, factors.orthonormal, factors.formed, factors.compact:
        assert_close(whole(change(x)), whole(x))
    assert_orthonormal(factors.orthonormal(x))
    assert_close(whole(factors.add(x, y)), whole(x) + whole(y))
    assert_close(whole(factors.add(x, x)), 2 * whole(x))
    assert_close(factors.distance(x, y), np.linalg.norm(whole(x) - whole(y)))
    assert_close(whole(factors.multiply(x, y)), whole(x) * whole(y))


@pytest.mark.parametrize("seed", range(100))
def test_rounding_gives_exactly_the_feasible_ranks_asked_for(seed):
    rng = np.random.default_rng(seed)
    x = random_factored(rng)
    asked = tuple(int(width) or None for width in rng.integers(0, 5, len(x.shape)))
    ranks = (1, *rng.integers(1, 5, len(x.shape) - 1).tolist(), 1)
    result = factors.rounded(x, ranks, asked, None)
    reduced = tuple(min(size, core.shape[1]) for size, core in zip(x.shape, x.cores, strict=True))
    expected = feasible_mode_ranks(map(min, ranks, x.ranks), asked, reduced)
    assert (result.ranks, result.mode_ranks) == expected
    assert_orthonormal(result)
    assert_canonical(result.cores, len(x.shape) - 1)


@pytest.mark.parametrize("seed", range(100))
def test_max_error_bounds_the_cuts_of_modes_and_bonds_together(seed):
    rng = np.random.default_rng(seed)
    x, max_error = random_factored(rng), rng.choice([1e-12, 0.1, 0.3, 0.6])
    for asked in None, x.shape:
        result = factors.rounded(x, None, asked, max_error)
        assert np.linalg.norm(whole(result) - whole(x)) <= max_error * np.linalg.norm(whole(x))


@pytest.mark.parametrize("is_deficient", [False, True])
def test_a_long_factor_is_made_orthonormal_by_blocks(monkeypatch, is_deficient):
    monkeypatch.setattr(factors, "BLOCK_NUMBERS", 5000)
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((9001, 6))
    if is_deficient:
        factor[:, 3:], factor[:4000] = factor[:, :3], 0
    x = StoredTrain([rng.standard_normal((1, 6, 2)), np.eye(2)[:, :, None]], [factor, None])
    result = factors.orthonormal(x)
    assert_orthonormal(result)
    assert_close(whole(result), whole(x))
    assert factors.orthonormal(result).factors[0] is result.factors[0]
