import numpy as np
import pytest
import xarray

import ttals
from train_cases import assert_close, random_parts, random_train
from ttals import TensorTrain
from ttals._core import swaps

INTERLEAVED = [*range(0, 80, 2), *range(1, 80, 2)]


@pytest.mark.parametrize("seed", range(20))
def test_a_transpose_is_that_of_the_array_with_its_cores_in_order(seed):
    rng = np.random.default_rng(seed)
    cores, factors = random_parts(rng)
    order, axes = (rng.permutation(len(cores)) for _ in range(2))
    train = TensorTrain(cores, factors=factors, order=order) * 1j ** (seed % 2)
    found = train.transpose(axes)
    assert found.order == tuple(range(len(cores)))
    assert_close(found.to_dense(), train.to_dense().transpose(axes))
    assert_close(train.transpose().to_dense(), train.to_dense().T)


def test_names_labels_and_coordinates_follow_a_transpose(rng):
    coords = {"t": [5, 6], "x": list("abc"), "height": (("x", "y"), rng.random((3, 4)))}
    array = xarray.DataArray(rng.random((2, 3, 4)), coords, ("t", "x", "y"), "v", {"units": "K"})
    found = ttals.decompose(array, 4).train.transpose(["y", "t", "x"]).to_xarray()
    xarray.testing.assert_allclose(
        found.transpose(*array.dims).load(), array.assign_coords(found.coords)
    )
    xarray.testing.assert_equal(found["height"].transpose("x", "y"), array["height"])
    assert (found.dims, found.name, found.attrs) == (("y", "t", "x"), "v", {"units": "K"})


def test_ranks_that_cannot_fit_are_refused_before_any_swap(monkeypatch):
    monkeypatch.delattr(swaps, "_swapped")
    with pytest.raises(MemoryError, match="another order"):
        random_train((2,) * 80, 3).transpose(INTERLEAVED)


def test_a_train_whose_ranks_stay_low_is_not_refused(rng):
    weights = rng.random(80)
    cores = [np.stack([np.eye(2), [[1, weight], [0, 1]]], axis=1) for weight in weights]
    weighted_sum = TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][..., 1:]])
    found, points = weighted_sum.transpose(INTERLEAVED), rng.integers(2, size=(9, 80))
    assert max(found.ranks) < 5
    assert_close(found.entries(points), points @ weights[INTERLEAVED])


def test_bad_axes_are_refused():
    with pytest.raises(ValueError, match="axes must list each of the 3 modes once"):
        random_train((2, 3, 4), 2).transpose([0, 1, 1])
