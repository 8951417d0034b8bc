"""Tensors for tests, and oracles that share no code with ttals."""

import numpy as np
from scipy import stats
from tensorly.decomposition import tensor_train

from train_cases import dense, random_train
from ttals import SparseTensor

HUGE = (2**16,) * 5  # their product is past 2^64


def skewed_coords(shape, count, rng):
    return np.array([size * rng.random(count) ** 3 for size in shape], np.int32)


def canonical(engine, shape, count, rng):
    """Coordinates, values, and the engine's view of them."""
    coords = np.ascontiguousarray(np.unique(skewed_coords(shape, count, rng), axis=1))
    values = rng.standard_normal(coords.shape[1])
    return coords, values, engine.Entries(coords, values, shape)


def arrays_for(engine, coords, values, shape, mode):
    keys, starts, slices, moved = engine.list_fibres(engine.Entries(coords, values, shape), mode)
    if mode == len(shape) - 1:
        slices, moved = coords[mode].copy(), values
    fences = keys[:: engine.KEYS_PER_FENCE].copy()
    return {"keys": keys, "fences": fences, "starts": starts, "slices": slices, "values": moved}


def as_sparse(array):
    return SparseTensor(np.array(np.nonzero(array)), array[array != 0], array.shape)


def holey(shape, density=0.3, seed=0):
    """A signed array that is mostly zeros."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal(shape) * (rng.random(shape) < density)


def planted(shape, rank, noise=0.0, seed=0):
    """A train's tensor, with noise of the given norm relative to it."""
    array = dense(random_train(shape, rank, seed))
    extra = np.random.default_rng(seed + 1).standard_normal(shape)
    return array + noise * np.linalg.norm(array) / np.linalg.norm(extra) * extra


def topic_counts(shape, events, topics=4, seed=0):
    """Counts of events whose indices follow Zipf's law, in another order for each topic."""
    rng = np.random.default_rng(seed)

    def indices(size):
        chances = 1 / (3 + rng.permutation(size))
        return rng.choice(size, events // topics, p=chances / chances.sum())

    coords = np.hstack([list(map(indices, shape)) for _ in range(topics)])
    return SparseTensor(coords, np.ones(coords.shape[1]), shape)


def planted_in_factors(shape, rank, mode_rank, noise=0.0, seed=0):
    """As `planted`, with each inner mode confined to `mode_rank` directions."""
    rng = np.random.default_rng(seed)
    array = planted((shape[0], *[mode_rank] * (len(shape) - 2), shape[-1]), rank, seed=seed)
    for mode in range(1, len(shape) - 1):
        factor = rng.normal(size=(shape[mode], mode_rank))
        array = np.moveaxis(np.tensordot(factor, array, (1, mode)), 0, mode)
    extra = rng.standard_normal(shape)
    return array + noise * np.linalg.norm(array) / np.linalg.norm(extra) * extra


def with_light_slices(array, modes, seed=0):
    """Scale the slices of some modes by Zipf's law, in a random order."""
    rng = np.random.default_rng(seed)
    for mode in modes:
        weights = 1 / (10 + rng.permutation(array.shape[mode])) ** 1.5
        array = array * weights.reshape(-1, *[1] * (array.ndim - 1 - mode))
    return array


def hilbert(*shape):
    return 1 / (1 + np.indices(shape).sum(axis=0))


def true_fit(array, train):
    return 1 - np.linalg.norm(array - dense(train)) / np.linalg.norm(array)


def tt_svd_fit(array, rank):
    return true_fit(array, tensor_train(array, rank).factors)


def chain_matrix(cores):
    """(rows, rank) for cores of (size, outer, inner); the first core's index varies slowest."""
    rows = np.ones((1, 1))
    for core in cores:
        rows = np.einsum("pa,iab->pib", rows, core).reshape(-1, core.shape[2])
    return rows


def orthonormal_cores(sizes, ranks, rng):
    """A chain, each core as (size, outer, inner)."""
    return [
        np.linalg.qr(rng.standard_normal((size * outer, inner)))
        .Q.reshape(size, outer, inner)
        .copy()
        for size, outer, inner in zip(sizes, [1, *ranks], ranks, strict=False)
    ]


def design_matrix(cores, mode):
    """A row for each index of the other modes, in row-major order."""
    left = chain_matrix(core.transpose(1, 0, 2) for core in cores[:mode])
    right = np.ones((1, 1))
    for core in cores[:mode:-1]:
        right = np.einsum("aib,pb->ipa", core, right).reshape(-1, core.shape[0])
    return np.kron(left, right)


def leverage_distribution(matrix):
    scores = np.einsum("ij,ji->i", matrix, np.linalg.pinv(matrix, 1e-11))
    return scores / scores.sum()


def chi_square_p(draws, probabilities):
    """The p-value of numbered draws. Outcomes too rare for the test share one bin."""
    counts = np.bincount(draws, minlength=len(probabilities))
    expected = len(draws) * probabilities / probabilities.sum()
    rare = expected < 5
    counts = np.append(counts[~rare], counts[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum() + 1e-9)
    return stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), max(len(counts) - 1, 1))


def assert_same_bits(first, second):
    for ours, theirs in zip(first.cores, second.cores, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
