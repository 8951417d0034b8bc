import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse.linalg

import ttals
from train_cases import (
    assert_close,
    decaying_train,
    dense,
    dense_matrix,
    random_matrix_cores,
    random_parts,
    relative_distance,
)
from ttals import TensorTrain, TensorTrainMatrix
from ttals._cli.main import main

ROWS, COLUMNS = (3, 1, 4, 2), (2, 5, 3, 2)


@pytest.fixture(params=[False, True], ids=["real", "complex"])
def cores(request):
    return random_matrix_cores(ROWS, COLUMNS, 3, is_complex=request.param)


def test_it_is_a_sum_of_kronecker_products(cores):
    matrix = TensorTrainMatrix(cores)
    assert (matrix.shape, matrix.rows, matrix.columns) == ((24, 60), ROWS, COLUMNS)
    assert (matrix.ranks, matrix.dtype) == ((1, 3, 3, 3, 1), cores[0].dtype)
    assert matrix.parameters == sum(core.size for core in cores)
    assert_close(matrix.to_dense(), dense_matrix(cores))
    assert not matrix.cores[0].flags.writeable
    assert "rows (3, 1, 4, 2)" in repr(matrix)


def test_its_arithmetic_is_that_of_arrays(cores):
    others = random_matrix_cores(ROWS, COLUMNS, 2, seed=1, is_complex=True)
    m, n = map(TensorTrainMatrix, (cores, others))
    a, b = map(dense_matrix, (cores, others))
    for formula in (
        lambda m, n: m.T,
        lambda m, n: m.conj(),
        lambda m, n: sum([m, n, m]),
        lambda m, n: np.float64(2) * m - n * 3j,
        lambda m, n: -m / 4,
        lambda m, n: m @ n.T,
        lambda m, n: m.T.conj() @ n,
    ):
        assert_close(formula(m, n).to_dense(), formula(a, b))
    assert m.norm() == pytest.approx(np.linalg.norm(a))


def test_it_multiplies_factored_trains_in_any_order(cores, rng):
    order = [2, 0, 3, 1]
    reduced, factors = random_parts(rng, tuple(COLUMNS[mode] for mode in order))
    x, matrix = TensorTrain(reduced, factors=factors, order=order), TensorTrainMatrix(cores)
    expected = (dense_matrix(cores) @ x.to_dense().ravel()).reshape(ROWS)
    for found in matrix @ x, matrix.apply(x, rng=0), x @ matrix.T:
        assert_close(dense(found), expected)


def test_rounding_removes_rank(cores):
    twice = TensorTrainMatrix(cores) + TensorTrainMatrix(cores)
    assert twice.round().ranks == (1, 3, 3, 3, 1)
    assert_close(twice.round(3).to_dense(), 2 * dense_matrix(cores))
    assert 0.01 < relative_distance(twice.round(max_error=0.6).to_dense(), twice.to_dense()) < 0.6


def test_scipy_takes_it_as_an_operator(cores, rng):
    matrix, array, b = TensorTrainMatrix(cores), dense_matrix(cores), rng.random(24)
    operator, block = scipy.sparse.linalg.aslinearoperator(matrix), rng.random((24, 3)) * 1j
    assert_close(operator.H @ block, array.T.conj() @ block)
    values = scipy.sparse.linalg.svds(matrix, 3, v0=b, return_singular_vectors=False)
    assert_close(np.sort(values), np.linalg.svd(array, compute_uv=False)[2::-1], 1e-8)
    solution, status = scipy.sparse.linalg.cg(matrix @ matrix.T.conj(), b, rtol=1e-12)
    assert status == 0
    assert_close(solution, np.linalg.solve(array @ array.T.conj(), b), 1e-7)


def test_it_is_saved_and_pickled_whole(cores, tmp_path):
    matrix, path = TensorTrainMatrix(cores), tmp_path / "m.npz"
    matrix.save(path)
    for copy in ttals.load(path), pickle.loads(pickle.dumps(matrix)):
        assert all(map(np.array_equal, copy.cores, cores))
    matrix.save(path, dtype="float32")
    assert 0 < relative_distance(ttals.load(path).to_dense(), matrix.to_dense()) < 1e-6


def test_version_1_opens():
    found = ttals.load(Path(__file__).with_name("matrix_version_1.npz"))
    assert_close(found.to_dense(), (np.arange(24) * (1 + 1j)).reshape(6, 4))


def test_a_damaged_file_is_refused(cores, tmp_path):
    TensorTrainMatrix(cores).save(path := tmp_path / "m.npz")
    members = dict(np.load(path))
    del members["core_3"]
    np.savez(path, **members)
    with pytest.raises(ValueError, match=r"damaged.*core_3"):
        ttals.load(path)


def test_the_command_describes_it_and_no_reader_takes_it_for_a_tensor(cores, tmp_path, capsys):
    TensorTrainMatrix(cores).save(path := tmp_path / "m.npz")
    assert main(["info", str(path)]) == 0
    assert "24 x 60" in capsys.readouterr().out
    with pytest.raises(ValueError, match=r"ttals\.load"):
        ttals.read(path)


def test_operands_that_do_not_match_are_shown_with_both_shapes(cores):
    matrix = TensorTrainMatrix(cores)
    for wrong, shape in (
        (lambda: matrix @ np.ones((24, 2)), r"\(24, 60\).*\(24, 2\)"),
        (lambda: np.ones(60) @ matrix, r"\(60,\).*\(24, 60\)"),
        (lambda: matrix @ decaying_train((6, 10), 1, 1), r"\(2, 5, 3, 2\).*\(6, 10\); reshape"),
        (lambda: matrix.apply(decaying_train(ROWS, 1, 1)), r"\(2, 5, 3, 2\).*\(3, 1, 4, 2\)"),
        (lambda: matrix @ matrix, r"\(24, 60\).*\(24, 60\)"),
        (lambda: matrix + matrix.T, r"\(24, 60\).*\(60, 24\)"),
    ):
        with pytest.raises(ValueError, match=shape):
            wrong()


def test_operations_with_no_clear_meaning_are_refused(cores):
    matrix = TensorTrainMatrix(cores)
    for wrong, cure in (
        (lambda: matrix * matrix, "use @"),
        (lambda: matrix * np.ones(60), "use @"),
        (lambda: matrix + 1, "only another"),
        (lambda: matrix.apply(np.ones(60)), "use @"),
        (lambda: matrix @ scipy.sparse.eye(60), "toarray"),
    ):
        with pytest.raises(TypeError, match=cure):
            wrong()
    with pytest.raises(ValueError, match="from_matrix"):
        TensorTrainMatrix(np.eye(3))
    with pytest.raises(MemoryError, match="dense matrix"):
        TensorTrainMatrix([np.eye(2).reshape(1, 2, 2, 1)] * 40).to_dense()
