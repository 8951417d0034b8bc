"""Trains from which the sweeps can start. The start decides which optimum they reach."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._base.ranks import feasible_mode_ranks, parameter_count
from ..._base.types import ModeRanks, Ranks, Values
from ..._core.chain import Canonical, Chain, Side, new_seed
from ..._core.core import PlainCore
from ..._core.engine import engine
from ..._core.factors import StoredTrain
from ..._core.forms import as_canonical
from ..._core.gauge import canonical_form
from ..._core.linalg import norm
from ..._core.random_trains import positive_train, random_train, zero_train
from ..._core.sweep import Sweeper
from ..._sources.dense.array import DenseSource
from ..._sources.function.evaluations import OutOfEvaluationsError
from ..._sources.protocols import Contractible, Evaluable, Nonzeros
from ..._sources.sparse.entry_sample import START_ENTRIES, WORTH_SAMPLING, EntrySample
from ..._sources.sparse.nonzeros import SparseSource
from ..goal import Goal
from ..settings import AlsSettings as Settings
from ..solver import Job
from ..svd.randomized import randomized_svd
from ..svd.tt_svd import tt_svd
from .exact import exact_bytes, exact_half_sweeps, exact_update
from .floor import heavier_fibres, if_well_above_floor, keep_above_floor
from .stand_in import StandIn

THINNED_NOISE = 1e-4  # Any share serves that is small, and well above the roundoff.


def given_start(train: StoredTrain, job: Job, rng: Generator) -> Canonical:
    return as_canonical(train)


def gaussian_start(job: Job, rng: Generator) -> Canonical:
    goal, ranks = job.goal, job.goal.first_ranks
    return random_train(goal.shape, ranks, rng.standard_normal, goal.mode_ranks_at(ranks))


def small_gaussian_start(source: Contractible, job: Job, rng: Generator) -> Canonical:
    """If the draws miss every nonzero this train is kept, so it must not dwarf the tensor."""
    train = gaussian_start(job, rng)
    scale = Settings.GAUSSIAN_NORM * source.norm() / train.norm()
    return Canonical(train.centre * scale, train.chain)


def positive_start(job: Job, rng: Generator) -> Canonical:
    goal, ranks = job.goal, job.goal.first_ranks
    return positive_train(goal.shape, ranks, rng, goal.mode_ranks_at(ranks))


def spare_ranks_start(
    source: Contractible, job: Job, rng: Generator, is_sample: bool = False
) -> Canonical:
    """Sweep with spare ranks, and round.

    ALS keeps whichever patterns it meets first. With spare ranks it meets more of them, and
    rounding keeps the heaviest, so the sweeps that follow end higher and sooner.
    """
    share = Settings.SPARE_SHARE * (2 if is_sample else 1)
    caps, (ranks, mode_ranks) = job.goal.caps, _with_spare_ranks(source, job.goal, share)
    train = positive_train(source.shape, ranks, rng, mode_ranks)
    train = exact_half_sweeps(source, job.sweeper, train, Settings.START_HALF_SWEEPS)
    return job.sweeper.round(train, ranks=caps, mode_ranks=job.goal.mode_ranks_at(caps))


def spare_ranks_bytes(source: Contractible, goal: Goal) -> int:
    ranks, mode_ranks = _with_spare_ranks(source, goal, Settings.SPARE_SHARE)
    parameters = parameter_count(ranks, source.shape, mode_ranks)
    return exact_bytes(source, ranks, mode_ranks) + 16 * parameters


def sparse_start(source: Nonzeros, job: Job, rng: Generator, allows_pass: bool = True) -> Canonical:
    is_small = allows_pass and source.nnz < WORTH_SAMPLING
    sample = None if is_small else source.start_sample(rng)
    return start_from_sample(source, sample, job, rng, allows_pass)


def start_from_sample(
    source: Nonzeros, sample: EntrySample | None, job: Job, rng: Generator, allows_pass: bool = True
) -> Canonical:
    """Use spare ranks on the sample, or on all nonzeros if there is none or it misleads."""
    if sample is not None:
        stand_in = StandIn(sample, source.shape, max(job.goal.caps))
        alone = replace(job, sweeper=Sweeper())
        train = spare_ranks_start(stand_in.source, alone, rng, is_sample=True)
        if not allows_pass:
            return stand_in.at_full_size(keep_above_floor(stand_in.source, Sweeper(), train, rng))
        if heavier_fibres(stand_in.source, train) is None:
            return stand_in.at_full_size(train)
        # The extra early sweeps of a run on heavy slices make up for a rough start.
        if job.is_filled_in:
            rough = if_well_above_floor(source, job.sweeper.team, stand_in.at_full_size(train))
            if rough is not None:
                return rough
    return keep_above_floor(source, job.sweeper, spare_ranks_start(source, job, rng), rng)


def sample_start_bytes(source: Contractible, goal: Goal) -> int:
    """Count the sample, its stand-in, and the environments on that."""
    entries, order = min(source.sizes().entries, START_ENTRIES), len(source.shape)
    nodes = min(source.sizes().nodes, entries * order // 2)
    return entries * (48 + 12 * order) + 16 * nodes * max(goal.caps)


def tiny_start(
    array: Callable[[], np.ndarray], nonzeros: Nonzeros | None, job: Job, rng: Generator
) -> Canonical:
    """Take TT-SVD, unless the tensor's heaviest fibres hold more."""
    entries = array()
    train = canonical_form(tt_svd(entries, Goal(entries.shape, job.goal.first_ranks))[0])
    return keep_above_floor(nonzeros or SparseSource.of_array(entries), Sweeper(), train, rng)


def thinning(array: np.ndarray, ranks: Ranks) -> int | None:
    """Return the stride for `coarse_start`, or None if the longest mode is too short for one."""
    stride = max(Settings.THINNING, array.nbytes // Settings.LARGEST_THINNED_BYTES)
    return stride if max(array.shape) >= 2 * stride * max(ranks) else None


def coarse_start(array: np.ndarray, stride: int, job: Job, rng: Generator) -> Canonical:
    """Decompose a copy that has one in every `stride` slices of the longest mode.

    The first sweeps from random cores only find the right subspaces. The thinned copy shows those
    nearly as well, so the sweeps over the whole array have little left to do.
    """
    mode = int(np.argmax(array.shape))
    thinned = DenseSource(array[(slice(None),) * mode + (slice(None, None, stride),)].copy("K"))
    train = randomized_svd(thinned, job, rng)
    cores = job.sweeper.sweep(train, exact_update(thinned)).cores()

    # What the thinned copy lacks must stay within reach, so no slice may be left at zero.
    cores[mode] = np.repeat(cores[mode], stride, axis=1)[:, : array.shape[mode]]
    pairs = zip(cores, positive_start(job, rng).cores(), strict=True)
    return canonical_form(
        [core / (norm(core) or 1) + THINNED_NOISE * noise / norm(noise) for core, noise in pairs]
    )


def fibre_start(source: Evaluable, job: Job, rng: Generator) -> Canonical:
    """Fit each core, from the last, to the tensor at a few fixed indices of the earlier modes.

    With many modes a random train is all but orthogonal to the tensor, and no sample of its rows
    finds the overlap. This recovers a tensor of the given ranks exactly, from a few fibres.
    """
    chain, ranks = Chain(Side.RIGHT), job.goal.first_ranks
    with suppress(OutOfEvaluationsError):
        for mode in range(len(source.shape) - 1, 0, -1):
            columns = _fit_columns(source, chain, ranks[mode] + Settings.SPARE_PREFIXES, rng)
            basis = np.linalg.svd(columns, full_matrices=False).U[:, : ranks[mode]]
            chain = chain.extended(PlainCore(basis.reshape(-1, chain.rank, ranks[mode])))
        return Canonical(_fit_columns(source, chain, 1, rng).reshape(-1, chain.rank), chain)
    return zero_train(source.shape, ranks)


def _fit_columns(source: Evaluable, chain: Chain, count: int, rng: Generator) -> Values:
    """Return the (size * chain rank, count) coefficients of the tensor at random prefixes."""
    mode, (per_rank, more) = len(source.shape) - 1 - len(chain), Settings.SUFFIX_DRAWS
    prefixes = rng.integers(source.shape[:mode], size=(count, mode))
    suffixes = chain.draw(new_seed(rng), range(per_rank * chain.rank + more if chain.cores else 1))
    directions, norms, row_of = engine.chain_rows(chain.arrays(), suffixes)
    _, first, repeats = np.unique(row_of, return_index=True, return_counts=True)

    distinct = suffixes[::-1, first].T
    others = np.hstack([np.tile(prefixes, (len(distinct), 1)), np.repeat(distinct, count, axis=0)])
    values = source.fibres(mode, others).reshape(len(distinct), -1)
    weights = np.sqrt(repeats)[:, None]
    solution = np.linalg.pinv(weights * directions, 1e-10) @ (weights / norms[:, None] * values)
    return solution.reshape(chain.rank, count, -1).transpose(2, 0, 1).reshape(-1, count)


def _with_spare_ranks(source: Contractible, goal: Goal, share: float) -> tuple[Ranks, ModeRanks]:
    """Add this share of the ranks, or as much of it as keeps the train affordable."""
    (fewest, most), caps = Settings.SPARE_RANKS, goal.caps
    affordable = max(Settings.SMALL_TRAIN, source.sizes().entries)
    for spare in range(min(most, max(fewest, math.ceil(share * max(caps)))), -1, -1):
        wider = (rank and rank + spare for rank in goal.mode_ranks_at(caps))
        ranks, mode_ranks = feasible_mode_ranks(
            (rank + spare for rank in caps), wider, source.shape
        )
        if parameter_count(ranks, source.shape, mode_ranks) <= affordable:
            break
    return ranks, mode_ranks
