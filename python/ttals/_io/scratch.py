"""Vectors that are put aside on disk, and a check that the disk has room."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._base.atomic import is_device_or_pipe
from .._base.refusals import BadValueError
from .._base.system import read_into
from .._base.types import PathLike


@dataclass(frozen=True)
class Spooled:
    """A vector in a scratch file. It slices as an array does, and `np.asarray` reads it."""

    file: BinaryIO
    offset: int
    size: int
    dtype: np.dtype

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, span: slice) -> "Spooled":
        start, stop, _ = span.indices(self.size)
        return replace(self, offset=self.offset + start * self.dtype.itemsize, size=stop - start)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        vector = np.empty(self.size, self.dtype)
        unread = vector.view(np.uint8).data
        while unread:
            at = self.offset + vector.nbytes - len(unread)
            if not (count := read_into(self.file.fileno(), unread, at)):
                raise OSError(errno.EIO, "a scratch file was cut short")
            unread = unread[count:]
        return np.asarray(vector, dtype)


class Scratch:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def spool(self, vector: np.ndarray) -> Spooled:
        """Append a vector to the file."""
        offset = self._file.tell()
        self._file.write(np.ascontiguousarray(vector).data)
        self._file.flush()
        return Spooled(self._file, offset, vector.size, vector.dtype)

    def whole(self, dtype: Any) -> Spooled:
        """Return all that was spooled, as one vector."""
        return Spooled(
            self._file, 0, self._file.tell() // np.dtype(dtype).itemsize, np.dtype(dtype)
        )


@contextmanager
def scratch_file(folder: Path) -> Iterator[Scratch]:
    """Open a file with no name, which the system removes however the process ends."""
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Scratch(file)


def folder_of(output: PathLike) -> Path:
    """Return the folder for an output's scratch files. TMPDIR is often small, or in memory."""
    if is_device_or_pipe(output):
        raise BadValueError(
            f"an indexed file is read as it is written, so {output} cannot be a pipe or a device"
        )
    return Path(output).resolve().parent
