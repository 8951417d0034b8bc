"""What the command says on standard error, and its exit statuses."""

import os
import sys

BAD_INPUT = 2
INTERRUPTED = 130  # these two as a shell reports SIGINT and SIGPIPE
BROKEN_PIPE = 141

USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)


def tell(message: str) -> None:
    print("ttals:", " ".join(message.splitlines()), file=sys.stderr, flush=True)


def discard_output() -> None:
    """Or Python would try once more to flush it on exit, and complain."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if type(error) is MemoryError:
        return "out of memory; lower the rank or the samples, or use a larger machine"
    return str(error) or type(error).__name__
