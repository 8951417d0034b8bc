"""rTT-ALS (Bharadwaj, Rakhshan, Malik and Rabusseau, 2024): TT-ALS on rows drawn by leverage score.

The design matrix A = kron(left interface, right interface) has orthonormal columns, so a row's
leverage score is its squared norm. With S drawing J rows by those scores, each weighted by
1 / sqrt(J probability), a core update solves

    min |S A core - S X|,  that is,  core = ((S A)^H S A)^-1 (S A)^H S X,

and so reads only J fibres of the tensor X.

A factored core has two such problems. Its factor's design matrix is A times a basis of the reduced
core's slices. Its reduced core's is A, with each fibre projected on the factor.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from ..._base.ranks import most_unknowns
from ..._base.refusals import BadValueError
from ..._base.scalars import is_complex
from ..._base.team import Team
from ..._base.types import ModeRanks, Ranks, Values
from ..._core.chain import Canonical, Chain, Side, draw_design_rows, draw_factor_rows
from ..._core.core import Core, FactoredCore, PlainCore
from ..._core.engine import engine
from ..._core.linalg import conjugate_gradients, multiply_in_place, norm, pseudo_inverse
from ..._core.sweep import once_a_sweep
from ..._sources.fits import Fit
from ..._sources.protocols import Samplable
from ..settings import AlsSettings as Settings
from ..settings import LongModeSettings
from ..solver import Job, State, core_bytes
from .schedule import SweepPlan, noise_of_one_draw, schedule_at, scheduled_plan
from .sweeps import AlsState, Fits, Update, gain_per_sweep

# The Gram matrix is the identity in expectation. A direction with less than this was not drawn.
UNDETERMINED = 1e-6


@dataclass
class SampledUpdate:
    """The core update, for one sweep. The MPI processes divide the draws and the Gram matrix."""

    source: Samplable
    plan: SweepPlan
    rng: Generator
    team: Team = field(default_factory=Team)
    misses: int = 0  # The updates in which no draw met a nonzero.

    def __call__(self, behind: Chain, ahead: Chain, current: Core) -> Core:
        left, right = (behind, ahead) if behind.side is Side.LEFT else (ahead, behind)
        if isinstance(current, FactoredCore):
            core = self._update_factor(left, right, current if behind is left else current.turned())
            core = self._update_reduced(left, right, core)
            return core if behind is left else core.turned()
        sketch = self._sketch(left, right, current, self.plan.draws(left.rank * right.rank))
        # The sketch numbers the unknowns (left, right), and the sweep wants them (behind, ahead).
        numbers = np.arange(sketch.unknowns).reshape(left.rank, right.rank)
        solved = self._solve(sketch, current, (numbers if behind is left else numbers.T).ravel())
        return current if solved is None else PlainCore(solved.reshape(-1, behind.rank, ahead.rank))

    def _sketch(
        self, left: Chain, right: Chain, core: Core, count: int, basis: Values | None = None
    ) -> engine.Sketch:
        own = self.team.share(count)
        if basis is None:
            rows = draw_design_rows(left, right, self.rng, own)
        else:
            rows = draw_factor_rows(left, right, basis, self.rng, own)
        kind = engine.ComplexSketch if is_complex(self.source, left, right, core) else engine.Sketch
        return kind(left.stored(), right.stored(), self.team.join(rows, count))

    def _sums(self, sketch: engine.Sketch, factor: Values | None = None) -> Values | None:
        """Return the right-hand sides, or None if no draw met a nonzero."""
        sums = self.source.fibre_sum(sketch, factor)
        if not math.isfinite(size := norm(sums)):
            raise BadValueError("the sampled sums overflow float64; scale the tensor's values down")
        self.misses += size == 0
        return sums if size else None

    def _solve(self, sketch: engine.Sketch, current: Core, order: np.ndarray) -> Values | None:
        """Step from `current` towards the solution, whose unknowns it has in this order."""
        if (sums := self._sums(sketch)) is None:
            return None
        own, step = self.team.share(sketch.size), self.plan.step
        if self.plan.skips_gram(sketch.unknowns):
            core = sums if (order == np.arange(len(order))).all() else sums.take(order, axis=1)
            core *= step
        else:
            gram = self.team.sum(sketch.gram(own.start, own.stop))
            inverse, null_space = pseudo_inverse(gram, UNDETERMINED)
            core = multiply_in_place(sums, step * inverse.take(order, axis=1))
            if null_space.size:
                undetermined = current.array().reshape(core.shape) @ null_space[order]
                core += step * undetermined @ null_space[order].T.conj()
        if step != 1:
            current.add_to(core, 1 - step)
        return core

    def _update_factor(self, left: Chain, right: Chain, core: FactoredCore) -> FactoredCore:
        triangle, basis = self.team.broadcast_from_root(core.split())
        sketch = self._sketch(left, right, core, self.plan.draws(len(basis)), basis)
        sketch.reduce(basis.reshape(len(basis), -1))
        current = PlainCore(core.factor[:, None, :]).absorb(triangle.T)
        if (solved := self._solve(sketch, current, np.arange(len(basis)))) is None:
            return core
        return self.team.broadcast_from_root(FactoredCore.joined(solved, basis, overwrite=True))

    def _update_reduced(self, left: Chain, right: Chain, core: FactoredCore) -> FactoredCore:
        """The Gram matrix may be too large to form. It is near the identity, so few steps do."""
        sketch = self._sketch(left, right, core, self.plan.reduced_draws(left.rank * right.rank))
        if (sums := self._sums(sketch, core.factor.conj())) is None:
            return core
        own, current = self.team.share(sketch.size), core.reduced.reshape(sums.shape)

        def times_gram(matrix: Values) -> Values:
            product = self.team.sum(sketch.times_gram(matrix, own.start, own.stop))
            return self.team.broadcast_from_root(product)

        residual = self.team.broadcast_from_root(sums) - times_gram(current)
        change = conjugate_gradients(times_gram, residual, Settings.REDUCED_TOLERANCE, UNDETERMINED)
        reduced = current + self.plan.step * change
        return FactoredCore(core.factor, reduced.reshape(core.reduced.shape))


@dataclass
class Sampled(Update):
    """The paper's algorithm: every update draws the same number of rows, and takes a whole step."""

    source: Samplable
    job: Job
    default_samples: Callable[[int], int]  # From the unknowns in a slice of the largest core.
    sweeps_per_fit: int = 1  # So that exact fits take a small part of the time.
    norm: Callable[[], float] | None = None  # The tensor's, if it can be found.
    cure_for_misses = 'init="auto" or method="exact"'
    name = "sampled"

    def sweep(self, state: AlsState, rng: Generator) -> AlsState:
        update = SampledUpdate(self.source, self.plan(state), rng, self.job.sweeper.team)
        is_twice = update.plan.updates_inner_cores_twice
        train = self.job.sweeper.sweep(state.train, update if is_twice else once_a_sweep(update))
        if update.misses and self.norm is not None and self.norm() == 0:
            return replace(state, train=Canonical(0 * train.centre, train.chain))
        return replace(state, train=train, misses=state.misses + update.misses)

    def plan(self, state: AlsState) -> SweepPlan:
        return SweepPlan(self.samples(state.train.ranks))

    def samples(self, ranks: Ranks) -> int:
        given, unknowns = self.job.samples, most_unknowns(ranks)
        if given is None:
            return self.default_samples(unknowns)
        if not self.job.goal.has_fixed_ranks:
            return max(given, Settings.GROWING_DRAWS_PER_UNKNOWN * unknowns)
        if given < unknowns:
            raise BadValueError(
                f"samples must be at least {unknowns}, the number of unknowns in a slice of the "
                f"largest core, not {given}; leave it out for a good default"
            )
        return given

    def most_samples(self, ranks: Ranks) -> int:
        return self.samples(ranks)

    def peak_bytes(self, ranks: Ranks, mode_ranks: ModeRanks) -> int:
        samples, shape = self.most_samples(ranks), self.source.shape
        chain_rows = min(samples, samples // 8 + math.prod(shape[1:-1]))
        draws = samples * (64 + 8 * len(shape)) + chain_rows * 16 * max(ranks)
        draws += samples * 16 * max(rank or 0 for rank in mode_ranks)
        grams = 8 * 5 * most_unknowns(ranks, mode_ranks) ** 2
        copies = 4 * core_bytes(ranks, shape, mode_ranks) // 3  # With trees, and the best train.
        return self.source.fibre_index_bytes() + copies + max(grams, draws + grams // 2)

    def has_converged(self, fits: Fits, best: Fit, tol: float) -> bool:
        window = Settings.NOISY_FITS_COMPARED
        return gain_per_sweep(fits, window) < max(tol, best.standard_error / window)

    def fit_every(self, sweeps_done: int) -> int:
        return min(Settings.MOST_SWEEPS_PER_FIT, self.sweeps_per_fit)

    def warnings(self, state: AlsState) -> Iterator[str]:
        if state.misses:
            yield (
                f"no draw met a nonzero in {state.misses} core updates, so those cores were kept "
                f"as they were; use more samples, {self.cure_for_misses}"
            )


class SampledFunction(Sampled):
    cure_for_misses = 'or method="cross" with hints'

    def has_converged(self, fits: Fits, best: Fit, tol: float) -> bool:
        """Only `tol` counts, since every sweep's estimate is from the same seed."""
        return super().has_converged(fits, Fit(best.value), tol)


class Damped(Sampled):
    """Sampled sweeps whose draws and steps follow the schedule in schedule.py."""

    name = "damped"

    def samples(self, ranks: Ranks) -> int:
        return self.default_samples(self._unknowns(ranks))

    def plan(self, state: AlsState) -> SweepPlan:
        # A start from a sample has a poor scale, so the first sweep keeps none of it.
        captured, ranks = 1.0, state.train.ranks
        if state.history and self.norm is not None:
            captured = min(1, state.train.norm() / (self.norm() or 1)) ** 2
        position = self._position(len(state.history))
        plan = scheduled_plan(position, self.samples(ranks), self._unknowns(ranks), captured)
        # The next sweep forgets the first one's noise, whatever the fit turns out to be.
        return plan if position else plan._replace(captured=0)

    def most_samples(self, ranks: Ranks) -> int:
        multiple, _ = schedule_at(self._position(self.job.sweeps - 1))
        return int(multiple * self.samples(ranks))

    def has_converged(self, fits: Fits, best: Fit, tol: float) -> bool:
        if self._position(fits[-1][0] + 1) < len(Settings.EARLY_SCHEDULE):
            return False
        # Gains halve or better from here, so what is left after two standard errors would not show.
        scale = min(best.value, best.error)
        noise = max(2 * best.standard_error, Settings.NEGLIGIBLE_GAIN * scale)
        return gain_per_sweep(fits, 1) < max(tol, min(noise, Settings.CLEAR_GAIN * scale))

    def fit_every(self, sweeps_done: int) -> int:
        early = len(Settings.EARLY_SCHEDULE)
        is_wasted = self.sweeps_per_fit > 1 and self._position(sweeps_done) < early
        return early if is_wasted else min(early, self.sweeps_per_fit)

    def noise(self, state: State) -> float:
        ranks, captured = state.train.ranks, max(0, 1 - state.best_fit.error_bound**2)
        position, unknowns = self._position(len(state.history) - 1), self._unknowns(ranks)
        draws, step, *_ = scheduled_plan(position, self.samples(ranks), unknowns, captured)
        inner_cores = max(1, len(ranks) - 3)
        return inner_cores * noise_of_one_draw(unknowns, captured) / draws * step / (2 - step)

    def _unknowns(self, ranks: Ranks) -> int:
        """A reduced core does not count, since its factor has removed most of the fibres' noise."""
        return most_unknowns(ranks, self.job.goal.mode_ranks_at(ranks))

    def _position(self, sweeps_done: int) -> int:
        """With fewer sweeps than the early schedule has, its smallest sample sizes are skipped."""
        spare = self.job.sweeps - len(Settings.EARLY_SCHEDULE)
        repeated = LongModeSettings.REPEATED_SWEEP
        if self.job.is_filled_in and spare > 0 and sweeps_done > repeated:
            return max(repeated, sweeps_done - min(spare, LongModeSettings.REPEATS))
        return sweeps_done + max(0, -spare)
