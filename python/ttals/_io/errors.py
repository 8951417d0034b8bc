"""What is wrong with a file, and where."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from .._base.checks import MAX_MODE_SIZE, MAX_ORDER
from .._base.memory import TooLargeError, naming_the_limit
from .._base.refusals import BadTypeError, BadValueError, refusal_like
from .._base.types import PathLike

MAX_ENTRIES = 2**40

_OF_THE_MACHINE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.ENOMEM)  # and not of the data


class FileError(BadValueError):
    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause, line)
        self.cause = cause
        self.line = line

    def __str__(self) -> str:
        return self.cause


def name_of(path: PathLike) -> str:
    return "standard input" if path == "-" else os.fspath(path)


@contextmanager
def naming_file(path: PathLike) -> Iterator[None]:
    """Put the file's name, and the line if there is one, before the cause of an error."""
    if not isinstance(path, str | os.PathLike):
        raise BadTypeError(f"path must be the name of a file, not {type(path).__name__}")
    name = name_of(path)
    try:
        with naming_the_limit("reading it"):
            yield
    except OSError:
        raise
    except FileError as error:
        place = f"{name}, line {error.line}" if error.line else name
        raise BadValueError(f"{place}: {error.cause}") from error.__cause__
    except TooLargeError as error:
        raise TooLargeError(f"{name}: {error}") from error
    except (ValueError, TypeError) as error:
        raise refusal_like(error, f"{name}: {error}") from error


@contextmanager
def reporting_damage(format: str) -> Iterator[None]:
    """Wrap calls to a format's library, which raises errors of any kind on bad bytes."""
    try:
        yield
    except (FileError, MemoryError, Warning):
        raise
    except EOFError as error:
        raise cut_off(format) from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _OF_THE_MACHINE:
            raise
        if "undefined filter" in str(error):
            raise FileError(f"the {format} data needs a filter that is not installed") from error
        raise FileError(f"the {format} data is damaged, cut off or unreadable ({error})") from error


def cut_off(format: str) -> FileError:
    return FileError(f"the {format} data is cut off (truncated); download or copy the file again")


def check_limit(what: str, number: int, limit: int, line: int | None = None) -> None:
    if number > limit:
        shown = f"{number:,}" if number < 10**30 else "over 10^30"
        raise FileError(f"{what} is {shown}, past the limit of {limit:,}", line)


def check_sizes(shape: tuple[int, ...], line: int | None = None) -> None:
    """Refuse a shape that a file states or implies."""
    check_limit("the number of modes", len(shape), MAX_ORDER, line)
    if not shape or min(shape) < 1:
        raise FileError(f"the shape is {shape}, but a tensor needs modes of size 1 or more", line)
    for mode, size in enumerate(shape):
        check_limit(f"the size of mode {mode}", size, MAX_MODE_SIZE, line)
