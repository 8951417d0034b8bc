"""The train from which the sweeps start. It decides which optimum they reach."""

import numpy as np

from .._chain import Canonical
from .._linalg import norm
from .._tensors.function import FunctionOperand
from .._tensors.operand import Operand, StoredOperand
from .._train.gauge import orthogonalize
from .._train.train import TensorTrain
from .._types import Cores, Ranks
from .coarse import coarse_start
from .cross import cross_start
from .plan import Plan
from .random_trains import positive_train, random_train
from .randomized import oversampled_start, randomized_svd
from .solvers import exact_solver
from .svd import tt_svd
from .sweep import sweep


def start(
    tensor: StoredOperand | FunctionOperand, plan: Plan, rng: np.random.Generator
) -> Canonical:
    ranks = plan.settings.first_ranks(tensor.shape)
    if isinstance(plan.init, TensorTrain):
        return Canonical.of(orthogonalize(list(plan.init.cores), 0))
    if plan.init == "random":
        return _gaussian_train(tensor, ranks, rng)
    if isinstance(tensor, FunctionOperand):
        return cross_start(tensor, ranks, rng)
    if plan.init == "svd":
        return Canonical.of(orthogonalize(svd_of(tensor, ranks, None)[0], 0))
    if plan.init == "randomized_svd":
        return randomized_svd(tensor, ranks, rng)[0]
    array = tensor.array() if plan.init == "coarse" else None
    if array is not None and (train := coarse_start(array, ranks, rng)):
        return train
    # Growing ranks need no spare ones, and a sampled run should not read all of a dense tensor.
    if plan.settings.max_error is None and (plan.method == "exact" or tensor.kind == "sparse"):
        return oversampled_start(tensor, ranks, rng)
    train = positive_train(tensor.shape, ranks, rng)
    return lead_to_nonzeros(tensor, train) if plan.method == "sampled" else train


def lead_to_nonzeros(tensor: Operand, train: Canonical) -> Canonical:
    """Draws from random directions miss nearly all nonzeros. After one exact sweep they do not."""
    if not isinstance(tensor, StoredOperand) or tensor.kind != "sparse":
        return train
    return sweep(train, exact_solver(tensor), tensor.team)


def svd_of(tensor: StoredOperand, ranks: Ranks, max_error: float | None) -> tuple[Cores, float]:
    array = tensor.array()
    if array is None:
        obstacle = "is too large to make dense" if tensor.is_local else "is spread over MPI ranks"
        raise ValueError(
            f'"svd" needs the tensor as one array, and this one {obstacle}; '
            'use "randomized_svd", or method="exact" with the default init'
        )
    return tt_svd(array, ranks, max_error)


def _gaussian_train(tensor: Operand, ranks: Ranks, rng: np.random.Generator) -> Canonical:
    train = random_train(tensor.shape, ranks, rng.standard_normal)
    if not isinstance(tensor, StoredOperand) or tensor.kind != "sparse":
        return train
    # If the draws miss every nonzero this train is kept, so it must not dwarf the tensor.
    return Canonical(train.centre * (1e-3 * tensor.norm() / norm(train.centre)), train.chain)
