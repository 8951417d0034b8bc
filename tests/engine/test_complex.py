"""The kernels on complex values, against dense NumPy. Widths cover every size of panel."""

import numpy as np
import pytest

from complex_cases import normal, orthonormal
from tensor_cases import arrays_for, chain_matrix, chi_square_p, skewed_coords
from train_cases import assert_close
from ttals._core.strided import as_strided, unfold

RANKS = [1, 2, 3, 4, 5, 7, 8, 11, 17, 38]
SHAPE = (23, 17, 29)


def sparse(engine, rng, is_complex=True):
    coords = np.ascontiguousarray(np.unique(skewed_coords(SHAPE, 3000, rng), axis=1))
    values = normal(rng, coords.shape[1])
    values = values if is_complex else values.real.copy()
    array = np.zeros(SHAPE, values.dtype)
    array[tuple(coords)] = values
    return coords, values, engine.Entries(coords, values, SHAPE), array


@pytest.mark.parametrize("dtype", ["c8", "c16", ">c16", "clongdouble", "f4"])
@pytest.mark.parametrize("axes", [((0, 1), (2,)), ((2,), (1, 0)), ((2, 0), (1,)), ((1,), (0, 2))])
def test_dense_kernels_read_any_layout(engine, rng, dtype, axes):
    whole = normal(rng, 9, 22, 13)
    array = (whole.real if dtype == "f4" else whole).astype(dtype)[:, ::2]
    matrix = unfold(array, *axes)
    expected = array.transpose(*axes[0], *axes[1]).reshape(matrix.rows.size, -1).astype(complex)
    left, right = normal(rng, len(expected), 5), normal(rng, expected.shape[1], 5)
    assert_close(engine.multiply(matrix, right), expected @ right)
    assert_close(engine.multiply(matrix, right.real), expected @ right.real)
    assert_close(engine.gram(matrix), expected @ expected.conj().T)
    assert_close(engine.distance(matrix, left, right), np.linalg.norm(expected - left @ right.T))


@pytest.mark.parametrize("rank", RANKS)
def test_slices_are_transformed_and_absorbed(engine, rng, rank):
    core, square = normal(rng, 37, 3, rank), normal(rng, rank, rank)
    assert_close(engine.absorb(square, core, None), (square @ core.mT).reshape(37, -1))
    rows = core.reshape(-1, rank).copy()
    engine.transform_rows(rows, square)
    assert_close(rows, core.reshape(-1, rank) @ square)
    assert_close(engine.multiply(as_strided(rows), square), rows @ square)


def test_a_real_array_is_not_overwritten_with_a_complex_result(engine):
    with pytest.raises(TypeError, match="of the other operands' type"):
        engine.transform_rows(np.ones((3, 2)), np.eye(2) * 1j)


@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize("rank", RANKS)
def test_sparse_products_and_streamed_contractions(engine, rng, rank, is_complex):
    coords, _, entries, array = sparse(engine, rng, is_complex)
    left, right = normal(rng, SHAPE[0], 1, rank), normal(rng, SHAPE[2], 1, 3)
    expected = np.einsum("ijk,ia,kb->jab", array, left[:, 0], right[:, 0])
    out = np.zeros((SHAPE[1], rank, 3), complex)
    entries.add_contraction([left], [right], None, out)
    assert_close(out, expected)

    middle = normal(rng, SHAPE[1], 3, rank)
    out = np.zeros((SHAPE[0], 1, rank), complex)
    entries.add_contraction([], [right, middle], None, out)
    assert_close(out[:, 0], np.einsum("ijk,kb,jba->ia", array, right[:, 0], middle))

    matrix = engine.BondMatrix(entries, 2)
    by_suffix = array.transpose(1, 0, 2).reshape(-1, SHAPE[2])[:, np.unique(coords[2])]
    by_suffix = by_suffix[by_suffix.any(axis=1)]
    rows, columns = normal(rng, by_suffix.shape[1], rank), normal(rng, len(by_suffix), rank)
    assert_close(matrix.multiply(rows), by_suffix @ rows)
    assert_close(engine.TransposedBondMatrix(matrix).multiply(columns), by_suffix.T @ columns)


@pytest.mark.parametrize("rank", RANKS)
def test_a_train_is_evaluated_through_plain_and_factored_cores(engine, rng, rank):
    factor, reduced = normal(rng, 17, 4), normal(rng, 4, 3, rank)
    cores = [normal(rng, 23, 1, 3), np.tensordot(factor, reduced, 1), normal(rng, 29, rank, 1)]
    indices = rng.integers(SHAPE, size=(700, 3))
    expected = chain_matrix(cores).reshape(SHAPE)[tuple(indices.T)]
    assert_close(engine.entries(cores, indices), expected)
    assert_close(engine.entries([cores[0], (factor, reduced), cores[2]], indices), expected)


@pytest.mark.parametrize(
    ("sizes", "ranks"),
    [((127,), (5,)), ((5, 1, 7), (3, 3, 6)), ((3, 1031, 1), (3, 2, 1)), ((30, 3, 2), (27, 9, 2))],
)
def test_rows_are_drawn_by_their_squared_magnitudes(engine, rng, sizes, ranks):
    cores = [orthonormal(rng, *shape) for shape in zip(sizes, (1, *ranks), ranks, strict=False)]
    trees = list(map(engine.slice_tree, cores[:-1]))
    drawn = engine.draw_chain(trees, engine.SliceTable(cores[-1]), 1, 0, 60_000)
    rows, matrix = np.ravel_multi_index(drawn, sizes), chain_matrix(cores)
    assert chi_square_p(rows, np.sum(np.abs(matrix) ** 2, axis=1)) > 1e-4
    assert chi_square_p(rows, np.sum(matrix.real**2, axis=1)) < 1e-4


def test_a_factored_core_is_drawn_from_as_its_slices_would_be(engine, rng):
    first, factor = orthonormal(rng, 6, 1, 3), orthonormal(rng, 41, 5)
    reduced, history = orthonormal(rng, 5, 3, 4), normal(rng, 1, 4)
    trees = [engine.slice_tree(first), engine.factored_tree(factor, reduced)]
    drawn = engine.draw_chain_given(trees, history, np.zeros(60_000, np.uint32), 1, 0)
    masses = np.abs(chain_matrix([first, np.tensordot(factor, reduced, 1)]) @ history[0]) ** 2
    assert chi_square_p(np.ravel_multi_index(drawn, (6, 41)), masses) > 1e-4


def test_trees_of_two_types_are_refused(engine, rng):
    trees, table = [engine.slice_tree(np.eye(2)[:, None])], engine.SliceTable(normal(rng, 3, 2, 1))
    with pytest.raises(ValueError, match="types do not match"):
        engine.draw_chain(trees, table, 1, 0, 10)


@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize("ranks", [(1, 2), (5, 3), (4, 17), (11, 8)])
def test_a_sketch_gives_the_hermitian_normal_equations(engine, rng, ranks, is_complex):
    coords, values, _, array = sparse(engine, rng, is_complex)
    left, right = orthonormal(rng, 23, 1, ranks[0]), orthonormal(rng, 29, 1, ranks[1])
    draws = skewed_coords((23, 29), 900, rng)
    design = (left[draws[0], 0, :, None] * right[draws[1]]).reshape(900, -1)
    weighted = design.conj() * (design.shape[1] / 900 / (np.abs(design) ** 2).sum(axis=1))[:, None]
    gram, sums = design.T @ weighted, array[draws[0], :, draws[1]].T @ weighted

    sketch = engine.ComplexSketch([left], [right], draws)
    stored = (
        engine.Stored(it, None) for it in arrays_for(engine, coords, values, SHAPE, 1).values()
    )
    index = engine.FibreIndex(SHAPE, 1, *stored, None)
    factor, matrix = normal(rng, 17, 3), normal(rng, 3, len(gram))
    assert_close(sketch.gram(0, sketch.size), gram)
    assert_close(sketch.times_gram(matrix, 0, sketch.size), matrix @ gram)
    assert_close(engine.gather(index, sketch, 0, sketch.size), sums)
    assert_close(engine.gather(index, sketch, 0, sketch.size, factor), factor.T @ sums)
    if is_complex:
        real = engine.Sketch([left.real.copy()], [right.real.copy()], draws)
        with pytest.raises(ValueError, match="needs a complex sketch"):
            engine.gather(index, real, 0, real.size)


def test_an_infinite_imaginary_part_is_found(engine):
    entries = engine.Entries([np.arange(2, dtype=np.int32)], np.array([1, complex(0, np.inf)]), [2])
    assert not entries.finite
