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
        (lambda index: index[:, 0] * 1j, TypeError, "not complex"),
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
