"""What the cells of a text table mean: text, numbers, dates, or nothing."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.feedback import warn
from ..._base.types import Floats
from ..._tensors.columns import import_arrow
from ..text.layout import decoded
from . import dates
from .batches import Batch

AMBIGUOUS_NA = "NA"  # It is a missing label, unless it stands among codes.
MISSING_MARKS = ("", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", r"\N")
SHARE_OF_CODES = 0.6

_NUMBER = r"^[+-]?((\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?|(?i:inf|infinity))$"
# Stricter, since 007 and 12E4 are codes.
_NUMBER_LABEL = r"^[+-]?(0|[1-9]\d*)({mark}\d+([eE][+-]?\d+)?|[eE][+-]\d+)?$"
_THOUSANDS = r"^[+-]?[1-9]\d{{0,2}}{mark}\d{{3}}$"


class Cells:
    """Serves one file, and remembers what its batches have shown."""

    def __init__(self, separator: str) -> None:
        self._arrow = import_arrow()
        self._may_have_commas = separator == ";"
        # The marks in the values so far, and those that may have grouped thousands.
        self._marks: set[str] = set() if self._may_have_commas else {"."}
        self._doubtful_marks: set[str] = set()
        self.zones: dict[str, str | None] = {}  # of the columns that `typed` took for times
        self._in_code_page: set[str] = set()

    def is_among_codes(self, texts: Any) -> bool:
        """True if NA is Namibia or North America, as it is among other such codes."""
        codes = self._matches(texts, r"^([A-MO-Z][A-Z]|N[B-Z]|EMEA|APAC|LATAM)$").sum()
        return bool(codes > SHARE_OF_CODES * (len(texts) - 1))

    def decoded(self, name: str, cells: Any) -> Any:
        arrow = self._arrow
        try:
            return cells.cast(arrow.string())
        except arrow.ArrowInvalid:
            self._in_code_page.add(name)
            return arrow.array(
                (cell and decoded(cell) for cell in cells.to_pylist()), arrow.string()
            )

    def cleaned(self, name: str, labels: Any, marks: Sequence[str] = MISSING_MARKS) -> Any:
        arrow = self._arrow
        texts = arrow.compute.utf8_trim_whitespace(self.decoded(name, labels))
        return arrow.compute.if_else(arrow.compute.is_in(texts, arrow.array(marks)), None, texts)

    def numbers(self, name: str, batch: Batch) -> Floats:
        arrow, column = self._arrow, batch.columns[name]
        if not self._may_have_commas:
            try:
                return (
                    column.cast(arrow.string()).cast(arrow.float64()).to_numpy(zero_copy_only=False)
                )
            except arrow.ArrowInvalid:
                pass
        texts = arrow.compute.replace_substring(
            self.cleaned(name, column, (*MISSING_MARKS, AMBIGUOUS_NA)), "\N{MINUS SIGN}", "-"
        )

        def refuse(is_bad: np.ndarray, problem: str) -> None:
            if is_bad.any():
                row = int(is_bad.argmax())
                raise batch.error(row, f"{name!r} holds {texts[row].as_py()!r}, which {problem}")

        is_present = texts.is_valid().to_numpy(zero_copy_only=False)
        refuse(is_present & ~self._matches(texts, _NUMBER), "is not a number")
        doubt = "may group thousands; write the numbers without grouping"
        marked = {mark: self._matches(texts, f"[{mark}]") for mark in ".,"}
        self._marks.update(mark for mark, rows in marked.items() if rows.any())
        for mark, other in ".,", ",.":
            grouped = self._matches(texts, _THOUSANDS.format(mark=f"[{mark}]"))
            refuse(grouped & (other in self._marks), doubt)
            is_too_late = mark in self._doubtful_marks
            refuse(marked[other] & is_too_late, f"shows that an earlier {mark!r} {doubt}")
            self._doubtful_marks.update(mark * bool(grouped.any()))
        return self._as_floats(texts)

    def typed(self, name: str, texts: Any) -> np.ndarray:
        """Take labels for numbers or dates if all are such, but 1.1 and 1.10 for two names."""
        if name in self._in_code_page:
            warn(f"column {name!r} is not UTF-8, and was read as Windows-1252; check its labels")
        if (remarks := self._matches(texts, "^(#|//) ")).any():
            remark = texts[int(remarks.argmax())].as_py()
            warn(f"{remark!r} was taken for a label of {name!r}; if it is a comment, remove it")
        self._warn_of_lookalikes(name, texts)
        pattern = _NUMBER_LABEL.format(mark="[.,]" if self._may_have_commas else r"\.")
        labels = None
        if self._matches(texts[:1], pattern).all() and self._matches(texts, pattern).all():
            labels = self._as_numbers(texts)
        else:
            labels, self.zones[name] = dates.as_times(name, texts)
        return texts.to_numpy(zero_copy_only=False) if labels is None else labels

    def _warn_of_lookalikes(self, name: str, texts: Any) -> None:
        """Unicode can store an accent within its letter or after it, and both look the same."""
        compute = self._arrow.compute
        labels = texts.filter(compute.invert(compute.string_is_ascii(texts))).to_pylist()
        distinct = set(labels)
        for label in labels:
            composed = unicodedata.normalize("NFC", label)
            if composed != label and composed in distinct:
                warn(
                    f"column {name!r} holds {composed!r} in two Unicode forms, which were taken "
                    "for two labels; to make them one, normalise the text to NFC"
                )
                return

    def _as_numbers(self, texts: Any) -> np.ndarray | None:
        try:
            return texts.cast(self._arrow.int64()).to_numpy()
        except self._arrow.ArrowInvalid:
            numbers = self._as_floats(texts)
        if np.abs(numbers).max() >= 2**53:
            return None
        may_be_grouped = (
            self._may_have_commas and self._matches(texts, _THOUSANDS.format(mark=r"\.")).any()
        )
        if (numbers % 1 == 0).all() and not may_be_grouped:
            return numbers.astype(np.int64)
        return numbers if len(np.unique(numbers)) == len(numbers) and not may_be_grouped else None

    def _as_floats(self, texts: Any) -> Floats:
        compute = self._arrow.compute
        for old, new in (",", "."), ("d", "e"), ("D", "e"):
            texts = compute.replace_substring(texts, old, new)
        floats = compute.ascii_ltrim(texts, "+").cast(self._arrow.float64())
        return floats.to_numpy(zero_copy_only=False)

    def _matches(self, texts: Any, pattern: str) -> np.ndarray:
        found = self._arrow.compute.match_substring_regex(texts, pattern)
        return found.fill_null(False).to_numpy(zero_copy_only=False)
