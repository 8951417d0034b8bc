"""How a text file is laid out, and the lines at its top from which that is learnt."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ... import _text
from ..._base.scalars import COMPLEX, REAL
from ..._base.types import Shape

SEPARATORS = {";": "semicolons", "|": "bars", ",": "commas", " ": "blanks"}

_LINE = re.compile(rb"((?:[ \t,;|\r\n]*[\r\n])?)([^\r\n]*)(?:\r\n?|\n|\Z)")


class Dialect(NamedTuple):
    """How to parse a row. It mirrors `Dialect` in cpp/text/rows.hpp."""

    order: int  # 0 for the bare values of a dense tensor
    has_values: bool = True
    separator: str = " "
    decimal_mark: str = "."
    is_complex: bool = False

    @property
    def width(self) -> int:
        return self.order + self.has_values + self.is_complex

    @property
    def dtype(self) -> np.dtype:
        return COMPLEX if self.is_complex else REAL


class Line(NamedTuple):
    number: int  # from 1
    text: bytes  # without its line end
    start: int  # offsets in the file: of this line, and of the next
    stop: int

    def cells(self, separator: str = " ") -> list[bytes]:
        return _text.split_cells(self.text, separator)

    def words(self) -> list[bytes]:
        """The cells under every separator at once."""
        return _text.split_cells(re.sub(rb'[;|,"]', b" ", self.text), " ")


@dataclass(frozen=True)
class Layout:
    format: str
    dialect: Dialect
    header_bytes: int  # the rows start after these
    header_lines: int
    shape: Shape | None = None  # as the header states them
    count: int | None = None
    base: int | None = None
    may_count_from_zero: bool = False  # under a header that two programs use with different bases
    names: tuple[str, ...] = ()  # of the columns
    mirror: Literal[0, 1, -1] = 0  # of a matrix stored by half: the sign of the other half
    is_hermitian: bool = False  # The other half is conjugated too.
    value_order: Literal["C", "F"] = "F"  # of a dense tensor


def lines_of(block: memoryview) -> Iterator[Line]:
    """Yield each line but the empty rows, of which there may be millions."""
    start = 3 if bytes(block[:3]) == codecs.BOM_UTF8 else 0
    number = 1
    for match in _LINE.finditer(block, start):
        skipped = match[1]
        number += skipped.count(b"\n") + skipped.count(b"\r") - skipped.count(b"\r\n")
        if match[2]:
            yield Line(number, match[2], match.start(2), match.end())
        number += 1


def decoded(cell: bytes) -> str:
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("cp1252", errors="backslashreplace")
