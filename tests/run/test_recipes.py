import time
from dataclasses import dataclass, replace

import numpy as np
import pytest

from tensor_cases import as_sparse, assert_same_bits, holey, planted, true_fit
from train_cases import dense
from ttals import decompose
from ttals._core.arithmetic import add
from ttals._core.gauge import canonical_form
from ttals._core.random_trains import positive_train, zero_train
from ttals._run.recipes.by_kind import make_plan
from ttals._run.recipes.for_dense import ArrayRecipes
from ttals._run.recipes.plans import METHODS, Plan
from ttals._solvers.als.exact import exact_half_sweeps
from ttals._solvers.goal import Goal, StopReason
from ttals._solvers.solver import Job, Solver, State, saved_as
from ttals._sources.dense.array import DenseSource
from ttals._sources.protocols import Sizes
from ttals._tensors.adapters import as_source


def choice(source, **options):
    job = Job(
        Goal(source.shape, (1, *[8] * (len(source.shape) - 1), 1)), sweeps=40, tol=1e-5, **options
    )
    solver = make_plan(source, "auto", job).solvers[0]
    start = getattr(solver, "start_rule", None)
    return solver.name, start and getattr(start.build, "func", start.build).__name__


def array_of(*shape):
    return as_source(np.broadcast_to(np.uint8(0), shape))


def test_auto_samples_only_once_a_sparse_tensor_is_huge(monkeypatch):
    source = as_source(as_sparse(holey((70, 70, 70))))
    assert choice(source) == ("exact", "sparse_start")
    monkeypatch.setattr(source, "sizes", lambda: Sizes(2 * 10**9, 5 * 10**8))
    assert choice(source) == ("damped", "sparse_start")


def test_auto_takes_tt_svd_only_where_it_is_quick():
    assert choice(array_of(20, 30, 40)) == ("exact", "tiny_start")
    assert choice(array_of(*[16] * 7)) == ("svd", None)
    assert choice(array_of(*[16] * 7), needs_sweeps=True) == ("exact", "as_start")
    assert choice(array_of(1000, 1000, 1000)) == ("exact", "coarse_start")


@dataclass(frozen=True, kw_only=True)
class GreedyState(State):
    terms: int = saved_as("terms", 0)


class Greedy(Solver):
    """A whole new solver: each step adds the best term of rank one in the residual."""

    name, state_type = "greedy", GreedyState

    def __init__(self, job, source):
        super().__init__(job)
        self.source = source

    def peak_bytes(self):
        return 8 * np.prod(self.goal.shape)

    def start(self, rng):
        return GreedyState(train=zero_train(self.goal.shape, [1] * len(self.goal.caps)))

    def step(self, state, rng):
        began = time.perf_counter()
        residual = DenseSource(self.source.array() - dense(state.train.cores()))
        term = positive_train(self.goal.shape, [1] * len(self.goal.caps), rng)
        term = exact_half_sweeps(residual, self.sweeper, term, 10)
        train = canonical_form(add(state.train.cores(), term.cores()))
        state = replace(state.after_sweep(train, began), terms=state.terms + 1)
        state = state.with_fit(fit := self.source.fit_meter()(train))
        return state.stopped(StopReason.MAX_ERROR if self.goal.is_met(fit) else None)

    def warnings(self, state):
        return [f"it took {state.terms} terms"]


@pytest.mark.filterwarnings("ignore:it took")
def test_a_new_solver_needs_only_a_recipe_to_get_results_callbacks_and_checkpoints(
    monkeypatch, tmp_path
):
    def greedy(self):
        return Plan("greedy", [Greedy(self.job, self.source)])

    monkeypatch.setattr(ArrayRecipes, "greedy", greedy, raising=False)
    monkeypatch.setattr("ttals._api.decomposition.METHODS", [*METHODS, "greedy"])
    array, options = planted((9, 8, 7), 2), {"method": "greedy", "max_error": 0.05, "rng": 0}
    with pytest.raises(ValueError, match="not for this kind of tensor"):
        decompose(as_sparse(array), **options)
    unbroken = decompose(array, **options)
    assert (unbroken.method, unbroken.stop_reason) == ("greedy", "max_error")
    assert unbroken.fit == pytest.approx(true_fit(array, unbroken.train))
    assert unbroken.fit >= 0.95 > unbroken.history[1].fit

    options["checkpoint"] = tmp_path / "run"
    assert decompose(array, callback=lambda _: True, **options).stop_reason == "callback"
    with pytest.warns(UserWarning, match=f"it took {len(unbroken.history)} terms"):
        assert_same_bits(decompose(array, **options).train, unbroken.train)
