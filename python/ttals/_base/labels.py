"""The labels of one mode's indices: the few types that hold them, and what they stand for."""

import datetime
import decimal
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_ISO_DATE = re.compile(r"\d{4}-(0\d|1[0-2])(-\d\d(T\d\d(:\d\d){0,2}(\.\d+)?)?)?")


@dataclass(frozen=True)
class Meaning:
    """What labels stand for, beyond what their array shows. Files hold these fields by name."""

    zone: str | None = None  # of times, which the array holds in UTC
    period: str | None = None  # pandas' frequency of periods, which it holds as text
    calendar: str | None = None  # of dates that NumPy lacks, which it holds as ISO text
    is_decimal: bool = False  # Its text stands for exact decimals.
    time_units: str | None = None  # as in their file, such as "days since 1850-01-01"
    cut_from: str | None = None  # as in "time:hour", if they are a part of a table's times
    cut_zone: str | None = None  # in which those times were cut
    file_calendar: str | None = None  # as their file names it, if NumPy has it
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Any) -> "Meaning":
        """Look at labels before `as_labels` converts them."""
        first: Any = next(iter(values), None)
        if isinstance(first, datetime.datetime) and first.tzinfo is not None:
            return cls(zone=_zone_name(first))
        return cls(
            period=first.freqstr if type(first).__name__ == "Period" else None,
            calendar=getattr(first, "calendar", None),
            is_decimal=isinstance(first, decimal.Decimal),
        )

    def __bool__(self) -> bool:
        return any(vars(self).values())


def as_labels(values: Any) -> np.ndarray:
    """Copy labels into types that a file can hold: numbers, times, text, and tuples of those."""
    is_listed = isinstance(values, list | tuple)  # NumPy would turn mixed labels into text.
    array = np.fromiter(values, object, len(values)) if is_listed else np.asarray(values)
    if array.dtype.kind in "biufMm":
        return read_only(
            array.astype(array.dtype.newbyteorder("=") if array.itemsize <= 8 else "f8")
        )
    items = array.tolist()
    if set(map(type, items)) != {str}:
        items = list(map(as_label, items))
        kinds = set(map(type, items))
        if len(kinds) == 1 and kinds < {np.datetime64, np.timedelta64, int, float, bool}:
            typed = np.array(items)
            if typed.dtype.kind != "O" and (kinds != {int} or typed.dtype.kind != "f"):
                return read_only(typed)
        items = list(map(_without_times, items))
    return read_only(np.fromiter(items, object, len(items)))


def as_label(value: Any) -> Any:
    """Convert one label. A time with a zone becomes UTC, and what has no better type, text."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    if isinstance(value, datetime.date | datetime.timedelta):
        kind = np.datetime64 if isinstance(value, datetime.date) else np.timedelta64
        return value.to_numpy() if hasattr(value, "to_numpy") else kind(value)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, tuple | list):
        return tuple(_without_times(as_label(part)) for part in value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if type(value) in (str, int, float, bool):
        return value
    return value.isoformat() if hasattr(value, "calendar") else str(value)


def is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA has no truth value
        return True


def label_texts(labels: np.ndarray) -> list[str]:
    """Write labels out, and times only as finely as any of them needs."""
    if (kind := labels.dtype.kind) in "Mm":
        types = (f"{kind}8[{unit}]" for unit in ("Ds" if kind == "M" else "Dhms"))
        labels = labels.astype(
            next((it for it in types if (labels.astype(it) == labels).all()), labels.dtype)
        )
    return list(map(str, labels))


def is_monotonic(labels: np.ndarray) -> bool:
    return bool((labels[1:] > labels[:-1]).all() or (labels[1:] < labels[:-1]).all())


def are_written_dates(labels: np.ndarray) -> bool:
    """Whether they are dates as text, as those of a calendar that NumPy lacks are kept."""
    return labels.dtype.kind in "OU" and all(_ISO_DATE.fullmatch(str(label)) for label in labels)


def are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    kinds = {first.dtype.kind, second.dtype.kind}
    if kinds == {"f"} and first.dtype != second.dtype:  # one grid, stored in two precisions
        first, second = first.astype(np.float32), second.astype(np.float32)
    is_comparable = len(kinds) == 1 or kinds.isdisjoint("Mm")
    return first is second or (
        is_comparable and np.array_equal(first, second, equal_nan="O" not in kinds)
    )


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _without_times(label: Any) -> Any:
    return str(label) if isinstance(label, np.generic) else label


def _zone_name(time: datetime.datetime) -> str:
    """Return a name that pandas and Arrow both know, such as Europe/Rome or +01:00."""
    if named := re.search(
        r"(?:^|zoneinfo/|')([A-Z]\w+/[\w/+-]+|[A-Z]{3})(?:'\))?$", str(time.tzinfo)
    ):
        return named[1]
    return time.isoformat()[-6:]
