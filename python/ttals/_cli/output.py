"""What the command says on standard error, which process says it, and the exit statuses."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from .._mpi.communicator import import_mpi
from .._mpi.launcher import check_launcher

FAULT = 1
BAD_INPUT = 2
INTERRUPTED = 130  # these two as a shell reports SIGINT and SIGPIPE
BROKEN_PIPE = 141


def tell(message: str) -> None:
    print("ttals:", " ".join(message.splitlines()), file=sys.stderr, flush=True)


def discard_output() -> None:
    """Send standard output nowhere, or Python would flush it again on exit, and complain."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if type(error) is MemoryError:
        return "out of memory; lower the rank or the samples, or use a larger machine"
    return str(error) or type(error).__name__


@contextmanager
def world_with_root_output() -> Iterator[Any]:
    """Yield MPI's world, with all output silenced but the root's, which reports every error."""
    world = import_mpi().COMM_WORLD
    check_launcher(world)
    if world.rank == 0:
        yield world
        return
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        yield world
