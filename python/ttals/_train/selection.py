"""From labels to indices: by the rules of xarray's `sel`, and for many labels at once."""

from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from .._base.feedback import warn
from .._base.labelling import Labelling, Pick
from .._base.labels import WEEKDAYS, Meaning, label_texts
from .._base.refusals import BadValueError
from .._base.types import Shape
from .._tensors.conventions import calendar_dates
from .label_index import NO_MATCH, LabelIndex, as_iso, in_zone, index_of

NEW = -1  # the index of a label that a mode lacks

_REPEATED = -2
_LISTED = 5  # labels, in a message


class NoSuchLabelError(KeyError, BadValueError):
    """A bad value, and what xarray calls a KeyError."""

    def __str__(self) -> str:
        return str(self.args[0])


class Axis:
    """One mode's labels. If it has none, its indices serve."""

    def __init__(self, labelling: Labelling, shape: Shape, mode: int) -> None:
        self.title, self.size = labelling.title_of(mode), shape[mode]
        self.labels, self.meaning = labelling.labels_of(mode), labelling.meaning_of(mode)

    def pick(self, query: Any, nearest: bool) -> Pick:
        has_distances = self.meaning.calendar or self.meaning.period or self.meaning.is_decimal
        if nearest and self._labels.dtype.kind not in "iufMm" and not has_distances:
            raise BadValueError(
                f'method="nearest" needs numbers or times, which {self.title} lacks'
            )
        if isinstance(query, slice):
            return query if self.labels is None else self._between(query)
        if isinstance(query, tuple | str) or (not isinstance(query, list) and np.ndim(query) == 0):
            return self._find(query if isinstance(query, tuple) else _scalar(query), nearest)
        queries = query if isinstance(query, list) else np.asarray(query)
        is_mask = len(queries) and all(isinstance(each, bool | np.bool_) for each in queries)
        if is_mask and self._labels.dtype != bool:
            if len(queries) != self.size:
                raise BadValueError(f"a mask of {self.title} needs {self.size} Booleans")
            return self._unless_empty(np.flatnonzero(queries), "the mask")
        found = (np.atleast_1d(self._find(each, nearest)) for each in queries)
        return self._unless_empty(np.concatenate([np.empty(0, int), *found]), "an empty list")

    def indices_of(
        self, labels: np.ndarray, meaning: Meaning, are_local: bool = False
    ) -> np.ndarray:
        """Return the index of each label that `as_labels` made, or NEW.

        Times without a zone are in UTC, unless they `are_local`, as written ones are.
        """
        if self.labels is None and labels.dtype.kind in "iu":
            return np.where((labels >= 0) & (labels < self.size), labels.astype(np.int64), NEW)
        if self.has_other_periods(meaning):
            return np.full(len(labels), NEW)
        if labels.dtype.kind == "M":
            labels = self._on_own_clock(labels, meaning.zone, are_local or labels.dtype == "M8[D]")
        own, kinds = self._labels, (self._labels.dtype.kind, labels.dtype.kind)
        keys, is_exact = (
            labels,
            np.full(len(labels), kinds[0] == kinds[1] or not set(kinds) & set("Mm")),
        )
        if kinds[0] == kinds[1] != "O" and kinds[0] in "Mmf":
            with np.errstate(over="ignore"):
                keys = labels.astype(own.dtype)
            is_exact = (keys.astype(labels.dtype) == labels) | (kinds[0] == "f")
        indices = np.fromiter(map(self._indices.get, _hashable(keys), repeat(NEW)), np.int64)
        indices[~is_exact] = NEW
        # A label in another type may be the same: 7 and "7", or a day and its month.
        if (
            (own.dtype != labels.dtype and kinds != ("M", "M"))
            or self.meaning.is_decimal
            or self.meaning.period
        ):
            for at in np.flatnonzero(indices == NEW):
                indices[at] = self._index_in_another_type(labels[at])
        if (is_repeated := indices == _REPEATED).any():
            label = label_texts(labels[is_repeated])[0]
            raise BadValueError(
                f"{self.title} has the label {label} twice, so it cannot be matched"
            )
        return indices

    def has_other_periods(self, meaning: Meaning) -> bool:
        """True for periods such as the quarters of another fiscal year, whose text is the same."""
        return len({self.meaning.period, meaning.period} - {None}) == 2

    def _on_own_clock(self, times: np.ndarray, zone: str | None, are_local: bool) -> np.ndarray:
        own = self.meaning.zone
        if zone and self.meaning.period:
            return in_zone(times, zone, to_utc=False)
        if own not in (None, "UTC") and not zone and are_local:
            return in_zone(times, str(own), to_utc=True)
        if (own is None) != (zone is None) and "UTC" not in (own, zone):
            warn(f"only one side's times of {self.title} have a zone; the others were taken as UTC")
        return times

    def _index_in_another_type(self, label: Any) -> int:
        kind, meaning = self._labels.dtype.kind, self.meaning
        with suppress(*NO_MATCH):
            if kind == "b":
                return self._indices.get({"true": True, "false": False}[str(label).lower()], NEW)
            if meaning.calendar and (text := as_iso(str(label))):
                date = calendar_dates(np.array([text]), meaning.calendar)[0]
                return self._indices.get(date.isoformat(), NEW)
            if kind in "iuf":
                text = str(label)
                number = int(text) if text.lstrip("-").isdecimal() else float(text)
                return self._indices.get(
                    self._labels.dtype.type(number).item() if kind == "f" else number, NEW
                )
            if kind == "O" and not (meaning.period or meaning.is_decimal or meaning.calendar):
                return self._indices.get(str(label), NEW)
            return found if isinstance(found := self._index.find(label), int) else NEW
        return NEW

    def _find(self, query: Any, nearest: bool = False) -> int | np.ndarray:
        try:
            hash(query)
            return self._index.nearest(query) if nearest else self._index.find(query)
        except NO_MATCH:
            raise self._absent(query) from None

    def _between(self, span: slice) -> np.ndarray:
        """Take both ends. If the labels are in order, the ends need not be among them."""
        if span.step is not None and span.step < 1:
            raise BadValueError(
                "a slice of labels needs a positive step; list them to reverse them"
            )
        index, ends = self._index, [_scalar(span.start), _scalar(span.stop)]
        if self._labels.dtype == object and all(
            it is None or it in WEEKDAYS for it in (*ends, *self._labels)
        ):
            days = np.array(list(map(WEEKDAYS.index, self._labels)))
            if (np.diff(days) > 0).all():  # which may be alphabetical too, by chance
                index, ends = index_of(days, Meaning()), [it and WEEKDAYS.index(it) for it in ends]
        found = None
        with suppress(*NO_MATCH):
            found = index.between(*ends)
        if found is None:
            first = 0 if ends[0] is None else np.min(self._find(ends[0]))
            last = self.size - 1 if ends[1] is None else np.max(self._find(ends[1]))
            found = np.arange(first, last + 1)
        return self._unless_empty(found[:: span.step], f"{span.start!r} to {span.stop!r}")

    def _unless_empty(self, indices: np.ndarray, what: str) -> np.ndarray:
        if not len(indices):
            first, last = label_texts(self._labels[[0, -1]])
            raise BadValueError(
                f"{what} selects nothing from {self.title}, which runs from {first} to {last}"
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
        return NoSuchLabelError(f"{self.title} has no label {query!r}; {kind} {listed}{more}{cure}")

    @cached_property
    def _labels(self) -> np.ndarray:
        return np.arange(self.size) if self.labels is None else self.labels

    @cached_property
    def _index(self) -> LabelIndex:
        return index_of(self._labels, self.meaning)

    @cached_property
    def _indices(self) -> dict[Any, int]:
        keys = _hashable(self._labels)
        indices = dict(zip(keys, range(self.size), strict=True))
        if len(indices) < self.size:
            indices |= {key: _REPEATED for at, key in enumerate(keys) if indices[key] != at}
        return indices


def picks_for(
    labelling: Labelling, axes: list[Axis], wanted: Mapping[Any, Any], nearest: bool
) -> list[Pick]:
    along = [query.dims for query in wanted.values() if getattr(query, "dims", ())]
    if len(set(along)) < len(along):
        raise BadValueError(
            "indexers that share a dimension select single points, which no train holds; "
            "put them in a table for predict, or pass lists to select a block"
        )
    picks: dict[int, Pick] = {}
    for key, query in wanted.items():
        if (mode := labelling.find_mode(key, len(axes))) in picks:
            raise BadValueError(f"{labelling.title_of(mode)} is selected twice")
        picks[mode] = axes[mode].pick(query, nearest)
    return [picks.get(mode, slice(None)) for mode in range(len(axes))]


def _hashable(labels: np.ndarray) -> list[Any]:
    return (labels.view(np.int64) if labels.dtype.kind in "Mm" else labels).tolist()


def _scalar(query: Any) -> Any:
    return np.asarray(query)[()] if hasattr(query, "__array__") else query
