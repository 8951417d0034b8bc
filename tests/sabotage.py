"""`pytest --disable PART` breaks one update, start or promise. Its tests must then fail."""

from numpy import ones, zeros
from numpy.random import default_rng

from ttals._core.forms import as_stored
from ttals._core.random_trains import random_train
from ttals._run.recipes import by_kind, for_sparse, plans
from ttals._solvers.als import (
    exact,
    floor,
    growth,
    heavy_slices,
    sampled,
    second_try,
    stand_in,
    starts,
)
from ttals._solvers.choosing import chooser, held_out, rank_search
from ttals._solvers.completion import gaps, gibbs, noise, phases
from ttals._solvers.completion.holding_out import hold_out
from ttals._solvers.cross import interpolation, search
from ttals._solvers.settings import AlsSettings
from ttals._solvers.svd import direct
from ttals._sources.fits import Fit
from ttals._sources.function.probes import FunctionFit


def _keep_current(*arguments):
    return arguments[-1]


def _unfitted_start(*arguments, **_):
    """A start that has not looked at the tensor."""
    *_, job, rng = arguments
    return random_train(job.goal.shape, job.goal.first_ranks, rng.standard_normal)


def _unfitted_stand_in(self, train):
    return random_train(self.slices.shape, train.ranks, default_rng(0).standard_normal)


def _unfitted_solution(self, goal, rng):
    return as_stored(random_train(goal.shape, goal.first_ranks, rng.standard_normal)), Fit(0.0)


def _uniform_ranks(self, train, rng):
    choice = self.limits.uniform(max(train.ranks))
    return self._agreed(self._sweeper.round(train, ranks=choice.ranks), choice, 0.5)


def _validate_on_the_selection(entries, mask, rng):
    split = hold_out(entries, mask, rng)
    return split._replace(validation=split.validation and split.selection)


def _select_on_the_validation(entries, mask, rng):
    split = hold_out(entries, mask, rng)
    return split._replace(selection=split.validation or split.selection)


STARTS = "given", "small_gaussian", "positive", "spare_ranks", "tiny", "coarse", "fibre"
PARTS = {
    "sampled": [(sampled.SampledUpdate, "__call__", _keep_current)],
    "exact": [(exact.Exact, "_update", _keep_current)],
    "sampled_factor": [(sampled.SampledUpdate, "_update_factor", _keep_current)],
    "sampled_reduced": [(sampled.SampledUpdate, "_update_reduced", _keep_current)],
    "rank_search": [(rank_search.RankSearch, "run", _uniform_ranks)],
    "order_search": [(chooser, "promising_orders", lambda *_: [])],
    "pruning": [(held_out.HeldOut, "pruned", _keep_current)],
    "over_relaxed": [(exact.OverRelaxed, "sweep", lambda self, state, rng: state)],
    "thinned_start": [(for_sparse, "thinned_start", _unfitted_start)],
    "second_try": [(second_try.SecondTry, "take_over", lambda *_: None)],
    "fill": [(by_kind, "fill_in", lambda *given: (as_stored(given[-1]), Fit(0.0)))],
    "trial": [(heavy_slices._Trial, "cutoff", lambda self, mode: mode.weight_after(mode.fewest))],
    "cross": [(interpolation.Cross, "_next_ranks", lambda self, state: map(len, state.pivots))],
    "search": [(search.Search, "misses", lambda *_: [])],
    "jumps": [(search, "sides_of_jumps", lambda train, *_: zeros((0, len(train.shape)), int))],
    "following": [(search._Misses, "follow", lambda *_: [])],
    "completion": [(gibbs.GibbsUpdate, "__call__", _keep_current)],
    "copied_gaps": [(gaps.Mask, "has_clustered_gaps", lambda *_: False)],
    "heavy_tails": [(noise.Student, "entry_scales", lambda self, values, _: ones(len(values)))],
    "ordered": [(gibbs.GibbsUpdate, "_ordered", gibbs.GibbsUpdate._unordered)],
    "units": [(by_kind, "choose_scales", lambda *_: None)],
    "svd": [(direct.TtSvd, "solve", _unfitted_solution)],
    "randomized_svd": [(direct.RandomizedSvd, "solve", _unfitted_solution)],
    "floor": [(module, "heavier_fibres", lambda *_: None) for module in (floor, starts)],
    "worst_entries": [(growth, "add_worst_entries", lambda *_: None)],
    "sample_start": [(stand_in.StandIn, "at_full_size", _unfitted_stand_in)],
    "svd_start": [(direct.Direct, "as_start", _unfitted_start)],
    "randomized_svd_start": [(plans, "randomized_svd", _unfitted_start)],
    **{f"{name}_start": [(starts, f"{name}_start", _unfitted_start)] for name in STARTS},
    # The manual's promises.
    "validation_on_selection": [(phases, "hold_out", _validate_on_the_selection)],
    "selection_on_validation": [(phases, "hold_out", _select_on_the_validation)],
    "third_standard_error": [(Fit, "error_bound", property(lambda fit: fit.error + 2 * fit[1]))],
    "late_steps": [(AlsSettings, "LATE_SCHEDULE", (*AlsSettings.LATE_SCHEDULE[:-1], (4, 0.28)))],
    "fresh_probes": [(FunctionFit, "final", lambda self, train, known, rng: known)],
}
