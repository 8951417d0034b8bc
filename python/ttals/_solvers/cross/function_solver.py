"""What the cross and the averaging have in common: the budget, the hints and the final fit."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.random import Generator

from ..._base.ranks import feasible_ranks, parameter_count
from ..._core.chain import Canonical
from ..._core.random_trains import zero_train
from ..._sources.fits import Fit
from ..._sources.function.evaluations import OutOfEvaluationsError
from ..._sources.function.probes import FunctionFit, Probes
from ..._sources.protocols import Evaluable
from ..goal import StopReason
from ..settings import CrossSettings as Settings
from ..solver import Job, S, Solver
from .search import Search

BYTES_PER_PARAMETER = 100  # With its entry in the cache, and a few copies of its fibre.


class FunctionSolver(Solver[S]):
    def __init__(self, job: Job, source: Evaluable) -> None:
        super().__init__(job)
        self.source, self.budget, self.search = source, source.budget, Search(source)

    def start(self, rng: Generator) -> S:
        """Start from zero. The first sweep finds its own first pivot."""
        return self.state_type(train=zero_train(self.goal.shape, self.goal.first_ranks))

    def peak_bytes(self) -> int:
        likely = feasible_ranks((rank + 2 for rank in self.goal.first_ranks), self.goal.shape)
        parameters = parameter_count(likely, self.goal.shape)
        return BYTES_PER_PARAMETER * min(parameters, self.budget.limit or parameters)

    def finish(self, state: S) -> S:
        if state.stop is StopReason.STALLED and self.goal.max_error is None:
            state = state.stopped(StopReason.CONVERGED)
        meter = FunctionFit(self.source.cache.entries, self.budget, self.budget.reserve)
        with suppress(OutOfEvaluationsError):  # A resumed run may have used its reserve.
            fit = meter.final(state.result, state.best_fit, self.job.rng("final fit"))
            state = state.with_result(state.result, fit)
        return state

    def ignored_arguments(self) -> dict[str, str]:
        ignored = {"samples": "the cross draws no rows"}
        if self.job.fit_every != 1:
            ignored["fit_every"] = "the cross needs the fit after every sweep"
        if self.job.tol > 0 or not self.goal.has_fixed_ranks:
            ignored["tol"] = "the cross has its own rule for stopping"
        return ignored

    def warnings(self, state: S) -> Iterator[str]:
        if state.stop is StopReason.ALL_ZERO:
            yield (
                f"the function was zero at all {self.budget.used:,} entries that were tried, so "
                "the train is zero; if it is not zero everywhere, pass FunctionTensor an index at "
                "which it is not, as hints="
            )
        allowed = max(self.goal.max_error or 0, Settings.HINT_SLACK * state.best_fit.error)
        with suppress(OutOfEvaluationsError):
            if state.stop and (missed := self.search.clearly_missed_hints(state.result, allowed)):
                hint = self.source.as_given(np.array(missed[:1]))[0].tolist()
                yield (
                    f"the train is not right at the hint {hint}; the ranks are too low for "
                    "it, or it is lost in the function's noise or in float64's rounding"
                )

    def draw_probes(self, train: Canonical, count: int, rng: Generator) -> Probes:
        return Probes.draw(self.source.cache.entries, train, count, rng)

    def fit_to_ranks(self, train: Canonical) -> Canonical:
        """Round to the user's ranks, and reach them with zeros if they are fixed."""
        if any(map(int.__gt__, train.ranks, self.goal.caps)):
            train = self.sweeper.round(train, ranks=self.goal.caps)
        return self.goal.pad(train)

    def record(self, state: S, train: Canonical, fit: Fit, began: float) -> S:
        """Record a sweep. Its fit is noisy, so a later train wins unless it is clearly worse."""
        slack = Settings.FIT_SLACK * (state.best_fit.error + 1e-16)
        return state.after_sweep(train, began).with_fit(fit, slack)
