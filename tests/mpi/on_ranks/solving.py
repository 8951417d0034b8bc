import os
import warnings
from contextlib import ExitStack
from itertools import product
from unittest import mock

import numpy as np
import pytest

import ttals
from label_cases import assert_labelled_as, grid
from tensor_cases import topic_counts
from ttals._core.chain import draw_design_rows
from ttals._core.engine import engine
from ttals._core.linalg import qr
from ttals._mpi import communicator
from ttals._mpi.communicator import MpiTeam, together
from ttals._mpi.parts import spread
from ttals._solvers.settings import AutoSettings, LongModeSettings
from ttals._tensors.adapters import as_source

from .cases import SHAPE, dealt, entries, gather, is_last, low_rank, slab, to_dense
from .reading import made


def assert_as_one_process(comm, part, whole, rank=3, **options):
    limits = {} if options.get("method", "").endswith("svd") else {"sweeps": 2, "tol": 0}
    options = limits | {"rng": 5} | options
    result = ttals.decompose(part, rank, comm=comm, **options)
    cores = [core.tobytes() for core in result.train.cores]
    copies = gather(comm, (cores, result.fit, result.history, result.stop_reason))
    assert copies == [copies[0]] * comm.size

    alone = ttals.decompose(whole, rank, threads=1, **options)
    assert result.train.ranks == alone.train.ranks
    assert result.fit == pytest.approx(alone.fit, abs=1e-3 if alone.method == "sampled" else 1e-9)
    return result


def true_fit(result, dense):
    return 1 - np.linalg.norm(dense - result.train.to_dense()) / np.linalg.norm(dense)


def check_sparse_parts_with_repeats_give_one_process_result(comm, _):
    part, whole = dealt(comm, *entries()), ttals.SparseTensor(*entries())
    for method in ("exact", "sampled", "randomized_svd"):
        result = assert_as_one_process(comm, part, whole, method=method)
        assert result.fit == pytest.approx(true_fit(result, to_dense(*entries())), abs=1e-9)
    assert_as_one_process(comm, part, whole, None, max_error=0.6, sweeps=20)


def check_a_files_labels_reach_the_train(comm, folder):
    table = ttals.SparseTensor.from_columns(grid().to_dataframe().reset_index(), values="heat")[0]
    path = made(comm, folder / "grid.npz", lambda path: ttals.write(path, table))
    part = ttals.read(path, comm=comm)
    assert_labelled_as(ttals.decompose(part, 2, comm=comm).train, grid().sortby("depth"))


def check_slabs_give_one_process_result(comm, _):
    array = low_rank((23, 22, 21, 26), noise=1).astype(np.float32, order="F")
    for method in ("exact", "sampled"):
        result = assert_as_one_process(comm, slab(comm, array), array, method=method)
        assert result.fit == pytest.approx(true_fit(result, array.astype(float)), abs=1e-9)


def check_complex_parts_give_one_process_result_though_some_are_real(comm, _):
    coords, values = entries()
    is_last_part = np.arange(len(values)) % comm.size == comm.size - 1
    values = values * np.where(is_last_part, np.exp(1j * coords.sum(axis=0) ** 2), 1)
    array = low_rank(SHAPE, noise=1) + 0j
    array[-3:] *= np.exp(1j * np.arange(SHAPE[-1]))
    own = slab(comm, array)
    sparse = dealt(comm, coords, values if is_last(comm) else values.real)
    cases = (
        (sparse, ttals.SparseTensor(coords, values)),
        (own if is_last(comm) else own.real, array),
    )
    for (part, whole), method in product(cases, ("exact", "sampled")):
        result = assert_as_one_process(comm, part, whole, method=method, mode_rank=4, sweeps=1)
        assert result.fit == pytest.approx(result.train.fit(whole), abs=1e-9)


def check_slabs_resolve_a_tiny_error(comm, _):
    array = low_rank(SHAPE, noise=1e-10)
    result = ttals.decompose(slab(comm, array), 3, sweeps=3, rng=0, comm=comm)
    assert 1 - result.fit == pytest.approx(1 - true_fit(result, array), rel=1e-3, abs=0)
    assert 1 - result.fit < 1e-9


def check_tiny_tensors_and_empty_slabs(comm, _):
    for shape in [(2, 9, 8), (1, 5, 4), (7, 9), (5,)]:
        array = low_rank(shape, noise=0.1)
        for method in ("auto", "sampled", "svd"):
            assert_as_one_process(comm, slab(comm, array), array, 2, method=method)
    few = entries((6, 5, 4), 50)
    assert_as_one_process(comm, dealt(comm, *few), ttals.SparseTensor(*few), 2)


def check_empty_sparse_parts(comm, _):
    nothing = ttals.SparseTensor([], [], (1, 1, 1))
    two = ttals.SparseTensor([[0, 99], [5, 99], [7, 99]], [1.0, 2.0])
    for whole in (ttals.SparseTensor(*entries()), two, ttals.SparseTensor([], [], SHAPE)):
        result = ttals.decompose(
            whole if is_last(comm) else nothing, 2, method="sampled", sweeps=1, rng=0, comm=comm
        )
        alone = ttals.decompose(whole, 2, method="sampled", sweeps=1, rng=0, threads=1)
        assert result.train.shape == whole.shape
        assert result.fit == pytest.approx(alone.fit, abs=1e-6)


def check_the_whole_tensor_on_every_rank_adds_up_with_a_warning(comm, _):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ttals.decompose(ttals.SparseTensor(*entries()), 2, sweeps=1, rng=0, comm=comm)
    assert result.fit == pytest.approx(true_fit(result, comm.size * to_dense(*entries())))
    said = [(each.filename, "the same entries" in str(each.message)) for each in caught]
    assert said == [(__file__, True)] * (comm.rank == 0)


def check_extreme_scales_give_the_same_fit(comm, _):
    coords, values = entries()
    fits = [
        ttals.decompose(dealt(comm, coords, scale * values), 2, sweeps=1, rng=0, comm=comm).fit
        for scale in (1, 1e200, 1e-200)
    ]
    assert fits == pytest.approx([fits[0]] * 3, abs=1e-9)


def check_arrays_longer_than_one_message(comm, _):
    with mock.patch.object(communicator, "MESSAGE_ITEMS", 301):
        part, whole = dealt(comm, *entries()), ttals.SparseTensor(*entries())
        assert_as_one_process(comm, part, whole, sweeps=1)


def check_ranks_without_a_seed_agree_on_one(comm, _):
    result = ttals.decompose(dealt(comm, *entries()), 3, method="sampled", sweeps=1, comm=comm)
    assert result.fit == pytest.approx(true_fit(result, to_dense(*entries())), abs=1e-9)


def check_any_rank_can_stop_the_run(comm, _):
    callback = (lambda sweep: sweep.index == 1) if is_last(comm) else None
    result = ttals.decompose(dealt(comm, *entries()), 2, tol=0, callback=callback, comm=comm)
    assert (result.stop_reason, len(result.history)) == ("callback", 2)


class Counting:
    """A communicator that counts the bytes of every array that is handed to it."""

    def __init__(self, comm):
        self._comm, self.bytes, self.rank, self.size = comm, 0, comm.rank, comm.size

    def __getattr__(self, name):
        def call(*arguments):
            self.bytes += sum(getattr(argument, "nbytes", 0) for argument in arguments)
            return getattr(self._comm, name)(*arguments)

        return call


def check_traffic_does_not_grow_with_the_nonzeros(comm, _):
    def bytes_in_a_sweep(count):
        counting, marks = Counting(comm), []
        ttals.decompose(
            dealt(comm, *entries(count=count)),
            2,
            method="sampled",
            samples=500,
            sweeps=3,  # the last one adds a fit
            fit_every=0,
            callback=lambda _: marks.append(counting.bytes),
            comm=MpiTeam(counting),
        )
        return marks[1] - marks[0]

    cores = 8 * (70 * 2 + 2 * 60 * 4 + 80 * 2)
    draws = 4 * (4 * 2 * 500)
    grams = 8 * (2 * 2**2 + 2 * 4**2)
    for count in (1000, 30_000):
        roll_calls = bytes_in_a_sweep(count) - cores - draws - grams
        assert 0 < roll_calls < 2500


def check_like_machines_broadcast_no_core(comm, _):
    team = MpiTeam(comm)
    result = ttals.decompose(dealt(comm, *entries()), 8, sweeps=2, rng=0, comm=team)
    assert team.bytes_broadcast < min(core.nbytes for core in result.train.cores)


def check_cores_stay_identical_where_one_machine_rounds_otherwise(comm, _):
    def last_bit_off(*arguments):
        q, r = qr(*arguments)
        return np.nextafter(q, 2) if is_last(comm) else q, r

    def drawn_from(left, right, *rest):
        chains.append([core.tobytes() for core in left.arrays() + right.arrays()])
        return draw_design_rows(left, right, *rest)

    chains, options = [], {"method": "sampled", "sweeps": 4, "rng": 0, "comm": comm}
    with (
        mock.patch("ttals._core.linalg.qr", last_bit_off),
        mock.patch("ttals._core.core.qr", last_bit_off),
        mock.patch("ttals._solvers.als.sampled.draw_design_rows", drawn_from),
    ):
        ttals.decompose(dealt(comm, *entries()), 3, tol=0, **options)
        ttals.decompose(slab(comm, low_rank(SHAPE, noise=0)), max_error=0.01, **options)
    assert len(chains) > 4 * (4 + 2)  # the second run went on after its ranks had grown
    assert gather(comm, chains) == [chains] * comm.size


def check_the_sizes_behind_choices_are_one_process_sizes(comm, _):
    with together(comm, "spread") as team:
        tensor = spread(dealt(comm, *entries(count=30_000)), team)
    assert tensor.sizes() == as_source(ttals.SparseTensor(*entries(count=30_000))).sizes()
    assert tensor._share.sizes().nodes < 0.6 * tensor.sizes().nodes


def check_a_sampled_run_resumes_with_rank_zeros_seed_and_in_one_process(comm, folder):
    part, whole = dealt(comm, *entries()), ttals.SparseTensor(*entries())
    options = {"rank": 3, "method": "sampled", "sweeps": 4, "tol": 0, "fit_every": 1}
    saving = options | {"checkpoint": folder / "run.npz"}
    for seed in (7, comm.rank or None):
        ttals.decompose(part, **saving, rng=seed, callback=lambda _: True, comm=comm)
    if comm.rank == 0:
        seen = []
        resumed = ttals.decompose(whole, **saving, callback=seen.append, threads=1)
        unbroken = ttals.decompose(whole, **options, rng=7, threads=1)
        assert [sweep.index for sweep in seen] == [2, 3]
        assert resumed.fit == pytest.approx(unbroken.fit, abs=1e-3)


def check_processes_share_an_indexed_file(comm, folder):
    whole, path = ttals.SparseTensor(*entries(count=60_000)), folder / "x.npz"
    with mock.patch("ttals._io.binary.indexer.FEWEST_SAMPLED", 2000):
        made(comm, path, lambda path: ttals.write(path, whole, index=True))
    part = ttals.read(path, comm=comm)
    assert sum(gather(comm, part.nnz)) == whole.nnz
    with (
        mock.patch("ttals._sources.sparse.indexed.PackedEntries.read", pytest.fail),
        mock.patch.object(AutoSettings, "CHEAP_PASS", 0),
    ):
        result = assert_as_one_process(comm, part, ttals.read(path))
    assert result.fit_is_estimate
    assert result.fit == pytest.approx(true_fit(result, whole.to_dense()), abs=4 * result.fit_error)
    assert not assert_as_one_process(comm, part, ttals.read(path), method="exact").fit_is_estimate
    assert_as_one_process(comm, part.map(np.log1p), whole.map(np.log1p), method="exact")


def check_a_start_from_a_sample_is_that_of_one_process(comm, _):
    many = entries(count=60_000)
    with ExitStack() as stack:
        for module in "ttals._sources.sparse.nonzeros", "ttals._sources.spread.summed":
            stack.enter_context(mock.patch.multiple(module, WORTH_SAMPLING=0, START_ENTRIES=2000))
        assert_as_one_process(
            comm, dealt(comm, *many), ttals.SparseTensor(*many), sweeps=1, method="exact"
        )


def check_factored_cores_give_one_process_result(comm, _):
    part, whole = dealt(comm, *entries()), ttals.SparseTensor(*entries())
    array = low_rank((2, 22, 21, 26), noise=1)  # A third process has an empty slab.
    for method in "exact", "sampled":
        options = {"method": method, "mode_rank": 2, "init": "random", "samples": 20_000}
        options = options if method == "sampled" else options | {"samples": None}
        for own, all_of_it, dense in (
            (part, whole, to_dense(*entries())),
            (slab(comm, array), array, array),
        ):
            result = assert_as_one_process(comm, own, all_of_it, **options)
            assert result.train.mode_ranks[1] == 2
            assert result.fit == pytest.approx(true_fit(result, dense), abs=1e-9)


def check_light_slices_are_filled_in_as_by_one_process(comm, folder):
    weights = 1 / (3 + np.random.default_rng(0).permutation(900)) ** 1.5
    array = low_rank((5, 900, 6), noise=0.01) * weights[:, None]
    coords, values, path = np.array(array.nonzero()), array[array != 0], folder / "x.npz"
    whole = ttals.SparseTensor(coords, values)
    with mock.patch("ttals._io.binary.indexer.FEWEST_SAMPLED", 4000):
        made(comm, path, lambda path: ttals.write(path, whole, index=True))
    pairs = (dealt(comm, coords, values), whole), (ttals.read(path, comm=comm), ttals.read(path))
    with mock.patch.multiple(LongModeSettings, FEWEST_SLICES=64, BUCKETS=64, FEWEST_PARAMETERS=0):
        for (part, all_of_it), mode_rank in product(pairs, (None, 9)):
            result = assert_as_one_process(comm, part, all_of_it, mode_rank=mode_rank)
            assert result.fit == pytest.approx(true_fit(result, array), abs=1e-9)
            assert result.fit > max(0.98, result.history[-1].fit + 0.01)


def check_groups_of_ranks_work_apart(comm, _):
    group = comm.Split(comm.rank % 2)
    few = entries(count=500 + 500 * (comm.rank % 2))
    assert_as_one_process(group, dealt(group, *few), ttals.SparseTensor(*few), sweeps=1)
    group.Free()


def check_threads_default_to_a_share_of_the_cores(comm, _):
    def threads_used(**options):
        seen = []
        watch = {"callback": lambda _: seen.append(engine.threads()), "sweeps": 1}
        ttals.decompose(np.ones((1, 2)), 1, comm=comm, **watch, **options)
        return seen[0]

    own = engine.threads()
    assert threads_used() == max(1, own // comm.size)
    assert threads_used(threads=3) == 3
    with mock.patch.dict(os.environ, OMP_NUM_THREADS=str(own)):
        assert threads_used() == own
    assert engine.threads() == own


def check_very_sparse_parts_with_empty_slices_give_one_process_result(comm, _):
    rng = np.random.default_rng(0)
    coords = rng.integers(300, size=(5, 3000)) * [[1], [1], [999], [1], [1]]
    coords[1:, :90] = coords[1:, :3].repeat(30, axis=1)  # fibres that cross the processes' shares
    values = np.append(np.full(90, 3.0), rng.exponential(size=2910))
    whole = ttals.SparseTensor(coords, values)
    part = ttals.SparseTensor(coords[:, comm.rank :: comm.size], values[comm.rank :: comm.size])
    result = assert_as_one_process(comm, part, whole)
    assert result.train.entries(coords.T[:90]).min() > 2.9


def check_a_given_order_is_that_of_one_process(comm, folder):
    array = np.random.default_rng(0).random((7, 30, 9, 40))
    slab = np.array_split(array, comm.size)[comm.rank]
    for order in (2, 0, 3, 1), (1, 2, 3, 0):
        for method, mode_rank in ("exact", None), ("exact", 4), ("sampled", None), ("sampled", 4):
            options = {"order": order, "method": method, "mode_rank": mode_rank, "init": "random"}
            result = assert_as_one_process(comm, slab, array, sweeps=3, **options)
            assert result.train.order == order
    many, path = entries(count=60_000), folder / "x.npz"
    whole = ttals.SparseTensor(*many)
    order = np.roll(np.arange(len(whole.shape)), 1)
    assert_as_one_process(comm, dealt(comm, *many), whole, method="exact", order=order)
    made(comm, path, lambda path: ttals.write(path, whole, index=True))
    assert_as_one_process(comm, ttals.read(path, comm=comm), ttals.read(path), order=order)


def check_all_processes_make_the_same_choices(comm, _):
    counts = topic_counts((40, 12, 60, 9), 30_000)
    array, part = counts.to_dense(), dealt(comm, counts.coords, counts.values)
    choices = {"max_parameters": 900, "order": "auto", "mode_rank": "auto"}
    for tensor in part, np.array_split(array, comm.size)[comm.rank]:
        for options in choices, {"rank": "auto"}:
            result = ttals.decompose(tensor, comm=comm, rng=0, **options)
            alone = ttals.decompose(counts, rng=0, threads=1, **options)
            assert len(set(gather(comm, (result.fit, result.train.order)))) == 1
            assert result.fit == pytest.approx(true_fit(result, array))
            assert result.fit == pytest.approx(alone.fit, rel=0.03)
