"""The kernels that take factored cores, against the same cores formed by NumPy."""

from itertools import pairwise

import numpy as np
import pytest

from tensor_cases import arrays_for, canonical, chain_matrix, chi_square_p, orthonormal_cores
from train_cases import assert_close


def factored_chain(sizes, ranks, mode_ranks, rng):
    """An orthonormal chain as the engine takes it, and with its cores formed."""
    widths = [width or size for width, size in zip(mode_ranks, sizes, strict=True)]
    stored = [
        core if width is None else (np.linalg.qr(rng.normal(size=(size, width))).Q.copy(), core)
        for core, size, width in zip(
            orthonormal_cores(widths, ranks, rng), sizes, mode_ranks, strict=True
        )
    ]
    return stored, [np.tensordot(*it, 1) if isinstance(it, tuple) else it for it in stored]


def trees_of(engine, stored):
    return [
        engine.factored_tree(*it) if isinstance(it, tuple) else engine.slice_tree(it)
        for it in stored
    ]


CHAINS = [
    ((9,), (2,), (3,)),
    ((6, 129), (4, 3), (None, 5)),
    ((7, 11, 5), (3, 7, 2), (5, 3, 1)),
    ((20, 31), (17, 5), (None, 19)),
]


@pytest.mark.parametrize(("sizes", "ranks", "mode_ranks"), CHAINS)
def test_rows_are_drawn_through_factors_by_their_product_with_a_history(
    engine, rng, sizes, ranks, mode_ranks
):
    stored, formed = factored_chain(sizes, ranks, mode_ranks, rng)
    histories, picks = rng.normal(size=(2, ranks[-1])), rng.integers(2, size=80_001, dtype="u4")
    draws = engine.draw_chain_given(trees_of(engine, stored), histories, picks, 1, 0)
    for pick, history in enumerate(histories):
        rows = np.ravel_multi_index(draws[:, picks == pick], sizes)
        assert chi_square_p(rows, (chain_matrix(formed) @ history) ** 2) > 1e-4


def test_a_draw_through_factors_depends_only_on_the_seed_and_its_number(engine, rng):
    trees = trees_of(engine, factored_chain(*CHAINS[2], rng)[0])
    histories, picks = rng.normal(size=(3000, 2)), np.arange(3000, dtype="u4")
    whole = engine.draw_chain_given(trees, histories, picks, 1, 0)
    engine.set_threads(1)
    np.testing.assert_array_equal(
        engine.draw_chain_given(trees, histories, picks[1237:], 1, 1237), whole[:, 1237:]
    )


def test_a_long_chain_of_factored_cores_does_not_underflow(engine):
    tree = engine.factored_tree(np.full((100, 1), 0.1), np.ones((1, 1, 1)))
    draws = engine.draw_chain_given([tree] * 400, np.ones((1, 1)), np.zeros(5000, "u4"), 1, 0)
    assert chi_square_p(draws[0], np.ones(100)) > 1e-4


@pytest.mark.parametrize("mode_ranks", [(None, 19, None), (4, 3, 2)])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_entries_of_factored_cores_match_the_formed_train(engine, rng, mode_ranks, is_sorted):
    stored, formed = factored_chain((30, 25, 6), (4, 9, 1), mode_ranks, rng)
    rows = np.arange(4500) if is_sorted else rng.permutation(4500)
    indices = np.column_stack(np.unravel_index(rows, (30, 25, 6)))
    assert_close(engine.entries(stored, indices), chain_matrix(formed).ravel()[rows])


def test_a_level_takes_a_factored_core_in_several_blocks(engine, rng):
    size, outer, inner, width = 5003, 23, 19, 5
    factor, reduced = rng.normal(size=(size, width)), rng.normal(size=(width, outer, inner))
    core, level = np.tensordot(factor, reduced, 1), engine.Level(2, size)
    rows, sums = rng.normal(size=(2, outer)), rng.normal(size=(2 * size, outer))
    assert_close(level.descend(rows, (factor, reduced)), (rows @ core).reshape(-1, inner))
    expected = np.einsum("ipa,iab->pb", sums.reshape(size, 2, outer), core)
    assert_close(level.ascend(sums, (factor, reduced)), expected)
    sums, basis = sums[:, :inner].copy(), rng.normal(size=(outer * inner, width))
    for transposed, axes in (False, "iab"), (True, "iba"):
        whole = np.einsum(f"pa,ipb->{axes}", rows, sums.reshape(size, 2, inner)).reshape(size, -1)
        assert_close(level.project_on_basis(rows, sums, transposed, basis), whole @ basis)
        assert_close(level.project_on_factor(rows, sums, transposed, factor), whole.T @ factor)


def drawn_problem(engine, rng, left_size, right_size):
    """A sketch of 3000 draws, and the design row of each."""
    left, right = (
        orthonormal_cores([size], [rank], rng) for size, rank in [(left_size, 3), (right_size, 17)]
    )
    draws = np.array([rng.integers(size, size=3000) for size in (left_size, right_size)], np.int32)
    design = np.einsum("ja,jb->jab", left[0][draws[0], 0], right[0][draws[1], 0]).reshape(3000, -1)
    return engine.Sketch(left, right, draws), draws, design


def weighted(design):
    return design * (design.shape[1] / len(design) / np.sum(design**2, axis=1))[:, None]


@pytest.mark.parametrize("sizes", [(20, 90), (90, 20)])
def test_a_sketch_multiplies_by_its_gram_matrix_without_forming_it(engine, rng, sizes):
    sketch, _, design = drawn_problem(engine, rng, *sizes)
    matrix, cuts = rng.normal(size=(5, 51)), pairwise([0, 0, 700, sketch.size])
    product = sum(sketch.times_gram(matrix, *rows) for rows in cuts)
    assert_close(product, matrix @ design.T @ weighted(design))


@pytest.mark.parametrize("sizes", [(20, 90), (90, 20)])
def test_gathers_for_a_factor_and_a_reduced_core_match_the_drawn_fibres(engine, rng, sizes):
    shape = sizes[0], 700, sizes[1]
    array = rng.normal(size=shape) * (rng.random(shape) < 0.8) * (rng.random(shape[2]) < 0.5)
    arrays = arrays_for(engine, np.array(array.nonzero(), np.int32), array[array != 0], shape, 1)
    index = engine.FibreIndex(shape, 1, *(engine.Stored(it, None) for it in arrays.values()), None)
    sketch, draws, design = drawn_problem(engine, rng, *sizes)
    fibres, factor = array[draws[0], :, draws[1]], rng.normal(size=(700, 18))
    sums = sum(
        engine.gather(index, sketch, *rows, factor) for rows in pairwise([0, 0, 99, sketch.size])
    )
    assert_close(sums, factor.T @ fibres.T @ weighted(design))

    sketch.reduce(basis := np.linalg.qr(rng.normal(size=(51, 6))).Q.T)
    design = design @ basis.T
    assert_close(sketch.gram(0, sketch.size), design.T @ weighted(design))
    assert_close(engine.gather(index, sketch, 0, sketch.size), fibres.T @ weighted(design))


def test_a_gather_within_some_slices_is_that_of_the_smaller_tensor(engine, rng):
    shape = 40, 1500, 90
    array = rng.normal(size=shape) * (rng.random(shape) < 0.4)
    arrays = arrays_for(engine, np.array(array.nonzero(), np.int32), array[array != 0], shape, 1)
    index = engine.FibreIndex(shape, 1, *(engine.Stored(it, None) for it in arrays.values()), None)
    kept = [np.arange(1, 40, 2, np.int32), np.arange(0, 1500, 7, np.int32), None]
    sketch, draws, design = drawn_problem(engine, rng, 20, 90)
    expected = array[1::2, ::7][draws[0], :, draws[1]].T @ weighted(design)
    slices, factor = engine.KeptSlices(shape, kept), rng.normal(size=(215, 3))
    assert_close(engine.gather(index, sketch, 0, sketch.size, None, slices), expected)
    assert_close(engine.gather(index, sketch, 0, sketch.size, factor, slices), factor.T @ expected)
    with pytest.raises(ValueError, match="another mode or shape"):
        engine.gather(index, sketch, 0, sketch.size)


@pytest.mark.parametrize("mode", range(4))
@pytest.mark.parametrize("mode_ranks", [(None,) * 4, (None, 4, 18, None)])
def test_the_streamed_update_is_the_contraction_with_both_chains(engine, rng, mode, mode_ranks):
    shape, ranks = (9, 40, 70, 21), (3, 11, 18)
    coords, values, entries = canonical(engine, shape, 60_000, rng)
    array = np.zeros(shape)
    array[tuple(coords)] = values
    left, formed_left = factored_chain(shape[:mode], ranks[:mode], mode_ranks[:mode], rng)
    right, formed_right = factored_chain(
        shape[:mode:-1], ranks[mode:][::-1], mode_ranks[:mode:-1], rng
    )
    rows, columns = chain_matrix(formed_left), chain_matrix(formed_right)
    unfolding = array.transpose(*range(mode + 1), *range(3, mode, -1)).reshape(
        len(rows), -1, len(columns)
    )
    expected = np.einsum("pa,piq,qb->iab", rows, unfolding, columns, optimize=True)

    def streamed(basis, out):
        for span in pairwise([0, 0, 1234, len(values)]):
            entries.span(*span).add_contraction(left, right, basis, out)
        return out

    for axes in (0, 1, 2), (1, 0, 2), (0, 2, 1):
        out = np.zeros(np.take(expected.shape, axes)).transpose(axes)
        assert_close(streamed(None, out), expected)
    basis = rng.normal(size=(expected.shape[2], expected.shape[1], 5))
    reduced = streamed(basis, np.zeros((shape[mode], 1, 5)))
    assert_close(reduced[:, 0], np.einsum("iab,bas->is", expected, basis))
    factor, on_factor = rng.normal(size=(shape[mode], 5)), np.zeros((5, *expected.shape[:0:-1]))
    for span in pairwise([0, 0, 1234, len(values)]):
        entries.span(*span).add_contraction_on_factor(left, right, factor, on_factor)
    assert_close(on_factor, np.einsum("iab,is->sba", expected, factor))
    engine.set_threads(1)
    np.testing.assert_array_equal(streamed(basis, np.zeros(reduced.shape)), reduced)


def test_entries_are_restricted_to_some_slices_or_to_the_others(engine, rng):
    coords, values, entries = canonical(engine, (50, 300, 70), 40_000, rng)
    kept = [np.arange(0, 50, 3, np.int32), None, np.arange(1, 70, 2, np.int32)]
    slices = engine.KeptSlices((50, 300, 70), kept)
    for remainder, divisor in (1, 2), (0, 1):
        inside = (coords[0] % 3 == 0) & (coords[2] % 2 == remainder)
        found = slices.restrict(entries)
        np.testing.assert_array_equal(found[0], coords[:, inside] // [[3], [1], [divisor]])
        np.testing.assert_array_equal(found[1], values[inside])
        if remainder:
            slices.invert(2)


def test_squares_are_added_by_slice(engine, rng):
    coords, values, entries = canonical(engine, (50, 300, 70), 4000, rng)
    sums = [np.ones(50), None, np.zeros(70)]
    entries.add_slice_squares(2.0, sums)
    assert_close(sums[0], 1 + np.bincount(coords[0], values**2 / 4, 50))
    assert_close(sums[2], np.bincount(coords[2], values**2 / 4, 70))


def test_a_factor_that_does_not_fit_its_core_is_refused(engine):
    with pytest.raises(ValueError, match="does not fit"):
        engine.entries([(np.ones((4, 2)), np.ones((3, 1, 1)))], np.zeros((1, 1), np.int64))
