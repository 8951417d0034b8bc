"""All that is known of a tensor but its values: names, labels, units and a mask."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .checks import check_mode, is_integer
from .feedback import warn
from .labels import Meaning, are_equal, as_labels, is_missing, is_monotonic, read_only
from .refusals import BadTypeError, BadValueError
from .types import Shape

Names: TypeAlias = tuple[str | None, ...]
Labels: TypeAlias = tuple[np.ndarray | None, ...]
LabelsLike: TypeAlias = Sequence[Any] | Mapping[str, Any]
Pick: TypeAlias = int | slice | np.ndarray  # of one mode's indices; an integer drops the mode


class Field(NamedTuple):
    """An array along some of a tensor's modes, such as the latitude of each cell of a map."""

    modes: tuple[int, ...]
    values: np.ndarray
    meaning: Meaning = Meaning()

    def picked(self, picks: Sequence[Pick]) -> "Field":
        kept, values = [at for at, pick in enumerate(picks) if not is_integer(pick)], self.values
        for axis, mode in reversed(list(enumerate(self.modes))):
            values = np.asarray(values[(slice(None),) * axis + (picks[mode], ...)])
        modes = tuple(kept.index(mode) for mode in self.modes if mode in kept)
        return Field(modes, values, self.meaning)

    def spread_over(self, key: Sequence[slice]) -> np.ndarray:
        """Return its values in a block of the tensor, in a shape that broadcasts to the block's."""
        values = self.picked(key).values.transpose(np.argsort(self.modes))
        return np.expand_dims(values, [mode for mode in range(len(key)) if mode not in self.modes])


@dataclass(frozen=True, eq=False)
class Labelling:
    # Each of these has an item for each mode, and is None if no mode has one.
    names: Names | None = None
    labels: Labels | None = None  # read-only, as `as_labels` makes them
    meanings: tuple[Meaning | None, ...] | None = None

    coordinates: Mapping[str, Field] = field(default_factory=dict)  # other than the labels
    variable: str | None = None  # the name of the values
    attributes: Mapping[str, Any] = field(default_factory=dict)  # of the values, such as units
    log1p: bool = False  # whether the values are log(1 + x) of what was read
    is_weighted: bool = False  # The train is close only in the norm of a function's weights.

    # What `complete` has found.
    is_completed: bool = False  # An absent entry was unknown, and not zero.
    noise: tuple[Field, ...] = ()  # Their product is an entry's standard deviation.
    never_known: Field | None = None  # True for the cells that no time step knew
    is_masked: bool = False  # Those cells are no gaps, but lie outside the field, as land does.

    @classmethod
    def of(
        cls, names: Iterable[Any], labels: Iterable[Any], meanings: Iterable[Any] | None = None
    ) -> "Labelling":
        labels = list(labels)
        if meanings is None:
            meanings = (None if each is None else Meaning.of(each) for each in labels)
        return cls(
            _unless_blank(None if name is None else str(name) for name in names),
            _unless_blank(None if each is None else as_labels(each) for each in labels),
            _unless_blank(each or None for each in meanings),
        )

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def suits(self, shape: Shape) -> bool:
        if any(len(it or shape) != len(shape) for it in (self.names, self.labels, self.meanings)):
            return False
        fields = list(self.label_fields().values())
        fields += filter(None, [*self.coordinates.values(), *self.noise, self.never_known])
        sizes = dict(enumerate(shape))
        return all(each.values.shape == tuple(map(sizes.get, each.modes)) for each in fields)

    @property
    def mask(self) -> Field | None:
        return self.never_known if self.is_masked else None

    def label_fields(self) -> dict[int, Field]:
        """Return the labels of each mode that has them, as a coordinate."""
        return {
            mode: Field((mode,), labels, self.meaning_of(mode))
            for mode, labels in enumerate(self.labels or ())
            if labels is not None
        }

    def name_of(self, mode: int) -> str | None:
        return (self.names and self.names[mode]) or None

    def title_of(self, mode: int) -> str:
        return self.name_of(mode) or f"mode {mode}"

    def labels_of(self, mode: int) -> np.ndarray | None:
        return self.labels[mode] if self.labels else None

    def meaning_of(self, mode: int) -> Meaning:
        return (self.meanings and self.meanings[mode]) or Meaning()

    def dimensions(self, order: int) -> list[str]:
        """Return a distinct name for each mode, as xarray and file formats need."""
        names: list[str] = []
        for mode in range(order):
            names.append(unused_name(self.name_of(mode) or f"dim_{mode}", names))
        return names

    def is_time(self, mode: int) -> bool:
        """True if a mode's labels are times in order, or if its name or its axis says so."""
        labels, meaning = self.labels_of(mode), self.meaning_of(mode)
        if labels is not None and (labels.dtype.kind in "Mm" or meaning.calendar or meaning.period):
            return is_monotonic(labels)
        return (self.name_of(mode) or "").lower() == "time" or meaning.attributes.get("axis") == "T"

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

    def for_other_values(self) -> "Labelling":
        """Keep what is known of the modes, for a tensor that was computed from this one."""
        return replace(self, variable=None, attributes={}, log1p=False, noise=())

    def picked(self, picks: Sequence[Pick]) -> "Labelling":
        """Return the labelling of a part of the tensor."""
        kept = [mode for mode, pick in enumerate(picks) if not is_integer(pick)]
        labels = (
            None if (each := self.labels_of(mode)) is None else read_only(each[picks[mode]])
            for mode in kept
        )
        return replace(
            self._with_fields(lambda each: each.picked(picks)),
            names=_unless_blank(map(self.name_of, kept)),
            labels=_unless_blank(labels),
            meanings=_unless_blank(self.meaning_of(mode) or None for mode in kept),
        )

    def rearranged(self, sources: Sequence[int | None]) -> "Labelling":
        """Return the labelling of a tensor whose mode k is this one's sources[k], or is new."""

        def listed(items: Sequence[Any] | None) -> Any:
            return items and _unless_blank(None if at is None else items[at] for at in sources)

        def moved(each: Field) -> Field | None:
            is_kept = set(each.modes) <= set(sources)
            return each._replace(modes=tuple(map(sources.index, each.modes))) if is_kept else None

        return replace(
            self._with_fields(moved),
            names=listed(self.names),
            labels=listed(self.labels),
            meanings=listed(self.meanings),
        )

    def without_fields_along(self, modes: Collection[int]) -> "Labelling":
        return self._with_fields(lambda each: each if set(modes).isdisjoint(each.modes) else None)

    def with_labels(self, mode: int, order: int, labels: Any, meaning: Meaning) -> "Labelling":
        """Give one of the `order` modes other slices."""

        def listed(items: Sequence[Any] | None, new: Any) -> Any:
            old = items or [None] * order
            return _unless_blank([*old[:mode], new, *old[mode + 1 :]])

        return replace(
            self.without_fields_along([mode]),
            labels=listed(self.labels, labels),
            meanings=listed(self.meanings, meaning or None),
        )

    def conflict(self, other: "Labelling") -> str | None:
        """Say where two tensors of one shape are labelled differently, if anywhere."""
        if any(a != b for a, b in _where_both(self.names, other.names)):
            return f"names differ: {self.names} and {other.names}"
        for mode, (a, b) in enumerate(zip(self.labels or (), other.labels or (), strict=False)):
            if a is not None and b is not None and not are_equal(a, b):
                return f"labels differ in {self.title_of(mode)}"
        return None

    def combined(self, other: "Labelling") -> "Labelling":
        """Return what either says of the modes. If they disagree, warn, and return no labels."""
        if conflict := self.conflict(other):
            warn(
                f"the two tensors' {conflict}; they were matched by position, and the result has "
                "no labels"
            )
            return Labelling(self.names if self.names == other.names else None)
        return replace(
            (self if self.is_completed or not other.is_completed else other).for_other_values(),
            names=_either(self.names, other.names),
            labels=_either(self.labels, other.labels),
            meanings=_either(self.meanings, other.meanings),
            coordinates={**other.coordinates, **self.coordinates},
            is_weighted=self.is_weighted or other.is_weighted,
        )

    def _with_fields(self, change: Callable[[Field], Field | None]) -> "Labelling":
        changed = {name: change(each) for name, each in self.coordinates.items()}
        return replace(
            self,
            coordinates={name: each for name, each in changed.items() if each},
            noise=tuple(filter(None, map(change, self.noise))),
            never_known=self.never_known and change(self.never_known),
        )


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


def check_labelling(names: Any, labels: Any, order: int) -> Labelling:
    """Check a constructor's arguments. `labels` may map the modes' names to their labels."""
    if names is None and isinstance(labels, Mapping):
        names = list(labels)
    names = _one_for_each_mode("names", names, order)
    if not all(isinstance(name, str | None) for name in names):
        raise BadTypeError(f"names must be text or None, not {names}")
    if any(name is not None and names.count(name) > 1 for name in names):
        raise BadValueError(f"names must differ from each other, but are {names}")
    if isinstance(labels, Mapping):
        if unknown := [name for name in labels if name is None or name not in names]:
            raise BadValueError(f"labels are given for {unknown[0]!r}, but the names are {names}")
        labels = list(map(labels.get, names))
    labels = _one_for_each_mode("labels", labels, order)
    for mode, each in enumerate(labels):
        if each is not None and not (_is_sequence(each) and getattr(each, "ndim", 1) == 1):
            raise BadTypeError(f"labels[{mode}] must list a label for each index, not {each!r}")
        if each is not None and any(map(is_missing, each)):
            raise BadValueError(f"labels[{mode}] has a missing label; give each index its own")
    labelling = Labelling.of(names, labels)
    for mode, each in enumerate(labelling.labels or ()):
        if each is not None and len(set(each.tolist())) < len(each):
            raise BadValueError(
                f"the labels of {labelling.title_of(mode)} repeat; make each unique"
            )
    return labelling


def check_label_counts(labelling: Labelling, shape: Shape) -> Labelling:
    for mode, (each, size) in enumerate(zip(labelling.labels or (), shape, strict=False)):
        if each is not None and len(each) != size:
            title = labelling.title_of(mode)
            raise BadValueError(f"{title} has {size:,} indices, but {len(each):,} labels")
    return labelling


def unused_name(name: str, taken: Collection[str]) -> str:
    return unused_name(f"{name}_", taken) if name in taken else name


def _one_for_each_mode(argument: str, items: Any, order: int) -> list[Any]:
    if items is None:
        return [None] * order
    if not _is_sequence(items):
        raise BadTypeError(f"{argument} must be a list with an item for each mode, not {items!r}")
    if len(items) != order:
        raise BadValueError(f"{argument} has {len(items)} items, but there are {order} modes")
    return list(items)


def _is_sequence(items: Any) -> bool:
    is_sized = hasattr(items, "__len__") and hasattr(items, "__iter__")
    return is_sized and not isinstance(items, str | bytes | set | frozenset | Mapping)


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
