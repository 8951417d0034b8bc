"""The arguments that name a tensor file and say how to take it."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace

import numpy as np

from .._base.feedback import warn
from .._base.memory import check_memory
from .._base.types import Floats
from .._files.contents import Contents, Options, check_options
from .._files.reader import read_contents
from .._mpi.file_parts import open_part, own_slab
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
    group.add_argument("--log1p", action="store_true", help="take log(1 + x), which suits counts")
    group.add_argument(
        "--reshape",
        type=_integers,
        metavar="I,J,K",
        help="a new shape for a dense array, in row-major order; one size may be -1",
    )


def read_source(arguments: Namespace) -> SparseTensor | np.ndarray:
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
    return check_options(
        arguments.shape, base, not arguments.no_values, arguments.array, arguments.progress
    )


def _transformed(
    tensor: SparseTensor | np.ndarray, arguments: Namespace
) -> SparseTensor | np.ndarray:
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


def _integers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in re.split("[,x]", text.strip("()[], ")))
    except ValueError:
        raise ArgumentTypeError(f"expected integers with commas between, not {text!r}") from None


def log1p_values(values: np.ndarray) -> Floats:
    if (lowest := np.fmin.reduce(values, axis=None, initial=0)) <= -1:
        raise ValueError(f"--log1p needs every value to be above -1, but one is {lowest}")
    return np.log1p(np.asarray(values), dtype=np.float64)


def _log1p(tensor: SparseTensor | np.ndarray) -> SparseTensor | np.ndarray:
    if isinstance(tensor, SparseTensor):
        return derived(tensor, log1p_values(tensor.values), tensor.shape)
    check_memory("--log1p", 8 * tensor.size, "save the logarithms as a .npy file, and read that")
    return log1p_values(tensor)


def _reshape(tensor: SparseTensor | np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(tensor, SparseTensor):
        raise ValueError("--reshape is for dense arrays, but the file holds a sparse tensor")
    if isinstance(tensor, np.memmap) and not tensor.flags.c_contiguous and shape != tensor.shape:
        raise ValueError(
            "--reshape would copy the whole file into memory, as it is in column-major order; "
            "save it in row-major order first, with numpy.ascontiguousarray"
        )
    try:
        return tensor.reshape(shape)
    except ValueError:
        raise ValueError(
            f"--reshape cannot make {shape} of the {tensor.size:,} entries of {tensor.shape}"
        ) from None
