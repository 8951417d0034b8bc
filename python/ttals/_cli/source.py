"""The arguments that name a tensor file and say how to take it."""

import csv
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.feedback import warn
from .._base.labelling import Labelling
from .._base.memory import check_memory
from .._base.refusals import BadValueError
from .._base.scalars import is_complex
from .._base.types import Floats
from .._io.contents import Contents, Options, Tensor, check_options, with_columns
from .._io.reader import read_contents
from .._mpi.file_parts import open_part, own_slab
from .._sources.dense.chunked import ChunkedArray
from .._tensors.coordinates import labelling_of
from .._tensors.labelled_array import with_labels
from .._tensors.sparse import SparseTensor, derived, has_stored_indexes


def add_source_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a tensor file, or - for standard input")
    group = parser.add_argument_group("reading the file")
    group.add_argument(
        "--shape",
        type=_integers,
        metavar="I,J,K",
        help="the mode sizes (default: the file's header, or each mode's largest index)",
    )
    group.add_argument(
        "--base",
        type=_integers,
        metavar="B",
        help="the first index: 0, 1, or one a mode, as in 1,1,0 (default: 1, unless a 0 occurs)",
    )
    group.add_argument(
        "--no-values", action="store_true", help="every column is an index, and every value is 1"
    )
    group.add_argument("--array", metavar="NAME", help="the array to take from a file of several")
    group.add_argument(
        "--columns",
        type=_names,
        metavar="A,B,C",
        help="a CSV or Parquet table's columns of labels; cut a time as in time:day, time:hour or "
        "time:weekday",
    )
    group.add_argument(
        "--value-column", metavar="NAME", help="the column to sum (default: count the rows)"
    )
    group.add_argument(
        "--drop-missing", action="store_true", help="leave out rows that lack a label or a value"
    )
    group.add_argument("--log1p", action="store_true", help="take log(1 + x), which suits counts")
    group.add_argument(
        "--reshape",
        type=_integers,
        metavar="I,J,K",
        help="a new shape for a dense array, in row-major order; one size may be -1",
    )


def read_source(arguments: Namespace) -> Tensor:
    """The tensor or, with --mpi, this process's part of it."""
    if arguments.comm is None:
        return read_source_contents(arguments).tensor
    return _transformed(
        open_part(arguments.file, read_options(arguments), arguments.comm), arguments
    )


def read_source_contents(arguments: Namespace) -> Contents:
    contents = read_contents(arguments.file, read_options(arguments))
    return replace(contents, tensor=_transformed(contents.tensor, arguments))


def read_options(arguments: Namespace) -> Options:
    base = arguments.base[0] if arguments.base and len(arguments.base) == 1 else arguments.base
    options = check_options(
        arguments.shape, base, not arguments.no_values, arguments.array, arguments.progress
    )
    options = with_columns(
        options, arguments.columns, arguments.value_column, arguments.drop_missing
    )
    return replace(options, streams=True)


def _transformed(tensor: Any, arguments: Namespace) -> Tensor:
    """--reshape applies to a whole array, and --log1p to one process's slab of it."""
    if arguments.reshape is not None:
        tensor = _reshape(tensor, arguments.reshape)
    if arguments.comm is not None:
        tensor = own_slab(tensor, arguments.comm)
    if not arguments.log1p:
        return tensor
    if isinstance(tensor, SparseTensor) and has_stored_indexes(tensor):
        warn(
            "--log1p reads the whole tensor into memory, and leaves the file's indexes unused; "
            "index the logarithms instead, with `ttals convert --log1p --index`"
        )
    return _log1p(tensor)


def _names(text: str) -> list[str]:
    """Split at commas. A name that holds one goes in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _integers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in re.split("[,x]", text.strip("()[], ")))
    except ValueError:
        raise ArgumentTypeError(f"expected integers with commas between, not {text!r}") from None


def log1p_values(values: np.ndarray) -> Floats:
    if is_complex(values):
        raise BadValueError("--log1p is for real values, but these are complex; leave it out")
    if (lowest := np.fmin.reduce(values, axis=None, initial=0)) <= -1:
        raise BadValueError(f"--log1p needs every value to be above -1, but one is {lowest}")
    return np.log1p(np.asarray(values), dtype=np.float64)


def _log1p(tensor: Tensor) -> Tensor:
    labelling = labelling_of(tensor).after_log1p()
    if isinstance(tensor, SparseTensor):
        return derived(tensor, log1p_values(tensor.values), tensor.shape, labelling)
    if isinstance(tensor, ChunkedArray):
        return tensor.reading(lambda key: log1p_values(tensor.block(key)), float, labelling)
    check_memory("--log1p", 8 * tensor.size, "save the logarithms as a .npy file, and read that")
    return with_labels(log1p_values(tensor), labelling)


def _reshape(tensor: Tensor, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(tensor, SparseTensor):
        raise BadValueError("--reshape is for dense arrays, but the file holds a sparse tensor")
    labelling = labelling_of(tensor)
    tensor = tensor.unpacked() if isinstance(tensor, ChunkedArray) else tensor
    if isinstance(tensor, np.memmap) and not tensor.flags.c_contiguous and shape != tensor.shape:
        raise BadValueError(
            "--reshape would copy the whole file into memory, as it is in column-major order; "
            "save it in row-major order first, with numpy.ascontiguousarray"
        )
    try:
        reshaped = tensor.reshape(shape)
    except ValueError:
        raise BadValueError(
            f"--reshape cannot make {shape} of the {tensor.size:,} entries of {tensor.shape}"
        ) from None
    return with_labels(
        reshaped, labelling if reshaped.shape == tensor.shape else Labelling(log1p=labelling.log1p)
    )
