import numpy as np
import pytest

from train_cases import assert_close
from ttals._core.strided import Axis, StridedMatrix, as_strided, unfold

TYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "g", ">i2", ">f8"]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("rows", "steps", "rank"),
    [(1, 1, 1), (127, 129, 5), (3, 70_001, 8), (70_001, 3, 13), (1100, 1030, 17), (65, 40, 300)],
)
def test_product_matches_numpy(engine, rng, order, rows, steps, rank):
    matrix = np.asarray(rng.standard_normal((rows, steps)), order=order)
    thin = rng.standard_normal((steps, rank))
    assert_close(engine.multiply(as_strided(matrix), thin), matrix @ thin)


@pytest.mark.parametrize("dtype", TYPES)
def test_every_element_type_is_summed_in_float64(engine, rng, dtype):
    low = 0 if np.dtype(dtype).kind in "bu" else -100
    matrix = rng.integers(low, 2 if dtype == "?" else 120, (37, 530)).astype(dtype)
    thin = rng.standard_normal((530, 3))
    assert_close(engine.multiply(as_strided(matrix), thin), matrix.astype(float) @ thin, 1e-14)


def test_unaligned_doubles_are_read(engine, rng):
    records = np.zeros((20, 30), [("flag", "u1"), ("value", "f8")])
    records["value"] = rng.standard_normal((20, 30))
    assert_close(engine.multiply(as_strided(records["value"]), np.eye(30)), records["value"])


@pytest.mark.parametrize(
    ("rows", "columns"), [((1, 0), (2, 3)), ((3,), (0, 2, 1)), ((2, 0), (3, 1))]
)
def test_any_unfolding_of_any_view_is_multiplied(engine, rng, rows, columns):
    base = rng.standard_normal((12, 14, 9, 11))
    for array in base, base.T, base[::2, ::-1, 1:, ::3], np.broadcast_to(base[:1], base.shape):
        expected = array.transpose(*rows, *columns).reshape(
            -1, np.prod([array.shape[c] for c in columns])
        )
        thin, left = (
            rng.standard_normal((expected.shape[1], 4)),
            rng.standard_normal((len(expected), 4)),
        )
        matrix = unfold(array, rows, columns)
        assert_close(engine.multiply(matrix, thin), expected @ thin)
        assert_close(engine.distance(matrix, left, thin), np.linalg.norm(expected - left @ thin.T))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(1, 1), (3, 511), (13, 513), (127, 129), (32, 9001)])
def test_gram_matches_numpy(engine, rng, order, shape):
    matrix = np.asarray(rng.standard_normal(shape), order=order)
    assert_close(engine.gram(as_strided(matrix)), matrix @ matrix.T)


def test_gram_takes_any_unfolding_with_the_same_bits_at_any_thread_count(engine, rng):
    array = rng.integers(-99, 99, (90, 3, 120, 5), np.int16)[::-1, :, ::2] / np.float32(7)
    expected = array.transpose(3, 1, 2, 0).reshape(15, -1).astype(float)
    on_three = engine.gram(unfold(array, (3, 1), (2, 0)))
    assert_close(on_three, expected @ expected.T)
    engine.set_threads(1)
    np.testing.assert_array_equal(engine.gram(unfold(array, (3, 1), (2, 0))), on_three)


def test_product_has_the_same_bits_at_any_thread_count(engine, rng):
    matrix, thin = rng.standard_normal((7, 200_000)), rng.standard_normal((200_000, 7))
    on_three = engine.multiply(as_strided(matrix), thin)
    engine.set_threads(1)
    np.testing.assert_array_equal(engine.multiply(as_strided(matrix), thin), on_three)


@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_distance_resolves_a_tiny_error_at_any_scale(engine, rng, scale):
    left, right = rng.integers(-9, 9, (2, 1300, 3)).astype(float)
    matrix = left @ right.T
    matrix[1299, 5] += 2.0**-30
    power = 2.0 ** np.round(np.log2(scale))
    assert engine.distance(as_strided(matrix * power), left * power, right) == power * 2.0**-30


def test_a_matrix_that_reaches_outside_its_array_is_refused(engine):
    with pytest.raises(ValueError, match="outside its array"):
        engine.multiply(StridedMatrix(np.zeros(6), Axis(3, 24), Axis(3, 8)), np.eye(3))


@pytest.mark.parametrize(
    ("rows", "outer", "inner"), [(1, 1, 1), (8, 8, 8), (3, 19, 10), (17, 8, 5)]
)
def test_a_triangle_is_absorbed_into_every_slice(engine, rng, rows, outer, inner):
    factor, core = rng.normal(size=(rows, inner)), rng.normal(size=(700, outer, inner))
    expected = (factor @ core.mT).reshape(700, -1)
    assert_close(engine.absorb(factor, core, None), expected)
    onto = np.ones_like(expected)
    engine.absorb(factor, core, onto)
    assert_close(onto, expected + 1)
