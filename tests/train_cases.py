"""Trains for tests, and oracles that share no code with ttals."""

from decimal import Decimal
from functools import reduce

import numpy as np
from hypothesis import strategies as st

from ttals import TensorTrain

shapes = st.lists(st.integers(1, 4), min_size=1, max_size=5).map(tuple)


def random_train(shape, rank, seed=0):
    """Gaussian cores. `rank` is one inner rank or all of them, feasible or not."""
    rng = np.random.default_rng(seed)
    ranks = [1, *np.broadcast_to(rank, len(shape) - 1), 1]
    return TensorTrain(
        rng.standard_normal((ranks[mode], size, ranks[mode + 1])) for mode, size in enumerate(shape)
    )


def random_parts(rng, shape=None):
    """Reduced cores and factors. Some cores are plain, and some factors wide or rank-deficient."""
    shape = shape or tuple(rng.integers(1, 13, rng.integers(1, 5)).tolist())
    ranks = [1, *rng.integers(1, 5, len(shape) - 1), 1]
    cores, factors = [], []
    for mode, size in enumerate(shape):
        width = int(rng.integers(0, 5))
        factors.append(rng.standard_normal((size, width)) if width else None)
        if width > 1 and rng.random() < 0.4:
            factors[-1][:, -1] = factors[-1][:, 0] * rng.integers(2)
        cores.append(rng.standard_normal((ranks[mode], width or size, ranks[mode + 1])))
    return cores, factors


def formed_cores(cores, factors):
    return [
        core if factor is None else np.einsum("is,asb->aib", factor, core)
        for core, factor in zip(cores, factors, strict=True)
    ]


def scaled_cores(train, factors):
    return TensorTrain(core * factor for core, factor in zip(train.cores, factors, strict=True))


@st.composite
def trains(draw, shape=None):
    shape = shape or draw(shapes)
    ranks = [draw(st.integers(1, 5)) for _ in shape[1:]]
    return random_train(shape, ranks, seed=draw(st.integers(0, 2**32)))


train_pairs = shapes.flatmap(lambda shape: st.tuples(trains(shape), trains(shape)))


def dense(cores):
    """Of a train or a list of cores."""
    cores = getattr(cores, "cores", cores)
    return reduce(lambda left, core: np.tensordot(left, core, 1), cores)[0, ..., 0]


def decimal_entry(train, index):
    """In decimal arithmetic, which has more digits than float64 and a far wider range."""
    row = np.array([Decimal(1)])
    for core, position in zip(train.cores, index, strict=True):
        row = row @ np.vectorize(Decimal, otypes=[object])(core[:, position])
    return row.item()


def assert_close(actual, expected, tolerance=1e-11):
    """Relative to the largest expected value."""
    assert np.shape(actual) == np.shape(expected)
    scale = np.max(np.abs(expected))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, equal_nan=False)


def assert_canonical(cores, mode):
    for core in [*cores[:mode], *(core.T for core in cores[mode + 1 :])]:
        assert_close(np.einsum("aib,aic->bc", core, core), np.eye(core.shape[2]))


def decaying_train(shape, rank, decay, seed=0, is_complex=False):
    """Of norm 1, with bonds whose weights fall by `decay` from each to the next."""
    rng, ranks = np.random.default_rng(seed), [1, *[rank] * (len(shape) - 1), 1]
    cores = []
    for left, size, right in zip(ranks, shape, ranks[1:], strict=False):
        real, imag = rng.standard_normal((2, left, size, right)) * decay ** np.arange(right)
        cores.append((real + 1j * imag if is_complex else real) / np.sqrt(size))
    return TensorTrain(cores) / TensorTrain(cores).norm()


def random_matrix_cores(rows, columns, rank, seed=0, is_complex=False, decay=1):
    train = decaying_train(np.multiply(rows, columns), rank, decay, seed, is_complex)
    return [
        core.reshape(len(core), size, -1, core.shape[2])
        for core, size in zip(train.cores, rows, strict=True)
    ]


def dense_matrix(cores):
    """Sum Kronecker products over the bonds."""
    blocks = [np.ones((1, 1))]
    for core in cores:
        blocks = [
            sum(np.kron(block, core[left, :, :, right]) for left, block in enumerate(blocks))
            for right in range(core.shape[3])
        ]
    return blocks[0]


def relative_distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def spikes(points, values, size):
    """A train that is zero but at these points."""
    count = len(points)
    cores = [np.eye(size)[column][:, :, None] * np.eye(count)[:, None] for column in points.T]
    first, last = np.tensordot([values], cores[0], 1), cores[-1].sum(axis=2, keepdims=True)
    return TensorTrain([first, *cores[1:-1], last])
