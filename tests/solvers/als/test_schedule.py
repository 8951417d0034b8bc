import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tensor_cases import as_sparse, planted, topic_counts, true_fit
from ttals import decompose
from ttals._core.chain import Side, draw_design_rows
from ttals._core.linalg import pseudo_inverse
from ttals._solvers.als.sampled import SampledUpdate
from ttals._solvers.als.schedule import dense_samples, scheduled_plan, sparse_samples
from ttals._solvers.settings import AlsSettings

COUNTS = topic_counts((300, 300, 300), 100_000)


@pytest.fixture
def draws(monkeypatch):
    """The rows that each core update has drawn."""
    counts = []

    def counting(left, right, rng, draws):
        counts.append(len(draws))
        return draw_design_rows(left, right, rng, draws)

    monkeypatch.setattr("ttals._solvers.als.sampled.draw_design_rows", counting)
    return counts


def test_the_draws_grow_and_the_end_cores_get_fewer(draws):
    decompose(COUNTS, 4, method="sampled", sweeps=7, tol=0, rng=0)
    middle = [16384, 16384, 16384, 32768, 65536, 131072, 196608]
    assert draws == pytest.approx(
        [count / share for count in middle for share in (1, 4**0.75, 4**0.75)], abs=1
    )


def test_a_short_run_ends_at_the_top_of_the_early_schedule(draws):
    decompose(COUNTS, 4, method="sampled", sweeps=2, rng=0)
    assert draws[::3] == [65536, 131072]


@pytest.mark.parametrize("init", ["auto", "random"])
def test_given_samples_are_drawn_for_every_update(draws, init):
    decompose(COUNTS, 4, method="sampled", samples=5000, init=init, sweeps=3, tol=0, rng=0)
    assert draws == [5000] * 12


def test_the_late_steps_fall_to_a_quarter(monkeypatch):
    """They are read from the cores, as how far each update goes towards its own solution."""
    steps, update = [], SampledUpdate.__call__

    def measuring(self, behind, ahead, current):
        whole = replace(self, plan=self.plan._replace(step=1), rng=copy.deepcopy(self.rng))
        before, after = current.array(), update(self, behind, ahead, current)
        if behind.side is Side.LEFT and len(behind) == 1:
            solution = update(whole, behind, ahead, current).array()
            steps.append(np.linalg.norm(after.array() - before) / np.linalg.norm(solution - before))
        return after

    monkeypatch.setattr(SampledUpdate, "__call__", measuring)
    fit = decompose(COUNTS.map(np.sign), 2, method="sampled", sweeps=14, tol=0, rng=0).fit
    assert fit < 0.05
    assert steps[6:] == pytest.approx([0.6, 0.6, 0.5, 0.4, 0.33, 0.28, 0.25, 0.25], abs=0.01)


@pytest.mark.parametrize(
    "samples", [partial(dense_samples, AlsSettings.DENSE_DRAWS, 3), partial(sparse_samples, 9000)]
)
def test_default_samples_grow_with_the_ranks(samples):
    assert samples(4**2) < samples(8**2) < samples(16**2)


def test_a_close_fit_takes_plain_steps():
    assert {scheduled_plan(number, 1000, 4, captured=1).step for number in range(20)} == {1}
    assert scheduled_plan(20, 1000, 4, captured=0).step == 0.25


def test_a_very_low_fit_takes_the_most_draws_and_never_overshoots():
    rounds = [scheduled_plan(number, 65536, 64, captured=0.002) for number in range(6)]
    assert {each.samples for each in rounds} == {131072}
    assert max(each.step for each in rounds) < 0.5


def test_damping_loses_far_less_than_plain_sweeps_of_as_many_draws(monkeypatch):
    monkeypatch.setattr("ttals._solvers.als.schedule.sparse_samples", lambda *_: 2000)
    tensor, options = COUNTS.map(np.sign), {"sweeps": 14, "tol": 0, "fit_every": 0, "rng": 0}
    best = decompose(tensor, 4, method="exact", **options).fit
    damped, plain = (
        decompose(tensor, 4, method="sampled", samples=samples, **options).fit
        for samples in (None, 4000)
    )
    assert 0 < best - damped < 0.4 * (best - plain)


def test_high_ranks_on_a_low_fit_need_no_gram_matrix_and_lose_nothing_by_that(monkeypatch):
    tensor, options = COUNTS.map(np.sign), {"method": "sampled", "sweeps": 6, "rng": 0}
    monkeypatch.setattr(AlsSettings, "AMPLE_SPARSE_DRAWS", 1 << 15)
    orders = []

    def inverting(gram, least):
        orders.append(len(gram))
        return pseudo_inverse(gram, least)

    monkeypatch.setattr("ttals._solvers.als.sampled.pseudo_inverse", inverting)
    without = decompose(tensor, 16, **options).fit
    assert set(orders) == {16}
    monkeypatch.setattr(AlsSettings, "COSTLY_GRAM", 1000)
    assert without > 0.99 * decompose(tensor, 16, **options).fit
    assert set(orders) == {16, 256}


def test_a_close_fit_at_high_ranks_keeps_its_gram_matrix():
    array = planted((66, 64, 64), 16)
    result = decompose(as_sparse(array), 16, method="sampled", sweeps=6, rng=0)
    assert true_fit(array, result.train) > 1 - 1e-9
