"""Between a train as it is stored and the canonical form that the sweeps take."""

import numpy as np
from numpy.random import Generator

from .._base.types import ModeRanks
from .chain import Canonical
from .factors import Factored, orthonormal
from .gauge import orthogonalize
from .linalg import qr


def as_factored(train: Canonical) -> Factored:
    return Factored(train.reduced_cores(), train.factors)


def as_canonical(train: Factored) -> Canonical:
    cores, factors = orthonormal(train)
    return Canonical.centred_first(orthogonalize(cores, 0), factors)


def with_wider_factors(train: Factored, mode_ranks: ModeRanks, rng: Generator) -> Factored:
    """Return the same tensor, with random columns in each orthonormal factor that has too few."""
    cores, factors = list(train.cores), list(train.factors)
    for mode, (factor, wanted) in enumerate(zip(train.factors, mode_ranks, strict=True)):
        if factor is not None and wanted is not None and (old := factor.shape[1]) < wanted:
            new = rng.standard_normal((len(factor), wanted - old))
            factors[mode], r = qr(np.hstack([factor, new]), overwrite=True)
            cores[mode] = r[:, :old] @ cores[mode]
    return Factored(cores, factors)
