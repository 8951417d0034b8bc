"""Parts of a train: drawn entries, slices, sums over modes, and the whole as an array.

These take trains whose factors are balanced, unless they say otherwise.
"""

import math
import operator
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import check_integer, check_rng, check_shape, check_weights, is_integer
from .._base.labelling import Labelling, Pick
from .._base.memory import check_dense, check_memory
from .._base.order import by_core, is_own, places
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import ldexp
from .._base.types import Number, Order, Seed, Shape, Values
from .._core.chain import Chain, Side, new_seed
from .._core.core_lists import shape_of
from .._core.factors import StoredTrain, balanced, compact, formed
from .._core.gauge import unit_canonical
from .._core.scaling import (
    Scaled,
    along_mode,
    along_modes,
    contract,
    levelled,
    peak_exponent,
    scaled_entries,
    to_number,
)
from .._core.tiling import unravelled
from .evaluation import HARMLESS_GROWTH, OutOfRangeError, growth_by_factors


def sample_entries(train: StoredTrain, count: int, rng: Seed) -> NDArray[np.int64]:
    """Draw (count, N) indices, each in proportion to the squared magnitude of the train's entry.

    The factors must be orthonormal.
    """
    draws, generator = check_draws(count, len(train.cores)), check_rng(rng)
    cores = unit_canonical(train.cores, len(train.cores) - 1)
    if not cores[-1].any():
        raise BadValueError("cannot sample from a train that is zero everywhere")
    indices = Chain.of(Side.LEFT, cores, train.factors).draw(new_seed(generator), draws)
    return indices.T.astype(np.int64, order="C")


def picks_in(key: Any, order: int) -> list[Pick]:
    """Give each mode its integer or slice from a key of NumPy's basic indexing."""
    parts = list(key) if isinstance(key, tuple) else [key]
    parts = [part[()] if isinstance(part, np.ndarray) else part for part in parts]
    for part in parts:
        if not (is_integer(part) or isinstance(part, slice) or part is ...):
            raise BadTypeError(
                f"a train is indexed by integers, slices and ..., not {type(part).__name__}; "
                "for a list of positions, use entries()"
            )
    if parts.count(...) > 1:
        raise IndexError("an index can hold only one ...")
    if ... not in parts:
        parts.append(...)
    if len(parts) - 1 > order:
        raise IndexError(f"too many indices: {len(parts) - 1} for a train of {order} modes")
    gap = parts.index(...)
    parts[gap : gap + 1] = [slice(None)] * (order - len(parts) + 1)
    return parts


def select(train: StoredTrain, order: Order, picks: Sequence[Pick]) -> StoredTrain | Number:
    """Take the picked slices of each mode. Integers drop their modes."""
    picks = by_core(picks, order)
    keys = [
        pick if isinstance(pick, np.ndarray) else _as_slice(pick, mode, size)
        for mode, size, pick in zip(order, train.shape, picks, strict=True)
    ]
    dropped = {core for core, pick in enumerate(picks) if is_integer(pick)}
    return _drop_modes(formed(_sliced(train, keys), dropped), dropped)


def check_modes(modes: Any, order: int, labelling: Labelling) -> list[int]:
    """Number one mode, several, or (None) all."""
    if modes is None:
        modes = range(order)
    elif isinstance(modes, np.ndarray):
        modes = modes.tolist()
    listed = list(modes) if isinstance(modes, Iterable) and not isinstance(modes, str) else [modes]
    numbers = [labelling.find_mode(mode, order) for mode in listed]
    if len(set(numbers)) < len(listed):
        raise BadValueError(f"modes must name each mode at most once, not {listed}")
    return numbers


def check_new_shape(shape: Any, old: Shape) -> Shape:
    """Check a shape with as many entries as the old one, and work out a size of -1."""
    sizes, total = [shape] if is_integer(shape) else shape, math.prod(old)
    if isinstance(sizes, Iterable) and not isinstance(sizes, str):
        sizes = list(sizes)
        if all(map(is_integer, sizes)) and sizes.count(-1) == 1:
            known = -math.prod(map(int, sizes))
            sizes[sizes.index(-1)] = max(1, total // max(1, known))
    if math.prod(sizes := check_shape(sizes)) != total:
        raise BadValueError(
            f"a train of shape {old} cannot take the shape {shape}, as their products differ"
        )
    return sizes


def sum_modes(train: StoredTrain, summed: list[int], weights: Any) -> StoredTrain | Number:
    """Sum over some modes, with a vector of weights for each or with none."""
    cores, factors = list(train.cores), list(train.factors)
    sizes = [train.shape[mode] for mode in summed]
    vectors = (
        [None] * len(summed) if weights is None else check_weights(weights, sizes, "summed mode")
    )
    totals: list[Scaled | None] = [None] * len(cores)
    for mode, vector in zip(summed, vectors, strict=True):
        core, factor = cores[mode], factors[mode]
        if factor is None:
            cores[mode] = (core.sum(axis=1) if vector is None else vector @ core)[:, None, :]
            continue
        shift = 0 if vector is None else peak_exponent(vector)
        total = factor.sum(axis=0) if vector is None else ldexp(vector, -shift) @ factor
        totals[mode], factors[mode] = Scaled(total[None], np.full(len(total), shift)), None
    return _drop_modes(StoredTrain(along_modes(totals, cores), factors), summed)


def to_dense(train: StoredTrain) -> Values:
    """Multiply out two halves and join them, then apply the factors. Only the result is large."""
    shape = train.shape
    check_dense(shape, train.dtype.itemsize, "take a slice of the train, or use entries()")
    wide = [mode for mode, core in enumerate(train.cores) if core.shape[1] >= shape[mode]]
    cores, factors = train = formed(train, wide)
    sizes, ranks = list(shape_of(cores)), train.ranks
    rows = [1, *accumulate(sizes, operator.mul)]  # of the unfolding at each bond
    total = rows[-1]
    halves = [(count + total // count) * rank for count, rank in zip(rows, ranks, strict=True)]
    bond = min(range(1, len(ranks)), key=halves.__getitem__)
    left, exponents = contract(cores[:bond]).normalized()
    right, exponent = contract(cores[bond:], exponents).split()
    dense = left @ right.reshape(ranks[bond], -1)
    for mode in sorted(range(len(shape)), key=lambda mode: shape[mode] / sizes[mode]):
        if (factor := factors[mode]) is not None:
            dense = along_mode(factor, dense.reshape(math.prod(sizes[:mode]), sizes[mode], -1))
            sizes[mode] = shape[mode]
    # Entries share their exponent, so beside huge ones, others of ordinary size may have been lost.
    growth, lost = growth_by_factors(train), np.empty(0, int)
    if exponent + growth > HARMLESS_GROWTH:
        lost = np.flatnonzero(np.abs(dense) < math.ldexp(1e-280, growth))
    ldexp(dense, exponent, out=dense)
    dense.reshape(-1)[lost] = scaled_entries(cores, factors, unravelled(lost, shape).T)
    return dense.reshape(shape)


def in_own_order(train: StoredTrain, order: Order) -> Values:
    """Return the array in C order, with the tensor's own axes."""
    if not is_own(order):
        size = 2 * train.dtype.itemsize * math.prod(train.shape)
        check_memory("the dense tensor and its copy", size, "take a slice of the train")
    return np.ascontiguousarray(to_dense(train).transpose(places(order)))


def block(train: StoredTrain, order: Order, key: Sequence[slice]) -> Values:
    return in_own_order(balanced(_sliced(train, by_core(key, order))), order)


def _sliced(train: StoredTrain, keys: Sequence[slice | np.ndarray]) -> StoredTrain:
    """Share a factor that is taken whole. Copy a part, or it would keep the whole in memory."""
    cores, factors = list(train.cores), list(train.factors)
    for mode, (key, factor) in enumerate(zip(keys, train.factors, strict=True)):
        if factor is None:
            cores[mode] = cores[mode][:, key]
        elif isinstance(key, np.ndarray):
            factors[mode] = factor[key]
        elif range(len(factor))[key] != range(len(factor)):
            factors[mode] = factor[key].copy()
    return StoredTrain(cores, factors)


def _drop_modes(train: StoredTrain, dropped: Collection[int]) -> StoredTrain | Number:
    """Multiply the `dropped` cores, each plain and of size 1, into their neighbours."""
    cores = train.cores
    kept = [mode for mode in range(len(cores)) if mode not in dropped]
    if not kept:
        value, exponent = contract(cores).split()
        return to_number(value.item(), exponent)
    merged, exponent = [], 0
    for start, stop in pairwise([0, *kept[1:], len(cores)]):
        core, shift = contract(cores[start:stop]).split()
        merged.append(core.reshape(len(cores[start]), -1, core.shape[1]))
        exponent += shift
    return compact(StoredTrain(levelled(merged, exponent), [train.factors[mode] for mode in kept]))


def _as_slice(part: int | slice, mode: int, size: int) -> slice:
    if isinstance(part, slice):
        if not range(size)[part]:
            raise BadValueError(
                f"{part} takes nothing from mode {mode}, of size {size}; a train cannot be empty"
            )
        return part
    index = int(part)
    if not -size <= index < size:
        raise OutOfRangeError.at(index, mode, size)
    return slice(index % size, index % size + 1)


def check_draws(count: Any, order: int) -> range:
    count = check_integer("count", count, 0)
    check_memory(f"{count:,} draws", 16 * count * (order + 2), "draw them in batches")
    return range(count)
