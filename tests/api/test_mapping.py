import numpy as np
import pytest

import ttals
from train_cases import decaying_train, dense, relative_distance, spikes

SHAPE = (12,) * 5


def sum_of_coordinates(shape, **arguments):
    cores = [np.stack([[[1, x], [0, 1]] for x in np.linspace(0, 1, n)], axis=1) for n in shape]
    return ttals.TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][..., 1:]], **arguments)


@pytest.mark.parametrize("function", [np.exp, lambda x: 1 / (1 + x), lambda x: np.exp(3j * x)])
@pytest.mark.parametrize("max_error", [1e-4, None])
def test_a_function_of_the_entries_meets_its_target(function, max_error):
    x = sum_of_coordinates(SHAPE)
    found = x.map(function, max_error=max_error, rng=0)
    assert relative_distance(dense(found), function(dense(x))) <= (max_error or 1e-10)
    assert max(found.ranks) < 12


def test_a_rank_is_kept_with_the_order_and_the_names():
    x = sum_of_coordinates((9, 10, 11, 12), order=[2, 0, 3, 1], names=list("abcd"))
    found = x.map(np.cos, 2, rng=0)
    assert (found.ranks, found.order, found.names) == ((1, 2, 2, 2, 1), x.order, x.names)
    assert relative_distance(found.to_dense(), np.cos(x.to_dense())) < 1e-12


@pytest.mark.parametrize("values", [np.ones(12), np.array([1, 0.02, 1e-6])])
def test_a_train_that_lies_on_few_entries_is_found(values, rng):
    points = rng.integers(2, size=(len(values), 30))
    found = spikes(points, values, 2).map(np.sqrt, rng=0)
    np.testing.assert_allclose(found.entries(points), np.sqrt(values))


def test_a_missed_target_warns():
    with pytest.warns(UserWarning, match=r"not reached|not right") as caught:
        decaying_train(SHAPE, 3, 0.5).map(np.abs, 3, max_error=1e-9, rng=0)
    assert any("max_error=1e-09 was not reached" in str(each.message) for each in caught)


def test_bad_functions_are_refused():
    x = sum_of_coordinates((3, 4))
    with pytest.raises(TypeError, match="callable"):
        x.map(2)
    with pytest.raises(ValueError, match="a value for each entry"):
        x.map(np.sum)
    with pytest.raises(ValueError, match="must be finite"), np.errstate(all="ignore"):
        x.map(np.log)


def test_a_train_that_was_fitted_with_weights_warns_where_they_are_ignored(tmp_path):
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    weights = [weights / weights.sum()] * 12
    f = ttals.FunctionTensor(lambda i: 1 + np.exp(0.3 * nodes[i].sum(1)), (24,) * 12, None, weights)
    ttals.decompose(f, max_error=1e-6, rng=0).train.save(tmp_path / "x.npz")
    x = ttals.load(tmp_path / "x.npz")
    variance = (x * x).sum(weights=weights) - x.sum(weights=weights) ** 2
    assert variance == pytest.approx(np.exp(2.16) - np.exp(1.08), rel=1e-4)
    plain = ttals.TensorTrain(x.cores)
    for lossy in (
        (plain * x).round,
        lambda: plain.multiply(x),
        lambda: x.map(np.square, 2, rng=0),
        lambda: x.reshape(24**2, *x.shape[2:]),
        x.transpose,
        lambda: ttals.decompose(x, 2),
    ):
        with pytest.warns(UserWarning, match="fitted with weights"):
            lossy()
    assert max(plain.round().ranks) <= 2
