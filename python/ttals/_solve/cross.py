"""A start for function tensors, in one pass over a few fibres.

With many modes a random train is all but orthogonal to the tensor, and no sample of its rows
finds the overlap. Here each core is fitted instead to the tensor at a few fixed indices of the
modes not yet reached. A tensor of the given ranks is recovered exactly.
"""

import numpy as np

from .._chain import Canonical, Chain, Side
from .._engine import engine
from .._sampling import new_seed
from .._tensors.function import FunctionOperand
from .._types import Floats, Ranks


def cross_start(tensor: FunctionOperand, ranks: Ranks, rng: np.random.Generator) -> Canonical:
    chain = Chain(Side.RIGHT)
    for mode in range(len(tensor.shape) - 1, 0, -1):
        size, rank = tensor.shape[mode], ranks[mode]
        columns = _fit_columns(tensor, chain, rank + 2, rng)
        basis = np.linalg.svd(columns, full_matrices=False).U[:, :rank]
        chain = chain.extended(basis.reshape(size, chain.rank, rank))
    return Canonical(_fit_columns(tensor, chain, 1, rng).reshape(-1, chain.rank), chain)


def _fit_columns(
    tensor: FunctionOperand, chain: Chain, count: int, rng: np.random.Generator
) -> Floats:
    """The (size * chain rank, count) coefficients of the tensor at `count` random prefixes."""
    mode = len(tensor.shape) - 1 - len(chain)
    prefixes = rng.integers(tensor.shape[:mode], size=(count, mode))
    suffixes = chain.draw(new_seed(rng), range(3 * chain.rank + 4 if chain.links else 1))
    directions, norms, row_of = engine.chain_rows(chain.cores, suffixes)
    _, first, repeats = np.unique(row_of, return_index=True, return_counts=True)

    distinct = suffixes[::-1, first].T
    others = np.hstack([np.tile(prefixes, (len(distinct), 1)), np.repeat(distinct, count, axis=0)])
    values = tensor.fibres(mode, others).reshape(len(distinct), -1)
    weights = np.sqrt(repeats)[:, None]
    solution = np.linalg.pinv(weights * directions, 1e-10) @ (weights / norms[:, None] * values)
    return solution.reshape(chain.rank, count, -1).transpose(2, 0, 1).reshape(-1, count)
