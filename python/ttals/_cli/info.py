"""Show what a tensor file or a saved train holds."""

import json
import math
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from .._files.binary.saved import has_format
from .._files.contents import Contents
from .._tensors.adapters import as_operand
from .._tensors.sparse import SparseTensor
from .._train.storage import FORMAT
from .._train.train import TensorTrain, load
from .source import add_source_arguments, read_source_contents

_STRETCH = 1 << 18  # entries counted at a time, so that Ctrl-C is heard


def add_arguments(parser: ArgumentParser) -> None:
    add_source_arguments(parser)


def run(arguments: Namespace) -> None:
    if has_format(arguments.file, FORMAT):
        facts = _train_facts(load(arguments.file))
    else:
        facts = _tensor_facts(read_source_contents(arguments))
    if arguments.json:
        print(json.dumps(facts))
        return
    for name, fact in facts.items():
        print(f"{name:<11} {_show(name, fact)}")


def _train_facts(train: TensorTrain) -> dict[str, Any]:
    return {
        "format": f"{FORMAT} .npz",
        "shape": train.shape,
        "ranks": train.ranks,
        "parameters": train.parameters,
        "norm": train.norm(),
    }


def _tensor_facts(contents: Contents) -> dict[str, Any]:
    tensor = contents.tensor
    facts: dict[str, Any] = {"format": contents.format, "shape": tensor.shape}
    if isinstance(tensor, SparseTensor):
        facts.update(nonzeros=tensor.nnz, norm=tensor.norm())
    else:
        nonzeros, unknown, norm = _survey(tensor)
        facts.update(dtype=tensor.dtype.name, nonzeros=nonzeros, norm=norm)
        facts |= {"unknown": unknown} if unknown else {}
    if contents.columns is not None:
        facts["columns"] = contents.columns
    return facts


def _survey(array: np.ndarray) -> tuple[int, int, float]:
    """Count the nonzeros and the NaNs, and find the norm of all but those."""
    nonzeros, unknown, norms = 0, 0, []
    stretches: Any = np.nditer(array, ["external_loop", "buffered"], buffersize=_STRETCH)
    for stretch in stretches:
        known = stretch[~np.isnan(stretch)]
        nonzeros, unknown = (
            nonzeros + int(np.count_nonzero(known)),
            unknown + len(stretch) - len(known),
        )
        norms.append(as_operand(known).norm() if len(known) else 0)
    return nonzeros, unknown, math.hypot(*norms)


def _show(name: str, fact: Any) -> str:
    if isinstance(fact, tuple):
        return (" x " if name == "shape" else ", ").join(map(str, fact))
    if isinstance(fact, float):
        return f"{fact:.10g}"
    return f"{fact:,}" if isinstance(fact, int) else str(fact)
