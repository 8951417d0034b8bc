"""Opening a file or a pipe, undoing its compression, and telling its kind from its first bytes."""

import errno
import io
import math
import os
import stat
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from .._base.atomic import remove_scratch
from .._base.disk import check_disk
from .._base.system import read_at
from .._base.types import PathLike
from . import compression
from .binary.npy import MAGIC, read_header
from .errors import FileError, name_of, reporting_damage

Stream: TypeAlias = io.BufferedIOBase

HEAD_BYTES = 4096
PEEK_BYTES = (1 << 20) + 8  # in which a stream's HDF5 signature is looked for
COPY_BYTES = 1 << 22
MAX_LAYERS = 4  # of compression

_HDF5 = b"\x89HDF\r\n\x1a\n"
# (offset, bytes, kind)
_SIGNATURES = (
    (0, b"\x1f\x8b", "gzip"),
    (0, b"BZh", "bzip2"),
    (0, b"\xfd7zXZ\0", "xz"),
    (0, b"PK\x03\x04", "zip"),
    (0, b"PK\x05\x06", "zip"),
    (0, MAGIC, "npy"),
    *((0, b"CDF" + bytes([version]), "netcdf") for version in (1, 2, 5)),
    (124, b"\0\x01IM", "mat"),
    (124, b"\x01\0MI", "mat"),
)
_REFUSALS = (
    (257, b"ustar", "a tar archive; unpack it first"),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it in through `zstd -dc`"),
    (0, b"\x0e\x03\x13\x01", "HDF4; convert it to HDF5 or NetCDF (h4toh5, nccopy)"),
    (0, b"GRIB", "GRIB; convert it to NetCDF (grib_to_netcdf, cdo)"),
    (0, b"7z\xbc\xaf", "a 7z archive; unpack it first"),
    (0, b"ARROW1", "an Arrow or Feather table; load it, and use SparseTensor.from_columns"),
    *(
        (0, bytes([0x80, protocol]), "a pickle, which could run code; save it with numpy.save")
        for protocol in range(2, 6)
    ),
)


@dataclass(frozen=True)
class Source:
    name: str
    kind: str  # "text", "npy", "npz", "hdf5", "netcdf", "mat" or "parquet"
    stream: Stream  # at the start of the content; a file on disk, unless the kind is "text"
    head: bytes  # the first bytes of the content
    layers: tuple[str, ...]  # of compression, outermost first
    file: Stream | None  # what lies under the layers, unless that is a pipe

    @property
    def path(self) -> str:
        """Where a stream of HDF5 or NetCDF lies on disk."""
        return os.path.abspath(os.fsdecode(self.stream.name))  # type: ignore[attr-defined]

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
            head = stream.read(HEAD_BYTES if stream is file else PEEK_BYTES)
            kind = "hdf5" if _is_hdf5(head, file if stream is file else None) else _kind_of(head)
            if stream is file:
                stream.seek(0)
            else:
                stream = io.BufferedReader(_Resumed(head, stream))
                if kind not in ("text", *compression.KINDS):  # their readers seek, or map
                    stream = _spool(stream, kind, head, stack, scratch)
            inner = _unpack(kind, stream, stack)
            if inner is None:
                kind = "npz" if kind == "zip" else kind
                yield Source(name_of(path), kind, stream, head[:HEAD_BYTES], tuple(layers), file)
                return
            layers.append(kind)
            stream = io.BufferedReader(_Resumed(b"", stack.enter_context(inner), kind))
        raise FileError(f"the file is compressed more often than the limit of {MAX_LAYERS} times")


def _open(path: PathLike, stack: ExitStack) -> tuple[Stream, Stream | None]:
    if path == "-":
        stdin: Any = sys.stdin.buffer
        return stdin, None
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, "this is a folder, not a file", os.fspath(path))
    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    return file, file if stat.S_ISREG(os.fstat(file.fileno()).st_mode) else None


def _is_hdf5(head: bytes, file: Stream | None) -> bool:
    """Look for the signature at the start, and after a user block of any size and content."""
    if _kind_by_signature(head) in ("zip", *compression.KINDS):  # which may store HDF5 as it is
        return False
    size = len(head) if file is None else os.fstat(file.fileno()).st_size
    for offset in 0, *(1 << power for power in range(9, size.bit_length())):
        found = head[offset : offset + 8] if file is None else read_at(file.fileno(), 8, offset)
        if found == _HDF5:
            return True
    return False


def _kind_by_signature(head: bytes) -> str | None:
    return next(
        (kind for at, signature, kind in _SIGNATURES if head.startswith(signature, at)), None
    )


def _kind_of(head: bytes) -> str:
    if not head:
        raise FileError("the file is empty")
    if kind := _kind_by_signature(head):
        return kind
    if head.startswith(b"PAR1\x15"):  # a Thrift field follows, which no text has there
        return "parquet"
    for offset, signature, refusal in _REFUSALS:
        if head.startswith(signature, offset) and b"\0" in head:  # text can start the same
            raise FileError(f"the file is {refusal}")
    return "text"


def _spool(
    stream: Stream, kind: str, head: bytes, stack: ExitStack, scratch: PathLike | None
) -> Stream:
    """Copy a stream to a temporary file, as far as its header and the disk allow."""
    folder, stated = Path(scratch or tempfile.gettempdir()), math.inf
    if kind == "npy":
        header = read_header(io.BytesIO(head), math.inf)
        stated = header.length + header.nbytes
        check_disk(folder, stated, "unpacking the array", file_size=stated)
    # Two libraries need a path. For the others, a file without a name cannot be left behind.
    file: Any
    if kind in ("hdf5", "netcdf"):  # On Windows they could not open one that deletes itself.
        file = tempfile.NamedTemporaryFile(dir=folder, prefix=".ttals-", delete=False)  # noqa: SIM115
        stack.callback(remove_scratch, Path(file.name))
    else:
        file = tempfile.TemporaryFile(dir=folder, prefix=".ttals-")  # noqa: SIM115
    stack.enter_context(file)
    while data := stream.read(COPY_BYTES):
        if file.tell() > stated + COPY_BYTES:
            raise FileError(f"the file holds far more than the {stated:,} bytes that it states")
        check_disk(folder, 4 * len(data), "unpacking the file", file_size=file.tell() + len(data))
        file.write(data)
    file.seek(0)
    return file


def _unpack(kind: str, stream: Stream, stack: ExitStack) -> Any:
    """Return the stream inside a layer of compression, or None if this is not one."""
    if kind in compression.KINDS:
        return compression.decompressed(kind, stream)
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
