from itertools import pairwise

import numpy as np
import pytest

from tensor_cases import chain_matrix, chi_square_p, orthonormal_cores
from train_cases import assert_close


def draw(engine, cores, count, seed=1, first=0):
    trees = [engine.slice_tree(core) for core in cores[:-1]]
    return engine.draw_chain(trees, engine.SliceTable(cores[-1]), seed, first, count)


@pytest.mark.parametrize(
    ("sizes", "ranks"),
    [
        ((1,), (1,)),
        ((127,), (5,)),
        ((129, 3), (4, 2)),
        ((5, 1, 7), (3, 3, 6)),
        ((9, 13, 2), (8, 3, 1)),
        ((2, 2, 2, 2, 2, 2), (2, 3, 5, 3, 2, 1)),
        ((3, 1031, 1), (3, 2, 1)),  # enough leaves for several subtrees, and uneven ones
        ((5003, 1), (2, 1)),
        ((70, 3, 2), (67, 19, 2)),
    ],
)
def test_rows_are_drawn_in_proportion_to_their_squared_norms(engine, rng, sizes, ranks):
    cores = orthonormal_cores(sizes, ranks, rng)
    rows = np.ravel_multi_index(draw(engine, cores, 60_000), sizes)
    assert chi_square_p(rows, np.sum(chain_matrix(cores) ** 2, axis=1)) > 1e-4


def test_rows_of_zeros_are_never_drawn(engine, rng):
    small = orthonormal_cores((3, 4), (3, 2), rng)
    cores = [np.zeros((100, *core.shape[1:])) for core in small]
    cores[0][[0, 50, 99]], cores[1][[1, 2, 64, 98]] = small
    first, second = draw(engine, cores, 20_000)
    assert (set(first), set(second)) == ({0, 50, 99}, {1, 2, 64, 98})


def test_a_draw_depends_only_on_the_seed_and_its_number(engine, rng):
    cores = orthonormal_cores((40, 30, 20), (4, 5, 3), rng)
    whole = draw(engine, cores, 5000)
    engine.set_threads(1)
    parts = [draw(engine, cores, 1237), draw(engine, cores, 3763, first=1237)]
    np.testing.assert_array_equal(np.hstack(parts), whole)
    assert np.mean(draw(engine, cores, 5000, seed=2) == whole) < 0.2


def test_a_zero_core_is_refused(engine):
    with pytest.raises(ValueError, match="zero or not finite"):
        engine.SliceTable(np.zeros((3, 1, 1)))


def test_chain_rows_keep_their_norms_on_a_long_chain(engine):
    cores = [np.full((10, 1, 1), 10**-0.5)] * 400
    directions, norms, _ = engine.chain_rows(cores, np.zeros((400, 1), np.int32))
    assert directions.item() == pytest.approx(1)
    assert norms.item() * 1e200 == pytest.approx(1)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (((), ()), ((6, 5), (4, 3))),
        (((40, 9), (3, 7)), ((5,), (5,))),
        (((20,), (18,)), ((9, 40), (2, 3))),
    ],
)
def test_sketch_is_the_weighted_sum_over_all_draws(engine, rng, left, right):
    left, right = orthonormal_cores(*left, rng), orthonormal_cores(*right, rng)
    sizes = [[len(core) for core in side] for side in (left, right)]
    count = 3000
    picks = [rng.integers(side, size=(count, len(side))).T.astype(np.int32) for side in sizes]
    rows = [
        chain_matrix(cores)[np.ravel_multi_index(pick, side) if side else np.zeros(count, int)]
        for cores, pick, side in zip((left, right), picks, sizes, strict=True)
    ]
    design = np.einsum("ja,jb->jab", *rows).reshape(count, -1)
    weighted = design * (design.shape[1] / count / np.sum(design**2, axis=1))[:, None]
    indices = np.ascontiguousarray(np.vstack([picks[0], picks[1][::-1]]))

    sketch = engine.Sketch(left, right, indices)

    assert_close(sketch.gram(0, sketch.size), design.T @ weighted)
    cuts = pairwise([0, 0, sketch.size // 3, sketch.size])
    assert_close(sum(sketch.gram(*rows) for rows in cuts), design.T @ weighted)
    distinct, row_of = np.unique(indices.T, axis=0, return_inverse=True)
    merged = np.zeros((len(distinct), design.shape[1]))
    np.add.at(merged, row_of.ravel(), weighted)
    order = np.lexsort(sketch.indices().T[::-1])
    np.testing.assert_array_equal(sketch.indices()[order], distinct)
    assert_close(sketch.weighted_rows(order), merged)


def test_entries_match_the_dense_train(engine, rng):
    cores = [rng.standard_normal(shape) for shape in [(5, 1, 3), (4, 3, 21), (6, 21, 1)]]
    indices = np.indices((5, 4, 6)).reshape(3, -1).T
    assert_close(
        engine.entries(cores, np.tile(indices, (3, 1))), np.tile(chain_matrix(cores).ravel(), 3)
    )
