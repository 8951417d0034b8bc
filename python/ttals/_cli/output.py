"""What the command says and where it may write, which process speaks, and the exit statuses."""

import errno
import io
import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from .._base.atomic import check_writable, is_device_or_pipe
from .._base.refusals import BadValueError
from .._mpi.communicator import import_mpi
from .._mpi.launcher import check_launcher

FAULT = 1
BAD_INPUT = 2
INTERRUPTED = 130  # these as a shell reports SIGINT, SIGPIPE and SIGTERM
BROKEN_PIPE = 141
TERMINATED = 143


def say(line: str) -> None:
    print(printable(line, sys.stdout))


def tell(message: str) -> None:
    print(
        "ttals:", printable(" ".join(message.splitlines()), sys.stderr), file=sys.stderr, flush=True
    )


def printable(text: str, stream: Any) -> str:
    """Escape control characters, and all but ASCII if the stream's encoding lacks any."""
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    try:
        shown.encode(getattr(stream, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return shown.encode("ascii", "backslashreplace").decode()
    return shown


def check_outputs(inputs: Mapping[str, str], outputs: Mapping[str, str | None]) -> None:
    """Check before the work that each output can be written, and would replace no other file."""
    taken = {name: "/dev/stdin" if path == "-" else path for name, path in inputs.items()}
    for name, path in outputs.items():
        if path is not None:
            for other, its_path in taken.items():
                if _would_replace(path, its_path):
                    raise BadValueError(f"{name} and {other} are the same file, {path}")
            check_writable(path)
            taken[name] = path


def _would_replace(path: str, other: str) -> bool:
    """`other` may be a folder, as a zarr store is."""
    if not (os.path.exists(path) and os.path.exists(other)):
        return os.path.realpath(path) == os.path.realpath(other)
    is_same = os.path.samefile(path, other) or Path(other).resolve() in Path(path).resolve().parents
    return is_same and not is_device_or_pipe(path)


def is_broken_pipe(error: Exception) -> bool:
    """Windows reports a write to a closed pipe as an invalid argument."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None and stat.S_ISFIFO(os.fstat(1).st_mode)
    return isinstance(error, BrokenPipeError)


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
