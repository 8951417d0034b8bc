"""Every operation on complex trains, against dense NumPy."""

import operator
import pickle

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import ttals
from complex_cases import complex_train, normal
from tensor_cases import as_sparse, chi_square_p, design_matrix
from train_cases import assert_close, dense, random_train

SHAPE = (5, 12, 6, 4)


@pytest.fixture(params=[None, 3], ids=["plain", "factored"])
def train(request):
    return complex_train(SHAPE, (2, 4, 3), request.param)


def test_the_type_is_that_of_any_complex_array():
    cores = [np.ones((1, 2, 1), np.float32), np.ones((1, 3, 1))]
    assert ttals.TensorTrain(cores).dtype == np.float64
    train = ttals.TensorTrain(cores, factors=[None, np.full((4, 3), 1j, np.complex64)])
    assert {train.dtype, *(core.dtype for core in train.cores)} == {np.dtype(complex)}
    assert train[1, 2] == 3j
    assert repr(train).endswith("complex>")


def test_conjugate_and_parts(train):
    array = dense(train)
    for part, expected in [(train.real, array.real), (train.imag, array.imag)]:
        assert part.dtype == float
        assert_close(part.to_dense(), expected)
    assert_close(train.conj().to_dense(), array.conj())
    assert (
        complex_train((4,), 1).imag.to_dense().tolist()
        == dense(complex_train((4,), 1)).imag.tolist()
    )


def test_a_real_train_is_its_own_real_part():
    train = random_train(SHAPE, 2)
    assert train.real is train.conj() is train
    assert train.imag.norm() == 0


def test_entries_slices_and_sums(train, rng):
    array, indices, weights = dense(train), rng.integers(SHAPE, size=(50, 4)), normal(rng, 12)
    assert_close(train.to_dense(), array)
    assert_close(train.entries(indices), array[tuple(indices.T)])
    assert_close(train[1, 2:7, :, 3].to_dense(), array[1, 2:7, :, 3])
    assert_close(train.sum(), array.sum())
    assert_close(train.sum(1, [weights]).to_dense(), np.tensordot(weights, array, (0, 1)))
    assert_close(train.norm(), np.linalg.norm(array))
    assert_close(train.to_xarray()[:, 3].values, array[:, 3])
    table = {f"dim_{mode}": column for mode, column in enumerate(indices.T)}
    assert_close(train.predict(table), array[tuple(indices.T)])


def test_complex_weights_give_a_real_trains_fourier_coefficient():
    train, wave = random_train((8, 5), 3), np.exp(-2j * np.pi * np.arange(8) / 8)
    assert_close(train.sum(0, [wave]).to_dense(), np.fft.fft(dense(train), axis=0)[1])


@pytest.mark.parametrize(
    "other",
    [
        complex_train(SHAPE, 2, seed=1),
        complex_train(SHAPE, 2, 2, seed=1),
        complex_train((12, 4, 5, 6), 2, seed=1, order=(1, 3, 0, 2)),
        random_train(SHAPE, 2),
    ],
    ids=["plain", "factored", "reordered", "real"],
)
def test_two_trains_combine_as_their_arrays_do(train, other):
    for first, second in (train, other), (other, train):
        a, b = first.to_dense(), second.to_dense()
        assert_close(first.dot(second), np.vdot(a, b))
        for combine in operator.add, operator.sub, operator.mul:
            assert_close(combine(first, second).to_dense(), combine(a, b))
        for tensor in second, b, as_sparse(b):
            assert_close(first.fit(tensor), 1 - np.linalg.norm(a - b) / np.linalg.norm(b), 1e-9)
            errors = np.linalg.norm((a - b).reshape(5, -1), axis=1)
            assert_close(first.slice_errors(tensor, 0), errors, 1e-9)


@pytest.mark.parametrize("number", [2 - 3j, np.complex64(1j), 1 + 0j, 0.5])
@pytest.mark.parametrize("combine", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_numbers_combine_as_with_arrays(train, combine, number):
    for each in train, random_train(SHAPE, 2):
        result, expected = combine(each, number), combine(dense(each), number)
        assert result.dtype == expected.dtype
        assert_close(result.to_dense(), expected)


def test_extreme_scales_lose_neither_part():
    train = complex_train((3,) * 6, 2)
    cores = [core * 2.0 ** (700 if at < 3 else -700) for at, core in enumerate(train.cores)]
    lopsided, array = ttals.TensorTrain(cores), dense(train)
    assert_close(lopsided.to_dense(), array)
    assert_close(lopsided.entries([[1] * 6])[0], array[(1,) * 6])
    assert_close(lopsided.dot(train), np.vdot(array, array))
    assert_close((lopsided / 1e-300j * 1e-300).round().to_dense(), array / 1j)


def test_rounding_and_canonical_forms(train):
    array = dense(train)
    assert (train + train).round().ranks == train.ranks
    assert_close((train + train).round().to_dense(), 2 * array)
    lost = np.linalg.norm(np.linalg.svd(array.reshape(60, -1), compute_uv=False)[2:])
    assert_close(np.linalg.norm(train.round([2, 2, 3]).to_dense() - array), lost)
    for options in {"max_error": 0.3}, {"max_error": 0.3, "mode_rank": "auto"}:
        assert 0.7 <= train.round(**options).fit(array) < 0.99
    unfolding = train.orthogonalize(3).cores[1].reshape(-1, 4)
    assert_close(unfolding.conj().T @ unfolding, np.eye(4))


def test_samples_follow_the_squared_magnitudes(train):
    draws = np.ravel_multi_index(train.sample(100_000, rng=0).T, SHAPE)
    assert chi_square_p(draws, np.abs(dense(train)).ravel() ** 2) > 1e-4


@pytest.mark.parametrize("mode", range(4))
def test_draws_follow_brute_force_leverage_scores(train, mode):
    matrix = design_matrix(train.cores, mode)
    scores = np.einsum("ij,ji->i", matrix, np.linalg.pinv(matrix, 1e-11)).real
    indices, probabilities = ttals.LeverageSampler(train, mode).draw(100_000, rng=0)
    rows = np.ravel_multi_index(indices.T, np.delete(SHAPE, mode))
    assert chi_square_p(rows, scores) > 1e-4
    assert_close(probabilities, scores[rows] / scores.sum(), 1e-9)


def test_top_says_what_to_use_and_that_works(train):
    with pytest.raises(TypeError, match=r"\(train.conj\(\) \* train\).real.top\(\)"):
        train.top()
    assert_close((train.conj() * train).real.top(1)[1][0], np.abs(dense(train)).max() ** 2)


def test_patterns_are_singular_vectors_with_a_real_peak(train):
    slices = dense(train).swapaxes(0, 1).reshape(12, -1)
    vectors = np.linalg.svd(slices).U[:, :3]
    peaks = vectors[np.abs(vectors).argmax(axis=0), range(3)]
    assert_close(train.patterns(1), vectors / np.sign(peaks))
    rows = train.embedding(1)
    assert_close(rows @ rows.conj().T, slices @ slices.conj().T)
    assert_close(rows[:, 0], train.patterns(1)[:, 0] * np.linalg.norm(slices, 2))
    leading = np.linalg.svd(slices - slices.mean(axis=0)).U[:, 0]
    assert_close(train.outliers(1), np.sqrt(11) * np.abs(leading))
    ax = train.plot(1, ax=Figure().add_subplot())
    assert_close(ax.lines[0].get_ydata(), np.abs(vectors[:, 0]))
    assert ax.get_ylabel() == "magnitude"


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("is_real", [False, True])
def test_new_slices_are_folded_in(train, rng, has_gaps, is_real):
    old = random_train(SHAPE, (2, 4, 3)) if is_real else train
    cores = old.cores
    cores[1] = normal(rng, 2, 3, 4)
    new = dense(cores)
    given = np.where(has_gaps & (rng.random(new.shape) < 0.4), np.nan, new)
    folded = old.fold_in(given, 1)
    assert {core.dtype for core in folded.cores} == {np.dtype(complex)}
    assert_close(folded.to_dense(), new, 1e-6)


def test_an_entry_with_one_nan_part_is_unknown(train):
    array = dense(train)
    array[0, 0, 0, 0] = complex(np.nan, 1e6)
    assert train.fit(array) == pytest.approx(1)


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32", "complex64"])
def test_saving_keeps_the_imaginary_part(train, dtype, tmp_path):
    train.save(tmp_path / "t.npz", dtype=dtype)
    is_single = dtype in ("float32", "complex64")
    with np.load(tmp_path / "t.npz") as members:
        assert (members["version"], members["core_0"].itemsize) == (3, 8 if is_single else 16)
    assert_close(
        ttals.load(tmp_path / "t.npz").to_dense(), dense(train), 1e-6 if is_single else 1e-13
    )
    assert_close(pickle.loads(pickle.dumps(train)).to_dense(), dense(train))


def test_a_prediction_for_a_new_label_is_unknown_in_both_parts():
    train = ttals.TensorTrain([np.full((1, 2, 1), 1j)], labels={"a": [0, 1]})
    with pytest.warns(UserWarning, match="NaN"):
        np.testing.assert_array_equal(train.predict({"a": [0, 9]}).imag, [1, np.nan])


def test_both_parts_keep_the_name_and_the_units():
    array = xarray.DataArray(np.full((2, 3), 1 + 2j), name="v", attrs={"units": "V"})
    train = ttals.decompose(array, 1).train
    for part in train.real, train.imag:
        assert (part.to_xarray().name, part.to_xarray().attrs) == ("v", {"units": "V"})


def test_errors_under_the_normal_numbers_are_measured():
    train = complex_train(SHAPE, 2) * 1e-298
    assert (train.slice_errors(train.to_dense() * (1 + 1e-14), 0) < 1e-308).all()
