import numpy as np
import pytest

from tensor_cases import as_sparse, planted, true_fit, tt_svd_fit
from ttals import SparseTensor, decompose


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_randomized_svd_is_close_to_tt_svd_where_the_spectrum_is_flat(form):
    array = planted((40, 45, 50), 25, noise=0.3)
    result = decompose(form(array), 5, method="randomized_svd", rng=0)
    assert result.fit == pytest.approx(true_fit(array, result.train))
    assert result.fit > 0.95 * tt_svd_fit(array, 5)


def test_a_large_sparse_tensor_is_served_by_randomized_svd_alone():
    tensor = SparseTensor([[1, 590], [2, 580], [3, 570]], [1.0, 2.0], (600, 600, 600))
    with pytest.raises(ValueError, match='use "randomized_svd"'):
        decompose(tensor, 2, method="svd")
    assert decompose(tensor, 2, method="randomized_svd", rng=0).fit > 1 - 1e-7
