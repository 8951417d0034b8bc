"""Show what a tensor file or a saved train holds."""

import json
import math
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from .._files.contents import Contents
from .._ranks import parameter_count
from .._tensors.sparse import SparseTensor
from .._train.storage import FORMAT, is_saved_train
from .._train.train import TensorTrain, load
from .source import add_source_arguments, read_source_contents

_STRETCH = 1 << 18  # entries of a dense array in memory at a time


def add_arguments(parser: ArgumentParser) -> None:
    add_source_arguments(parser)


def run(arguments: Namespace) -> None:
    if is_saved_train(arguments.file):
        facts = _train_facts(load(arguments.file))
    else:
        facts = _tensor_facts(read_source_contents(arguments))
    if arguments.json:
        norm = facts["norm"] if math.isfinite(facts["norm"]) else None  # JSON has no NaN
        print(json.dumps(facts | {"norm": norm}))
        return
    for name, fact in facts.items():
        print(f"{name:<11} {_show(name, fact)}")


def _train_facts(train: TensorTrain) -> dict[str, Any]:
    return {
        "format": f"{FORMAT} .npz",
        "shape": train.shape,
        "ranks": train.ranks,
        "parameters": parameter_count(train.ranks, train.shape),
        "norm": train.norm(),
    }


def _tensor_facts(contents: Contents) -> dict[str, Any]:
    tensor = contents.tensor
    facts: dict[str, Any] = {"format": contents.format, "shape": tensor.shape}
    if isinstance(tensor, SparseTensor):
        facts.update(nonzeros=tensor.nnz, norm=tensor.norm())
    else:
        facts.update(dtype=tensor.dtype.name, **_scan(tensor))
    if contents.columns is not None:
        facts["columns"] = contents.columns
    return facts


def _scan(array: np.ndarray) -> dict[str, Any]:
    """One pass over an array that may be larger than memory."""
    nonzeros, norm = 0, 0.0
    stretches: Any = np.nditer(array, ["external_loop", "buffered"], buffersize=_STRETCH)
    for stretch in stretches:
        values = stretch.astype(np.float64)
        nonzeros += int(np.count_nonzero(values))
        peak = float(np.abs(values).max())  # dividing by it keeps the squares in range
        length = float(np.linalg.norm(values / peak)) if 0 < peak < math.inf else 1.0
        norm = math.hypot(norm, peak * length)
    return {"nonzeros": nonzeros, "norm": norm}


def _show(name: str, fact: Any) -> str:
    if isinstance(fact, tuple):
        return (" x " if name == "shape" else ", ").join(map(str, fact))
    if isinstance(fact, float):
        return f"{fact:.10g}"
    return f"{fact:,}" if isinstance(fact, int) else str(fact)
