"""Undoing gzip, bzip2 and xz. Each may hold several streams in a row, and all are read."""

import importlib
import io
from collections.abc import Callable
from typing import Any

from .._base.extras import import_faster
from .._base.memory import free_memory

KINDS = ("gzip", "bzip2", "xz")

READ_BYTES = 1 << 16


def gzip_module() -> Any:
    return import_faster("isal.igzip", "gzip")


def decompressed(kind: str, stream: io.BufferedIOBase) -> Any:
    if kind == "gzip":
        return gzip_module().open(stream, "rb")
    # Imported late: Python can be built without either.
    if kind == "bzip2":
        return _Streams(stream, importlib.import_module("bz2").BZ2Decompressor)
    lzma = importlib.import_module("lzma")
    return _Streams(stream, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, free_memory()))


class _Streams(io.RawIOBase):
    """Streams with zeros between. Python's own readers stop silently at those, or at damage."""

    def __init__(self, packed: io.BufferedIOBase, new_decompressor: Callable[[], Any]) -> None:
        self._packed, self._new_decompressor = packed, new_decompressor
        self._decompressor = new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while len(buffer):
            packed = b""
            if self._decompressor.eof:
                if not (packed := self._start_of_next_stream()):
                    break
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input and not (packed := self._packed.read(READ_BYTES)):
                raise EOFError
            if data := self._decompressor.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)
        return 0

    def _start_of_next_stream(self) -> bytes:
        start = self._decompressor.unused_data.lstrip(b"\0")
        while not start and (more := self._packed.read(READ_BYTES)):
            start = more.lstrip(b"\0")
        return start
