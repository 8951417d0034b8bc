"""Finding the separator and the column names at the top of a text table."""

import csv
import re
from collections.abc import Collection
from statistics import multimode
from typing import Any, NamedTuple

from ..._text import parse_number
from .layout import SEPARATORS, Line, decoded

COMMENT_MARKS = ("#", "%", "//")

_NOT_FINITE = re.compile(rb"[+-]?(nan|inf|infinity)|#[A-Z/0]+[!?]?", re.IGNORECASE)


class Header(NamedTuple):
    separator: str
    width: int
    names: list[str]  # the cells of the last line above the rows
    above: list[Line]
    rows: list[Line]


def find_header(lines: list[Line], asked: Collection[Any] | None = None) -> Header:
    """Split each line at each separator, and take the split that best shows the table's columns.

    A table of labels is recognised by the names that are `asked` for. With None, it is a table of
    numbers, and is recognised by most of its rows, so that a damaged row gets the blame.
    """
    lines = [line for line in lines if line.text.strip(b' \t,;|"')]
    # Lines must be split as their parser will split them: the engine, or PyArrow for labels.
    split, separators = (Line.cells, SEPARATORS) if asked is None else (csv_cells, ",;\t| ")
    splits: dict[tuple[int, str], list[bytes]] = {}
    number_forms: dict[int, tuple[str, int]] = {}  # the separator and width of each row of numbers
    for at, line in enumerate(lines):
        uncommented = line._replace(text=line.text.removeprefix(b"# "))  # as NumPy writes names
        for separator in separators:
            splits[at, separator] = cells = split(uncommented, separator)
            is_used = separator == " " or separator.encode() in line.text
            if asked is None and is_used and cells and all(map(_is_number, cells)):
                number_forms.setdefault(at, (separator, len(cells)))
    usual_form = multimode(number_forms.values())[:1]

    def score(key: tuple[int, str]) -> tuple[int, ...]:
        (at, separator), cells = key, splits[key]
        has_tabs = asked is None and b"\t" in lines[at].text  # which the engine counts as blanks
        return (
            len({decoded(cell) for cell in cells if cell}.intersection(asked or ())),
            (separator, len(cells)) in usual_form,
            not decoded(lines[at].text).startswith(COMMENT_MARKS),
            (separator != " " or has_tabs) and sum(map(bool, cells)) > 1,  # any title has spaces
            any(len(split(below, separator)) == len(cells) for below in lines[at + 1 : at + 2]),
            -at,
            len(cells),
        )

    best, separator = max(splits, key=score, default=(0, " "))
    width = len(splits.get((best, separator), []))
    if asked is None:  # the names are optional, and the best line may be any of the rows
        starts = (at for at, line in enumerate(lines) if _is_row(line, separator, width))
    else:  # the names recur where files were joined, and their first copy counts
        starts = (at + 1 for at, line in enumerate(lines) if line.text == lines[best].text)
    start = next(starts, len(lines))
    names = list(map(decoded, splits.get((start - 1, separator), [])))
    return Header(separator, width, names, lines[:start], lines[start:])


def csv_cells(line: Line, separator: str) -> list[bytes]:
    """Split a line by the rules of CSV into UTF-8 cells."""
    text = decoded(line.text)
    if separator == " ":
        text = text.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip().encode() for cell in cells]


def _is_row(line: Line, separator: str, width: int) -> bool:
    """Whether a line is a row of numbers, sound or damaged, and not a title or the names."""
    cells, words = line.cells(separator), line.words()
    # Spaces also separate the words of a title, which may well hold a number.
    enough = 1 if separator != " " or b"\t" in line.text else len(cells) / 2
    if len(cells) == width and sum(map(_is_number, cells)) >= enough:
        return True
    has_word = any(re.match(rb"[^\d.+-]", word) for word in words)
    has_digit = re.search(rb"\d", line.text) is not None
    return 2 * sum(map(_is_number, words)) > len(words) or (has_digit and not has_word)


def _is_number(cell: bytes) -> bool:
    return parse_number(cell) is not None or _NOT_FINITE.fullmatch(cell) is not None
