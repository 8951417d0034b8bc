import numpy as np
import pytest

from tensor_cases import as_sparse, chain_matrix, holey, orthonormal_cores
from train_cases import assert_close
from ttals import decompose
from ttals._core.chain import Chain, Side
from ttals._core.core import PlainCore
from ttals._sources.contraction import best_cut, trie_contraction
from ttals._tensors.adapters import as_source


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, as_sparse])
@pytest.mark.parametrize(
    "shape", [(5,), (6, 7), (9, 3, 4), (3, 4, 9), (4, 5, 3, 6), (3, 2, 4, 1, 5)]
)
def test_each_mode_matches_numpy_in_any_order_of_calls(rng, form, shape):
    array, order = holey(shape, 0.5), len(shape)
    links = [
        tuple(map(PlainCore, orthonormal_cores(sizes, [rank] * order, rng)))
        for sizes, rank in ((shape[:-1], 2), (shape[:0:-1], 3))
    ]
    contract = as_source(form(array)).contraction()
    for mode in rng.integers(order, size=12):
        left, right = (
            Chain(Side.LEFT, links[0][:mode]),
            Chain(Side.RIGHT, links[1][: order - 1 - mode]),
        )
        rows = chain_matrix(left.arrays()), chain_matrix(right.arrays())
        unfolded = array.transpose(*range(mode + 1), *range(order - 1, mode, -1))
        expected = np.einsum(
            "piq,pa,qb->iab", unfolded.reshape(len(rows[0]), shape[mode], -1), *rows
        )
        assert_close(contract(left, right), expected)
        assert_close(contract(right, left), expected.transpose(0, 2, 1))


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
@pytest.mark.parametrize("shape", [(9, 4, 3), (3, 4, 9), (4, 5, 6, 5, 4)])
def test_a_sweep_takes_two_passes_over_the_data(monkeypatch, form, shape):
    passes, after_sweeps = [], []

    def counting(levels, cross):
        return trie_contraction(levels, lambda *arguments: passes.append(1) or cross(*arguments))

    for module in "dense.array", "sparse.nonzeros":
        monkeypatch.setattr(f"ttals._sources.{module}.trie_contraction", counting)
    options = {"method": "exact", "init": "random", "sweeps": 4, "tol": 0}
    decompose(form(holey(shape)), 2, callback=lambda _: after_sweeps.append(len(passes)), **options)
    assert np.diff(after_sweeps).tolist() == [2, 2, 2]


def test_the_cut_has_the_fewest_nodes():
    assert best_cut([10, 100, 5000, 9000], [20, 300, 8000, 9000]) == (2, 430)
    assert best_cut([10, 7000, 9000], [20, 300, 9000]) == (1, 330)
