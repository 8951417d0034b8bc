"""What MPI changes in the command's output."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from .._mpi.team import import_mpi
from .._warn import warn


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


def warn_of_separate_runs() -> None:
    """For a command without --mpi. The variables are those of MPICH's and Open MPI's launchers."""
    ranks = os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE") or "1"
    if ranks != "1":
        warn(f"without --mpi, each of these {ranks} MPI ranks decomposes the whole tensor itself")
