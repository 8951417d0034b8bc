import json
from itertools import permutations

import dask.array
import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, assert_same_bits, holey, planted, topic_counts
from ttals import FunctionTensor, decompose
from ttals._cli import main
from ttals._solvers.choosing import spectra
from ttals._solvers.choosing.slice_sample import sampled_slices
from ttals._sources.sparse.indexed import PackedEntries

ORDER = (2, 0, 3, 1)
CHAIN = planted((9, 10, 11, 12), 3)
ARRAY = CHAIN.transpose(np.argsort(ORDER))  # Its ranks are 3 only in ORDER and its mirror image.


def indexed(folder, tensor):
    ttals.write(folder / "x.npz", tensor, index=True)
    return ttals.read(folder / "x.npz")


@pytest.fixture(params=["dense", "sparse", "indexed", "chunked"])
def tensor(request, tmp_path, monkeypatch):
    monkeypatch.setattr("ttals._tensors.adapters.HELD_BYTES", 0)
    return {
        "dense": lambda: ARRAY,
        "sparse": lambda: as_sparse(ARRAY),
        "indexed": lambda: indexed(tmp_path, as_sparse(ARRAY)),
        "chunked": lambda: dask.array.from_array(ARRAY, chunks=(5, 12, 4, 11)),
    }[request.param]()


@pytest.mark.parametrize("method", ["auto", "exact", "sampled", "svd", "randomized_svd"])
def test_a_given_order_is_that_of_the_cores(tensor, method):
    train = decompose(tensor, 3, order=ORDER, method=method, rng=0).train
    assert (train.order, train.shape, train.cores[1].shape) == (ORDER, ARRAY.shape, (3, 10, 3))
    np.testing.assert_allclose(train.to_dense(), ARRAY, atol=1e-7)


@pytest.mark.parametrize("goal", [{"rank": 3}, {"max_parameters": 252}, {"max_error": 1e-6}])
def test_the_search_finds_a_hidden_order(tensor, goal):
    train = decompose(tensor, order="auto", rng=0, **goal).train
    assert train.order in (ORDER, ORDER[::-1])
    np.testing.assert_allclose(train.to_dense(), ARRAY, atol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_the_search_finds_the_order_of_many_modes(form, rng):
    array = planted((3,) * 10, 2).transpose(rng.permutation(10))
    assert decompose(form(array), 2, rng=0).fit < 0.8
    assert decompose(form(array), 2, order="auto", rng=0).fit > 0.999


def test_the_search_comes_close_to_the_best_of_all_orders():
    counts = topic_counts((20, 150, 8, 60), 1_000_000, topics=10)
    options = {"max_parameters": 2500, "rng": 0}
    fits = [
        decompose(counts, order=it, **options).fit for it in permutations(range(4)) if it[0] < it[3]
    ]
    assert decompose(counts, order="auto", **options).fit > 0.96 * max(fits) > fits[0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("goal", [{"rank": 3}, {"max_parameters": 300}])
def test_it_never_ends_worse_than_the_given_order(seed, goal):
    for tensor in as_sparse(holey((7, 12, 5, 9), seed=seed)), planted((7, 12, 5, 9), 4, 0.3, seed):
        given, chosen = (decompose(tensor, order=it, rng=seed, **goal) for it in (None, "auto"))
        assert chosen.fit >= given.fit


def test_a_large_indexed_file_serves_any_order_without_a_pass(tmp_path, monkeypatch, small_limits):
    counts, order = topic_counts((90, 80, 70), 120_000), (2, 0, 1)
    expected, tensor = decompose(counts, 4, order=order, rng=0).fit, indexed(tmp_path, counts)
    monkeypatch.setattr(PackedEntries, "read", pytest.fail)
    result = decompose(tensor, 4, order=order, rng=0)
    assert (result.method, result.fit_is_estimate) == ("sampled", True)
    fit = 1 - np.linalg.norm(counts.to_dense() - result.train.to_dense()) / counts.norm()
    assert (fit > 0.99 * expected, abs(result.fit - fit) < 3 * result.fit_error) == (True, True)


@pytest.mark.usefixtures("small_limits", "short_modes_are_long")
@pytest.mark.parametrize("mode_rank", [None, 4])
def test_long_modes_are_filled_in_in_any_order(tmp_path, mode_rank):
    counts, options = topic_counts((3000, 20, 2500), 100_000), {"mode_rank": mode_rank, "rng": 0}
    moved = ttals.SparseTensor(counts.coords[[1, 2, 0]], counts.values, (20, 2500, 3000))
    expected = decompose(moved, 4, **options).fit
    for tensor in counts, indexed(tmp_path, counts):
        result = decompose(tensor, 4, order=(1, 2, 0), **options)
        assert result.fit == pytest.approx(result.train.fit(counts), abs=1e-9)
        assert result.fit > 0.98 * expected


def test_a_function_gets_its_own_indices_and_hints_in_any_order():
    needle = [7, 1, 30, 2]

    def function(index):
        return index @ [1, 2, 3, 4] + 500 * (index == needle).all(axis=1)

    shape = (20, 30, 40, 50)
    train = decompose(FunctionTensor(function, shape, [needle]), max_error=1e-9, order=ORDER).train
    assert (train.order, train[tuple(needle)], train[1, 2, 3, 4]) == (
        ORDER,
        pytest.approx(607),
        pytest.approx(30),
    )
    broken = FunctionTensor(lambda index: np.where(index[:, 0] == 19, np.nan, 1), shape)
    with pytest.raises(ValueError, match=r"nan at \(19, "):
        decompose(broken, 2, order=ORDER)
    with pytest.raises(ValueError, match="list the modes"):
        decompose(FunctionTensor(function, shape), 2, order="auto")


def test_completion_takes_an_order_and_names_empty_slices_by_the_tensors_modes(rng):
    gaps = np.where(rng.random(ARRAY.shape) < 0.3, ARRAY, np.nan)
    train = ttals.complete(gaps, 3, order=ORDER, rng=0).train
    assert (train.order, train.fit(ARRAY) > 0.999) == (ORDER, True)
    gaps[:, 4] = np.nan
    with pytest.warns(UserWarning, match="mode 1 has no known entry in slice 4"):
        ttals.complete(gaps, 3, order=ORDER, sweeps=3, rng=0)


@pytest.mark.parametrize("rank", [None, "auto"])
def test_a_paused_run_keeps_its_choices_without_a_new_search(tmp_path, monkeypatch, rank):
    counts = topic_counts((20, 150, 8, 60), 40_000, topics=10)
    options = {"max_parameters": 2500, "order": "auto", "mode_rank": "auto", "tol": 0, "sweeps": 3}
    unbroken = decompose(counts, rank, rng=0, **options)
    options["checkpoint"] = tmp_path / "run"
    decompose(counts, rank, rng=0, callback=lambda _: True, **options)
    monkeypatch.setattr("ttals._run.choices.make_chooser", pytest.fail)
    resumed = decompose(counts, rank, **options)
    assert_same_bits(resumed.train, unbroken.train)
    assert (resumed.train.order, resumed.validation_fit) == (
        unbroken.train.order,
        unbroken.validation_fit,
    )
    for change in {"order": (3, 2, 1, 0)}, {"max_parameters": 2501}, {"mode_rank": None}:
        with pytest.raises(ValueError, match=f"other settings .*{next(iter(change))}"):
            decompose(counts, rank, **options | change)


def test_a_start_in_another_order_is_refused():
    start = decompose(ARRAY, 2, order=ORDER, rng=0).train
    for order, cause in ((0, 1, 2, 3), "init has the order"), ("auto", "leave out init"):
        with pytest.raises(ValueError, match=cause):
            decompose(ARRAY, init=start, order=order)


@pytest.mark.parametrize("modes", [{0}, {0, 2}, {0, 1, 3}])
def test_the_spectra_are_those_of_the_unfoldings(rng, modes):
    rows = np.moveaxis(ARRAY, sorted(modes), range(len(modes)))
    matrix = rows.reshape(np.prod(rows.shape[: len(modes)]), -1)
    expected = np.linalg.svd(matrix / np.linalg.norm(matrix), compute_uv=False)[:3] ** 2
    source = ttals._tensors.adapters.as_source(ARRAY)
    found = spectra.of_nonzeros(as_sparse(ARRAY)._source, 40, rng, frozenset(modes))[0]
    assert found[:3] == pytest.approx(expected, rel=1e-6)
    found = spectra.of_entries(source.entries, ARRAY.shape, 400, rng, frozenset(modes))[0]
    assert found[:3] == pytest.approx(expected)


def test_a_sample_of_the_slices_keeps_the_singular_values(rng):
    counts = topic_counts((900, 12, 800), 600_000)
    part, _ = sampled_slices(counts._source, counts.nnz // 3, rng)
    assert part.nnz == pytest.approx(counts.nnz / 3, rel=0.25)
    whole, kept = (
        np.linalg.svd(it.reshape(len(it), -1), compute_uv=False)[:4]
        for it in (counts.to_dense(), part.array())
    )
    assert kept == pytest.approx(whole, rel=0.05)


def test_the_command_says_what_was_chosen(tmp_path, capsys):
    np.save(tmp_path / "x.npy", ARRAY)
    line = ["decompose", str(tmp_path / "x.npy"), "--max-parameters", "3e2", "--seed", "0"]
    assert main([*line, "--order", "2,0,3,1", "--mode-rank", "auto"]) == 0
    assert "order   2, 0, 3, 1\nranks   1, 3, 3, 3, 1 (252 parameters)" in capsys.readouterr().out
    assert main([*line, "--order", "auto", "--json"]) == 0
    assert tuple(json.loads(capsys.readouterr().out)["order"]) in (ORDER, ORDER[::-1])
    assert main([*line, "--order", "0,1,2,day"]) == 2
