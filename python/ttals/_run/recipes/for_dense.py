"""The recipes for an array in memory or in chunks, and for a train."""

import math
from functools import cached_property, partial

from ..._base.memory import free_memory
from ..._solvers.als import starts
from ..._solvers.als.sweeps import Start
from ..._solvers.settings import AutoSettings
from ..._solvers.svd.direct import Direct, Rounding
from ..._solvers.svd.tt_svd import tt_svd_bytes
from ..._sources.dense.array import DenseSource
from ..._sources.dense.chunked import ChunkedSource
from ..._sources.train_source import TrainSource
from ..costs import DenseCosts
from .plans import EntriesRecipes, Plan, StoredRecipes


class ArrayRecipes(EntriesRecipes):
    source: DenseSource

    def auto(self) -> Plan:
        """If TT-SVD is slow, sweep from the solution for a thinned copy."""
        sweeps = AutoSettings.SWEEPS_TO_MATCH_SVD
        if self.goal.max_error:
            sweeps = AutoSettings.SWEEPS_TO_GROW
        is_quick = self._is_small() or self._costs.tt_svd() <= sweeps * self._costs.exact_sweep()
        if is_quick or self.job.has_start:
            return super().auto()
        stride = starts.thinning(array := self.source.array(), self.ranks)
        return self._exact(Start(partial(starts.coarse_start, array, stride)) if stride else None)

    def _gains_from_sweeps(self) -> bool:
        return self.goal.has_fixed_ranks and (self._is_small() or self.job.tol == 0)

    def _is_small(self) -> bool:
        is_short = math.prod(self.shape) < AutoSettings.SMALL_ENTRIES
        return self._is_tiny() or (is_short and self._costs.tt_svd() < AutoSettings.QUICK_SVD)

    @cached_property
    def _costs(self) -> DenseCosts:
        ranks = self.goal.ranks_near(AutoSettings.TYPICAL_RANK)
        return DenseCosts(self.shape, self.source.sizes(), ranks)


class ChunkedRecipes(EntriesRecipes):
    source: ChunkedSource

    def auto(self) -> Plan:
        """Unpacking the chunks takes most of the time, so sweeps run only if they must."""
        if self.job.has_start or self.job.needs_sweeps:
            return self.exact()
        if self.goal.has_fixed_ranks:
            return self.randomized_svd() if self.job.tol > 0 else self.exact()
        size = tt_svd_bytes(self.shape, self.goal.ranks_near(AutoSettings.TYPICAL_RANK))
        return (
            self.svd() if self.job.has_room_for(size) and not self._why_no_array() else self.exact()
        )

    def _why_no_array(self) -> str | None:
        is_too_large = self.source.chunked.nbytes > free_memory() // 2
        problem = self.source.chunked.unpacking_problem() if is_too_large else None
        return problem and f"is chunked, and {problem}"


class TrainRecipes(StoredRecipes):
    source: TrainSource

    def auto(self) -> Plan:
        """TT-SVD is rounding here, and exact sweeps cost little."""
        has_sweeps = self.job.has_start or self.job.needs_sweeps or self.goal.has_fixed_ranks
        return self.exact() if has_sweeps else self.svd()

    def _svd(self, argument: str) -> Direct:
        return Rounding(self.job, self.source.train, self.source.fit_meter())

    def _tiny_start(self) -> Start:
        return self._svd_start()
