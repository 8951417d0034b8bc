"""Tensors that every process can make whole, and ways to divide them."""

import numpy as np

import ttals
from ttals._mpi.communicator import together

SHAPE = (70, 60, 80)  # too many entries to start from TT-SVD


def entries(shape=SHAPE, count=3000):
    """Skewed towards low indices, with many repeats."""
    rng = np.random.default_rng(0)
    coords = (rng.random((len(shape), count)) ** 4 * np.array(shape)[:, None]).astype(int)
    coords[:, 0] = np.subtract(shape, 1)
    return coords, rng.integers(1, 9, count).astype(float)


def to_dense(coords, values, shape=SHAPE):
    dense = np.zeros(shape)
    np.add.at(dense, tuple(coords), values)
    return dense


def dealt(comm, coords, values):
    """Every process's entries lie all over the tensor, and each finds a shape of its own."""
    return ttals.SparseTensor(coords[:, comm.rank :: comm.size], values[comm.rank :: comm.size])


def slab(comm, array):
    return np.array_split(array, comm.size)[comm.rank]


def low_rank(shape, noise):
    rng = np.random.default_rng(1)
    ranks = (1, *[3] * (len(shape) - 1), 1)
    cores = [rng.normal(size=size) for size in zip(ranks, shape, ranks[1:], strict=False)]
    return ttals.TensorTrain(cores).to_dense() + noise * rng.normal(size=shape)


def gather(comm, value):
    """Unlike `comm.allgather` it does not spin, which is slow with more processes than cores."""
    with together(comm, "gather") as team:
        return team.gather(value)


def is_last(comm):
    return comm.rank == comm.size - 1
