import numpy as np
import pytest

from tensor_cases import topic_counts
from ttals import decompose
from ttals._methods.climb import climbing_round
from ttals._tensors.operand import Operand

COUNTS = topic_counts((300, 300, 300), 100_000)


@pytest.fixture
def draws(monkeypatch):
    """The rows that each core update has drawn."""
    counts, draw_rows = [], Operand.draw_rows

    def counting(self, left, right, count, rng):
        counts.append(count)
        return draw_rows(self, left, right, count, rng)

    monkeypatch.setattr(Operand, "draw_rows", counting)
    return counts


def test_the_draws_grow_and_the_end_cores_get_fewer(draws):
    decompose(COUNTS, 4, method="sampled", sweeps=7, tol=0, rng=0)
    middle = [16384, 16384, 16384, 32768, 65536, 131072, 196608]
    assert draws == pytest.approx(
        [count / share for count in middle for share in (1, 4**0.75, 4**0.75)], abs=1
    )


def test_a_short_run_ends_at_the_top_of_the_climb(draws):
    decompose(COUNTS, 4, method="sampled", sweeps=2, rng=0)
    assert draws[::3] == [65536, 131072]


@pytest.mark.parametrize("init", ["auto", "random"])
def test_given_samples_are_drawn_for_every_update(draws, init):
    decompose(COUNTS, 4, method="sampled", samples=5000, init=init, sweeps=3, tol=0, rng=0)
    assert draws == [5000] * 12


def test_a_close_fit_takes_plain_steps():
    assert {climbing_round(number, 1000, 4, captured=1).step for number in range(20)} == {1}
    assert climbing_round(20, 1000, 4, captured=0).step == 0.25


def test_a_very_low_fit_takes_the_most_draws_and_never_overshoots():
    rounds = [climbing_round(number, 65536, 64, captured=0.002) for number in range(6)]
    assert {each.samples for each in rounds} == {131072}
    assert max(each.step for each in rounds) < 0.5


def test_damping_loses_far_less_than_plain_sweeps_of_as_many_draws(monkeypatch):
    monkeypatch.setattr("ttals._tensors.workloads.SparseWorkload.default_samples", lambda *_: 2000)
    tensor, options = COUNTS.map(np.sign), {"sweeps": 14, "tol": 0, "fit_every": 0, "rng": 0}
    best = decompose(tensor, 4, method="exact", **options).fit
    damped, plain = (
        decompose(tensor, 4, method="sampled", samples=samples, **options).fit
        for samples in (None, 4000)
    )
    assert 0 < best - damped < 0.4 * (best - plain)
