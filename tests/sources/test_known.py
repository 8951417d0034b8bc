import numpy as np
import pytest

from tensor_cases import design_matrix
from train_cases import random_train
from ttals import SparseTensor
from ttals._core.chain import Chain, Side
from ttals._sources.known import KnownSource
from ttals._sources.protocols import Penalty


@pytest.mark.parametrize(
    ("shape", "rank"), [((7,), 1), ((30, 200), 17), ((9, 3, 8, 5), 3), ((4, 9, 30), 4)]
)
def test_each_slice_solves_its_own_regularised_least_squares(rng, shape, rank):
    array, known = rng.normal(size=shape), rng.random(shape) < 0.6
    known[1] = False
    tensor = KnownSource(SparseTensor(np.nonzero(known), array[known], shape)._source)
    for mode, size in enumerate(shape):
        cores = random_train(shape, rank).orthogonalize(mode).cores
        left, right = Chain.of(Side.LEFT, cores[:mode]), Chain.of(Side.RIGHT, cores[mode + 1 :])
        sides = left.rank, right.rank
        root, mean = rng.normal(size=(np.prod(sides),) * 2), rng.normal(size=sides)
        matrix = root @ root.T + np.eye(len(root))
        zeros = np.zeros((size, *sides))
        penalty = Penalty(matrix.reshape(sides * 2), mean, zeros)
        found = tensor.solve_slices(left, right, penalty, zeros)
        normals = rng.normal(size=zeros.shape)
        steps = (tensor.solve_slices(left, right, penalty, normals) - found).reshape(size, -1)

        design = design_matrix(cores, mode) * np.sqrt(array.size / size)
        values, masks = (np.moveaxis(each, mode, 0).reshape(size, -1) for each in (array, known))
        for at, mask in enumerate(masks):
            normal = design[mask].T @ design[mask] + matrix
            best = np.linalg.solve(
                normal, design[mask].T @ values[at, mask] + matrix @ mean.ravel()
            )
            np.testing.assert_allclose(found[at].ravel(), best, atol=1e-9)
            assert steps[at] @ normal @ steps[at] == pytest.approx(np.sum(normals[at] ** 2))
