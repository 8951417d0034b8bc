"""What `--mpi` changes in the command's output."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from .._mpi.team import import_mpi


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
