import numpy as np
import pytest

import ttals
from tensor_cases import assert_same_bits, topic_counts
from ttals import SparseTensor, decompose
from ttals._core.sweep import Sweeper

PACKED = topic_counts((70, 80, 90), 8000)
SPREAD = SparseTensor(PACKED.coords * [[1], [2500], [1]] + [[0], [77], [0]], PACKED.values)


@pytest.fixture
def longest_swept(monkeypatch):
    lengths, half_sweep = [], Sweeper.half_sweep

    def recording(self, train, update):
        lengths.append(max(train.shape))
        return half_sweep(self, train, update)

    monkeypatch.setattr(Sweeper, "half_sweep", recording)
    return lambda: max(lengths)


@pytest.mark.parametrize("method", ["exact", "sampled", "randomized_svd"])
def test_empty_slices_are_not_swept_and_come_back_as_zeros(longest_swept, method):
    result = decompose(SPREAD, 4, method=method, rng=0)
    assert longest_swept() < 100
    assert (result.train.shape, result.train.ranks) == (SPREAD.shape, (1, 4, 4, 1))
    assert result.fit == pytest.approx(result.train.fit(SPREAD), abs=1e-9)
    assert result.fit == pytest.approx(decompose(PACKED, 4, method=method, rng=0).fit, rel=0.05)
    assert not result.train.cores[1][:, 78:2577].any()


def test_so_it_is_in_an_indexed_file(tmp_path, longest_swept):
    ttals.write(tmp_path / "x.npz", SPREAD, index=True)
    result = decompose(ttals.read(tmp_path / "x.npz"), 4, rng=0)
    assert (result.method, longest_swept()) == ("sampled", 90)
    assert result.fit == pytest.approx(result.train.fit(SPREAD), abs=1e-9)


def test_the_ranks_are_those_that_the_whole_shape_allows():
    tensor = SparseTensor([[5, 4000], [7, 9000], [3000, 3]], [1.0, 2.0])
    train = decompose(tensor, 8, rng=0).train
    assert train.ranks == (1, 8, 8, 1)
    np.testing.assert_allclose(train.entries(tensor.coords.T), [1, 2])


def test_a_result_serves_as_a_start():
    first = decompose(SPREAD, 4, rng=0)
    assert decompose(SPREAD, init=first.train, sweeps=1).fit >= first.fit - 1e-12


def test_a_run_resumes_to_the_same_bits(tmp_path):
    options = {"rng": 0, "sweeps": 4, "tol": 0, "checkpoint": tmp_path / "run"}
    decompose(SPREAD, 4, callback=lambda sweep: sweep.index == 1, **options)
    resumed = decompose(SPREAD, 4, **options)
    assert_same_bits(resumed.train, decompose(SPREAD, 4, **options | {"checkpoint": None}).train)


def test_a_checkpoint_that_holds_every_slice_resumes(tmp_path):
    options = {"rng": 0, "sweeps": 3, "tol": 0, "checkpoint": tmp_path / "run"}
    tensor = SparseTensor(SPREAD.coords, SPREAD.values)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ttals._sources.slices.FEW_SLICES", 10**9)
        paused = decompose(tensor, 2, callback=lambda _: True, **options)
    result = decompose(SPREAD, 2, **options)
    assert result.history[0] == paused.history[0]
    assert result.train.fit(SPREAD) == pytest.approx(result.fit, abs=1e-9)
