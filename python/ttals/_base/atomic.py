"""Writing a file so that a crash or a full disk leaves the old one whole."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .refusals import BadValueError
from .types import PathLike


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once the block has ended without an error."""
    if is_device_or_pipe(path):
        with open(path, "wb") as file:
            yield file
        return
    with atomic_path(path) as draft, draft.open("w+b") as file:
        yield file


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """The same, for a library that opens and closes the file itself."""
    if is_device_or_pipe(path):
        raise BadValueError(f"this format needs a file, so {os.fspath(path)} cannot be a pipe")
    with _draft_beside(path) as (draft, target):
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        draft.replace(target)


def check_writable(path: PathLike) -> None:
    """Raise now the OSError that `atomic_write` would meet on starting."""
    if not is_device_or_pipe(path):
        with _draft_beside(path):
            pass


def is_device_or_pipe(path: PathLike) -> bool:
    """Whether the path is one such as /dev/null, which a rename would destroy."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _draft_beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    target = Path(path).resolve()  # so that a symbolic link stays one
    draft = target.parent / f".ttals-{secrets.token_hex(6)}.tmp"
    try:
        if target.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        draft.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {os.fspath(path)}: {error.strerror}") from None
    try:
        yield draft, target
    finally:
        draft.unlink(missing_ok=True)
