"""Parts of a train: drawn entries, slices, sums over modes, and the whole as an array."""

import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import check_integer, check_real, check_rng, is_integer
from .._base.labels import Labelling, Pick
from .._base.memory import check_dense, check_memory
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import CoreArrays, Floats, Seed
from .._core.chain import Chain, Side, new_seed
from .._core.core_lists import ranks_of, shape_of
from .._core.gauge import unit_canonical
from .._core.scaling import contract, levelled, scaled_entries, to_float
from .._core.tiling import unravelled
from .evaluation import HARMLESS_GROWTH, OutOfRangeError


def sample_entries(cores: CoreArrays, count: int, rng: Seed) -> NDArray[np.int64]:
    """Draw (count, N) indices, each in proportion to the square of the train's entry there."""
    draws, generator = check_draws(count, len(cores)), check_rng(rng)
    cores = unit_canonical(cores, len(cores) - 1)
    if not cores[-1].any():
        raise BadValueError("cannot sample from a train that is zero everywhere")
    indices = Chain.of(Side.LEFT, cores).draw(new_seed(generator), draws)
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


def select(cores: CoreArrays, picks: Sequence[Pick]) -> CoreArrays | float:
    """Take the picked slices of each mode. Integers drop their modes."""
    sliced = [
        core[:, pick if isinstance(pick, np.ndarray) else _as_slice(pick, mode, core.shape[1])]
        for mode, (core, pick) in enumerate(zip(cores, picks, strict=True))
    ]
    return _drop_modes(sliced, {mode for mode, pick in enumerate(picks) if is_integer(pick)})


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


def sum_modes(cores: CoreArrays, summed: list[int], weights: Any) -> CoreArrays | float:
    """Sum over some modes, with a vector of weights for each or with none."""
    reduced = list(cores)
    if weights is None:
        for mode in summed:
            reduced[mode] = cores[mode].sum(axis=1, keepdims=True)
    else:
        sizes = [cores[mode].shape[1] for mode in summed]
        for mode, vector in zip(summed, _check_weights(weights, sizes), strict=True):
            reduced[mode] = (vector @ cores[mode])[:, None, :]
    return _drop_modes(reduced, summed)


def _check_weights(weights: Any, sizes: list[int]) -> list[Floats]:
    if not isinstance(weights, Iterable) or isinstance(weights, str | Mapping):
        raise BadTypeError(f"weights must be a list of vectors, not {type(weights).__name__}")
    vectors = [check_real("weights", vector) for vector in weights]
    if len(sizes) == 1 and all(vector.ndim == 0 for vector in vectors):
        vectors = [np.array(vectors)]
    if [vector.shape for vector in vectors] != [(size,) for size in sizes]:
        raise BadValueError(
            f"weights must hold a vector for each summed mode, of the lengths {sizes}; "
            f"to use one for all, pass [vector] * {len(sizes)}"
        )
    if not all(np.isfinite(vector).all() for vector in vectors):
        raise BadValueError("weights must be finite")
    return [vector.astype(np.float64) for vector in vectors]


def to_dense(cores: CoreArrays) -> Floats:
    """Multiply out two halves and join them, so that only the result is large."""
    shape, ranks = shape_of(cores), ranks_of(cores)
    rows = [1, *accumulate(shape, operator.mul)]  # of the unfolding at each bond
    total = rows[-1]
    halves = [(count + total // count) * rank for count, rank in zip(rows, ranks, strict=True)]
    bond = min(range(1, len(ranks)), key=halves.__getitem__)
    check_dense(shape, "take a slice of the train, or use entries()")
    left, exponents = contract(cores[:bond]).normalized()
    right, exponent = contract(cores[bond:], exponents).split()
    dense = left @ right.reshape(ranks[bond], -1)
    # Entries share their exponent, so beside huge ones, others of ordinary size may have been lost.
    lost = (
        np.flatnonzero(np.abs(dense) < 1e-280) if exponent > HARMLESS_GROWTH else np.empty(0, int)
    )
    np.ldexp(dense, exponent, out=dense)
    dense.reshape(-1)[lost] = scaled_entries(cores, unravelled(lost, shape).T)
    return dense.reshape(shape)


def block(cores: CoreArrays, key: Sequence[slice]) -> Floats:
    return to_dense([core[:, span] for core, span in zip(cores, key, strict=True)])


def _drop_modes(cores: CoreArrays, dropped: Collection[int]) -> CoreArrays | float:
    """Multiply the `dropped` cores, each of size 1, into their neighbours."""
    kept = [mode for mode in range(len(cores)) if mode not in dropped]
    if not kept:
        value, exponent = contract(cores).split()
        return to_float(value.item(), exponent)
    merged, exponent = [], 0
    for start, stop in pairwise([0, *kept[1:], len(cores)]):
        core, shift = contract(cores[start:stop]).split()
        merged.append(core.reshape(len(cores[start]), -1, core.shape[1]))
        exponent += shift
    return levelled(merged, exponent)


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
