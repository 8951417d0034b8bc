import tracemalloc

import numpy as np
import pytest

from tensor_cases import holey, planted, true_fit
from train_cases import assert_close, dense
from ttals import decompose

# The same limits go to every method here, and the SVDs have no use for them.
pytestmark = pytest.mark.filterwarnings("ignore:(sweeps|tol)=.* was ignored")
METHODS = ["auto", "sampled", "exact", "svd", "randomized_svd"]


def layouts(array):
    spaced = np.zeros([2 * size for size in array.shape])[::2, ::2, ::2]
    spaced[...] = array
    frozen = array.copy()
    frozen.flags.writeable = False
    permuted = array.transpose(1, 2, 0).copy().transpose(2, 0, 1)
    backwards = array[::-1, :, ::-1].copy()[::-1, :, ::-1]
    return np.asfortranarray(array), spaced, backwards, permuted, array.astype(">f8"), frozen


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "array",
    [np.arange(24.0).reshape(2, 3, 4), planted((60, 70, 80), 3, 0.3)],
    ids=["tiny", "large"],
)
def test_every_layout_gives_the_same_train_and_is_left_alone(array, method):
    expected = decompose(array, 2, method=method, sweeps=2, rng=0)
    for other in layouts(array):
        result = decompose(other, 2, method=method, sweeps=2, rng=0)
        assert_close(dense(result.train), dense(expected.train), 1e-8)
        np.testing.assert_array_equal(other, array)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [np.uint8, np.int64, bool, np.float16, np.float32])
def test_narrow_types_are_summed_in_float64(rng, dtype, method):
    array = (rng.integers(0, 256, (9, 10, 11)) * (rng.random((9, 10, 11)) < 0.7)).astype(dtype)
    result = decompose(array, 3, method=method, sweeps=3, rng=0)
    assert result.fit == pytest.approx(true_fit(array.astype(float), result.train), abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_a_mapped_file_is_read_in_place(tmp_path, rng, method):
    path = tmp_path / "x.npy"
    np.save(path, rng.integers(0, 256, (100, 100, 40, 30), np.uint8))
    array = np.load(path, mmap_mode="r")
    tracemalloc.start()
    result = decompose(array, 2, method=method, sweeps=1, rng=0, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * array.size  # a float64 copy would be 8 times
    assert result.fit == pytest.approx(1 - 73.9 / np.hypot(73.9, 127.5), abs=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("flaw", [np.nan, np.inf])
@pytest.mark.parametrize("shape", [(7,), (2, 2), (6, 7, 8), (70, 70, 70)])
def test_nan_and_inf_are_refused_with_an_explanation(shape, flaw, method):
    array = holey(shape)
    array.flat[-2] = flaw
    with pytest.raises(ValueError, match=r"NaN or inf.*means zero, not unknown"):
        decompose(array, 2, method=method, sweeps=2, rng=0)


@pytest.mark.parametrize(
    ("array", "kind", "message"),
    [
        (np.ones((2, 2), str), TypeError, "array of numbers"),
        (np.ma.masked_equal(np.eye(2), 0), ValueError, "means zero, not unknown"),
        (np.zeros((2, 0)), ValueError, "size of mode 1 must be at least 1"),
        (np.float64(3), ValueError, "1 to 1024 modes"),
    ],
)
def test_arrays_that_are_no_real_tensor_are_refused(array, kind, message):
    with pytest.raises(kind, match=message):
        decompose(array, 1)
