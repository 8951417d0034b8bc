"""Opening a file or a pipe, undoing its compression, and telling its kind from its first bytes."""

import errno
import importlib
import io
import os
import shutil
import stat
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._base.extras import import_faster
from .._base.types import PathLike
from .errors import FileError, name_of, reporting_damage

Stream: TypeAlias = io.BufferedIOBase

HEAD_BYTES = 4096
MAX_LAYERS = 4  # of compression

_HDF5 = b"\x89HDF\r\n\x1a\n"
# (offset, bytes, kind). MATLAB 7.3 files are HDF5 after a header of their own, so order matters.
_SIGNATURES = (
    (0, b"\x1f\x8b", "gzip"),
    (0, b"BZh", "bzip2"),
    (0, b"\xfd7zXZ\0", "xz"),
    (0, b"PK\x03\x04", "zip"),
    (0, b"PK\x05\x06", "zip"),
    (0, b"\x93NUMPY", "npy"),
    *((offset, _HDF5, "hdf5") for offset in (0, 512, 1024, 2048)),
    (124, b"\0\x01IM", "mat"),
    (124, b"\x01\0MI", "mat"),
)
_REFUSALS = (
    (257, b"ustar", "a tar archive; unpack it first"),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it in through `zstd -dc`"),
    (0, b"7z\xbc\xaf", "a 7z archive; unpack it first"),
    (0, b"PAR1", "a Parquet table; load it with pandas and use SparseTensor.from_columns"),
    *(
        (0, bytes([0x80, protocol]), "a pickle, which could run code; save it with numpy.save")
        for protocol in range(2, 6)
    ),
)


@dataclass(frozen=True)
class Source:
    name: str
    kind: str  # "text", "npy", "npz", "hdf5" or "mat"
    stream: Stream  # at the start of the content; a file on disk, unless the kind is "text"
    head: bytes  # the first bytes of the content
    layers: tuple[str, ...]  # of compression, outermost first
    file: Stream | None  # what lies under the layers, unless that is a pipe

    @property
    def size(self) -> int:
        """The bytes in a stream that is a file on disk."""
        return os.fstat(self.stream.fileno()).st_size


@contextmanager
def open_source(path: PathLike, scratch: PathLike | None = None) -> Iterator[Source]:
    """Open `path`, or standard input for "-". Any copy goes in the folder `scratch`, or TMPDIR."""
    with ExitStack() as stack:
        stream, file = _open(path, stack)
        layers: list[str] = []
        for _ in range(MAX_LAYERS + 1):
            head = stream.read(HEAD_BYTES)
            kind = _kind_of(head)
            if stream is file:
                stream.seek(0)
            else:
                stream = io.BufferedReader(_Resumed(head, stream))
                if kind in ("zip", "npy", "hdf5", "mat"):  # their readers seek, or map
                    stream = _spool(stream, stack, scratch)
            inner = _unpack(kind, stream, stack)
            if inner is None:
                kind = "npz" if kind == "zip" else kind
                yield Source(name_of(path), kind, stream, head, tuple(layers), file)
                return
            layers.append(kind)
            stream = io.BufferedReader(_Resumed(b"", stack.enter_context(inner), kind))
        raise FileError(f"the file is compressed more often than the limit of {MAX_LAYERS} times")


def gzip_module() -> Any:
    return import_faster("isal.igzip", "gzip")


def _open(path: PathLike, stack: ExitStack) -> tuple[Stream, Stream | None]:
    if path == "-":
        stdin: Any = sys.stdin.buffer
        return stdin, None
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, "this is a folder, not a file", os.fspath(path))
    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    return file, file if stat.S_ISREG(os.fstat(file.fileno()).st_mode) else None


def _kind_of(head: bytes) -> str:
    if not head:
        raise FileError("the file is empty")
    for offset, signature, kind in _SIGNATURES:
        if head.startswith(signature, offset):
            return kind
    for offset, signature, refusal in _REFUSALS:
        if head.startswith(signature, offset) and b"\0" in head:  # text can start the same
            raise FileError(f"the file is {refusal}")
    return "text"


def _spool(stream: Stream, stack: ExitStack, folder: PathLike | None) -> Stream:
    file: Any = stack.enter_context(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115
    shutil.copyfileobj(stream, file)
    file.seek(0)
    return file


def _unpack(kind: str, stream: Stream, stack: ExitStack) -> Any:
    """The stream inside a layer of compression, or None if this is not one."""
    if kind == "gzip":
        return gzip_module().open(stream, "rb")
    if kind in ("bzip2", "xz"):  # imported late: Python can be built without either
        return importlib.import_module("bz2" if kind == "bzip2" else "lzma").open(stream, "rb")
    if kind != "zip":
        return None
    with reporting_damage("zip"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        names = [name for name in archive.namelist() if not _is_clutter(name)]
        if all(name.endswith(".npy") for name in names):
            return None
        if len(names) == 1:
            return archive.open(names[0])
    if "xl/workbook.xml" in names:
        raise FileError("the file is an Excel workbook; save the sheet as CSV")
    listed = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
    raise FileError(f"the zip archive holds several files ({listed}); unpack the one to read")


def _is_clutter(name: str) -> bool:
    """A folder, or what macOS adds to an archive."""
    return name.endswith(("/", ".DS_Store")) or name.startswith("__MACOSX/")


class _Resumed(io.RawIOBase):
    """Bytes that were already taken from a stream, and then its rest."""

    def __init__(self, taken: bytes, rest: Stream, format: str = "input") -> None:
        self._taken = io.BytesIO(taken)
        self._rest = rest
        self._format = format

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with reporting_damage(self._format):
            return self._taken.readinto(buffer) or self._rest.readinto(buffer)
