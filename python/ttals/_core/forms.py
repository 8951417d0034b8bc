"""Between a train as it is stored and the canonical form that the sweeps take."""

import numpy as np
from numpy.random import Generator

from .._base.types import ModeRanks
from .chain import Canonical
from .factors import StoredTrain, orthonormal
from .gauge import orthogonalize
from .linalg import qr


def as_stored(train: Canonical) -> StoredTrain:
    return StoredTrain(train.reduced_cores(), train.factors)


def as_canonical(train: StoredTrain) -> Canonical:
    cores, factors = orthonormal(train)
    return Canonical.centred_first(orthogonalize(cores, 0), factors)


def with_wider_factors(train: StoredTrain, mode_ranks: ModeRanks, rng: Generator) -> StoredTrain:
    """Return the same tensor, with random columns in each orthonormal factor that has too few."""
    cores, factors = list(train.cores), list(train.factors)
    for mode, (factor, wanted) in enumerate(zip(train.factors, mode_ranks, strict=True)):
        if factor is not None and wanted is not None and (old := factor.shape[1]) < wanted:
            new = rng.standard_normal((len(factor), wanted - old))
            factors[mode], r = qr(np.hstack([factor, new]), overwrite=True)
            cores[mode] = r[:, :old] @ cores[mode]
    return StoredTrain(cores, factors)
