import numpy as np
import pytest

from tensor_cases import hilbert, holey, planted, true_fit, tt_svd_fit
from ttals import decompose
from ttals._methods import unfolding


@pytest.fixture(params=["stored", "streamed"])
def small_blocks(request, monkeypatch):
    """Makes small tensors take the paths of large ones."""
    monkeypatch.setattr(unfolding, "BLOCK_ENTRIES", 64)
    if request.param == "streamed":
        monkeypatch.setattr(unfolding, "ALWAYS_KEPT", 0)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "shape", [(9, 10, 11, 8), (300, 4, 5), (2,) * 10, (5, 90, 7), (3, 1, 50, 2)]
)
def test_the_fit_is_tensorlys(shape, order):
    array = np.asarray(planted(shape, 5, noise=0.2), order=order)
    result = decompose(array, 3, method="svd")
    assert true_fit(array, result.train) == pytest.approx(tt_svd_fit(array, 3), abs=1e-10)
    assert result.fit == pytest.approx(tt_svd_fit(array, 3), abs=1e-10)
    assert (result.history, result.stop_reason) == ([], "direct")


@pytest.mark.usefixtures("small_blocks")
def test_a_graded_spectrum_is_resolved():
    array = hilbert(30, 30, 30)
    result = decompose(array, 16, method="svd")
    assert 1 - true_fit(array, result.train) < 1e-12
    assert 1 - result.fit < 1e-12


@pytest.mark.parametrize("rank", [6, 9, 12])
def test_small_errors_are_reported_to_a_percent(rank):
    array = hilbert(30, 30, 30)
    result = decompose(array, rank, method="svd")
    error = 1 - tt_svd_fit(array, rank)
    assert [1 - result.fit, 1 - result.train.fit(array)] == pytest.approx(
        [error] * 2, rel=0.01, abs=0
    )


@pytest.mark.parametrize(
    "array",
    [
        holey((9, 8, 7, 6)),
        planted((130, 20, 30, 60), 12, noise=0.1),
        planted((400, 400, 30), 8, noise=1),
    ],
    ids=["small", "medium", "wide"],
)
def test_auto_reaches_the_fit_of_tt_svd(array):
    assert decompose(array, 4, rng=0).fit > decompose(array, 4, method="svd").fit - 1e-4
