from itertools import product

import numpy as np
import pytest

from tensor_cases import hilbert, planted_in_factors
from train_cases import assert_close, dense, random_train
from ttals import TensorTrain, decompose


def decaying(seed):
    """A train whose bonds' singular values fall at different rates."""
    rng = np.random.default_rng(seed)
    shape, ranks = rng.integers(4, 16, 4), (1, 4, 7, 4, 1)
    return TensorTrain(
        rng.normal(size=(left, size, right)) * rng.uniform(0.3, 0.9) ** np.arange(right)
        for left, size, right in zip(ranks, shape, ranks[1:], strict=False)
    )


def error(train, cut):
    return np.linalg.norm(dense(train) - dense(cut)) / np.linalg.norm(dense(train))


@pytest.mark.parametrize("seed", range(8))
def test_the_ranks_are_nearly_the_best_that_brute_force_finds(seed):
    train = decaying(seed)
    budget = train.parameters // (2 + seed % 3)
    cuts = [train.round(ranks) for ranks in product(*(range(1, r + 1) for r in train.ranks[1:-1]))]
    least = min(error(train, cut) for cut in cuts if cut.parameters <= budget)
    found = train.round(max_parameters=budget)
    assert found.parameters <= budget
    assert error(train, found) <= 1.05 * least


@pytest.mark.parametrize("mode_rank", [None, "auto", 3, [2, None, 4, 3]])
def test_no_budget_is_passed_and_more_never_fit_much_worse(mode_rank):
    train, errors = decaying(1), []
    for budget in range(sum(train.shape) + 3, train.parameters + 60, 23):
        cut = train.round(max_parameters=budget, mode_rank=mode_rank)
        assert sum(a.size for a in (*cut.reduced_cores, *cut.factors) if a is not None) <= budget
        errors.append(error(train, cut))
    assert (np.array(errors[1:]) <= 1.1 * np.array(errors[:-1]) + 1e-12).all()
    assert errors[-1] < (1e-12 if mode_rank in (None, "auto") else errors[0])


def test_cores_are_factored_only_where_that_pays():
    array = planted_in_factors((9, 200, 4, 9), 6, 4)
    train = decompose(array, max_error=1e-12).train
    for cut in (
        train.round(max_parameters=train.parameters // 4, mode_rank="auto"),
        train.round(max_error=1e-9, mode_rank="auto"),
    ):
        assert cut.mode_ranks == (None, 4, None, None)
        assert_close(dense(cut), array)
    assert train.round(max_parameters=train.parameters // 4).mode_ranks == (None,) * 4


@pytest.mark.parametrize("max_error", [1e-2, 1e-5, 1e-10])
def test_chosen_mode_ranks_keep_an_error_with_fewer_parameters(max_error):
    train = decompose(hilbert(30, 40, 40, 30), max_error=1e-13).train
    cut = train.round(max_error=max_error, mode_rank="auto")
    assert error(train, cut) <= max_error
    assert cut.parameters < 0.6 * train.round(max_error=max_error).parameters


def test_the_budget_and_the_caps_win_over_an_error_and_a_loose_error_over_the_budget():
    train = decaying(2)
    assert train.round(max_error=1e-9, max_parameters=150).parameters <= 150
    assert max(train.round(2, max_parameters=10**6).ranks) == 2
    loose = train.round(max_error=0.5, max_parameters=10**6)
    assert (error(train, loose) <= 0.5, loose.parameters < train.parameters) == (True, True)


@pytest.mark.parametrize("scale", [0, 1e-200, 1e200])
def test_the_scale_changes_no_choice(scale):
    train = decaying(3)
    cut, expected = (it.round(max_parameters=200) for it in (scale * train, train))
    assert cut.ranks == (expected.ranks if scale else (1,) * 5)
    assert_close(dense(cut / (scale or 1)), bool(scale) * dense(expected))


@pytest.mark.parametrize("order", [1, 2, 200])
def test_trains_of_any_length_keep_a_budget(order):
    train = random_train((4,) * order, 4)
    assert train.round(max_parameters=10 * order, mode_rank="auto").parameters <= 10 * order


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_parameters": 11}, "rank 1 with this shape has 12"),
        ({"max_parameters": 12, "mode_rank": 2}, "has 13"),
        ({"max_parameters": 20.5}, "integer"),
        ({"mode_rank": "auto"}, "needs max_parameters or max_error"),
        ({"mode_rank": "auto", "rank": 2}, "needs max_parameters or max_error"),
    ],
)
def test_a_bad_budget_is_refused(options, cause):
    train = random_train((3, 4, 5), 2)
    for call in train.round, lambda **given: decompose(dense(train), **given):
        with pytest.raises((TypeError, ValueError), match=cause):
            call(**options)


@pytest.mark.parametrize("budget", [150, 284, 400, 700])
def test_the_freedom_to_factor_never_costs_fit(rng, budget):
    train = decompose(rng.normal(size=(6, 7, 8, 5)), 100).train
    plain, free = (train.round(max_parameters=budget, mode_rank=kind) for kind in (None, "auto"))
    assert free.parameters <= budget
    assert error(train, free) <= error(train, plain) + 1e-12


def test_a_loss_that_two_bonds_share_is_not_paid_twice():
    array = np.zeros((50, 1, 50))
    array[0, 0, 0], array[1, 0, 1] = 1, 0.5
    assert decompose(array, 2).train.round(max_error=0.5, mode_rank="auto").parameters == 101
