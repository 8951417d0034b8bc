"""Refusing work for which the disk has no room, before any of it is written."""

import errno
import os
import shutil
from pathlib import Path

from .memory import format_bytes
from .system import soft_limit


class NoRoomError(OSError, ValueError):
    """A lack of disk that is known before it is met."""


def check_disk(folder: Path, size: float, what: str = "indexing", file_size: float = 0) -> None:
    """Refuse work that will write `size` more bytes, or one file of `file_size`, if it cannot."""
    if size > (free := shutil.disk_usage(folder).free):
        raise NoRoomError(
            errno.ENOSPC,
            f"{what} needs about {format_bytes(int(size))} more in {folder}, but "
            f"{format_bytes(free)} is free on that disk; make room, or use another folder",
        )
    if (most := soft_limit("FSIZE")) is not None and file_size > most:
        raise NoRoomError(
            errno.EFBIG,
            f"{what} would pass the file size limit (ulimit -f) of {format_bytes(most)}",
        )


def reserve(descriptor: int, size: int) -> None:
    """Give a file its size. Writing through a map to a disk that has filled up would be fatal."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(descriptor, 0, size)
    else:
        os.ftruncate(descriptor, size)
