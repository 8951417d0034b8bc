"""The order of a train's modes: core k holds the tensor's mode order[k]."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .checks import is_integer
from .labelling import Labelling
from .refusals import BadTypeError, BadValueError
from .types import Order

Item = TypeVar("Item")

OrderLike: TypeAlias = Sequence[int | str] | np.ndarray


def check_order(
    order: Any, count: int, labelling: Labelling | None = None, name: str = "order"
) -> Order:
    """Number the listed modes of a tensor of `count` modes. None is the tensor's own order."""
    if order is None:
        return own_order(count)
    form = f"{name} must list each of the {count} modes once, by number or by name"
    order = order.tolist() if isinstance(order, np.ndarray) else order
    if not isinstance(order, Iterable) or isinstance(order, str | bytes | Mapping | Set):
        kind = BadValueError if isinstance(order, str) else BadTypeError
        raise kind(f"{form}; got {order!r}")
    listed, labelling = list(order), labelling or Labelling()
    for mode in listed:
        if not (isinstance(mode, str) or is_integer(mode)):
            raise BadTypeError(f"{form}, but it holds {mode!r}")
        if is_integer(mode) and not -count <= mode < count:
            raise BadValueError(f"{form}, but there is no mode {mode}; they count from 0")
    modes = tuple(labelling.find_mode(mode, count) for mode in listed)
    if repeated := [mode for place, mode in enumerate(modes) if mode in modes[:place]]:
        raise BadValueError(f"{form}, but it repeats {labelling.title_of(repeated[0])}")
    if missing := sorted(set(range(count)) - set(modes)):
        raise BadValueError(f"{form}, but it lacks {labelling.title_of(missing[0])}")
    return modes


def own_order(count: int) -> Order:
    return tuple(range(count))


def is_own(order: Order) -> bool:
    return order == own_order(len(order))


def places(order: Order) -> Order:
    """Return the core of each mode."""
    return tuple(sorted(range(len(order)), key=order.__getitem__))


def by_core(items: Sequence[Item], order: Order) -> tuple[Item, ...]:
    """List by core the items that are given by mode."""
    return tuple(items[mode] for mode in order)


def by_mode(items: Sequence[Item], order: Order) -> tuple[Item, ...]:
    """List by mode the items that are given by core."""
    return by_core(items, places(order))


def moves(old: Order, new: Order) -> Order:
    """Return, for each core in the new order, the core in the old one that holds its mode."""
    return by_core(places(old), new)


def columns_by_mode(indices: NDArray[np.int64], order: Order) -> NDArray[np.int64]:
    """Give indices that have a column for each core one for each mode."""
    return indices if is_own(order) else indices.take(places(order), axis=1)
