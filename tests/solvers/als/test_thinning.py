"""The first call on a large sparse tensor: a thinned copy, and then passes with no index."""

import numpy as np
import pytest

from tensor_cases import assert_same_bits, topic_counts, true_fit
from ttals import SparseTensor, decompose
from ttals._core.engine import engine
from ttals._solvers.als.thinning import choose_thinning
from ttals._sources.sparse.entry_sample import EVERY_ENTRY, EntrySample

COUNTS = topic_counts((120, 110, 100), 900_000).map(np.log1p)
DENSE = COUNTS.to_dense()


def fresh():
    return SparseTensor(COUNTS.coords, COUNTS.values, COUNTS.shape)


def test_thinned_copies_have_the_size_asked_for_and_average_to_the_tensor():
    sample = EntrySample(COUNTS.coords, COUNTS.values, EVERY_ENTRY)
    thinning = choose_thinning(sample, COUNTS.shape, COUNTS.nnz // 5)
    copies = [COUNTS._source.thinned(thinning, seed) for seed in range(64)]
    assert copies[0].nnz == pytest.approx(COUNTS.nnz / 5, rel=0.05)
    one = np.linalg.norm(copies[0].array() - DENSE)
    mean = np.linalg.norm(sum(copy.array() for copy in copies) / 64 - DENSE)
    assert mean == pytest.approx(one / 8, rel=0.1)  # A bias would not shrink.


@pytest.mark.parametrize("mode_rank", [None, 4])
def test_it_reaches_the_fit_of_exact_als_and_indexes_only_the_copy(request, monkeypatch, mode_rank):
    best = decompose(COUNTS, 4, mode_rank=mode_rank, method="exact", rng=0).fit
    request.getfixturevalue("small_tensors_are_large")
    sizes, build = [], engine.BondMatrix

    def counting(entries, bond):
        sizes.append(len(entries.values))
        return build(entries, bond)

    monkeypatch.setattr(engine, "BondMatrix", counting)
    monkeypatch.setattr(engine, "list_fibres", pytest.fail)
    result = decompose(fresh(), 4, mode_rank=mode_rank, rng=0)
    assert result.fit == pytest.approx(true_fit(DENSE, result.train), abs=1e-10)
    assert result.fit > 0.997 * best
    assert max(sizes) < COUNTS.nnz / 6
    assert len(result.history) <= 2


@pytest.mark.usefixtures("small_tensors_are_large")
def test_the_result_does_not_depend_on_the_thread_count():
    one, three = (decompose(fresh(), 4, rng=0, threads=threads).train for threads in (1, 3))
    assert_same_bits(one, three)


@pytest.mark.usefixtures("small_tensors_are_large")
def test_a_paused_run_ends_as_an_unbroken_one(tmp_path):
    options = {"rng": 0, "sweeps": 3, "tol": 0}
    decompose(fresh(), 4, checkpoint=tmp_path / "run", callback=lambda _: True, **options)
    resumed = decompose(fresh(), 4, checkpoint=tmp_path / "run", **options)
    assert_same_bits(resumed.train, decompose(fresh(), 4, **options).train)
