from dataclasses import replace

import pytest

from ttals import Sweep
from ttals._solvers.als.exact import Exact
from ttals._solvers.als.sampled import Damped, Sampled
from ttals._solvers.als.sweeps import Als, AlsState
from ttals._solvers.goal import Goal
from ttals._solvers.solver import Job
from ttals._sources.fits import Fit

JOB = Job(Goal((9, 9), (1, 2, 1)), sweeps=40, tol=1e-5)
EXACT, SAMPLED, DAMPED = Exact(None, None), Sampled(None, JOB, None), Damped(None, JOB, None)


def has_converged(update, fits, tol=1e-5, standard_error=0):
    history = tuple(Sweep(at, 1.0, fit) for at, fit in enumerate(fits))
    state = AlsState(train=None, history=history, best_fit=Fit(fits[-1], standard_error))
    return Als(replace(JOB, tol=tol), update, None, None).has_converged(state)


def test_one_noisy_dip_does_not_stop_a_sampled_run():
    fits = [0.1, 0.2, 0.3, 0.29, 0.31, 0.30, 0.305, 0.309]
    assert [has_converged(SAMPLED, fits[:count]) for count in range(1, 9)] == [False] * 7 + [True]


@pytest.mark.parametrize(("error", "stops"), [(0, False), (0.0004, False), (0.0006, True)])
def test_damped_sweeps_end_when_their_gain_is_lost_in_the_estimates_noise(error, stops):
    assert has_converged(DAMPED, [None] * 4 + [0.2, 0.201], standard_error=error) == stops
    assert not has_converged(DAMPED, [None] * 3 + [0.2, 0.201], standard_error=error)


def test_the_gain_is_taken_per_sweep_between_sparse_fits():
    fits = [None, 0.5, None, 0.5003]
    assert (has_converged(EXACT, fits, 1e-4), has_converged(EXACT, fits, 2e-4)) == (False, True)
