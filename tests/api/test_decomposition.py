import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tensor_cases import as_sparse, assert_same_bits, holey, planted, true_fit
from train_cases import assert_close, dense, shapes
from ttals import SparseTensor, decompose

METHODS = ["auto", "sampled", "exact", "svd", "randomized_svd"]
FORMS = [np.asarray, as_sparse]
every_method = pytest.mark.parametrize("method", METHODS)
# The same limits go to every method here, and the SVDs have no use for them.
pytestmark = pytest.mark.filterwarnings("ignore:(samples|sweeps|tol)=.* was ignored")
both_forms = pytest.mark.parametrize("form", FORMS)


@every_method
@both_forms
@pytest.mark.parametrize(("shape", "ranks"), [((8, 9, 10, 7), [3, 5, 2]), ((70, 60, 65), [4, 4])])
def test_a_planted_train_is_recovered(form, method, shape, ranks):
    array = planted(shape, ranks)
    # From any other start, the sweeps would have nothing left to do.
    init = "auto" if method.endswith("svd") else "random"
    result = decompose(form(array), ranks, method=method, init=init, rng=0)
    assert result.train.ranks == (1, *ranks, 1)
    assert true_fit(array, result.train) > 1 - 1e-7  # a sparse tensor's fits tell no more apart
    assert result.fit > 1 - 1e-6


@both_forms
@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_a_rank_past_64_is_recovered(form, method):
    array = planted((70, 45, 2), [66, 2])
    samples = 3000 if method == "sampled" else None
    result = decompose(
        form(array), [66, 2], method=method, init="random", samples=samples, sweeps=4, rng=0
    )
    assert true_fit(array, result.train) > 1 - 1e-8


@every_method
@both_forms
@pytest.mark.parametrize("shape", [(5,), (7, 9), (1, 1, 1), (4, 1, 3), (6, 5, 4, 3, 2)])
def test_the_reported_fit_is_the_true_one(form, method, shape):
    array = holey(shape, 0.9)
    result = decompose(form(array), 2, method=method, sweeps=3, rng=0)
    assert result.fit == pytest.approx(true_fit(array, result.train), abs=1e-7)
    assert result.fit == pytest.approx(result.train.fit(form(array)), abs=1e-7)


@both_forms
@pytest.mark.parametrize("method", ["auto", "exact", "svd", "randomized_svd"])
def test_order_two_matches_the_truncated_svd(form, method):
    array = holey((7, 9), 0.8)
    u, singular, vt = np.linalg.svd(array)
    train = decompose(form(array), 3, method=method, rng=0).train
    assert_close(dense(train), u[:, :3] * singular[:3] @ vt[:3], 1e-9)


@given(shapes, st.integers(1, 3), st.integers(0, 1000), st.sampled_from(METHODS))
def test_sparse_and_dense_forms_give_the_same_answer(shape, rank, seed, method):
    array = holey(shape, 0.7, seed)
    options = {"method": method, "samples": 3000, "sweeps": 2, "tol": 0, "rng": seed}
    first, second = (decompose(form(array), rank, **options) for form in FORMS)
    assert first.fit == pytest.approx(second.fit, abs=1e-6)


@every_method
@pytest.mark.parametrize(
    "tensor", [np.zeros((3, 4, 5)), np.zeros((70, 70, 70)), SparseTensor([], [], (90, 80, 70))]
)
def test_a_zero_tensor_gives_a_zero_train(tensor, method):
    result = decompose(tensor, 2, method=method, rng=0)
    assert (result.fit, result.train.norm()) == (1, 0)


@pytest.mark.parametrize("method", ["auto", "sampled", "exact", "randomized_svd"])
@pytest.mark.parametrize(
    ("tensor", "rank"),
    [
        (np.ones((2, 3, 4)), 2),
        (SparseTensor([[1, 90], [2, 80], [3, 70]], [1.0, -2.0], (100,) * 3), 8),
        (
            SparseTensor(
                [[1, 500, 999], [7, 8, 9], [0, 5, 300], [4, 44, 444]], [1, 2, 3], (1000,) * 4
            ),
            3,
        ),
        (SparseTensor([[0, 1]] + [[0, 0]] * 4, [1.0, 2.0], (2**16,) * 5), 1),
        (SparseTensor(np.tile([0, 1], (70, 1)), [1.0, 2.0]), 2),
    ],
    ids=["ones", "two", "three", "wide", "long"],
)
def test_degenerate_tensors_are_fitted_exactly(tensor, rank, method):
    result = decompose(tensor, rank, method=method, sweeps=1, rng=0)
    assert result.fit == pytest.approx(1, abs=1e-6)
    if isinstance(tensor, SparseTensor):
        assert_close(result.train.entries(tensor.coords.T), tensor.values, 1e-9)


@every_method
@both_forms
@pytest.mark.parametrize("shape", [(6, 7, 8), (70, 70, 60)])
def test_scale_does_not_change_the_fit(form, method, shape):
    array = planted(shape, 3, 0.5)
    fits = [
        decompose(form(array * scale), 3, method=method, sweeps=2, rng=0).fit
        for scale in (1, 2.0**664, 2.0**-664)
    ]
    assert fits == pytest.approx([fits[0]] * 3, abs=1e-9 if method != "sampled" else 1e-2)


@both_forms
@pytest.mark.parametrize("method", ["sampled", "exact"])
@pytest.mark.parametrize("init", ["auto", "random", "svd", "randomized_svd"])
def test_the_same_rng_gives_the_same_bits(form, method, init):
    tensor = form(holey((66, 64, 64), 0.05))
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, *others = (
        decompose(tensor, 3, method=method, init=init, sweeps=2, rng=rng).train
        for rng in (7, np.random.default_rng(7), np.random.SeedSequence(7))
    )
    for other in others:
        assert_same_bits(first, other)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_a_result_serves_as_the_start_of_the_same_call():
    array = holey((2,) * 6, 1)
    first = decompose(array, 3, method="exact", init="random", sweeps=1, rng=0)
    kept = [core.copy() for core in first.train.cores]
    second = decompose(array, 3, init=first.train)
    assert first.train.ranks == second.train.ranks == (1, 2, 3, 3, 3, 2, 1)
    assert second.fit > first.fit
    assert all(map(np.array_equal, kept, first.train.cores))


def test_a_result_pickles_and_describes_itself():
    result = decompose(holey((5, 6, 7)), 2, rng=0)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.fit, copy.history) == (result.fit, result.history)
    assert_same_bits(copy.train, result.train)
    assert repr(result).startswith(f"Result(fit={result.fit:.6g}, ranks=(1, 2, 2, 1)")


def test_nothing_is_printed_unless_asked(capfd):
    decompose(holey((5, 6, 7)), 2)
    assert capfd.readouterr() == ("", "")
    decompose(holey((5, 6, 7)), 2, progress=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert "sweep" in err
