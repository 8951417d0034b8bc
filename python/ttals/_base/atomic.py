"""Writing a file so that a crash or a full disk leaves the old one whole."""

import atexit
import errno
import gc
import os
import secrets
import shutil
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .refusals import BadValueError
from .types import PathLike

# Windows cannot replace or remove a file that is open or mapped. Virus scanners open new files
# briefly, so it is tried again after each of these pauses.
PAUSES = (0, 0.05, 0.2, 0.75) if sys.platform == "win32" else ()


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
        with draft.open("r+b") as file:  # Windows syncs only what is open for writing.
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        _replace(draft, target)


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
    except BaseException as error:
        if PAUSES:  # The frames of the failed work may still map the draft.
            traceback.clear_frames(error.__traceback__)
        raise
    finally:
        remove_scratch(draft)


def remove_scratch(path: Path) -> None:
    """Remove a file of ours: now, or if it is in use on Windows, when the process ends."""

    def remove() -> None:
        _patiently(lambda: path.unlink(missing_ok=True))

    def remove_at_exit() -> None:
        with suppress(OSError):
            remove()

    try:
        remove()
    except PermissionError:
        atexit.register(remove_at_exit)


def _replace(draft: Path, target: Path) -> None:
    try:
        _patiently(lambda: draft.replace(target))
    except PermissionError as error:
        if not PAUSES:
            raise
        raise PermissionError(
            error.errno,
            f"cannot replace {target}, which is in use, and is unchanged; close it in other "
            "programs and delete any tensor that was read from it, or write to another name",
        ) from None


def _patiently(action: Callable[[], object]) -> None:
    for pause in PAUSES:
        with suppress(PermissionError):
            action()
            return
        gc.collect()  # A map may be left in a cycle of references.
        time.sleep(pause)
    action()
