"""What each method would cost, in nanoseconds on the machine where the constants were fitted.

The costs come from sizes and never from clocks, so a choice made from them can be repeated. Only
their ratios matter. bench/crossover.py prints them beside measured times.
"""

import math
from itertools import pairwise

from .._tensors.operand import Operand, StoredOperand
from .._types import Ranks
from .solvers import most_unknowns

PAPER_SAMPLES = 1 << 16


def default_samples(tensor: Operand, ranks: Ranks) -> int:
    """Each update adds about unknowns / samples of the squared error, and N of them pile up."""
    unknowns, order = most_unknowns(ranks), len(tensor.shape)
    if not isinstance(tensor, StoredOperand):  # every draw costs a fibre of evaluations
        return max(64, 4 * max(order, 4) * unknowns)
    if tensor.kind == "dense":
        return max(1024, 8 * max(order, 16) * unknowns)
    # Sparse fits are low, so the same noise takes more of them; and most draws meet no nonzero.
    least = min(PAPER_SAMPLES, tensor.workload().entries)
    return max(least, min(1024 * unknowns, max(4 * PAPER_SAMPLES, 64 * unknowns)))


def _product_cost(tensor: StoredOperand, rank: int) -> float:
    """One pass over the entries."""
    per_entry = 0.6 + 0.04 * rank if tensor.kind == "dense" else 2.7 + 0.4 * rank
    return per_entry * tensor.workload().entries


def exact_sweep_cost(tensor: StoredOperand, ranks: Ranks) -> float:
    rank = max(ranks)
    tries = tensor.workload().nodes * (4 * rank + 1.2 * rank**2)
    return 2 * _product_cost(tensor, rank) + tries + _cost_of_cores(tensor, ranks)


def sampled_sweep_cost(tensor: StoredOperand, ranks: Ranks, samples: int) -> float:
    rank, order = max(ranks), len(tensor.shape)
    draws = (order - 1) * samples * order * (100 + 0.5 * rank**2)
    if tensor.kind == "dense":
        gathered = 2 * samples * sum(tensor.shape) * 9.0
    else:  # the draws favour heavy fibres, whose length grows more slowly than the tensor
        gathered = math.sqrt(samples * tensor.workload().entries) * (50 + 16 * rank)
    return draws + gathered + 2 * _cost_of_cores(tensor, ranks)


def fibre_index_cost(tensor: StoredOperand) -> float:
    return 25.0 * len(tensor.shape) * tensor.workload().entries


def svd_cost(tensor: StoredOperand, ranks: Ranks) -> float:
    """The Gram matrix of each unfolding's short side, and its eigenvectors."""
    cost, columns = 0.0, math.prod(tensor.shape)
    for size, rank in zip(tensor.shape[:-1], ranks, strict=False):
        rows, columns = rank * size, columns // size
        short = min(rows, columns)
        cost += rows * columns * (1.5 + 0.03 * short) + 0.3 * short**3
    return cost


def _cost_of_cores(tensor: Operand, ranks: Ranks) -> float:
    """Two QRs of each, and the fixed cost of the calls."""
    cores = zip(tensor.shape, pairwise(ranks), strict=True)
    return sum(4e5 + size * a * b * (6 + 0.2 * max(a, b)) for size, (a, b) in cores)
