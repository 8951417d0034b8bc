"""An indexed file gives the result of the same tensor in memory, also where samples miss much."""

import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, planted
from ttals import SparseTensor, decompose


def indexed(folder, tensor):
    ttals.write(folder / "x.npz", tensor, index=True)
    return ttals.read(folder / "x.npz")


def with_light_block(height):
    """A tensor of rank 3. Its last block shares no slice with the rest."""
    array = np.zeros((70, 70, 70))
    heavy = planted((50, 50, 50), 2)
    array[:50, :50, :50] = heavy / heavy.std()
    array[62:, 62:, 62:] = height
    return as_sparse(array)


def many_modes(order, count):
    rng = np.random.default_rng(0)
    groups = rng.integers(3, size=count)
    return SparseTensor((3 * groups + rng.geometric(0.55, (order, count))) % 9, np.ones(count))


@pytest.mark.parametrize("is_large", [False, True])
def test_a_light_block_is_found_when_there_is_rank_to_spare(request, tmp_path, is_large):
    if is_large:
        request.getfixturevalue("small_limits")
    result = decompose(indexed(tmp_path, with_light_block(0.05)), 5, rng=0)
    assert result.train[65, 65, 65] == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize("is_large", [False, True])
def test_many_modes_keep_their_fit(request, tmp_path, is_large):
    tensor = many_modes(14, 40_000)
    in_memory = decompose(tensor, 3, rng=0).fit
    if is_large:
        request.getfixturevalue("small_limits")
    result = decompose(indexed(tmp_path, tensor), 3, rng=0)
    assert result.train.fit(tensor) > 0.9 * in_memory


def test_a_small_file_of_many_modes_gets_exact_sweeps(tmp_path):
    assert decompose(indexed(tmp_path, many_modes(18, 20_000)), 4, rng=0).method == "exact"


@pytest.mark.parametrize("is_large", [False, True])
def test_disjoint_blocks_reach_an_error_target(request, tmp_path, is_large):
    if is_large:
        request.getfixturevalue("small_limits")
    block = np.indices((12, 12, 12)).reshape(3, -1)
    coords = np.hstack([block + 12 * number for number in range(7)])
    tensor = SparseTensor(coords, np.repeat(0.8 ** np.arange(7), 12**3))
    result = decompose(indexed(tmp_path, tensor), max_error=0.1, rng=0)
    assert (result.stop_reason, result.train.fit(tensor) >= 0.9) == ("max_error", True)
