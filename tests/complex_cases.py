"""Complex tensors and trains for tests. Their real and imaginary parts are unrelated."""

import numpy as np

from train_cases import dense
from ttals import TensorTrain


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def complex_train(shape, rank, mode_rank=None, seed=0, order=None):
    """Gaussian cores, of which the inner ones are factored if there is a `mode_rank`."""
    rng, last = np.random.default_rng(seed), len(shape) - 1
    ranks = [1, *np.broadcast_to(rank, last), 1]
    widths = [mode_rank if 0 < mode < last else None for mode in range(len(shape))]
    cores = [
        normal(rng, ranks[mode], widths[mode] or size, ranks[mode + 1])
        for mode, size in enumerate(shape)
    ]
    factors = [
        width and normal(rng, size, width) for size, width in zip(shape, widths, strict=True)
    ]
    return TensorTrain(cores, factors=factors, order=order)


def complex_array(shape, rank, mode_rank=None, noise=0.0, seed=0):
    """A train's tensor, with noise of the given norm relative to it."""
    array = dense(complex_train(shape, rank, mode_rank, seed))
    extra = normal(np.random.default_rng(seed + 1), *shape)
    return array + noise * np.linalg.norm(array) / np.linalg.norm(extra) * extra


def numpy_tt_svd(array, rank):
    """An oracle in place of TensorLy's, which is wrong for complex values before version 0.10."""
    cores, rest = [], array.reshape(1, -1)
    for size in array.shape[:-1]:
        unfolding = rest.reshape(len(rest) * size, -1)
        basis = np.linalg.svd(unfolding, full_matrices=False).U[:, :rank]
        cores.append(basis.reshape(len(rest), size, -1))
        rest = basis.conj().T @ unfolding
    return TensorTrain([*cores, rest[:, :, None]])


def with_phases(array, seed=0):
    """Turn each slice of each mode by a random phase. Every unfolding keeps its singular values."""
    rng = np.random.default_rng(seed)
    for mode, size in enumerate(array.shape):
        phases = np.exp(2j * np.pi * rng.random(size))
        array = array * phases.reshape(-1, *[1] * (array.ndim - 1 - mode))
    return array


def orthonormal(rng, *shape):
    """An array whose last axis numbers orthonormal columns."""
    columns = normal(rng, int(np.prod(shape[:-1])), shape[-1])
    return np.linalg.qr(columns).Q.reshape(shape).copy()
