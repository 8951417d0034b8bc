"""Show what a tensor file or a saved train holds."""

import json
import math
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from .._api.matrix import TensorTrainMatrix, load
from .._base.labels import label_texts
from .._base.order import is_own
from .._base.scalars import COMPLEX, is_complex
from .._io.binary.saved import has_format
from .._io.contents import Contents
from .._sources.dense.array import DenseSource
from .._tensors.adapters import in_blocks
from .._tensors.coordinates import labelling_of
from .._tensors.sparse import SparseTensor
from .._train.patterns import slice_shares
from .._train.storage import FORMAT, MATRIX_FORMAT
from .._train.train import TensorTrain
from .output import say
from .source import add_source_arguments, read_source_contents

SHOWN_LABELS = 5
LABEL_LENGTH = 40

_LABEL_HEADINGS = {
    "leading_labels": "leading labels, by their slices' norms",
    "first_labels": "first labels",
}


def add_arguments(parser: ArgumentParser) -> None:
    add_source_arguments(parser)


def run(arguments: Namespace) -> None:
    if has_format(arguments.file, MATRIX_FORMAT):
        facts = _matrix_facts(load(arguments.file))
    elif has_format(arguments.file, FORMAT):
        train = load(arguments.file)
        facts = _train_facts(train) | _label_facts(train)
        if train.labels:
            facts["leading_labels"] = [_leading(train, mode) for mode in range(len(train.shape))]
    else:
        contents = read_source_contents(arguments)
        facts = _tensor_facts(contents) | _label_facts(contents.tensor)
        if labels := labelling_of(contents.tensor).labels:
            facts["first_labels"] = [
                None if each is None else label_texts(each)[:SHOWN_LABELS] for each in labels
            ]
    if arguments.json:
        say(json.dumps(facts))
        return
    for name, fact in facts.items():
        if name in _LABEL_HEADINGS:
            _print_labels(_LABEL_HEADINGS[name], fact, facts)
        else:
            say(f"{name:<11} {_show(name, fact)}")


def _label_facts(tensor: Any) -> dict[str, Any]:
    labelling = labelling_of(tensor)
    facts = {"names": labelling.names, "log1p": labelling.log1p}
    return {name: fact for name, fact in facts.items() if fact}


def _leading(train: TensorTrain, mode: int) -> list[str] | None:
    """Return the labels of the slices with the largest norms."""
    if (labels := train._labelling.labels_of(mode)) is None:
        return None
    heaviest = np.argsort(
        -slice_shares(train._orthonormal, train._core_of(mode)).round(12), kind="stable"
    )
    return label_texts(labels[heaviest[:SHOWN_LABELS]])


def _print_labels(heading: str, by_mode: list[list[str] | None], facts: dict[str, Any]) -> None:
    say(heading)
    for mode, (labels, size) in enumerate(zip(by_mode, facts["shape"], strict=True)):
        if labels is not None:
            title = _printable(facts.get("names", {mode: None})[mode] or f"mode {mode}")
            say(
                f"  {title:<9} {', '.join(map(_printable, labels))}{', ...' * (size > len(labels))}"
            )


def _printable(text: object) -> str:
    """Cut a label, and quote it if it has control characters."""
    shown = str(text) if str(text).isprintable() else ascii(text)
    return shown if len(shown) <= LABEL_LENGTH else f"{shown[: LABEL_LENGTH - 3]}..."


def _train_facts(train: TensorTrain) -> dict[str, Any]:
    return {
        "format": f"{FORMAT} .npz",
        "shape": train.shape,
        **({} if is_own(train.order) else {"order": train.order}),
        **({"dtype": train.dtype.name} if is_complex(train) else {}),
        "ranks": train.ranks,
        **({"mode_ranks": train.mode_ranks} if any(train.mode_ranks) else {}),
        "parameters": train.parameters,
        "norm": train.norm(),
    }


def _matrix_facts(matrix: TensorTrainMatrix) -> dict[str, Any]:
    names = "shape", "rows", "columns", "ranks", "parameters"
    facts = {"format": f"{MATRIX_FORMAT} .npz", "dtype": matrix.dtype.name}
    return {**facts, **{name: getattr(matrix, name) for name in names}, "norm": matrix.norm()}


def _tensor_facts(contents: Contents) -> dict[str, Any]:
    tensor = contents.tensor
    facts: dict[str, Any] = {"format": contents.format, "shape": tensor.shape}
    if isinstance(tensor, SparseTensor):
        facts |= {"dtype": COMPLEX.name} if is_complex(tensor._source) else {}
        facts.update(nonzeros=tensor.nnz, norm=tensor.norm())
    else:
        nonzeros, unknown, norm = _survey(tensor)
        facts.update(dtype=tensor.dtype.name, nonzeros=nonzeros, norm=norm)
        facts |= {"unknown": unknown} if unknown else {}
    if contents.columns is not None:
        facts["columns"] = contents.columns
    return facts


def _survey(array: Any) -> tuple[int, int, float]:
    """Count the nonzeros and the NaNs, and find the norm of all but those."""
    nonzeros, unknown, norms = 0, 0, []
    blocks: Any = in_blocks(
        array.T if getattr(array, "strides", None) and np.isfortran(array) else array
    )
    for _, stretch in blocks.blocks():
        known = stretch[~np.isnan(stretch)]
        nonzeros, unknown = (
            nonzeros + int(np.count_nonzero(known)),
            unknown + stretch.size - len(known),
        )
        norms.append(DenseSource(known).norm() if len(known) else 0)
    return nonzeros, unknown, math.hypot(*norms)


def _show(name: str, fact: Any) -> str:
    if name == "mode_ranks":
        return ", ".join("plain" if width is None else str(width) for width in fact)
    if isinstance(fact, tuple):
        return (" x " if name == "shape" else ", ").join(map(_printable, fact))
    if name == "log1p":
        return "yes: the values are log(1 + x)"
    if isinstance(fact, float):
        return f"{fact:.10g}"
    return f"{fact:,}" if isinstance(fact, int) else str(fact)
