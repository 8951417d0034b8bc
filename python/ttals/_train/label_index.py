"""Looking up one mode's labels. pandas decides what a query means, as it does for xarray."""

import datetime
import re
from decimal import Decimal
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._base.extras import import_extra, import_optional
from .._base.labels import Meaning, are_written_dates, as_label
from .._tensors.conventions import calendar_dates

# What pandas and NumPy raise for a query that no label could match.
NO_MATCH = (KeyError, TypeError, ValueError, ArithmeticError)

_WRITTEN_TIMES = (
    re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T ](\d\d?)(:.*)?)?"),
    re.compile(r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?)(?:[T ](\d\d?)(:.*)?)?)?)?"),
)


class LabelIndex(Protocol):
    """Each method raises one of NO_MATCH if it finds nothing."""

    def find(self, query: Any) -> int | np.ndarray:
        """Return one label's index. A repeated label, or a month of days, gives an array."""

    def between(self, first: Any, last: Any) -> np.ndarray | None:
        """Return the indices from one end to the other, or None if the labels have no order."""

    def nearest(self, query: Any) -> int: ...


def index_of(labels: np.ndarray, meaning: Meaning) -> LabelIndex:
    """NumPy serves without pandas, and for dates in text whose calendar is not known."""
    is_unknown_calendar = not (meaning.calendar or meaning.period) and are_written_dates(labels)
    needs = ["pandas", *["xarray", "cftime"] * bool(meaning.calendar)]
    is_pandas_type = labels.dtype.kind != "m" or np.can_cast(labels.dtype, "m8[ns]")
    if is_pandas_type and not is_unknown_calendar and all(map(import_optional, needs)):
        return PandasIndex(labels, meaning)
    return NumpyIndex(labels, meaning)


def as_pandas_index(labels: np.ndarray, meaning: Meaning) -> Any:
    """Give labels back the type that they came in."""
    pandas = import_extra("pandas", "formats", "this kind of label")
    if meaning.calendar:
        xarray = import_extra("xarray", "formats", "this calendar")
        return xarray.CFTimeIndex(calendar_dates(labels, meaning.calendar))
    if meaning.period:
        return pandas.PeriodIndex(labels, freq=meaning.period)
    if meaning.is_decimal:
        return pandas.Index(list(map(Decimal, labels)), object)
    kind = {"O": object, "e": np.float32}.get(labels.dtype.char)
    index = pandas.Index(labels, kind, tupleize_cols=False)
    return index.tz_localize("UTC").tz_convert(meaning.zone) if meaning.zone else index


def in_zone(times: np.ndarray, zone: str, to_utc: bool) -> np.ndarray:
    """Convert between UTC and a zone's clock. A time that it skips or repeats becomes NaT."""
    index = import_extra("pandas", "formats", "converting between time zones").DatetimeIndex(times)
    if to_utc:
        return index.tz_localize(zone, "NaT", "NaT").tz_convert(None).to_numpy()
    return index.tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()


class PandasIndex:
    def __init__(self, labels: np.ndarray, meaning: Meaning) -> None:
        self._labels, self._meaning = labels, meaning
        self._index, self._pandas = as_pandas_index(labels, meaning), import_optional("pandas")

    def find(self, query: Any) -> int | np.ndarray:
        found = self._index.get_loc(self._key(query))
        if isinstance(found, int | np.integer):
            return int(found)
        if not len(indices := self._positions[found]):
            raise KeyError(query)
        return indices

    def between(self, first: Any, last: Any) -> np.ndarray | None:
        index, ends = self._index, [end if end is None else self._key(end) for end in (first, last)]
        if index.is_monotonic_increasing:
            return self._positions[slice(*index.slice_locs(*ends))]
        if index.is_monotonic_decreasing:  # pandas would take a month's wrong end.
            return self._positions[::-1][slice(*index[::-1].slice_locs(*ends[::-1]))][::-1]
        is_by_value = self._labels.dtype.kind == "M"
        return self._positions[index.slice_indexer(*ends)] if is_by_value else None

    def nearest(self, query: Any) -> int:
        key, meaning, pandas = self._key(query), self._meaning, self._pandas
        if isinstance(key, str) and meaning.calendar:
            key = calendar_dates(np.array([key]), meaning.calendar)[0]
        elif meaning.period:
            key = pandas.Period(key, meaning.period)
        elif isinstance(key, str) and self._labels.dtype.kind == "M":
            time = pandas.Timestamp(key)
            key = self._key(time if time.tz else time.tz_localize(meaning.zone))
        elif isinstance(key, str):
            key = pandas.Timedelta(key)
        if key != key:
            raise KeyError(query)
        # The distance to a key that lies far outside could overflow.
        key = min(max(key, self._sorted[0]), self._sorted[-1])
        closest = self._sorted[self._sorted.get_indexer([key], method="nearest")[0]]
        return int(np.ravel(self._positions[self._index.get_loc(closest)])[0])

    def _key(self, query: Any) -> Any:
        meaning, kind = self._meaning, self._labels.dtype.kind
        if meaning.calendar:
            text = as_iso(str(as_label(query))) or ""
            is_whole = text.count(":") == 2 or not isinstance(query, str)
            return calendar_dates(np.array([text]), meaning.calendar)[0] if is_whole else text
        if not meaning.period and kind not in "Mm":
            return _plain_key(query, self._labels, meaning)
        if isinstance(query, int | float | np.integer | np.floating) and kind != "m":
            raise KeyError(query)
        if not isinstance(query, datetime.date | np.datetime64):
            return str(query) if isinstance(query, str) else query
        time = self._pandas.Timestamp(query)
        if time.tz is None and meaning.zone:  # A day is a local one. `labels` has times in UTC.
            return time.tz_localize(meaning.zone if type(query) is datetime.date else "UTC")
        if time.tz is None or meaning.zone:
            return time
        return time.tz_localize(None) if meaning.period else time.tz_convert(None)

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.arange(len(self._labels))

    @cached_property
    def _sorted(self) -> Any:
        return self._index.dropna().unique().sort_values()


class NumpyIndex:
    """The same for numbers, text, and times in ISO form."""

    def __init__(self, labels: np.ndarray, meaning: Meaning) -> None:
        self._labels = np.array(list(map(Decimal, labels))) if meaning.is_decimal else labels
        self._meaning, self._are_written_dates = meaning, are_written_dates(labels)

    def find(self, query: Any) -> int | np.ndarray:
        labels, key = self._comparable(query)
        is_equal = [label == key for label in labels] if labels.dtype == object else labels == key
        if not len(found := np.flatnonzero(is_equal)):
            raise KeyError(query)
        is_cut = labels is not self._labels
        is_span = is_cut and (labels.dtype in ("M8[Y]", "M8[M]") or (labels != self._labels).any())
        return found if len(found) > 1 or is_span else int(found[0])

    def between(self, first: Any, last: Any) -> np.ndarray | None:
        if self._meaning.period:
            import_extra("pandas", "formats", "selecting a range of periods")
        try:
            is_rising = (self._labels[1:] >= self._labels[:-1]).all()
            if not is_rising and not (self._labels[1:] <= self._labels[:-1]).all():
                return None
        except TypeError:  # numbers among text
            return None
        is_kept = np.ones(len(self._labels), bool)
        for end, is_lower in (first, is_rising), (last, not is_rising):
            if end is not None:
                is_kept &= (np.greater_equal if is_lower else np.less_equal)(*self._comparable(end))
        return np.flatnonzero(is_kept)

    def nearest(self, query: Any) -> int:
        labels, key = self._labels, self._comparable(query)[1]
        if labels.dtype.kind == "M":  # In the labels' own unit, a distant time could overflow.
            days = labels.astype("M8[D]")
            key = np.clip(key, days.min() - 1, days.max() + 1)
        labels = labels if labels.dtype.kind in "MmO" else labels.astype(np.float64)
        distances = np.abs(labels - key)
        ties = np.flatnonzero(distances == distances[distances == distances].min())
        return int(ties[labels[ties].argmax()])

    def _comparable(self, query: Any) -> tuple[np.ndarray, Any]:
        """Cut the labels to a written time's precision, so that "2013-01" stands for the month."""
        labels = self._labels
        if labels.dtype.kind not in "Mm" and not self._are_written_dates:
            return labels, _plain_key(query, labels, self._meaning)
        if isinstance(query, str) and self._meaning.zone:
            import_extra("pandas", "formats", "selecting a local time")
        key = as_label(query)
        if self._are_written_dates:
            key = as_iso(str(key)) or "?"
            return np.array([label[: len(key)] for label in labels], object), key
        if isinstance(key, str) and labels.dtype.kind == "M":
            key = np.datetime64(as_iso(key) or "?")
            is_coarser = np.result_type(key, labels) != key.dtype
            return labels.astype(key.dtype) if is_coarser else labels, key
        if not isinstance(key, labels.dtype.type):
            raise KeyError(query)
        return labels, key


def _plain_key(query: Any, labels: np.ndarray, meaning: Meaning) -> Any:
    """Bring a query into the type of labels that are numbers or text."""
    if meaning.is_decimal:
        return Decimal(str(query))
    if labels.dtype == object:
        return str(key) if isinstance(key := as_label(query), np.generic) else key
    key = float(query) if isinstance(query, Decimal) else as_label(query)
    if not isinstance(key, int | float):
        raise KeyError(query)
    return labels.dtype.type(key).item() if labels.dtype.kind == "f" else key


def as_iso(text: str) -> str | None:
    """Respell a date or a time, to its own precision. NumPy would take 20130101 for a year."""
    for form in _WRITTEN_TIMES:
        if match := form.fullmatch(text.strip()):
            *parts, rest = match.groups()
            pairs = zip(("", "-", "-", "T"), parts, strict=True)
            return "".join(mark + part.zfill(2) for mark, part in pairs if part) + (rest or "")
    return None
