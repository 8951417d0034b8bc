import numpy as np
import pytest
import scipy.sparse

import ttals
from train_cases import assert_close, dense_matrix, random_matrix_cores, relative_distance

from_matrix = ttals.TensorTrainMatrix.from_matrix
ROWS, COLUMNS = (4, 3, 1, 5), (2, 6, 3, 4)


@pytest.mark.parametrize(
    "form", [np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.dok_matrix]
)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("target", [{}, {"rank": 3}, {"max_error": 1e-4}, {"max_error": 0}])
def test_a_matrix_of_low_rank_is_recovered(form, is_complex, target):
    array = dense_matrix(random_matrix_cores(ROWS, COLUMNS, 3, is_complex=is_complex))
    found = from_matrix(form(array), ROWS, COLUMNS, rng=0, **target)
    assert found.ranks == (1, 3, 3, 3, 1) or target == {"max_error": 0}
    assert_close(found.to_dense(), array, 1e-8)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize("max_error", [0.5, 1e-7, None])
def test_a_matrix_of_full_rank_meets_its_target(form, max_error, rng):
    array = rng.standard_normal((60, 144)) * (rng.random((60, 144)) < 0.05)
    found = from_matrix(form(array), ROWS, COLUMNS, max_error=max_error, rng=0)
    assert relative_distance(found.to_dense(), array) <= (max_error or 1e-12)


@pytest.mark.parametrize("factors", [(2,) * 18, (512, 512)])
def test_the_laplacian_has_rank_3_and_is_never_dense(factors, rng):
    laplacian = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(2**18, 2**18))
    found, x = from_matrix(laplacian, factors, factors, max_error=1e-12, rng=0), rng.random(2**18)
    assert max(found.ranks) == 3
    assert_close(found @ x, laplacian @ x)


def test_a_faint_part_of_a_sparse_matrix_is_kept_or_reported(rng):
    array = np.eye(256) + 1e-9 * (rng.random((256, 256)) < 0.001)
    sparse, factors = scipy.sparse.csr_array(array), (4,) * 4
    found = from_matrix(sparse, factors, factors, max_error=1e-11, rng=0)
    assert relative_distance(found.to_dense(), array) <= 1e-11
    with pytest.warns(UserWarning, match="not reached"):
        from_matrix(sparse, factors, factors, 2, max_error=1e-11, rng=0)


def test_a_sparse_matrix_may_have_more_rows_than_an_index_of_32_bits():
    corner = scipy.sparse.coo_array(([2.0, 3.0], ([2**40 - 1] * 2, [0, 0])), shape=(2**40, 2**40))
    found = from_matrix(corner, (4,) * 20, (4,) * 20, rng=0)
    assert np.prod([core[0, 3, 0, 0] for core in found.cores]) == pytest.approx(5)


def test_a_zero_matrix_has_rank_1():
    found = from_matrix(scipy.sparse.csr_array((60, 144)), ROWS, COLUMNS)
    assert (max(found.ranks), found.norm()) == (1, 0)


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        ((2, 3), (2, 2), r"shape \(6, 8\).*shape \(6, 4\)"),
        ((6,), (2, 4), "pad the shorter"),
        ((-2, -3), (2, 4), "positive integers"),
        (6, 8, "positive integers"),
    ],
)
def test_bad_factors_are_refused(rows, columns, message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_matrix(np.ones((6, 8)), rows, columns)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_nan_is_reported_at_its_place_in_the_matrix(form):
    array = np.eye(64)
    array[50, 7] = np.nan
    with pytest.raises(ValueError, match=r"\(50, 7\)"):
        from_matrix(form(array), (8, 8), (8, 8))


def test_factors_of_1_take_no_axes(rng):
    array, factors = rng.random((4, 4)), (2, 2) + (1,) * 40
    assert_close(np.asarray(from_matrix(array, factors, factors)), array)
