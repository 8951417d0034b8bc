import numpy as np
import pytest

from tensor_cases import topic_counts
from ttals import SparseTensor, TensorTrain, decompose
from ttals._solvers.als.starts import sparse_start
from ttals._solvers.goal import Goal
from ttals._solvers.solver import Job

COUNTS = topic_counts((3000, 2500, 2000), 400_000)


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr("ttals._sources.sparse.nonzeros.WORTH_SAMPLING", 0)
    monkeypatch.setattr("ttals._solvers.als.starts.WORTH_SAMPLING", 0)
    monkeypatch.setattr("ttals._sources.sparse.nonzeros.START_ENTRIES", 30_000)


def start_of(tensor, rng):
    return sparse_start(tensor._source, Job(Goal(tensor.shape, (1, 4, 4, 1))), rng)


def test_a_start_from_a_sample_has_the_tensors_subspaces(request, rng):
    best = decompose(COUNTS, 4, method="exact", rng=0).train
    request.getfixturevalue("small_sample")
    start = TensorTrain(start_of(COUNTS, rng).cores())
    assert start.dot(best) > 0.8 * start.norm() * best.norm()


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_sweeps_from_it_reach_the_fit_of_a_start_from_every_entry(request, method):
    best = decompose(COUNTS, 4, method="exact", rng=0).fit
    request.getfixturevalue("small_sample")
    result = decompose(COUNTS, 4, method=method, rng=0)
    assert (result.fit_is_estimate, result.fit_error) == (False, 0)
    assert result.fit == pytest.approx(result.train.fit(COUNTS), abs=1e-12)
    assert result.fit > 0.998 * best


@pytest.mark.usefixtures("small_sample")
def test_light_slices_are_dropped_but_one_heavy_entry_keeps_its_own(rng, monkeypatch):
    monkeypatch.setattr("ttals._solvers.als.starts.heavier_fibres", lambda *_: None)
    coords = np.hstack([COUNTS.coords, [[3000], [2500], [2000]]])
    start = start_of(SparseTensor(coords, np.append(COUNTS.values, 500)), rng)
    for core in start.chain.arrays():
        np.testing.assert_allclose(np.einsum("iab,iac->bc", core, core), np.eye(4), atol=1e-10)
        assert 1024 <= core.any(axis=(1, 2)).sum() < 0.8 * len(core)
    assert TensorTrain(start.cores())[-1, -1, -1] > 0.1 * np.linalg.norm(start.centre)
