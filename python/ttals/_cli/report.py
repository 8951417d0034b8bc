"""What the command says on standard error, and its exit statuses."""

import sys

BAD_INPUT = 2
INTERRUPTED = 130

USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)


def tell(message: str) -> None:
    print("ttals:", " ".join(message.splitlines()), file=sys.stderr, flush=True)


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if type(error) is MemoryError:
        return "out of memory; lower the rank or the samples, or use a larger machine"
    return str(error) or type(error).__name__
