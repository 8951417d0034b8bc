"""What work on each kind of tensor costs, and how many draws suit it.

Costs are in nanoseconds on the machine where the constants were fitted. They come from sizes and
never from clocks, so a choice made from them can be repeated, and only their ratios matter.
bench/crossover.py prints them beside measured times.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.types import Shape
from .contraction import best_cut, distinct_tuples

PAPER_SAMPLES = 1 << 16
SMALL_TRAIN = 1 << 22  # parameters that are affordable whatever the tensor's size


@dataclass(frozen=True)
class Workload(ABC):
    shape: Shape
    entries: int = 0  # that are stored
    nodes: int = 0  # in the tries of an exact sweep

    @abstractmethod
    def default_samples(self, unknowns: int) -> int:
        """Choose the draws for an update, which adds unknowns / samples of the squared error."""

    def product_cost(self, rank: int) -> float:
        """Return the cost of multiplying an unfolding by `rank` vectors."""
        return math.inf

    def gather_cost(self, rank: int, samples: int) -> float:
        """Return the cost of reading a sweep's drawn fibres."""
        return math.inf

    def fibre_index_cost(self) -> float:
        """Return the cost of what must be built before any fibre is read."""
        return 0.0

    def trie_cost(self) -> float:
        """Return the cost of what must be built before any contraction."""
        return 0.0

    def fit_cost(self, rank: int) -> float:
        """Return the cost of one exact fit."""
        return self.product_cost(rank) + self.trie_product_cost(rank) / 2

    def trie_product_cost(self, rank: int) -> float:
        """Return the cost of a sweep's work on the tries."""
        return self.nodes * (4 * rank + 1.2 * rank**2)

    def parameter_budget(self) -> int | None:
        """Return the parameters past which a train is no use, if an error target can need more."""
        return None


@dataclass(frozen=True)
class SparseWorkload(Workload):
    prefixes: int = 0  # the distinct ones, of every length but the whole
    fibres: int = 0  # that hold entries, along a typical mode

    @classmethod
    def of(cls, shape: Shape, entries: int, census: NDArray[np.uint8]) -> "SparseWorkload":
        prefixes, suffixes = distinct_tuples(census, entries)
        fibres = (prefixes[-2] + suffixes[-2]) // 2 if len(shape) > 1 else 1
        return cls(shape, entries, best_cut(prefixes, suffixes).nodes, sum(prefixes[:-1]), fibres)

    def default_samples(self, unknowns: int) -> int:
        # Sparse fits are low, so the same noise takes more of them; and most draws meet no nonzero.
        least = min(PAPER_SAMPLES, self.entries)
        return max(least, min(1024 * unknowns, max(4 * PAPER_SAMPLES, 64 * unknowns)))

    def product_cost(self, rank: int) -> float:
        return (2.7 + 0.4 * rank) * self.entries

    def gather_cost(self, rank: int, samples: int) -> float:
        # The draws favour heavy fibres, whose length grows more slowly than the tensor.
        return math.sqrt(samples * self.entries) * (50 + 16 * rank)

    def fibre_index_cost(self) -> float:
        return 35.0 * len(self.shape) * self.entries

    def trie_cost(self) -> float:
        return 65.0 * self.entries

    def fit_cost(self, rank: int) -> float:
        return (5 + 0.7 * rank) * self.entries + (6 + 0.15 * rank**2) * self.prefixes

    def parameter_budget(self) -> int:
        own_size = self.entries * (len(self.shape) + 2) // 2
        exact = self.entries**2 * sum(self.shape)  # a rank for each entry
        return max(SMALL_TRAIN, own_size, 4 * exact if exact <= 8 * SMALL_TRAIN else 0)


class DenseWorkload(Workload):
    def default_samples(self, unknowns: int) -> int:
        return max(1024, 8 * max(len(self.shape), 16) * unknowns)

    def product_cost(self, rank: int) -> float:
        return (0.6 + 0.04 * rank) * self.entries

    def gather_cost(self, rank: int, samples: int) -> float:
        return 2 * samples * sum(self.shape) * 9.0


class TrainWorkload(DenseWorkload):
    """Its entries are its parameters."""

    def gather_cost(self, rank: int, samples: int) -> float:
        return 2.0 * samples * self.entries


class FunctionWorkload(Workload):
    def default_samples(self, unknowns: int) -> int:
        return max(64, 4 * max(len(self.shape), 4) * unknowns)  # each costs a fibre of evaluations
