"""The contestants on dense tensors, with the paper's settings."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

import ttals
from harness import DENSE_METHODS, Options

# (tensor, seed) -> cores
Contestant: TypeAlias = Callable[[np.ndarray, int], Any]

PAPER_STARTS = {"exact": "svd", "sampled": "randomized_svd"}
RIVALS = ("TensorLy TT-SVD", "TensorLy randomized TT-SVD", "TensorLy sampled ALS", "teneva TT-SVD")
OURS = ("auto", *DENSE_METHODS)


def contestant(name: str, options: Options) -> Contestant:
    """A rival's library is imported here, outside the timing."""
    rank = options.rank
    if name in OURS:
        return partial(_ours, name, options)
    if name == "teneva TT-SVD":
        import teneva

        return lambda tensor, seed: teneva.svd(tensor, r=rank)

    from tensorly.decomposition import tensor_ring_als_sampled, tensor_train

    if name == "TensorLy sampled ALS":  # a ring whose closing rank is 1 is a train
        return lambda tensor, seed: tensor_ring_als_sampled(
            tensor,
            [1, *[rank] * (tensor.ndim - 1), 1],
            options.samples,
            n_iter_max=options.sweeps,
            tol=0,
            random_state=seed,
        )
    svd = "randomized_svd" if "randomized" in name else "truncated_svd"
    return lambda tensor, seed: tensor_train(tensor, rank, svd=svd)


def fit_of(cores: Any, tensor: np.ndarray) -> float:
    return ttals.TensorTrain(list(cores)).fit(tensor)


def _ours(method: str, options: Options, tensor: np.ndarray, seed: int) -> Any:
    settings = {}
    if method in PAPER_STARTS:
        init = PAPER_STARTS[method] if options.init == "paper" else options.init
        settings = {"init": init, "sweeps": options.sweeps, "tol": 0, "fit_every": 0}
        settings |= {"samples": options.samples} if method == "sampled" else {}
    return ttals.decompose(tensor, options.rank, method=method, rng=seed, **settings).train.cores
