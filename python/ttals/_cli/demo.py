"""Decompose generated counts with planted topics: sampled from an indexed file, beside exact."""

import gc
import json
import tempfile
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from .._api.decomposition import decompose
from .._api.read import read
from .._base.checks import check_rng
from .._io.writer import write
from .._run.recipes.plans import MethodName, StartName
from .._tensors.sparse import SparseTensor
from .._train.train import TensorTrain

SHAPE = (2000, 1500, 1000)
TOPICS = 6
STARTS: tuple[StartName, ...] = ("random", "auto")  # of the sampled runs; the paper's comes first
EVENTS = 4_000_000
ZIPF_OFFSET = 3  # a topic's k-th most popular index has a weight of 1 / (k + this)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def run(arguments: Namespace) -> None:
    tensor, planted = _topic_counts(check_rng(arguments.seed))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "demo.npz")
        write(path, tensor, index=True, progress=arguments.progress)
        runs = [_timed(read(path), "sampled", init, arguments) for init in STARTS]
        gc.collect()  # Windows removes no file that is still mapped.
    runs.append(_timed(tensor, "exact", "auto", arguments))
    planted_fit = planted.fit(tensor)
    if arguments.json:
        print(json.dumps({"shape": SHAPE, "planted_fit": planted_fit, "runs": runs}))
        return
    print(f"A {' x '.join(map(str, SHAPE))} tensor of counts, with {tensor.nnz:,} nonzeros.")
    print(
        f"Its {TOPICS} planted topics fit {planted_fit:.4f}. Each sweep's fit at rank {TOPICS}:\n"
    )
    _print_row("method", (each["method"] for each in runs), "")
    _print_row("start", (each["init"] for each in runs), "")
    for sweep, fits in enumerate(zip_longest(*(each["fits"] for each in runs)), 1):
        _print_row(f"sweep {sweep}", fits, ".4f")
    _print_row("seconds", (each["seconds"] for each in runs), ".2f")
    print(
        "\nThe sampled runs read an indexed file, and made no pass over its nonzeros, so their fits"
        f"\nare estimates (+-{runs[0]['fit_error']:.1g}). Their time grows more slowly with the "
        "tensor than the exact run's."
    )


def _print_row(label: str, cells: Iterable[Any], style: str) -> None:
    shown = ("" if cell is None else format(cell, style) for cell in cells)
    print(f"{label:<9}{''.join(f'{cell:>9}' for cell in shown)}".rstrip())


def _timed(
    tensor: Any, method: MethodName, init: StartName, arguments: Namespace
) -> dict[str, Any]:
    began = time.perf_counter()
    result = decompose(
        tensor, TOPICS, method=method, init=init, rng=arguments.seed, progress=arguments.progress
    )
    return {
        "method": method,
        "init": init,
        "fit": result.fit,
        "fit_error": result.fit_error,
        "fits": [sweep.fit for sweep in result.history],
        "sweeps": len(result.history),
        "seconds": time.perf_counter() - began,
    }


def _topic_counts(rng: np.random.Generator) -> tuple[SparseTensor, TensorTrain]:
    """Count events, each of one topic. Also return the train of the expected counts."""
    coords, cores = [], []
    for size in SHAPE:
        chances = 1 / (ZIPF_OFFSET + np.array([rng.permutation(size) for _ in range(TOPICS)]))
        chances /= chances.sum(axis=1, keepdims=True)
        coords.append(np.hstack([rng.choice(size, EVENTS // TOPICS, p=row) for row in chances]))
        cores.append(np.einsum("ai,ab->aib", chances, np.eye(TOPICS)))
    cores[0], cores[-1] = cores[0].sum(axis=0, keepdims=True), cores[-1].sum(axis=2, keepdims=True)
    return SparseTensor(coords, np.ones(len(coords[0])), SHAPE), EVENTS / TOPICS * TensorTrain(
        cores
    )
