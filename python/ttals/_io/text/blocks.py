"""Text of any encoding, cut into blocks of whole lines that can be parsed independently."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.system import read_at
from ..._text import MAX_LINE_BYTES
from ..errors import FileError, reporting_damage
from ..streams import Stream

BLOCK_BYTES = 8 * MAX_LINE_BYTES

_WHOLE_LINES = re.compile(rb".*(\n|\r(?=.))", re.DOTALL)  # a last CR may be half a CRLF
_LINE_END = re.compile(rb"\r?\n|\r(?=[^\n])")
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(head: bytes) -> str | None:
    """The encoding of text that starts with `head`, or None if its digits are ASCII bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return None
    for encoding, low_bytes, high_bytes in (
        ("utf-16-le", head[::2], head[1::2]),
        ("utf-16-be", head[1::2], head[::2]),
    ):
        if b"\0" not in low_bytes and high_bytes.count(0) > 0.9 * len(high_bytes):
            return encoding
    raise FileError(
        "the file is binary, in an unknown format; "
        "ttals reads text, .npy, .npz, .mat (version 5 or later), HDF5 and NetCDF"
    )


def as_utf8(stream: Stream, encoding: str) -> Stream:
    return io.BufferedReader(_Transcoded(stream, encoding))


def line_blocks(stream: Stream, size: int = BLOCK_BYTES) -> Iterator[memoryview]:
    """Blocks of about `size` bytes. A line past the limit is cut, for the parser to refuse.

    The stream must be a buffered one, which falls short of a request only at its end.
    """
    carried = b""
    while True:
        block = np.empty(len(carried) + size, np.uint8).data  # a bytearray would be cleared first
        block[: len(carried)] = carried
        filled = len(carried) + stream.readinto(block[len(carried) :])
        at_end = filled < len(block)
        carried = b"" if at_end else _unfinished_line(block)
        if filled > len(carried):
            yield block[: filled - len(carried)]
        if at_end:
            return


def next_line(descriptor: int, offset: int) -> int:
    """Find the first line start from `offset` on. Too long a line is cut, and later refused."""
    for size in (256, MAX_LINE_BYTES + 3):
        window = read_at(descriptor, size, offset - 1)
        if line_end := _LINE_END.search(window):
            return offset - 1 + line_end.end()
    return offset - 1 + len(window)


def _unfinished_line(block: memoryview) -> bytes:
    """What follows the last line end, unless that is too long for a line."""
    whole = _WHOLE_LINES.match(block, max(0, len(block) - MAX_LINE_BYTES - 2))
    line = block[whole.end() if whole else 0 :]
    return bytes(line) if len(line) <= MAX_LINE_BYTES + 1 else b""


class _Transcoded(io.RawIOBase):
    def __init__(self, stream: Stream, encoding: str) -> None:
        self._stream = stream
        self._encoding = encoding
        self._decoder = codecs.getincrementaldecoder(encoding)()
        self._ready = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (count := self._ready.readinto(buffer)):
            wide = self._stream.read(BLOCK_BYTES)
            with reporting_damage(self._encoding.upper()):
                self._ready = io.BytesIO(self._decoder.decode(wide, final=not wide).encode())
            if not wide:
                break
        return count
