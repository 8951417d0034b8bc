"""Every method on every kind of complex tensor."""

import dask.array
import numpy as np
import pandas
import pytest

import ttals
from complex_cases import complex_array, complex_train, normal, numpy_tt_svd, with_phases
from tensor_cases import as_sparse, assert_same_bits, planted, topic_counts, with_light_slices
from ttals._base import memory
from ttals._solvers.settings import AutoSettings, SvdSettings

SHAPE = (14, 12, 13, 11)
METHODS = ["exact", "sampled", "svd", "randomized_svd"]


def fit_to(array, train):
    return 1 - np.linalg.norm(array - train.to_dense()) / np.linalg.norm(array)


def indexed(array, folder):
    ttals.write(folder / "x.npz", as_sparse(array), index=True)
    return ttals.read(folder / "x.npz")


KINDS = {
    "dense": lambda array, _: array,
    "reversed": lambda array, _: np.asfortranarray(array[::-1])[::-1],
    "chunked": lambda array, _: dask.array.from_array(array, (7, 12, 5, 11)),
    "sparse": lambda array, _: as_sparse(array),
    "indexed": indexed,
    "train": lambda array, _: numpy_tt_svd(array, 200),
}


@pytest.fixture(autouse=True)
def _no_shortcuts(monkeypatch):
    """Without these, TT-SVD would start every run, and a chunked array would be loaded."""
    monkeypatch.setattr(AutoSettings, "TINY_ENTRIES", 0)
    monkeypatch.setattr("ttals._tensors.adapters.HELD_BYTES", 0)


@pytest.mark.parametrize("mode_rank", [None, 4])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_planted_train_is_found_down_to_the_noise(kind, method, mode_rank, tmp_path):
    array = complex_array(SHAPE, 3, mode_rank, noise=0.01)
    options = {} if method.endswith("svd") else {"init": "random", "sweeps": 5}
    tensor = KINDS[kind](array, tmp_path)
    result = ttals.decompose(tensor, 3, mode_rank=mode_rank, method=method, rng=0, **options)
    assert result.train.dtype == complex
    assert result.fit == pytest.approx(fit_to(array, result.train), abs=1e-6)
    assert 0.988 < result.fit < 0.991


@pytest.mark.parametrize("shape", [(9, 8), (200, 3, 4), (2,) * 17])
@pytest.mark.parametrize("kept_bytes", [0, 1 << 25])
def test_tt_svd_agrees_with_numpy(shape, kept_bytes, rng, monkeypatch):
    monkeypatch.setattr(SvdSettings, "ALWAYS_KEPT", kept_bytes)
    array = normal(rng, *shape).astype(np.complex64)
    result = ttals.decompose(array, 2, method="svd")
    expected = numpy_tt_svd(array.astype(complex), 2)
    assert result.fit == pytest.approx(fit_to(array.astype(complex), expected), abs=1e-9)
    assert result.fit == pytest.approx(fit_to(array.astype(complex), result.train), abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_an_error_target_finds_the_ranks(method):
    array = complex_array(SHAPE, (2, 4, 3))
    result = ttals.decompose(array, max_error=1e-9, method=method, rng=0)
    assert (result.stop_reason, result.train.ranks) == ("max_error", (1, 2, 4, 3, 1))
    assert fit_to(array, result.train) > 1 - 1e-9


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_a_hidden_order_and_its_ranks_are_chosen(kind):
    array = complex_array((5, 6, 7, 6, 5), 2).transpose(2, 0, 4, 1, 3)
    result = ttals.decompose(KINDS[kind](array, None), max_parameters=100, order="auto", rng=0)
    assert result.train.order in [(1, 3, 0, 4, 2), (2, 4, 0, 3, 1)]
    assert fit_to(array, result.train) > 1 - 1e-6


@pytest.mark.parametrize("mode_rank", [None, 4])
@pytest.mark.parametrize(
    "path", ["damped", "small_tensors_are_large", "short_modes_are_long", "small_limits"]
)
def test_phases_change_no_fit_on_the_paths_of_large_tensors(path, mode_rank, request, tmp_path):
    if path == "short_modes_are_long":
        real = with_light_slices(planted((400, 500, 4), 3, noise=0.3), [0, 1])
        real *= np.abs(real) > np.quantile(np.abs(real), 0.95)
    else:
        real = topic_counts((60, 50, 40), 60_000).to_dense()
    options = {"mode_rank": mode_rank, "rng": 0}
    expected = ttals.decompose(as_sparse(real), 4, method="exact", **options).fit
    if path != "damped":
        request.getfixturevalue(path)
    array = with_phases(real)
    tensor = indexed(array, tmp_path) if path == "small_limits" else as_sparse(array)
    result = ttals.decompose(tensor, 4, method="sampled" if path == "damped" else "auto", **options)
    found = fit_to(array, result.train)
    assert result.fit == pytest.approx(found, abs=1e-6 + 3 * result.fit_error)
    assert found == pytest.approx(expected, abs=0.01)


def test_scattered_entries_reach_an_error_target(rng):
    tensor = ttals.SparseTensor(rng.integers(300, size=(4, 12)), normal(rng, 12), (300,) * 4)
    result = ttals.decompose(tensor, max_error=1e-4, rng=0)
    np.testing.assert_allclose(result.train.entries(tensor.coords.T), tensor.values, atol=1e-3)


@pytest.mark.parametrize("method", ["exact", "sampled"])
@pytest.mark.parametrize("kind", ["dense", "sparse", "indexed"])
def test_a_complex_start_serves_a_real_tensor(kind, method, tmp_path):
    array, start = planted(SHAPE, 3), complex_train(SHAPE, 3, seed=5)
    result = ttals.decompose(KINDS[kind](array, tmp_path), init=start, method=method, rng=0)
    assert fit_to(array, result.train) > 1 - 1e-6


def test_counts_cannot_be_complex():
    with pytest.raises(ValueError, match=r"is for counts of events, but the tensor holds 1\+2j"):
        ttals.decompose(as_sparse(np.full((3, 3), 1 + 2j)), "auto")


def test_complex_cores_count_twice_against_memory(monkeypatch):
    monkeypatch.setattr(memory, "_tightest", lambda: (10**6, memory.Limit("a limit", 10**6)))
    for value, size in (1, "160 MB"), (1j, "320 MB"):
        with pytest.raises(MemoryError, match=f"would need {size}"):
            ttals.decompose(ttals.SparseTensor([[0], [0]], [value], (10**6, 10**6)), 10)


def lookup(array, calls=None):
    """A function that gives real values for any batch that has no others."""

    def function(index):
        if calls is not None:
            calls.extend(map(tuple, index.tolist()))
        values = array[tuple(index.T)]
        return values if values.imag.any() else values.real

    return ttals.FunctionTensor(function, array.shape)


@pytest.mark.parametrize("options", [{"max_error": 1e-9}, {"rank": 3, "method": "sampled"}])
def test_a_function_is_recovered_from_few_entries(options):
    array = complex_array((30, 25, 28, 26), 3)
    result = ttals.decompose(lookup(array), rng=0, **options)
    assert (result.train.ranks, result.evaluations < array.size / 4) == ((1, 3, 3, 3, 1), True)
    assert fit_to(array, result.train) > 1 - 1e-8


@pytest.mark.parametrize("size", [9, 17, 40])
def test_a_function_may_turn_complex_at_any_point_of_a_cross(size):
    """Only one corner is complex, which the first probes miss."""
    total, calls = np.indices((size,) * 4).sum(axis=0), []
    array = np.emath.sqrt(4 * size - 5.5 - total)
    result = ttals.decompose(lookup(array, calls), max_error=1e-9, rng=0)
    assert result.train[-1, -1, -1, -1] == pytest.approx(1.5**0.5 * 1j, abs=1e-5)
    assert fit_to(array, result.train) > 1 - 1e-9
    assert result.evaluations == len(calls) == len(set(calls))


@pytest.mark.parametrize("first_complex_call", [1, 2, 3, 5, 8, 13])
@pytest.mark.parametrize("method", ["cross", "sampled"])
def test_the_type_of_a_batch_changes_no_value(method, first_complex_call):
    array, calls = planted((30, 25, 28, 26), 2), []

    def function(index):
        calls.append(len(index))
        return array[tuple(index.T)] * (1 + 0j if len(calls) == first_complex_call + 1 else 1)

    result = ttals.decompose(ttals.FunctionTensor(function, array.shape), 2, method=method, rng=0)
    assert result.evaluations == sum(calls)
    assert fit_to(array, result.train) > 1 - 1e-9


def test_the_noise_of_a_function_is_averaged_and_reported():
    clean = complex_array((30, 25, 28, 26), 2)
    noisy = complex_array((30, 25, 28, 26), 2, noise=0.05)
    with pytest.warns(UserWarning, match="noise floor"):
        result = ttals.decompose(lookup(noisy), 2, max_evaluations=60_000, rng=0)
    assert result.fit == pytest.approx(fit_to(noisy, result.train), abs=3 * result.fit_error)
    assert fit_to(clean, result.train) > 0.98


def with_gaps(array, known, seed=0):
    return np.where(np.random.default_rng(seed).random(array.shape) < known, array, np.nan)


@pytest.mark.parametrize("kind", ["sparse", "function", "gaps"])
def test_a_resumed_run_ends_as_an_unbroken_one(kind, tmp_path):
    array, solve, options = complex_array(SHAPE, 3, noise=0.1), ttals.decompose, {"rng": 1}
    if kind == "gaps":
        tensor, solve = with_gaps(array, 0.2), ttals.complete
    elif kind == "sparse":
        tensor, options = as_sparse(array), options | {"method": "sampled", "mode_rank": 5}
    else:
        tensor = lookup(complex_array((30, 25, 28, 26), 8))
    options |= {"sweeps": 5, "rank": 3}
    path = tmp_path / "run.npz"
    assert (
        solve(tensor, checkpoint=path, callback=lambda _: True, **options).stop_reason == "callback"
    )
    assert_same_bits(
        solve(tensor, checkpoint=path, **options).train, solve(tensor, **options).train
    )
    if kind == "sparse":
        with pytest.raises(ValueError, match="another tensor"):
            solve(as_sparse(array.conj()), checkpoint=path, **options)


def test_completion_predicts_unknown_entries_with_honest_errors():
    clean, noisy = (complex_array((20, 18, 19), 3, noise=noise) for noise in (0, 0.1))
    given = with_gaps(noisy, 0.3)
    result, is_gap = ttals.complete(given, rng=0), np.isnan(given)
    misses = np.abs(result.train.to_dense() - noisy)[is_gap]
    assert result.train.ranks == (1, 3, 3, 1)
    assert fit_to(clean, result.train) > 0.95
    true_fit = 1 - np.linalg.norm(misses) / np.linalg.norm(noisy[is_gap])
    assert result.validation_fit == pytest.approx(true_fit, abs=0.025)
    assert 0.9 < np.mean(misses < 2 * result.standard_errors()[is_gap]) < 0.99


def test_completion_fills_an_empty_slice_of_an_oscillation(rng):
    waves = np.exp(1j * np.outer(np.arange(60), [0.3, -0.5]))
    array = np.einsum("tr,ir,jr->tij", waves, normal(rng, 8, 2), normal(rng, 7, 2))
    given = array + 0.01 * normal(rng, *array.shape)
    given[30] = np.nan
    train = ttals.complete(given, 2, ordered=[0], rng=0).train
    assert fit_to(array[30], train[30]) > 0.95


@pytest.mark.parametrize("seed", range(3, 7))
def test_one_complex_value_of_a_function_makes_the_train_complex(seed):
    array, types = np.ones((36, 42, 30), complex), set()
    array[-1, -1, -1] += 5j

    def function(index):
        values = np.real_if_close(array[tuple(index.T)])
        types.add(values.dtype)
        return values

    tensor = ttals.FunctionTensor(function, array.shape)
    train = ttals.decompose(tensor, 2, method="sampled", samples=100, rng=seed).train
    assert train.dtype == np.result_type(*types)


def test_a_checkpoint_holds_the_peak_of_the_imaginary_part(tmp_path):
    def function(index):
        return 1 / (1 + index.sum(axis=1)) + 5j * np.exp(-np.square(index - 7).sum(axis=1) / 9)

    tensor, path = ttals.FunctionTensor(function, (12,) * 4), tmp_path / "run.npz"
    ttals.decompose(tensor, 4, method="sampled", checkpoint=path, rng=0)
    assert [7] * 4 in np.load(path)["extreme_points"].tolist()


def test_a_frame_may_mix_complex_and_nullable_columns():
    frame = pandas.DataFrame({"a": [1j, 2], "b": pandas.array([3, 4], "Int64")})
    np.testing.assert_allclose(
        ttals.decompose(frame, 2).train.to_dense(), [[1j, 3], [2, 4]], atol=1e-12
    )
