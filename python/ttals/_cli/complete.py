"""Fit a train to a file's known entries, to predict the others."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

import numpy as np

from .._api.completing import complete
from .._base.refusals import BadValueError
from .._core.tiling import Key
from .._io.exporting import WRITERS, check_export_suffix, export
from .._run.result import Result
from .._sources.dense.chunked import ChunkedArray
from . import solving


def add_arguments(parser: ArgumentParser) -> None:
    solving.add_arguments(parser, complete).add_argument(
        "--standard-errors",
        metavar="OUT",
        help=f"write each entry's standard error to a name ending in {', '.join(WRITERS)}",
    )


def run(arguments: Namespace) -> None:
    if arguments.comm is not None:
        raise BadValueError("complete runs in one process; leave out --mpi")
    if arguments.standard_errors is not None:
        check_export_suffix(arguments.standard_errors)
        if "max_error" in arguments or getattr(arguments, "init", "auto") != "auto":
            raise BadValueError(
                "--standard-errors needs held-out entries, which --max-error and --init rule out"
            )
    result = solving.run(arguments, complete)
    if arguments.standard_errors is not None:
        export(arguments.standard_errors, _standard_errors(result), arguments.progress)


def _standard_errors(result: Result) -> ChunkedArray:
    """If the train holds logarithms, these are on the scale that `ttals export` restores."""
    train, labelling = result.train, result.train._labelling
    mask = labelling.mask
    units = {key: value for key, value in labelling.attributes.items() if key == "units"}
    labelling = replace(labelling, variable="standard_error", attributes=units)

    def block(key: Key) -> np.ndarray:
        spans = (np.arange(size)[span] for size, span in zip(train.shape, key, strict=True))
        grid = np.stack(np.meshgrid(*spans, indexing="ij", copy=False), axis=-1)
        indices = grid.reshape(-1, len(key))
        slopes = np.exp(train.entries(indices)) if train.log1p else 1
        errors = (slopes * result.standard_errors(indices)).reshape(grid.shape[:-1])
        return np.where(mask.spread_over(key), np.nan, errors) if mask else errors

    return ChunkedArray(train.shape, "float64", block, labelling=labelling)
