"""TT-ALS on all rows.

The design matrix A = kron(left interface, right interface) has orthonormal columns, so the core
that minimises |A core - X| is A^T X: the tensor contracted with both chains.
"""

from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from .._base.ranks import feasible_ranks, parameter_count
from .._base.types import Ranks
from .._core.chain import Canonical
from .._core.random_trains import positive_train
from .._core.sweep import CoreUpdate, Sweeper
from .._tensors.adapters import as_operand
from .._tensors.entry_sample import START_ENTRIES, WORTH_SAMPLING
from .._tensors.operand import Capability, Operand
from .._tensors.workloads import SMALL_TRAIN, Workload
from . import floor
from .method import Memory, Problem, SweepMethod
from .stand_in import StandIn, reweighted

MOST_SPARE_RANKS = 10
START_HALF_SWEEPS = 4


class ExactAls(SweepMethod):
    name = "exact"
    needs = Capability.CONTRACTION
    solves_exactly = True
    patience = 1

    def start(self, ranks: Ranks, rng: Generator) -> Canonical:
        """Sweep twice with spare ranks, on a sample if the nonzeros are many, and round.

        ALS keeps whichever patterns it meets first. With spare ranks it meets more of them, and
        rounding keeps the heaviest, so the sweeps that follow end higher and sooner.
        """
        if (sample := self.tensor.start_sample(rng)) is not None:
            stand_in = StandIn(sample, self.tensor.shape, max(ranks))
            small = Problem(stand_in.tensor, Sweeper())
            train = _with_spare_ranks(small, ranks, max(ranks), rng)
            if self.tensor.offers(Capability.STORED_INDEXES):
                return stand_in.at_full_size(raised_to_floor(small, train, rng))
            if floor.rival_fibres(small.tensor, train) is None:  # else the sample misses too much
                return stand_in.at_full_size(train)
        train = _with_spare_ranks(self.problem, ranks, (max(ranks) + 1) // 2, rng)
        return raised_to_floor(self.problem, train, rng)

    def start_bytes(self, ranks: Ranks) -> int:
        workload = self.tensor.workload()
        is_large = self.tensor.offers(Capability.NONZEROS) and workload.entries >= WORTH_SAMPLING
        if not (is_large or self.tensor.offers(Capability.STORED_INDEXES)):
            wide = _widened(ranks, (max(ranks) + 1) // 2, workload)
            return self.peak_bytes(wide) + 16 * parameter_count(wide, workload.shape)  # to round
        # The sample, its stand-in, and the environments on that.
        entries = min(workload.entries, START_ENTRIES)
        nodes = min(workload.nodes, entries * len(workload.shape) // 2)
        return entries * (48 + 12 * len(workload.shape)) + 16 * nodes * max(ranks)

    def peak_bytes(self, ranks: Ranks) -> int:
        own = self.tensor.own_workload()  # a row for each node, and sums for some
        environments = 8 * max(ranks) * (own.nodes + min(own.nodes, own.entries // 2))
        return self.tensor.index_bytes(self.needs) + environments + self._core_bytes(ranks)

    def sweep(self, train: Canonical, memory: Memory, rng: Generator) -> tuple[Canonical, Memory]:
        return self.problem.sweeper.sweep(train, self._update), memory

    def sweep_cost(self, ranks: Ranks) -> float:
        """Estimate a sweep's time, in the units of `Workload`."""
        workload, rank = self.tensor.workload(), max(ranks)
        return (
            2 * workload.product_cost(rank)
            + workload.trie_product_cost(rank)
            + self._qr_cost(ranks)
        )

    @cached_property
    def _update(self) -> CoreUpdate:
        """The core update, which is kept since a sweep reuses the last one's environments."""
        return exact_update(self.tensor)


def exact_update(tensor: Operand) -> CoreUpdate:
    contract = tensor.contraction()
    return lambda behind, ahead, current: contract(behind, ahead)


def exact_half_sweeps(problem: Problem, train: Canonical, count: int) -> Canonical:
    update = exact_update(problem.tensor)
    for _ in range(count):
        train = problem.sweeper.half_sweep(train, update)
    return train


def sweep_over_sample(problem: Problem, train: Canonical) -> Canonical:
    """Sweep exactly over a tensor's stored sample, or over the tensor if it is small."""
    tensor, sample = problem.tensor, problem.tensor.start_sample(np.random.default_rng(0))
    if sample is None:
        return problem.sweeper.sweep(train, exact_update(tensor))
    swept = Sweeper().sweep(train, exact_update(as_operand(reweighted(sample, tensor.shape))))
    return problem.sweeper.synchronized(swept)


def raised_to_floor(problem: Problem, train: Canonical, rng: Generator) -> Canonical:
    """Make sure that a very sparse tensor's start holds as much as its heaviest fibres do."""
    improve = partial(exact_half_sweeps, problem, count=START_HALF_SWEEPS)
    return floor.above_floor(problem, train, improve, rng)


def _with_spare_ranks(problem: Problem, ranks: Ranks, wanted: int, rng: Generator) -> Canonical:
    train = positive_train(
        problem.tensor.shape, _widened(ranks, wanted, problem.tensor.workload()), rng
    )
    return problem.sweeper.rounded(
        exact_half_sweeps(problem, train, START_HALF_SWEEPS), ranks=ranks
    )


def _widened(ranks: Ranks, wanted: int, workload: Workload) -> Ranks:
    """Add as many of the wanted spare ranks as keep the train affordable."""
    for spare in range(min(MOST_SPARE_RANKS, max(2, wanted)), -1, -1):
        wide = feasible_ranks((rank + spare for rank in ranks), workload.shape)
        if parameter_count(wide, workload.shape) <= max(SMALL_TRAIN, workload.entries):
            break
    return wide
