"""A train with factored cores does all that a plain one does, without forming them."""

import copy
import json
import operator
import pickle
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import ttals
from tensor_cases import chi_square_p
from train_cases import (
    assert_canonical,
    assert_close,
    dense,
    formed_cores,
    random_parts,
    random_train,
)
from ttals import TensorTrain
from ttals._cli import main
from ttals._core import gauge, tiling
from ttals._core.factors import StoredTrain
from ttals._sources.slices import Slices
from ttals._train import largest
from ttals._train.train import padded_train

every_seed = pytest.mark.parametrize("seed", range(40))


def case(seed, shape=None):
    """A train, and its array."""
    cores, factors = random_parts(np.random.default_rng(seed), shape)
    return TensorTrain(cores, factors=factors), dense(formed_cores(cores, factors))


def tall(size=40, rank=4, width=3, seed=0, ends=6):
    rng = np.random.default_rng(seed)
    shapes = (1, ends, rank), (rank, width, rank), (rank, ends, 1)
    cores = [rng.standard_normal(shape) for shape in shapes]
    return TensorTrain(cores, factors=[None, rng.standard_normal((size, width)), None])


def array_of(train):
    return dense(formed_cores(train.reduced_cores, train.factors))


def all_indices(shape):
    return np.indices(shape).reshape(len(shape), -1).T


def unfolding(array, mode):
    return np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)


def sparse(array):
    return ttals.SparseTensor(np.nonzero(array), array[array != 0], array.shape)


@contextmanager
def memory_under(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def test_a_train_holds_read_only_copies_of_its_parts():
    cores = [np.ones((1, 2, 2)), np.ones((2, 3, 1), int)]
    factor = np.arange(15.0).reshape(5, 3)
    x = TensorTrain(iter(cores), factors=iter([None, factor]))
    expected = formed_cores(cores, [None, factor.copy()])
    factor[:] = 0
    assert (x.shape, x.ranks, x.mode_ranks, x.parameters) == ((2, 5), (1, 2, 1), (None, 3), 25)
    assert repr(x).endswith("ranks (1, 2, 1), mode ranks (None, 3), 25 parameters>")
    np.testing.assert_equal((x.cores, x.reduced_cores), (expected, cores))
    assert x.factors[0] is None
    assert x.cores[0] is x.reduced_cores[0]
    assert x.cores[1] is not x.cores[1]
    assert not any(each.flags.writeable for each in (*x.cores, *x.reduced_cores, x.factors[1]))
    assert TensorTrain(x).mode_ranks == x.mode_ranks


@pytest.mark.parametrize(
    ("factors", "kind", "message"),
    [
        ([None], ValueError, "2 cores, but 1 items"),
        ([None, np.ones((3, 5))], ValueError, r"factor 1 has shape \(3, 5\).*\(size, 3\)"),
        ([None, np.ones(3)], ValueError, "factor 1 has shape"),
        ([None, np.ones((0, 3))], ValueError, "size of mode 1 must be at least 1"),
        ([None, np.full((5, 3), np.nan)], ValueError, "factor 1 holds NaN"),
        ([None, np.ones((5, 3), str)], TypeError, "factor 1 must be an array of numbers"),
        (3, TypeError, "factors must be a list"),
        ({0: None, 1: None}, TypeError, "factors must be a list"),
    ],
)
def test_factors_that_do_not_match_their_cores_are_refused(factors, kind, message):
    with pytest.raises(kind, match=message):
        TensorTrain([np.ones((1, 2, 2)), np.ones((2, 3, 1))], factors=factors)


@every_seed
def test_values_and_parts_match_numpy(seed):
    x, array = case(seed)
    assert_close(x.to_dense(), array)
    assert_close(dense(x.cores), array)
    assert_close(x.entries(all_indices(x.shape)), array.ravel())
    assert_close(x.norm(), np.linalg.norm(array))
    for key in -1, (..., 0), slice(None, None, -2), (..., slice(0, 5)), (0,) * array.ndim:
        assert_close(np.asarray(x[key]), array[key])
    assert_close(x.sel({0: [x.shape[0] - 1, 0]}).to_dense(), array[[-1, 0]])
    weights = np.linspace(1, 2, x.shape[-1])
    assert_close(np.asarray(x.sum(-1, weights=[weights])), array @ weights)
    assert_close(np.asarray(x.sum(0)), array.sum(0))
    assert_close(x.sum(), array.sum())
    with pytest.raises(IndexError, match=f"which has 0 to {x.shape[0] - 1}"):
        x.entries([x.shape])


@every_seed
def test_arithmetic_matches_numpy_and_is_never_larger_than_with_plain_cores(seed):
    x, a = case(seed)
    y, b = case(seed + 100, x.shape)
    plain = TensorTrain(x.cores)
    for other in y, TensorTrain(y.cores):
        for combine in operator.add, operator.sub, operator.mul:
            result = combine(x, other)
            assert_close(array_of(result), combine(a, b))
            assert_close(array_of(combine(other, x)), combine(b, a))
            assert result.parameters <= combine(plain, TensorTrain(y.cores)).parameters
        assert_close([x.dot(other), other.dot(x)], [np.vdot(a, b)] * 2)
    assert_close(array_of(3 - x / 4), 3 - a / 4)


def test_operations_share_the_factors_that_they_leave_alone():
    x = tall().orthogonalize(0)
    for result in 2 * x, x + x, x[1:], x.round(), x.orthogonalize(2), TensorTrain(x):
        assert result.factors[1] is x.factors[1]
    assert (x - copy.deepcopy(x)).mode_ranks == x.mode_ranks
    assert (x + 1).mode_ranks == (None, 4, None)
    assert (x + tall(seed=1)).mode_ranks == (None, 6, None)
    assert (x * x).mode_ranks == (None, 9, None)
    assert x[:, :2].mode_ranks == (None, None, None)


@every_seed
def test_fits_and_slice_errors_match_numpy(seed):
    x, a = case(seed)
    y, b = case(seed + 100, x.shape)
    holey = np.where(np.random.default_rng(seed).random(b.shape) < 0.5, 0, b)
    holey.flat[0] = 1
    for tensor, array in (y, b), (TensorTrain(y.cores), b), (b, b), (sparse(holey), holey):
        fit = 1 - np.linalg.norm(array - a) / np.linalg.norm(array)
        assert x.fit(tensor) == pytest.approx(fit, abs=1e-7)
        mode = seed % a.ndim
        errors = np.linalg.norm(unfolding(array - a, mode), axis=1)
        assert_close(x.slice_errors(tensor, mode), errors, 1e-7)
    assert TensorTrain(x.cores).fit(x) == pytest.approx(1, abs=1e-12)
    assert x.fit(x.round()) == pytest.approx(1, abs=1e-12)


@every_seed
def test_patterns_and_embeddings_are_those_of_the_unfolding(seed):
    x, array = case(seed)
    for mode in range(array.ndim):
        u, s, _ = np.linalg.svd(unfolding(array, mode), full_matrices=False)
        u = u[:, s > 1e-12 * s[0]]
        u *= np.sign(u[np.abs(u).argmax(axis=0), range(u.shape[1])])
        assert_close(x.patterns(mode, 2), u[:, :2], 1e-8)
        assert_close(x.embedding(mode), u * s[: u.shape[1]], 1e-8)
        assert_canonical(x.orthogonalize(mode).cores, mode)
        assert_close(array_of(x.orthogonalize(mode)), array)


@every_seed
@pytest.mark.parametrize(("formed", "heavy"), [(1 << 20, 0), (0, 1 << 20), (0, 20), (0, 0)])
def test_top_is_exact_however_the_slices_are_bounded(monkeypatch, seed, formed, heavy):
    monkeypatch.setattr(largest, "FORMED_NUMBERS", formed)
    monkeypatch.setattr(largest, "HEAVY_NUMBERS", heavy)
    monkeypatch.setattr(largest, "STEP_NUMBERS", 64)
    x, array = case(seed)
    for train, values in (x, array), (-x * x, -array * array):
        indices, found = train.top(5)
        assert_close(found - values.min(), np.sort(values.ravel())[::-1][:5] - values.min(), 1e-9)
        assert len(set(map(tuple, indices))) == len(indices)


@pytest.mark.parametrize("seed", range(8))
def test_samples_and_leverage_scores_match_brute_force(seed):
    x, array = case(seed, (4, 6, 5))
    drawn = np.ravel_multi_index(x.sample(20_000, rng=0).T, x.shape)
    assert chi_square_p(drawn, array.ravel() ** 2 / np.sum(array**2)) > 1e-4

    first, middle, last = formed_cores(x.reduced_cores, x.factors)
    designs = {2: np.tensordot(first, middle, 1), 0: np.tensordot(middle, last, 1).T.swapaxes(1, 2)}
    for mode, design in designs.items():
        u, s, _ = np.linalg.svd(design.reshape(-1, design.shape[-1]), full_matrices=False)
        chances = np.mean(u[:, s > 1e-10 * s[0]] ** 2, axis=1)
        indices, probabilities = ttals.LeverageSampler(x, mode).draw(20_000, rng=0)
        rows = np.ravel_multi_index(indices.T, design.shape[1:3])
        assert_close(probabilities, chances[rows], 1e-9)
        assert chi_square_p(rows, chances) > 1e-4


@every_seed
def test_rounding_the_bonds_is_the_same_as_for_plain_cores(seed):
    x, array = case(seed)
    assert_close(array_of(x.round(2)), array_of(TensorTrain(x.cores).round(2)), 1e-8)
    assert_close(array_of((x + x).round()), 2 * array)
    assert [width is None for width in x.round(2).mode_ranks] == [f is None for f in x.factors]


def test_a_mode_rank_keeps_the_leading_singular_vectors_of_the_unfolding():
    x = random_train((5, 30, 6), 4)
    matrix = unfolding(dense(x), 1)
    u = np.linalg.svd(matrix)[0][:, :5]
    for start in x, x.round(mode_rank=9):
        result = start.round(mode_rank=5)
        assert (result.ranks, result.mode_ranks) == (x.ranks, (None, 5, None))
        assert_close(unfolding(array_of(result), 1), u @ u.T @ matrix)
    assert x.round(mode_rank=99).mode_ranks == (None, 16, None)
    assert x.round(2, mode_rank=99).mode_ranks == (None, 4, None)
    assert_close(array_of(x.round(2, mode_rank=99)), dense(x.round(2)))
    assert x.round(max_error=0.5).mode_ranks == (None, None, None)
    assert (0 * x).round(mode_rank=[2, 3, None]).mode_ranks == (2, 3, None)


def test_an_error_target_finds_the_mode_rank():
    x = TensorTrain(tall().cores)
    assert x.round(max_error=1e-10, mode_rank=40).mode_ranks == (None, 3, None)
    assert (tall() + tall().round()).round().mode_ranks == (None, 3, None)


@pytest.mark.parametrize(
    ("in_factor", "in_reduced", "in_first"),
    [
        ([1e250, 1, 1e-250], [1e-250, 1, 1e250], 1),
        ([1e200] * 3, [1e100] * 3, 1e-300),
        ([1e300] * 3, [1e200] * 3, 1e-250),
        ([1e-300] * 3, [1e-200] * 3, 1e250),
    ],
)
def test_the_scale_may_lie_anywhere(tmp_path, in_factor, in_reduced, in_first):
    (first, reduced, last), (_, factor, _) = tall().reduced_cores, tall().factors
    in_last = 1 / (in_factor[1] * in_first * in_reduced[1])
    cores = [first * in_first, reduced * np.array(in_reduced)[:, None], last * in_last]
    x, array = TensorTrain(cores, factors=[None, factor * in_factor, None]), array_of(tall())
    x.save(tmp_path / "x.npz", dtype="float32")
    assert_close(ttals.load(tmp_path / "x.npz").to_dense(), array, 1e-5)
    for same in x, x.round(), x.orthogonalize(1), (x + tall()) / 2, TensorTrain(x.cores), x[:, :]:
        assert_close(same.to_dense(), array)
    assert_close(x.entries(all_indices(x.shape)), array.ravel())
    assert_close((x * x).to_dense(), array**2)
    assert_close([x.dot(x), x.norm() ** 2, x.dot(TensorTrain(x.cores))], [np.sum(array**2)] * 3)
    assert_close([x.sum(), x.top(1)[1][0]], [array.sum(), array.max()])
    assert_close([x.fit(array), x.fit(tall()), tall().fit(x)], [1, 1, 1])


def test_a_long_train_whose_norm_is_beyond_float64_still_works():
    x = TensorTrain([np.ones((1, 2, 1))] * 600, factors=[np.full((50, 2), 0.5)] * 600)
    assert x.norm() == np.inf
    assert x.round().mode_ranks == (1,) * 600
    assert x.round().entries(x.sample(3, rng=0)) == pytest.approx(1)
    assert (x / 2).fit(x) == pytest.approx(0.5)


@every_seed
def test_files_and_pickles_keep_the_factors(tmp_path, seed):
    (x, array), path = case(seed), tmp_path / "x.npz"
    x.save(path)
    for found in ttals.load(path), pickle.loads(pickle.dumps(x)), copy.deepcopy(x):
        np.testing.assert_equal((found.reduced_cores, found.factors), (x.reduced_cores, x.factors))
    x.save(path, dtype="float32")
    assert_close(array_of(ttals.load(path)), array, 1e-5)
    assert b"ttals._" not in pickle.dumps(x)


def test_float32_is_refused_where_it_would_spoil_a_fine_detail(tmp_path):
    with pytest.raises(ValueError, match="spoils an accuracy"):
        (tall(ends=9) + 1e-9 * tall(seed=1, ends=9)).save(tmp_path / "x.npz", dtype="float32")


def test_the_command_describes_and_exports_it(tmp_path, capsys):
    path = str(Path(__file__).with_name("version_3.npz"))
    assert main(["info", path, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["mode_ranks"] == [None, 2, None]
    assert facts["leading_labels"][1] == ["Rome", "Oslo", "Lima"]
    assert main(["info", path]) == 0
    assert "mode_ranks  plain, 2, plain" in capsys.readouterr().out
    assert main(["export", path, str(tmp_path / "x.npy"), "--sel", "city=Oslo,Rome"]) == 0
    assert_close(np.load(tmp_path / "x.npy"), np.arange(24.0).reshape(2, 3, 4)[:, 1:])


def test_a_solvers_arrays_are_adopted_and_only_short_modes_are_padded():
    x = tall(size=4)
    train = StoredTrain(
        [core.copy() for core in x.reduced_cores], [None, x.factors[1].copy(), None]
    )
    result = padded_train(
        train, Slices((6, 9, 6), {0: np.arange(6), 1: np.arange(1, 9, 2)}), (0, 1, 2)
    )
    assert all(a is b for a, b in zip(result.reduced_cores, train.cores, strict=True))
    assert not train.cores[0].flags.writeable
    expected = np.zeros((6, 9, 6))
    expected[:, 1::2] = array_of(x)
    assert_close(result.to_dense(), expected)


def test_no_operation_forms_a_core_that_memory_could_not_hold(tmp_path):
    """The core would take 860 GB, and the train takes 16 MB."""
    rng = np.random.default_rng(0)
    size, rank = 1_200_000, 300
    weights = rng.permutation(size)[:, None] + 1.0
    cores = [rng.random((1, 3, rank)), rng.random((rank, 2, rank)), rng.random((rank, 4, 1))]
    factor = rng.standard_normal((size, 2)) / weights
    x = TensorTrain(cores, factors=[None, factor, None])
    with pytest.raises(MemoryError, match="the formed cores would need 864 GB"):
        _ = x.cores
    array = np.einsum("is,asb->aib", factor, dense(cores))
    indices = x.sample(100, rng=0)
    some = np.zeros(x.shape)
    some[tuple(indices.T)] = array[tuple(indices.T)]
    fit, tensor = 1 - np.linalg.norm(array - some) / np.linalg.norm(some), sparse(some)
    norm, total, peak = np.linalg.norm(array), array.sum(), array.max()

    with memory_under(10 * 8 * x.parameters):
        assert_close(x.entries(indices), array[tuple(indices.T)])
        assert_close([x.norm(), x.dot(x) ** 0.5, (x + x.round()).norm() / 2], [norm] * 3)
        assert_close([x.sum(), x.top(1)[1][0], x[1, 5, 2]], [total, peak, array[1, 5, 2]])
        assert x.fit(tensor) == pytest.approx(fit, abs=1e-6)
        assert x.round(mode_rank=1).fit(x) < 1
        assert (x + 1).mode_ranks == (None, 3, None)
        assert x.patterns(1).shape == x.embedding(1).shape == (size, 2)
        assert x.slice_errors(tensor, 1).shape == (size,)
        assert ttals.LeverageSampler(x, 0).draw(10, rng=0)[0].shape == (10, 2)
        x.save(tmp_path / "x.npz", dtype="float32")
        assert ttals.load(tmp_path / "x.npz").fit(x) > 1 - 1e-5


def test_the_fit_of_a_long_plain_train_takes_one_copy_of_it(monkeypatch):
    monkeypatch.setattr(gauge, "BLOCK_NUMBERS", 1000)
    monkeypatch.setattr(tiling, "BLOCK_NUMBERS", 1000)
    x = random_train((4, 5000, 3, 4), 4)
    array = dense(x)
    some = np.where(np.abs(array) > 30, array, 0)
    fit, tensor = 1 - np.linalg.norm(array - some) / np.linalg.norm(some), sparse(some)
    with memory_under(2 * 8 * x.parameters):
        assert x.fit(tensor) == pytest.approx(fit)
