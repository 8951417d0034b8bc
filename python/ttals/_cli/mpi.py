"""What `--mpi` changes in the command."""

import io
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from .._files.reader import check_options
from .._mpi.reading import open_part, own_slab
from .._mpi.team import import_mpi
from .._tensors.sparse import SparseTensor
from .source import _log1p, _reshape


@contextmanager
def world_with_one_voice() -> Iterator[Any]:
    """MPI's world, in which only rank 0 is heard. It learns of every rank's errors."""
    world = import_mpi().COMM_WORLD
    if world.rank == 0:
        yield world
        return
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            yield world
        except Exception:  # rank 0 shows the traceback
            raise SystemExit(1) from None


def read_own_part(arguments: Namespace) -> SparseTensor | np.ndarray:
    """`--reshape` applies to the whole array, and `--log1p` to entries that have been summed."""
    base = arguments.base[0] if arguments.base and len(arguments.base) == 1 else arguments.base
    options = check_options(
        arguments.shape, base, not arguments.no_values, arguments.array, arguments.progress
    )
    tensor = open_part(arguments.file, options, arguments.comm)
    if arguments.reshape is not None:
        tensor = _reshape(tensor, arguments.reshape)
    part = own_slab(tensor, arguments.comm)
    return _log1p(part) if arguments.log1p else part
