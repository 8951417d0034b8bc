"""The recipes for a function, whose entries cost too much to read them all."""

from dataclasses import replace
from functools import partial

from ..._base.refusals import BadValueError
from ..._solvers.als import schedule, starts
from ..._solvers.als.growth import FunctionGrowth, Growth
from ..._solvers.als.sampled import Sampled, SampledFunction
from ..._solvers.als.sweeps import Start, Update
from ..._solvers.cross.averaging import Averaging
from ..._solvers.cross.interpolation import Cross
from ..._solvers.settings import AlsSettings
from ..._sources.function.callable import FunctionSource
from .plans import Plan, Recipes, StoredRecipes


class FunctionRecipes(Recipes):
    source: FunctionSource

    def auto(self) -> Plan:
        if self.job.has_start or self.job.samples or self.job.resumes == Sampled.name:
            return self.sampled()
        return Plan(Cross.name, [Cross(self.job, self.source), Averaging(self.job, self.source)])

    def cross(self) -> Plan:
        if self.job.has_start:
            raise BadValueError(
                'method="cross" starts from hints, not from a train; leave out init'
            )
        return Plan(Cross.name, [Cross(self.job, self.source)])

    def _sampled(self, start: Start | None) -> Plan:
        samples = partial(schedule.dense_samples, AlsSettings.FUNCTION_DRAWS, len(self.shape))
        plain = replace(self, job=replace(self.job, goal=self.goal.with_plain_cores()))
        update = SampledFunction(self.source, plain.job, samples)
        solver = plain._als(update, start, self.source.fit_meter(self.job.rng("fit")))
        unused = 'hints were not used, since only method="cross" can; leave out samples and init'
        return Plan(Sampled.name, [solver], warnings=[unused] if len(self.source.hints) else [])

    def _require_entries(self, argument: str) -> "StoredRecipes":
        raise BadValueError(
            f"{argument} reads every entry, which a FunctionTensor is there to avoid; "
            'use method="cross" or method="sampled", with the default init'
        )

    def _default_start(self, update: Update) -> Start:
        return Start(partial(starts.fibre_start, self.source))

    def _growth(self, update: Update) -> Growth:
        return FunctionGrowth(self.source)
