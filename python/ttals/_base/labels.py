"""The names of a tensor's modes, and the labels of their indices. Solvers never see them."""

import datetime
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .checks import check_mode, is_integer
from .feedback import warn
from .pickling import Reduced
from .refusals import BadTypeError, BadValueError
from .types import Shape

Names: TypeAlias = tuple[str | None, ...]
Labels: TypeAlias = tuple[np.ndarray | None, ...]
Pick: TypeAlias = int | slice | np.ndarray  # of one mode's indices; an integer drops the mode

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_ISO_DATE = re.compile(r"\d{4}-(0\d|1[0-2])(-\d\d(T\d\d(:\d\d){0,2}(\.\d+)?)?)?")


@dataclass(frozen=True, eq=False)
class Labelling:
    """Each tuple has an item for each mode, and is None if all of them would be."""

    names: Names | None = None
    labels: Labels | None = None  # read-only, as `as_labels` makes them
    log1p: bool = False  # whether the values are log(1 + x) of what was read

    @classmethod
    def of(cls, names: Iterable[Any], labels: Iterable[Any], log1p: bool = False) -> "Labelling":
        return cls(
            _unless_blank(None if name is None else str(name) for name in names),
            _unless_blank(None if each is None else as_labels(each) for each in labels),
            log1p,
        )

    @classmethod
    def from_json(cls, text: str | bytes, shape: Shape) -> "Labelling":
        try:
            record = json.loads(text)
            labels = [each and _decoded(**each) for each in record["labels"] or ()]
            found = cls.of(record["names"] or (), labels, bool(record["log1p"]))
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise BadValueError(f"its labels are damaged ({error!r})") from None
        if not found.suits(shape):
            raise BadValueError(f"its labels do not suit the shape {shape}")
        return found

    def to_json(self) -> str:
        labels = self.labels and [None if each is None else _encoded(each) for each in self.labels]
        return json.dumps({"names": self.names, "labels": labels, "log1p": self.log1p})

    def __bool__(self) -> bool:
        return bool(self.names or self.labels or self.log1p)

    def suits(self, shape: Shape) -> bool:
        return all(len(each or shape) == len(shape) for each in (self.names, self.labels)) and all(
            each is None or each.shape == (size,)
            for each, size in zip(self.labels or (), shape, strict=False)
        )

    def name_of(self, mode: int) -> str | None:
        return (self.names and self.names[mode]) or None

    def title_of(self, mode: int) -> str:
        return self.name_of(mode) or f"mode {mode}"

    def labels_of(self, mode: int) -> np.ndarray | None:
        return self.labels[mode] if self.labels else None

    def is_time(self, mode: int) -> bool:
        """True if a mode's labels are times in order, or if it is called "time"."""
        labels = self.labels_of(mode)
        if labels is None or labels.dtype.kind not in "Mm":
            return (self.name_of(mode) or "").lower() == "time"
        return is_monotonic(labels)

    def find_mode(self, mode: Any, order: int) -> int:
        """Return the number of a mode that is given by its number or by its name."""
        if not isinstance(mode, str):
            return check_mode(mode, order)
        if self.names is None:
            raise NoSuchModeError(f"the modes have no names, so give a number, not {mode!r}")
        if (count := self.names.count(mode)) != 1:
            problem = "several modes are" if count else "no mode is"
            raise NoSuchModeError(f"{problem} named {mode!r}; the names are {self.names}")
        return self.names.index(mode)

    def after_log1p(self) -> "Labelling":
        if self.log1p:
            raise BadValueError("the file holds values that --log1p has made already; leave it out")
        return replace(self, log1p=True)

    def picked(self, picks: Sequence[Pick]) -> "Labelling":
        """Return the labelling of a part of the tensor."""
        kept = [mode for mode, pick in enumerate(picks) if not is_integer(pick)]
        labels = (
            None if (each := self.labels_of(mode)) is None else _frozen(each[picks[mode]])
            for mode in kept
        )
        return Labelling(_unless_blank(map(self.name_of, kept)), _unless_blank(labels), self.log1p)

    def conflict(self, other: "Labelling") -> str | None:
        """Say where two tensors of one shape are labelled differently, if anywhere."""
        if any(a != b for a, b in _where_both(self.names, other.names)):
            return f"names differ: {self.names} and {other.names}"
        for mode, (a, b) in enumerate(zip(self.labels or (), other.labels or (), strict=False)):
            if a is not None and b is not None and not _are_equal(a, b):
                return f"labels differ in {self.title_of(mode)}"
        return None

    def combined(self, other: "Labelling", outcome: str) -> "Labelling":
        """Return what either says of the modes. If they disagree, warn, and return no labels."""
        if conflict := self.conflict(other):
            warn(f"the two tensors' {conflict}; they were matched by position{outcome}")
            return Labelling(self.names if self.names == other.names else None)
        return Labelling(_either(self.names, other.names), _either(self.labels, other.labels))


class NoSuchModeError(BadValueError, BadTypeError):
    """A bad value, which was a bad type before modes had names."""


class Labelled:
    """What every kind of labelled tensor shows its user."""

    _labelling = Labelling()
    shape: Any

    @property
    def names(self) -> Names | None:
        """A name or None for each mode; or None if no mode has one."""
        return self._labelling.names

    @property
    def labels(self) -> Labels | None:
        """For each mode, an array with each index's label, or None; or None if no mode has any."""
        return self._labelling.labels


class LabelledInPickles(Labelled):
    """Pickles hold the labelling as JSON, and so name no private class."""

    def _with_labels(self, reduced: Reduced) -> Reduced:
        return (*reduced, self._labelling.to_json()) if self._labelling else reduced

    def __setstate__(self, state: str) -> None:
        self._labelling = Labelling.from_json(state, self.shape)


def as_labels(values: Any) -> np.ndarray:
    """Copy labels into types that a file can hold: numbers, times, text, and tuples of those."""
    array = np.asarray(values)
    if array.dtype.kind in "biufMm":
        return _frozen(array.astype(array.dtype.newbyteorder("=") if array.itemsize <= 8 else "f8"))
    items = array.tolist()
    if set(map(type, items)) != {str}:
        items = list(map(as_label, items))
        kinds = set(map(type, items))
        if len(kinds) == 1 and kinds < {np.datetime64, np.timedelta64, int, float, bool}:
            typed = np.array(items)
            if typed.dtype.kind != "O" and (kinds != {int} or typed.dtype.kind != "f"):
                return _frozen(typed)
        items = list(map(_without_times, items))
    return _frozen(np.fromiter(items, object, len(items)))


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


def label_texts(labels: np.ndarray) -> list[str]:
    """Write labels out, and times only as finely as any of them needs."""
    if labels.dtype.kind == "M":
        units = (unit for unit in ("D", "s") if (labels.astype(f"M8[{unit}]") == labels).all())
        labels = labels.astype(f"M8[{unit}]") if (unit := next(units, None)) else labels
    return list(map(str, labels))


def is_monotonic(labels: np.ndarray) -> bool:
    return bool((labels[1:] > labels[:-1]).all() or (labels[1:] < labels[:-1]).all())


def are_written_dates(labels: np.ndarray) -> bool:
    """Whether they are dates as text, as those of a calendar that NumPy lacks are kept."""
    return labels.dtype.kind in "OU" and all(_ISO_DATE.fullmatch(str(label)) for label in labels)


def _without_times(label: Any) -> Any:
    return str(label) if isinstance(label, np.generic) else label


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _unless_blank(items: Iterable[Any]) -> Any:
    whole = tuple(items)
    return whole if any(item is not None for item in whole) else None


def _where_both(first: Any, second: Any) -> Iterable[tuple[Any, Any]]:
    pairs = zip(first or (), second or (), strict=False)
    return ((a, b) for a, b in pairs if a is not None and b is not None)


def _either(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return first or second
    return tuple(b if a is None else a for a, b in zip(first, second, strict=True))


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    kinds = {first.dtype.kind, second.dtype.kind}
    if kinds == {"f"} and first.dtype != second.dtype:  # one grid, stored in two precisions
        first, second = first.astype(np.float32), second.astype(np.float32)
    is_comparable = len(kinds) == 1 or kinds.isdisjoint("Mm")
    return first is second or (
        is_comparable and np.array_equal(first, second, equal_nan="O" not in kinds)
    )


def _encoded(labels: np.ndarray) -> dict[str, Any]:
    values = labels.view(np.int64) if labels.dtype.kind in "Mm" else labels
    return {"dtype": labels.dtype.str, "values": values.tolist()}


def _decoded(dtype: str, values: list[Any]) -> np.ndarray:
    if np.dtype(dtype).kind not in "biufMmO":
        raise BadValueError(f"no labels have the type {dtype}")
    return np.fromiter(values, dtype, len(values))
