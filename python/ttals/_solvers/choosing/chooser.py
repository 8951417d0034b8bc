"""Trials of a few orders, each with a search for its ranks. The best becomes the sweeps' start.

The tensor's own order always gets a trial, and another must beat it clearly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple, cast

from numpy.random import Generator

from ..._base.memory import check_memory
from ..._base.order import is_own, own_order
from ..._base.types import Floats, Order, Points
from ..._core.allocation import AllRanks, Limits
from ..._core.budget import widened
from ..._core.chain import Canonical, new_seed
from ..._core.factors import StoredTrain
from ..._core.forms import as_canonical, as_stored
from ..._sources.protocols import Contractible, Nonzeros, Source
from ..._sources.slices import Slices
from ..._sources.sparse.entry_sample import Chances
from ..als import starts
from ..als.stand_in import reweighted
from ..goal import Goal
from ..settings import AlsSettings
from ..settings import ChoosingSettings as Settings
from ..solver import Job
from . import spectra
from .held_out import Events, HeldOut
from .orders import Spectrum, other_orders, promising_orders, spectra_needed
from .rank_search import RankSearch, Trial
from .slice_sample import sampled_slices


class Choice(NamedTuple):
    order: Order
    ranks: AllRanks | None = None  # They are None if the call's own stand.
    validation_fit: float | None = None


class Finalist(NamedTuple):
    order: Order
    trial: Trial | None = None


class Candidate(NamedTuple):
    source: Source  # The user's tensor, in the chosen order.
    choice: Choice | None = None
    start: StoredTrain | None = None


@dataclass
class Chooser:
    """The trials run on `source`, which has these `slices` of the user's tensor."""

    source: Contractible
    slices: Slices
    limits: Limits
    job: Job
    is_brief: bool = field(default=False, kw_only=True)  # Its searches stop as early as they can.

    def __post_init__(self) -> None:
        self._in_order = lru_cache(maxsize=1)(self.source.reordered)

    def choose(self, whole: Source, searches_order: bool) -> list[Candidate]:
        """List the best choice, with the plain ones that a whole run must show it to beat."""
        own = own_order(len(whole.shape))
        finalists = [Finalist(own)]
        if searches_order and len(own) > 2 and self.source.norm() > 0:
            finalists = self.finalists(Settings.CLEAR_LEAD)
        found = [self._candidate(whole, *finalist) for finalist in finalists]
        if single := self._single_rank(found[0].choice):
            found.append(Candidate(whole, Choice(own, single)))
        return found

    def _single_rank(self, choice: Choice | None) -> AllRanks | None:
        """Return the highest single rank within the budget, if a run of it could win."""
        most, job = self.limits.parameters, self.job
        if not (most and choice and choice.ranks and isinstance(job.init, str)):
            return None
        if self.is_brief or job.goal.max_error or self._held_out(choice.order):
            return None
        single = self.limits.with_plain_cores().uniform(most)
        # A search that leaves half of that size unused has found all that the tensor holds.
        used = self.limits.reordered(choice.order).count(choice.ranks)
        return single if 2 * used > self.limits.count(single) else None

    def finalists(self, lead: float) -> list[Finalist]:
        """List the own order, and then the best other one if that has this lead."""
        order, limits = own_order(len(self.source.shape)), self.limits
        best = own = self._trial(order, limits)
        likely = limits
        if self.job.goal.max_error or (self._chooses_ranks and not limits.parameters):
            likely = replace(limits, parameters=own.parameters)
        for rival in self._rivals(likely):
            trial = self._trial(rival, likely if self.job.goal.max_error else limits)
            if trial.beats(best, lead if best is own else 0):
                order, best = rival, trial
        first = Finalist(own_order(len(order)), own)
        return [first] if best is own else [first, Finalist(order, best)]

    def _candidate(self, whole: Source, order: Order, trial: Trial | None) -> Candidate:
        choice = Choice(order)
        if self._chooses_ranks:
            trial = trial or self._trial(order, self.limits)
            ranks = self.limits.reordered(order).as_stored(trial.choice)
            choice = Choice(order, ranks, self._validation_fit(order, trial))
        elif is_own(order) or self.job.goal.max_error:
            trial = None  # The own order gets the very run that it would without a search.
        choice = self.job.sweeper.team.broadcast_from_root(choice)
        whole = self._in_order(order) if whole is self.source else whole.reordered(choice.order)
        return Candidate(whole, choice, trial and self._as_start(order, trial))

    @property
    def _chooses_ranks(self) -> bool:
        return self.limits.parameters is not None

    def _rivals(self, limits: Limits) -> list[Order]:
        """Rank the other orders by brief trials if they are few, and else by the spectra."""
        wanted = Settings.TRIED_ENTRIES // max(1, self.source.sizes().entries)
        wanted = min(Settings.MOST_RIVALS, max(1, wanted))
        if len(limits.shape) <= Settings.FEW_MODES:
            if len(orders := other_orders(limits)) <= wanted:
                return orders
            brief, low = self._for_brief_trials(), limits.up_to(Settings.FIRST_RANK)
            if brief.source.sizes().entries <= 3 * Settings.BRIEFLY_TRIED:
                trials = {order: brief._trial(order, low) for order in orders}
                return sorted(orders, key=lambda it: (trials[it].error, trials[it].parameters))[
                    :wanted
                ]
        fewest, most = Settings.SPECTRUM_RANKS
        reach = Settings.SPECTRUM_REACH if limits.parameters else 1
        count = min(most, max(fewest, reach * max(limits.uniform(most).ranks)))
        spectrum = self._spectrum(count, self.job.rng("spectra"))
        # A train of ranks beyond the spectra would seem as good in any order.
        orders = promising_orders(limits.up_to(count // 2), spectrum, wanted)
        return self.job.sweeper.team.broadcast_from_root(orders)

    def _for_brief_trials(self) -> "Chooser":
        return replace(self, is_brief=True)

    def _trial(self, order: Order, limits: Limits) -> Trial:
        """The limits are those of the own order."""
        source, limits, goal = self._in_order(order), limits.reordered(order), self.job.goal
        rng, held_out = self.job.rng("search"), self._held_out(order)
        if goal.has_fixed_ranks and not self._chooses_ranks:
            search, first = (
                RankSearch(source, limits, self.job, is_brief=self.is_brief),
                limits.highest(),
            )
            return search.at_fixed_ranks(self._start(source, search.within_source(first), rng))
        first = limits.uniform(Settings.FIRST_RANK)
        if limits.parameters and not (goal.max_error or held_out):
            first = widened(limits, limits.uniform(limits.parameters))
        # No train that outgrows the tensor is of use.
        largest = max(AlsSettings.SMALL_TRAIN, source.sizes().entries, 2 * sum(limits.shape))
        limits = replace(limits, parameters=limits.parameters or largest)
        search = RankSearch(source, limits, self.job, goal.max_error, held_out, self.is_brief)
        return search.run(self._start(source, search.within_source(first), rng), rng)

    def _start(self, source: Contractible, first: AllRanks, rng: Generator) -> Canonical:
        job = replace(self.job, goal=Goal(source.shape, first.ranks, None, first.mode_ranks))
        if isinstance(job.init, str):
            size, cure = starts.spare_ranks_bytes(source, job.goal), "ask for a smaller train"
            check_memory(f"the search at rank {max(first.ranks)}", job.bytes_for(size), cure)
            return self._default_start(source, job, rng)
        given = as_canonical(self.slices.restrict(job.init))
        widths = tuple(
            rank and size for rank, size in zip(first.mode_ranks, source.shape, strict=True)
        )
        return job.sweeper.round(given, mode_ranks=widths)

    def _as_start(self, order: Order, trial: Trial) -> StoredTrain | None:
        return self.slices.reordered(order).padded(as_stored(trial.train))

    def _default_start(self, source: Contractible, job: Job, rng: Generator) -> Canonical:
        return starts.spare_ranks_start(source, job, rng)

    def _spectrum(self, count: int, rng: Generator) -> Spectrum:
        raise NotImplementedError  # A train's order is never searched.

    def _held_out(self, order: Order) -> HeldOut | None:
        return None

    def _validation_fit(self, order: Order, trial: Trial) -> float | None:
        return None


@dataclass
class ArrayChooser(Chooser):
    entries: Callable[[Points], Floats]

    def _spectrum(self, count: int, rng: Generator) -> Spectrum:
        return partial(spectra.of_entries, self.entries, self.source.shape, count, rng)


class SparseChooser(Chooser):
    source: Nonzeros

    def _spectrum(self, count: int, rng: Generator) -> Spectrum:
        """Sample the slices, and the entries too if that is not enough."""
        needed = spectra_needed(len(self.source.shape))
        wanted = max(Settings.FEWEST_SAMPLED, Settings.SAMPLED_IN_ALL // needed)
        part, _ = sampled_slices(self.source, wanted, rng)
        sample = reweighted(part.two_samples(rng)[0], part.shape)
        if sample.nnz > 2 * wanted:
            chances = Chances.for_count(wanted, sample.magnitudes)
            sample = reweighted(sample.sample(chances, new_seed(rng)), part.shape)
        return partial(spectra.of_nonzeros, sample, count, rng)

    def _for_brief_trials(self) -> Chooser:
        part, slices = sampled_slices(
            self.source, Settings.BRIEFLY_TRIED, self.job.rng("brief trials")
        )
        return replace(self, source=part, slices=slices, is_brief=True)

    def _default_start(self, source: Contractible, job: Job, rng: Generator) -> Canonical:
        return starts.sparse_start(cast(Nonzeros, source), job, rng)


class LargeChooser(SparseChooser):
    """The orders are tried on a sample of the slices, and at low ranks."""

    def finalists(self, lead: float) -> list[Finalist]:
        part, slices = sampled_slices(self.source, Settings.TRIED_NONZEROS, self.job.rng("trials"))
        limits = self.limits.up_to(Settings.FIRST_RANK)
        on_sample = SparseChooser(part, slices, limits, self.job)
        return [Finalist(on_sample.finalists(Settings.LEAD_ON_SAMPLE)[-1].order)]


class SampleChooser(LargeChooser):
    """Its source is only a sample of the slices, whose train would be a poor start."""

    def _as_start(self, order: Order, trial: Trial) -> None:
        return None


@dataclass
class CountsChooser(SparseChooser):
    """Its source is the share of the events that the trials fit."""

    events: Events

    @property
    def _chooses_ranks(self) -> bool:
        return True

    def finalists(self, lead: float) -> list[Finalist]:
        """A whole run's fit would favour the train that holds more noise."""
        return super().finalists(lead)[-1:]

    def _for_brief_trials(self) -> Chooser:
        return replace(self, is_brief=True)  # The held-out events have every slice.

    def _held_out(self, order: Order) -> HeldOut:
        return self.events.selection(order, self.job.sweeper)

    def _validation_fit(self, order: Order, trial: Trial) -> float | None:
        """There is none for a train that can store the counts, as bursts look like patterns."""
        shape = self.limits.shape
        if trial.parameters - sum(shape) > Settings.MEMORISING * math.prod(shape):
            return None
        return self.events.validation_fit(order, trial.train, self.job.sweeper)
