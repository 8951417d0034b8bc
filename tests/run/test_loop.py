import numpy as np
import pytest

from tensor_cases import as_sparse, assert_same_bits, planted, true_fit
from ttals import FunctionTensor, complete, decompose
from ttals._run.costs import SparseCosts

ARRAY = planted((12, 13, 14), 4, noise=0.6)


def run(**options):
    return decompose(ARRAY, 3, **{"method": "exact", "init": "random", "rng": 0} | options)


def test_exact_stops_at_the_first_small_gain():
    result = run(tol=1e-4)
    gains = np.diff([sweep.fit for sweep in result.history])
    assert result.stop_reason == "converged"
    assert len(gains) > 2
    assert gains[-1] < 1e-4 <= gains[:-1].min()


@pytest.mark.parametrize("method", ["exact", "sampled"])
@pytest.mark.parametrize(
    ("fit_every", "evaluated"), [(0, [6]), (1, list(range(7))), (3, [2, 5, 6])]
)
def test_history_has_every_sweep_and_the_fits_asked_for(method, fit_every, evaluated):
    result = run(method=method, sweeps=7, tol=0, fit_every=fit_every)
    assert [sweep.index for sweep in result.history] == list(range(7))
    assert [sweep.index for sweep in result.history if sweep.fit is not None] == evaluated
    assert (result.stop_reason, result.method) == ("sweeps", method)


def test_a_noisy_run_returns_its_best_train():
    result = run(method="sampled", samples=60, sweeps=20, tol=0, fit_every=1)
    fits = [sweep.fit for sweep in result.history]
    assert result.fit == max(fits) > fits[-1]
    assert result.fit == pytest.approx(true_fit(ARRAY, result.train))


def test_a_true_callback_result_stops_the_run():
    result = run(tol=0, fit_every=0, callback=lambda sweep: sweep.index == 2)
    assert (len(result.history), result.stop_reason) == (3, "callback")
    assert result.fit == pytest.approx(true_fit(ARRAY, result.train))


def test_ctrl_c_carries_the_best_train_so_far():
    def interrupt(sweep):
        if sweep.index == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        run(callback=interrupt)
    assert caught.value._best_so_far.fit == pytest.approx(
        true_fit(ARRAY, caught.value._best_so_far.train)
    )
    assert caught.value._best_so_far.fit == run(sweeps=2).fit


@pytest.mark.parametrize("sweeps", [2, 40])
def test_auto_ends_a_sampled_run_with_an_exact_sweep(monkeypatch, sweeps):
    monkeypatch.setattr(SparseCosts, "sampled_sweep", lambda *_: -1e15)
    array = planted((70, 70, 70), 3, noise=0.5)
    result = decompose(as_sparse(array), 3, samples=100, sweeps=sweeps, rng=0)
    assert len(result.history) <= sweeps
    assert result.fit == pytest.approx(true_fit(array, result.train))
    assert result.fit == pytest.approx(decompose(array, 3, method="exact").fit, abs=2e-3)


def test_a_tolerance_of_zero_gets_every_sweep_where_auto_would_take_tt_svd():
    array = planted((8,) * 7 + (2,), 2, noise=0.1)
    assert decompose(array, 2).stop_reason == "direct"
    assert len(decompose(array, 2, tol=0, sweeps=3).history) == 3


WAVE = FunctionTensor(lambda index: np.sin(index.sum(axis=1)), (9,) * 5)


@pytest.mark.parametrize(
    ("tensor", "options", "ignored"),
    [
        *(
            (ARRAY, {"method": method}, ignored)
            for method in ("svd", "randomized_svd")
            for ignored in ({"samples": 99}, {"sweeps": 3}, {"tol": 0.1}, {"fit_every": 2})
        ),
        (ARRAY, {"method": "svd"}, {"callback": pytest.fail}),
        (ARRAY, {"method": "exact", "sweeps": 3, "tol": 0.1, "fit_every": 2}, {"samples": 2}),
        (ARRAY, {"sweeps": 3, "tol": 0.1}, {"samples": 99}),
        (ARRAY, {"method": "randomized_svd", "max_error": 0.9, "sweeps": 9}, {"samples": 99}),
        (WAVE, {"method": "cross", "tol": 0, "sweeps": 3}, {"samples": 99}),
        (WAVE, {"method": "cross"}, {"tol": 0.1}),
        (WAVE, {}, {"fit_every": 2}),
    ],
)
def test_an_ignored_argument_gets_one_warning_and_changes_nothing(tensor, options, ignored):
    without = decompose(tensor, 3, rng=0, **options)
    with pytest.warns(
        UserWarning, match=rf"^{next(iter(ignored))}\S* was ignored, since"
    ) as caught:
        result = decompose(tensor, 3, rng=0, **options, **ignored)
    assert [warning.filename for warning in caught] == [__file__]
    assert_same_bits(result.train, without.train)


def test_complete_warns_of_a_tolerance_beside_a_target():
    with pytest.warns(UserWarning, match="tol=0.1 was ignored"):
        complete(ARRAY, max_error=0.9, tol=0.1, rng=0)
