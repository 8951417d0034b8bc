"""Decompose a generated sparse tensor with planted structure, sampled beside exact."""

import json
import time
from argparse import ArgumentParser, Namespace

import numpy as np

from .._api.decomposition import decompose
from .._base.checks import check_rng
from .._methods.table import MethodName
from .._tensors.sparse import SparseTensor

SHAPE = (2000, 1500, 1000, 24)
BLOCKS = 6
BLOCK_SHAPE = (30, 30, 20, 8)
STRAYS = 100_000
METHODS: tuple[MethodName, ...] = ("sampled", "exact")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def run(arguments: Namespace) -> None:
    tensor, planted_fit = _planted_tensor(check_rng(arguments.seed))
    runs = []
    for method in METHODS:
        began = time.perf_counter()
        result = decompose(
            tensor, BLOCKS, method=method, rng=arguments.seed, progress=arguments.progress
        )
        runs.append((method, result.fit, len(result.history), time.perf_counter() - began))

    if arguments.json:
        table = [
            dict(zip(("method", "fit", "sweeps", "seconds"), run, strict=True)) for run in runs
        ]
        print(json.dumps({"shape": SHAPE, "planted_fit": planted_fit, "runs": table}))
        return
    print(f"A {' x '.join(map(str, SHAPE))} tensor with {tensor.nnz:,} nonzeros:")
    print(f"{BLOCKS} planted blocks and some noise. The blocks alone fit {planted_fit:.4f}.\n")
    print(f"{f'rank {BLOCKS}':<10}{'fit':>7}{'sweeps':>8}{'seconds':>9}")
    for method, fit, sweeps, seconds in runs:
        print(f"{method:<10}{fit:>7.4f}{sweeps:>8}{seconds:>9.2f}")


def _planted_tensor(rng: np.random.Generator) -> tuple[SparseTensor, float]:
    """Rank-one blocks on scattered indices, plus stray entries; and the fit of the blocks alone."""
    coords, values = [], []
    for _ in range(BLOCKS):
        members = [
            rng.choice(*sizes, replace=False) for sizes in zip(SHAPE, BLOCK_SHAPE, strict=True)
        ]
        weights = [rng.uniform(0.5, 1.5, count) for count in BLOCK_SHAPE]
        coords.append(np.reshape(np.meshgrid(*members), (len(SHAPE), -1)))
        values.append(np.prod(np.meshgrid(*weights), axis=0).ravel())
    noise = SparseTensor(rng.integers(SHAPE, size=(STRAYS, len(SHAPE))).T, rng.normal(size=STRAYS))
    tensor = SparseTensor(
        np.hstack([*coords, noise.coords]), np.hstack([*values, noise.values]), SHAPE
    )
    return tensor, 1 - noise.norm() / tensor.norm()
