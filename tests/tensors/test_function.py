import pickle

import numpy as np
import pytest

from tensor_cases import hilbert, true_fit
from ttals import FunctionTensor, TensorTrain, decompose


def reciprocal(indices):
    return 1 / (1 + indices.sum(axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_a_sine_on_twelve_large_modes_is_recovered_from_a_rough_start(seed):
    rng = np.random.default_rng(seed)
    slopes, probes = rng.random(12), rng.integers(100, size=(1000, 12))
    wave = FunctionTensor(lambda index: np.sin(index @ slopes), (100,) * 12)
    cores = decompose(wave, 2, method="sampled", sweeps=1, rng=seed).train.orthogonalize(0).cores
    rough = TensorTrain(core + 0.2 * core.std() * rng.normal(size=core.shape) for core in cores)
    assert rough.fit(wave) < 0.7
    result = decompose(wave, init=rough, method="sampled", rng=seed)
    assert np.abs(result.train.entries(probes) - np.sin(probes @ slopes)).max() < 1e-8
    assert result.fit > 1 - 1e-8


def test_evaluations_are_counted_and_batches_are_bounded():
    sizes = []

    def function(indices):
        sizes.append(len(indices))
        return reciprocal(indices)

    result = decompose(FunctionTensor(function, (70_000, 30, 30)), 1, samples=3, sweeps=1, rng=0)
    assert max(sizes) == 2**16
    assert result.evaluations == sum(sizes) < 70_000 * 30


def test_the_fit_is_a_fair_estimate_and_is_marked_as_one():
    result = decompose(FunctionTensor(reciprocal, (12,) * 4), 2, rng=0)
    assert 1 - result.fit == pytest.approx(
        1 - true_fit(hilbert(12, 12, 12, 12), result.train), rel=0.15
    )
    assert result.fit_is_estimate
    assert "estimated" in repr(result)


def test_the_estimate_sees_a_peak_that_uniform_entries_miss():
    bump = np.exp(-((np.arange(100.0) - 50) ** 2) / 8)
    tensor = FunctionTensor(lambda index: bump[index].prod(axis=1) + 1e-20, (100,) * 8)
    train = TensorTrain([bump[None, :, None]] * 8)
    assert (0.9 * train).fit(tensor) == pytest.approx(0.9)


@pytest.mark.parametrize("shape", [(9,), (9, 8), (1, 5, 1)])
def test_few_modes_and_a_function_that_overwrites_its_argument(shape):
    def function(indices):
        values = 1.0 + indices.sum(axis=1)
        indices[:] = -1
        return values

    result = decompose(FunctionTensor(function, shape), 2, rng=0)
    np.testing.assert_allclose(result.train.to_dense(), 1 / hilbert(*shape))


def test_sampling_a_zero_function_advises_what_applies_to_one():
    zero = FunctionTensor(lambda index: np.zeros(len(index)), (9, 9, 9))
    with pytest.warns(UserWarning, match='no draw met a nonzero.*method="cross" with hints$'):
        result = decompose(zero, 2, method="sampled", rng=0)
    assert (result.fit, result.train.norm()) == (1, 0)


@pytest.mark.parametrize(
    ("hints", "kind"), [([[0, 9]], ValueError), ([[0]], ValueError), ([[0.5, 1]], TypeError)]
)
def test_bad_hints_are_refused(hints, kind):
    with pytest.raises(kind, match="hint"):
        FunctionTensor(reciprocal, (9, 9), hints)


def test_hints_survive_a_pickle():
    tensor = pickle.loads(pickle.dumps(FunctionTensor(reciprocal, (9, 9), hints=[3, 4])))
    assert tensor.hints.tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("function", "kind", "message"),
    [
        (lambda index: 1 / 0, ZeroDivisionError, "division by zero"),
        (lambda index: index, ValueError, "one value for each row"),
        (lambda index: 1.0, ValueError, r"returned the shape \(\)"),
        (lambda index: None, TypeError, "not NoneType"),
        (lambda index: index[:, 0].astype(str), TypeError, "array of numbers"),
        (lambda index: np.where(index[:, 2] == 3, np.nan, 1), ValueError, r"nan at \(\d, \d, 3\)"),
    ],
)
def test_a_faulty_function_surfaces_clearly(function, kind, message):
    with pytest.raises(kind, match=message):
        decompose(FunctionTensor(function, (5, 5, 5)), 2, rng=0)


@pytest.mark.parametrize(
    "option", [{"method": "exact"}, {"method": "svd"}, {"init": "randomized_svd"}]
)
def test_methods_that_read_every_entry_are_refused(option):
    with pytest.raises(ValueError, match='use method="cross" or method="sampled"'):
        decompose(FunctionTensor(reciprocal, (5, 5)), 2, **option)


def gaussian_rule(count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


@pytest.mark.parametrize(("modes", "slope"), [(10, 0.3), (6, 0.8), (30, 0.2)])
def test_a_gaussian_expectation_is_right_with_its_weights(modes, slope):
    nodes, weights = gaussian_rule(24)
    function = FunctionTensor(
        lambda index: 1 + np.exp(slope * nodes[index].sum(axis=1)),
        (24,) * modes,
        weights=[weights] * modes,
    )
    train = decompose(function, max_error=1e-6, rng=0).train
    expected = 1 + np.exp(modes * slope**2 / 2)
    assert train.sum(weights=[weights] * modes) == pytest.approx(expected, rel=1e-5)


SHAPE = 14, 11, 13, 12
WEIGHTS = [np.r_[0, 0.4 ** np.arange(size - 1)][::-1] for size in SHAPE]
WEIGHTED = FunctionTensor(reciprocal, SHAPE, weights=WEIGHTS)


def weighted_fit(train):
    array = reciprocal(np.indices(SHAPE).reshape(4, -1).T).reshape(SHAPE)
    roots = np.sqrt(np.einsum("i,j,k,l->ijkl", *WEIGHTS))
    return 1 - np.linalg.norm(roots * (array - train.to_dense())) / np.linalg.norm(roots * array)


@pytest.mark.parametrize(
    "options",
    [
        {"rank": 2},
        {"rank": 2, "order": [2, 0, 3, 1]},
        {"rank": 3, "mode_rank": [2] * 4},
        {"rank": 2, "method": "sampled", "samples": 500},
        {"max_parameters": 160},
        {"max_error": 1e-5},
    ],
    ids=str,
)
def test_the_train_and_its_fits_follow_the_weighted_norm(options):
    result = decompose(WEIGHTED, rng=0, **options)
    error = 1 - weighted_fit(result.train)
    assert 1 - result.fit == pytest.approx(error, rel=0.5)
    assert 1 - result.train.fit(WEIGHTED) == pytest.approx(error, rel=0.5)
    assert error < options.get("max_error", 1)
    if "max_error" not in options:
        plain = decompose(FunctionTensor(reciprocal, SHAPE), rng=0, **options).train
        assert error < (1 - weighted_fit(plain)) / 2


def test_a_start_and_a_checkpoint_follow_the_weights(tmp_path):
    options = {"rank": 3, "rng": 0, "checkpoint": tmp_path / "run"}
    first = decompose(WEIGHTED, **options).train
    assert weighted_fit(decompose(WEIGHTED, **options).train) == weighted_fit(first)
    with pytest.raises(ValueError, match="is of another"):
        decompose(FunctionTensor(reciprocal, SHAPE), **options)
    refined = decompose(WEIGHTED, init=first, sweeps=1, rng=0).train
    assert 1 - weighted_fit(refined) < 2 * (1 - weighted_fit(first))


def test_weights_are_copied_and_pickled():
    given = [np.ones(size) for size in SHAPE]
    tensor = FunctionTensor(reciprocal, SHAPE, weights=given)
    given[0][0] = 5
    assert pickle.loads(pickle.dumps(tensor)).weights[0].tolist() == [1] * SHAPE[0]


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([[1, 1]], "a vector for each mode"),
        ([[1, 1], [1, -2, 1]], "mode 1 hold -2"),
        ([[0, 0], [1, 1, 1]], "mode 0 are all 0"),
        ([[1, np.nan], [1, 1, 1]], "finite"),
    ],
)
def test_bad_weights_are_refused(weights, cause):
    with pytest.raises(ValueError, match=cause):
        FunctionTensor(reciprocal, (2, 3), weights=weights)
