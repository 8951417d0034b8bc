from functools import partial

import numpy as np
import pytest

from tensor_cases import design_matrix
from train_cases import random_train
from ttals import SparseTensor
from ttals._core.chain import Chain, Side
from ttals._sources.known import KnownSource
from ttals._sources.protocols import Penalty


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("shape", "rank"), [((7,), 1), ((30, 200), 17), ((9, 3, 8, 5), 3), ((4, 9, 30), 4)]
)
def test_each_slice_solves_its_own_regularised_least_squares(rng, shape, rank, is_weighted):
    for mode in range(len(shape)):
        assert_slices_are_solved(rng, shape, rank, mode, is_weighted)


def test_a_slice_whose_matrix_is_factored_in_tiles_is_solved_too(rng):
    assert_slices_are_solved(rng, (34, 2, 34), 33, 1, is_weighted=False)


def assert_slices_are_solved(rng, shape, rank, mode, is_weighted):
    array, known = rng.normal(size=shape), rng.random(shape) < 0.6
    known[1] = False
    scales = rng.random(shape) if is_weighted else np.ones(shape)
    tensor = KnownSource(SparseTensor(np.nonzero(known), array[known], shape)._source)
    cores, size = random_train(shape, rank).orthogonalize(mode).cores, shape[mode]
    left, right = Chain.of(Side.LEFT, cores[:mode]), Chain.of(Side.RIGHT, cores[mode + 1 :])
    sides = left.rank, right.rank
    down, across = (np.linalg.qr(rng.normal(size=(side, side)))[0] for side in sides)
    precisions, (means, normals) = 1 + rng.random(sides), rng.normal(size=(2, size, *sides))
    penalty = Penalty(down, across, precisions, means, 0 * means)
    solve = partial(tensor.solve_slices, left, right, penalty)
    found = solve(0 * normals, scales[known] if is_weighted else None)
    steps = (solve(normals, scales[known] if is_weighted else None) - found).reshape(size, -1)
    odd = solve(0 * normals, scales[known], slice(1, None, 2))
    np.testing.assert_allclose(odd, found[1::2], atol=1e-12)

    basis = np.kron(down, across)
    matrix = basis * precisions.ravel() @ basis.T
    design = design_matrix(cores, mode) * np.sqrt(array.size / size)
    values, roots = (np.moveaxis(it, mode, 0).reshape(size, -1) for it in (array, known * scales))
    for at, root in enumerate(roots):
        rows = root[:, None] * design
        normal = rows.T @ rows + matrix
        best = np.linalg.solve(normal, rows.T @ (root * values[at]) + matrix @ means[at].ravel())
        np.testing.assert_allclose(found[at].ravel(), best, atol=1e-7)
        assert steps[at] @ normal @ steps[at] == pytest.approx(np.sum(normals[at] ** 2))
