"""Write a saved train's entries, or a selection of them, with their coordinates."""

import json
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.checks import is_integer
from .._base.labelling import Pick
from .._base.labels import label_texts
from .._base.refusals import BadValueError
from .._io.exporting import WRITERS, check_export_suffix, export
from .._train.restoring import restored, warn_of_filled_cells
from .._train.selection import picks_for
from .._train.train import TensorTrain, load_train
from .output import check_outputs, say


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="TRAIN.npz")
    parser.add_argument("output", metavar="OUT", help=f"a name ending in {', '.join(WRITERS)}")
    parser.add_argument(
        "--sel",
        action="append",
        default=[],
        metavar="MODE=LABELS",
        help="take a part, as in dest=LAX, dest=LAX,SFO or month=6..8; once for each mode",
    )
    parser.add_argument(
        "--dtype",
        choices=("float64", "float32", "complex128", "complex64"),
        default="float64",
        help="the precision of the values, real or complex (default: float64)",
    )
    parser.add_argument("--keep-log1p", action="store_true", help="do not undo a train's --log1p")
    parser.add_argument(
        "--fill", action="store_true", help="give values to masked cells, such as land"
    )


def run(arguments: Namespace) -> None:
    check_export_suffix(arguments.output)
    check_outputs({"the train": arguments.file}, {"OUT": arguments.output})
    train = _selected(load_train(arguments.file), arguments.sel)
    undoes_log1p = train.log1p and not arguments.keep_log1p
    array = restored(train, arguments.dtype, arguments.keep_log1p, arguments.fill)
    warn_of_filled_cells(array._labelling)
    export(arguments.output, array, arguments.progress)
    if arguments.json:
        say(
            json.dumps(
                {"output": arguments.output, "shape": train.shape, "log1p_undone": undoes_log1p}
            )
        )
    else:
        shape = " x ".join(map(str, train.shape))
        say(f"wrote {shape} entries to {arguments.output}{', with --log1p undone' * undoes_log1p}")


def _selected(train: TensorTrain, selections: list[str]) -> TensorTrain:
    """Apply each MODE=LABELS. If that would leave no mode, all are kept, with one label each."""
    wanted: dict[int, Any] = {}
    for selection in selections:
        name, has_labels, text = selection.partition("=")
        if not has_labels:
            raise BadValueError(f"--sel takes MODE=LABELS, as in dest=LAX, not {selection!r}")
        is_number = name.isdecimal() and name not in (train.names or ())
        mode = train._mode(int(name) if is_number else name)
        if mode in wanted:
            raise BadValueError(f"--sel names {name} twice; list its labels together, as in a,b")
        wanted[mode] = _query(text, train._labelling.labels_of(mode), train.shape[mode])
    picks: list[Pick] = picks_for(train._labelling, train._axes, wanted, nearest=False)
    if all(map(is_integer, picks)):
        picks = [np.array([pick]) for pick in picks]
    part = train._picked(picks)
    assert isinstance(part, TensorTrain)
    return part


def _query(text: str, labels: np.ndarray | None, size: int) -> Any:
    """Read one label, a list, or a range with both its ends. A label as `info` shows it wins."""
    known = {} if labels is None else dict(zip(label_texts(labels), labels, strict=True))

    def label(word: str) -> Any:
        if labels is not None and labels.dtype.kind == "M":
            return word
        if word not in known and (labels is None or labels.dtype.kind in "iuf"):
            for number in int, float:
                with suppress(ValueError):
                    return number(word)
        return known.get(word, word)

    if text in known or (".." not in text and "," not in text):
        return label(text)
    if ".." not in text:
        return [label(word.strip()) for word in text.split(",")]
    first, last = (label(word) if word else None for word in text.split("..", 1))
    if labels is not None:
        return slice(first, last)
    if not all(end is None or is_integer(end) for end in (first, last)):
        raise BadValueError(
            f"a mode without labels takes indices from 0 to {size - 1}, not {text!r}"
        )
    return slice(first, None if last is None else last + 1)
