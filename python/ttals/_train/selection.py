"""From labels to indices, by the rules of xarray's `sel`."""

import re
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._base.labels import WEEKDAYS, Labelling, Pick, are_written_dates, as_label, label_texts
from .._base.refusals import BadValueError
from .._base.types import Shape

_LISTED = 5  # labels, in a message
_WRITTEN_TIMES = (
    re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T ](\d\d?)(:.*)?)?"),
    re.compile(r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?)(?:[T ](\d\d?)(:.*)?)?)?)?"),
)


class NoSuchLabelError(KeyError, BadValueError):
    """A bad value, and what xarray calls a KeyError."""

    def __str__(self) -> str:
        return str(self.args[0])


def picks_for(
    labelling: Labelling, shape: Shape, wanted: Mapping[Any, Any], nearest: bool
) -> list[Pick]:
    """Find each mode's indices. Those of a mode without labels serve as its labels."""
    picks: dict[int, Pick] = {}
    for key, query in wanted.items():
        if (mode := labelling.find_mode(key, len(shape))) in picks:
            raise BadValueError(f"{labelling.title_of(mode)} is selected twice")
        labels = labelling.labels_of(mode)
        if labels is None and isinstance(query, slice):
            picks[mode] = query
        else:
            labels = np.arange(shape[mode]) if labels is None else labels
            picks[mode] = _Axis(labelling.title_of(mode), labels, nearest).pick(query)
    return [picks.get(mode, slice(None)) for mode in range(len(shape))]


class _Axis:
    def __init__(self, title: str, labels: np.ndarray, nearest: bool) -> None:
        self._title, self._labels, self._nearest = title, labels, nearest
        self._are_written_dates = are_written_dates(labels)
        if nearest and labels.dtype.kind not in "iufMm":
            raise BadValueError(f'method="nearest" needs numbers or times, which {title} lacks')

    def pick(self, query: Any) -> Pick:
        if isinstance(query, slice):
            return self._between(query)
        if isinstance(query, tuple | str) or np.ndim(query) == 0:
            found, is_period = self._find(query if isinstance(query, tuple) else _scalar(query))
            return int(found[0]) if len(found) == 1 and not is_period else found
        queries = query if isinstance(query, list) else np.asarray(query)
        is_mask = len(queries) and all(isinstance(each, bool | np.bool_) for each in queries)
        if is_mask and self._labels.dtype != bool:
            if len(queries) != len(self._labels):
                raise BadValueError(f"a mask of {self._title} needs {len(self._labels)} Booleans")
            return self._some(np.flatnonzero(queries), "the mask")
        return self._some(self._find_all(queries), "an empty list")

    def _find_all(self, queries: Any) -> np.ndarray:
        places: dict[Any, list[int]] = {}  # so that many queries need one pass over the labels
        for place, label in enumerate(self._labels if len(queries) > 8 else ()):
            places.setdefault(label, []).append(place)
        found = (places.get(self._comparable(each)) or self._find(each)[0] for each in queries)
        return np.concatenate([np.empty(0, int), *found])

    def _find(self, query: Any) -> tuple[np.ndarray, bool]:
        """Return a label's indices, and whether it is a period that spans finer labels."""
        labels, wanted = self._labels, self._comparable(query)
        if self._nearest and wanted is not None:
            exact = labels if labels.dtype.kind in "Mm" else labels.astype(np.float64)
            distances = np.abs(exact - wanted)
            if not (known := np.flatnonzero(~np.isnan(distances))).size:
                raise self._absent(query)
            ties = known[distances[known] == distances[known].min()]
            return ties[exact[ties].argmax(keepdims=True)], False
        coarse = self._as_coarse_as(query, wanted)
        if labels.dtype == object:
            matches = np.fromiter((label == wanted for label in coarse), bool, len(labels))
        else:
            matches = coarse == wanted if wanted is not None else np.zeros(0, bool)
        if not matches.any():
            raise self._absent(query)
        is_long = isinstance(wanted, np.datetime64) and wanted.dtype in ("M8[Y]", "M8[M]")
        is_period = coarse is not labels and (is_long or bool((coarse != labels).any()))
        return np.flatnonzero(matches), is_period

    def _between(self, span: slice) -> np.ndarray:
        """Take both ends. If the labels are in order, the ends need not be among them."""
        if span.step is not None and span.step < 1:
            raise BadValueError(
                "a slice of labels needs a positive step; list them to reverse them"
            )
        labels, places = self._labels, np.arange(len(self._labels))
        ends = [end for end in (span.start, span.stop) if end is not None]
        if labels.dtype == object and all(day in WEEKDAYS for day in (*ends, *labels)):
            days = np.array([WEEKDAYS.index(day) for day in labels])
            if (np.diff(days) > 0).all():  # which may be alphabetical too, by chance
                first, last = (
                    WEEKDAYS.index(span.start or "Mon"),
                    WEEKDAYS.index(span.stop or "Sun"),
                )
                return self._within(span, (first <= days) & (days <= last))
        sense = 0
        with suppress(TypeError):  # numbers among text
            sense = (
                1
                if (labels[1:] >= labels[:-1]).all()
                else -(labels[1:] <= labels[:-1]).all().item()
            )
        is_kept = np.ones(len(labels), bool)
        for end, side in (span.start, 1), (span.stop, -1):
            if end is None:
                continue
            wanted = self._comparable(end := _scalar(end))
            if (
                sense
                and wanted is not None
                and isinstance(wanted, str) == isinstance(labels[0], str)
            ):
                coarse = self._as_coarse_as(end, wanted)
                is_kept &= coarse >= wanted if side == sense else coarse <= wanted
            else:
                found = self._find(end)[0]
                is_kept &= places >= found[0] if side == 1 else places <= found[-1]
        return self._within(span, is_kept)

    def _within(self, span: slice, is_kept: np.ndarray) -> np.ndarray:
        return self._some(np.flatnonzero(is_kept)[:: span.step], f"{span.start!r} to {span.stop!r}")

    def _comparable(self, query: Any) -> Any:
        """Bring a query into the labels' kind, or return None if none of them could equal it."""
        kind, label = self._labels.dtype.kind, as_label(query)
        if isinstance(label, str) and (kind == "M" or self._are_written_dates):
            label = _as_iso(label)
        if kind == "M" and isinstance(label, str):
            try:
                return np.datetime64(label)
            except ValueError:
                return None
        if kind in "Mm":
            return label if isinstance(label, self._labels.dtype.type) else None
        if kind == "O":
            return str(label) if isinstance(label, np.generic) else label
        if not isinstance(label, int | float):
            return None
        return self._labels.dtype.type(label) if kind == "f" else label

    def _as_coarse_as(self, query: Any, wanted: Any) -> np.ndarray:
        """Cut times to the precision of a written one, so that "2013-01" stands for the month."""
        if isinstance(query, str) and isinstance(wanted, np.datetime64):
            is_coarser = np.result_type(wanted, self._labels) != wanted.dtype
            return self._labels.astype(wanted.dtype) if is_coarser else self._labels
        if isinstance(wanted, str) and self._are_written_dates:
            return np.array([label[: len(wanted)] for label in self._labels], object)
        return self._labels

    def _some(self, indices: np.ndarray, what: str) -> np.ndarray:
        if not len(indices):
            first, last = label_texts(self._labels[[0, -1]])
            raise BadValueError(
                f"{what} selects nothing from {self._title}, which runs from {first} to {last}"
            )
        return indices

    def _absent(self, query: Any) -> NoSuchLabelError:
        texts = label_texts(self._labels[:10_000])
        close = (
            get_close_matches(str(query), texts, _LISTED) if self._labels.dtype == object else []
        )
        shown = close or texts[:_LISTED]
        listed = ", ".join(map(repr, shown) if self._labels.dtype == object else shown)
        more = "" if close or len(texts) <= _LISTED else ", ..."
        cure = '; method="nearest" takes the closest' * (self._labels.dtype.kind in "fM")
        kind = "similar ones are" if close else "its labels are"
        return NoSuchLabelError(
            f"{self._title} has no label {query!r}; {kind} {listed}{more}{cure}"
        )


def _as_iso(text: str) -> str | None:
    """Respell a date or a time, to its own precision. NumPy would take 20130101 for a year."""
    for form in _WRITTEN_TIMES:
        if match := form.fullmatch(text.strip()):
            *parts, rest = match.groups()
            pairs = zip(("", "-", "-", "T"), parts, strict=True)
            return "".join(mark + part.zfill(2) for mark, part in pairs if part) + (rest or "")
    return None


def _scalar(query: Any) -> Any:
    return np.asarray(query)[()] if hasattr(query, "__array__") else query
