import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, true_fit
from ttals import FunctionTensor, decompose
from ttals._cli import main


def rates(ranks, shape=(30, 20, 25, 12), events=60_000):
    """The mean counts of a Markov chain, whose hidden states are the bonds."""
    rng, array = np.random.default_rng(0), np.ones((1, 1))
    for left, size, right in zip((1, *ranks), shape, (*ranks, 1), strict=True):
        array = np.tensordot(
            array, rng.dirichlet(np.full(size * right, 0.08), left).reshape(left, size, right), 1
        )
    return events * array.reshape(shape) / array.sum()


RATES = rates((6, 1, 4))


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_the_ranks_are_those_of_the_rates_and_beat_every_single_rank(rng, form):
    seen, unseen = rng.poisson(RATES, (2, *RATES.shape))
    train = decompose(form(seen), "auto", rng=0).train
    assert train.ranks[2] <= 2
    assert 4 <= train.ranks[1] <= 7
    singles = [decompose(seen, rank, rng=0).train for rank in (1, 2, 4, 6, 8)]
    assert true_fit(unseen, train) > max(true_fit(unseen, single) for single in singles)


@pytest.mark.parametrize("events", [3000, 60_000])
def test_the_validation_fit_is_that_on_new_events_and_does_not_flatter(rng, events):
    misses = []
    for seed in range(10):
        seen, unseen = rng.poisson(RATES * events / RATES.sum(), (2, *RATES.shape))
        result = decompose(as_sparse(seen), "auto", rng=seed)
        misses.append(result.validation_fit - true_fit(unseen, result.train))
    assert np.abs(misses).max() < 10 / np.sqrt(events)
    assert np.mean(misses) < 2 * np.std(misses) / np.sqrt(10)


def test_counts_that_vary_less_than_poissons_get_their_higher_fit(rng):
    """As in a timetable, where a flight leaves once a day or not at all."""
    chances = np.multiply.outer(rng.random((40, 30)) < 0.3, np.full(60, 0.7))
    seen, unseen = rng.binomial(1, chances, (2, *chances.shape))
    result = decompose(as_sparse(seen), "auto", rng=0)
    assert 0.35 < result.validation_fit < true_fit(unseen, result.train) + 0.02


def test_noise_gets_low_ranks_and_promises_nothing_more(rng):
    seen, unseen = rng.poisson(0.05, (2, 40, 40, 40))
    result = decompose(as_sparse(seen), "auto", order="auto", mode_rank="auto", rng=0)
    assert max(result.train.ranks) <= 3
    assert result.validation_fit == pytest.approx(result.train.fit(unseen), abs=0.005)


def test_a_budget_caps_the_ranks(rng):
    assert decompose(rng.poisson(RATES), "auto", max_parameters=250, rng=0).train.parameters <= 250


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_few_events_give_a_train_all_the_same(count):
    tensor = ttals.SparseTensor(np.tile(np.arange(count), (3, 1)), np.ones(count), (4, 5, 6))
    result = decompose(tensor, "auto", rng=0)
    assert result.fit == pytest.approx(result.train.fit(tensor), abs=1e-7)
    assert result.validation_fit <= 0.5


@pytest.mark.parametrize("value", [0.5, -1])
@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_values_that_are_not_counts_are_refused_with_what_to_use(form, value):
    array = np.ones((4, 5, 6))
    array[1, 2, 3] = value
    with pytest.raises(ValueError, match=f"counts of events, .* holds {value}; give a rank"):
        decompose(form(array), "auto")


def test_a_function_or_an_error_target_is_refused():
    with pytest.raises(ValueError, match="give max_parameters or max_error"):
        decompose(FunctionTensor(lambda index: index.sum(axis=1), (4, 5)), "auto")
    with pytest.raises(ValueError, match="both choose the ranks"):
        decompose(np.ones((4, 5)), "auto", max_error=0.1)


def test_the_command_gives_the_validation_fit(tmp_path, capsys, rng):
    ttals.write(tmp_path / "x.tns", as_sparse(rng.poisson(RATES)))
    assert main(["decompose", str(tmp_path / "x.tns"), "--rank", "auto"]) == 0
    assert "on as many new events" in capsys.readouterr().out


@pytest.mark.parametrize("burst", ["geometric", "fixed"])
def test_bursts_that_the_train_memorises_get_a_warning_and_no_validation_fit(rng, burst):
    shape = 30, 20, 25
    bursts = {"geometric": rng.geometric(0.25, shape) - 1, "fixed": 5 * rng.poisson(1, shape)}
    with pytest.warns(UserWarning, match="in bursts"):
        assert decompose(bursts[burst], "auto", rng=0).validation_fit is None


def test_the_validation_fit_falls_with_a_run_that_is_cut_short(rng):
    seen, unseen = rng.poisson(RATES, (2, *RATES.shape))
    result = decompose(seen, "auto", method="sampled", samples=40, sweeps=1, init="random", rng=0)
    assert result.validation_fit == pytest.approx(true_fit(unseen, result.train), abs=0.03)
    assert result.validation_fit < decompose(seen, "auto", rng=0).validation_fit - 0.1
