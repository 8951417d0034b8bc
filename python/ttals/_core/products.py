"""Rounded products, x * y and m @ x, whose cores of rank R = r_x r_y are never formed.

The method is successive randomized compression (Camano, Epperly and Tropp, arXiv 2504.06475):

1. From the left, reduce each bond's interface to s random combinations of its rows.
2. From the right, take as each core an orthonormal basis for the sketched unfolding, and project
   the product on it.
3. Round that train of rank s, which is somewhat over the rank that is wanted.

A slice costs O(s r^3 + s^2 r^2), where rounding the formed product costs O(r^6). The sketch is a
Gaussian train, as the variance of the paper's Khatri-Rao sketch grows exponentially with the order.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .._base.memory import check_memory
from .._base.ranks import feasible_ranks, parameter_count
from .._base.scalars import ldexp, value_type
from .._base.types import CoreArrays, Factors, Ranks, Values
from . import linalg
from .arithmetic import distance
from .core_lists import check_same_shape, mirrored
from .factors import StoredTrain, compact, formed, qr_of_factor, rounded, row_products
from .gauge import equilibrated
from .rounding import ROUNDING_NOISE, truncate
from .scaling import rescaled
from .threads import run_all
from .tiling import Key, tiles

# These size the sketch for a rank. bench/algebra.py notices them.
OVERSAMPLING = 1.5
SPARE_ROWS = 10
MODES_PER_ROW = 2

# The sketch that estimates the error has this many rows more than the train has modes. The log of
# the estimate then has a standard deviation under 0.7, and far under for errors of high rank.
CHECK_ROWS = 32
SAFETY = 4  # The error is taken to be this many times its estimate.

HELD_NUMBERS = 1 << 24  # of an extended interface at a time


class Pair(NamedTuple):
    """One core of a product, with the ranks (a c) and (b d)."""

    first: Values  # (a, size, b) in an elementwise product, or a matrix's (a, size, columns, b)
    second: Values  # (c, size or columns, d)

    @property
    def size(self) -> int:
        return self.first.shape[1]

    @property
    def right_rank(self) -> int:
        return self.first.shape[-1] * self.second.shape[-1]

    def mirrored(self) -> "Pair":
        return Pair(self.first.swapaxes(0, -1), self.second.T)

    def extend(self, interface: Values, slices: slice) -> Values:
        """Multiply s rows, given as (a c, s), by some slices. Return (slices * s, b d)."""
        first, second = self.first[:, slices], self.second
        (a, count, *_, b), (c, _, d) = first.shape, second.shape
        is_elementwise, rows = first.ndim == 3, interface.shape[1]
        # Both are laid out so that the two products need no transposed copy between them.
        left = np.ascontiguousarray(np.moveaxis(first, (1, -1), (0, 1))).reshape(count, 1, b, -1)
        right = second[:, slices].swapaxes(0, 1) if is_elementwise else second.reshape(1, c, -1)
        right = np.ascontiguousarray(right)
        out = np.empty((count, rows, b, d), value_type(interface, first, second))

        def fill(key: Key) -> None:
            part = np.ascontiguousarray(interface[:, key[1]].T)
            half = part.reshape(-1, c) @ (right[key[0]] if is_elementwise else right)
            np.matmul(left[key[0]], half.reshape(len(half), len(part), -1, d), out=out[key])

        if is_elementwise:
            keys = tiles((count, rows), linalg.CACHED_NUMBERS // (max(a, b) * d))
        else:  # All slices share the first product.
            keys = tiles((count, rows), linalg.CACHED_NUMBERS // (b * d), (count, 1))
        run_all(fill, keys)
        return out.reshape(-1, b * d)


def multiply(
    first: StoredTrain,
    second: StoredTrain,
    ranks: Ranks | None,
    max_error: float | None,
    rng: Generator,
) -> StoredTrain:
    """Round the elementwise product of trains with balanced factors."""
    check_same_shape(first.shape, second.shape)
    widths = zip(first.mode_ranks, second.mode_ranks, first.shape, strict=True)
    plain = [mode for mode, (a, b, size) in enumerate(widths) if not (a and b and a * b < size)]
    first, second = formed(first, plain), formed(second, plain)
    cores, factors = list(first.cores), list(first.factors)
    for mode, (a, b) in enumerate(zip(first.factors, second.factors, strict=True)):
        if a is not None and b is not None:
            factors[mode], cores[mode] = _as_matrix_core(cores[mode], a, b)
    return _rounded_product(cores, second.cores, factors, ranks, max_error, rng)


def apply(
    matrix: CoreArrays,
    cores: CoreArrays,
    ranks: Ranks | None,
    max_error: float | None,
    rng: Generator,
) -> StoredTrain:
    """Round the product of a matrix, given by 4-way cores, and a train."""
    return _rounded_product(matrix, cores, [None] * len(cores), ranks, max_error, rng)


def _as_matrix_core(core: Values, factor: Values, other: Values) -> tuple[Values, Values]:
    """Return a product's orthonormal factor, and a matrix core for the other's reduced core."""
    width = factor.shape[1] * other.shape[1]
    numbers = width * (2 * len(factor) + 3 * core[:, 0].size * other.shape[1])
    size = value_type(core, factor, other).itemsize * numbers
    check_memory("the factor of the product", size, "round both trains to lower mode ranks first")
    q, r = qr_of_factor(row_products(factor, other))
    triangle = ldexp(r.values, r.exponents).reshape(width, factor.shape[1], -1)
    return q, np.tensordot(core, triangle, (1, 1)).transpose(0, 2, 3, 1)


def _rounded_product(
    first: CoreArrays,
    second: CoreArrays,
    factors: Factors,
    ranks: Ranks | None,
    max_error: float | None,
    rng: Generator,
) -> StoredTrain:
    """With a `max_error`, double the sketch until an independent one finds it large enough."""
    pairs, scale = _equilibrated_pairs(first, second)
    full_ranks = feasible_ranks(
        [1, *(it.right_rank for it in pairs)], tuple(it.size for it in pairs)
    )
    lossless_rows = max(full_ranks) + SPARE_ROWS
    first_rank = max(map(len, first + second))
    if ranks is not None:
        first_rank = max(ranks) if max_error is None else min(first_rank, max(ranks))
    rows, error = min(_rows_for(first_rank, len(pairs)), lossless_rows), 0.0
    cores, exponent = _projected(pairs, rows, rng)
    while max_error is not None and rows < lossless_rows:
        error = _estimated_error(pairs, cores, exponent, rng)
        if SAFETY * error <= max(max_error, ROUNDING_NOISE) / 2 or error < _loss_at(ranks, cores):
            break
        rows, error = min(2 * rows, lossless_rows), 0.0
        cores, exponent = _projected(pairs, rows, rng)
    if max_error is not None:  # Rounding may spend what the sketch has left.
        max_error = max(max_error - SAFETY * error, min(max_error, ROUNDING_NOISE) / 2)
    result = rounded(StoredTrain(cores, factors), ranks, None, max_error)
    return compact(result.with_cores(rescaled(result.cores, exponent + scale, len(cores) - 1)))


def _rows_for(rank: int, order: int) -> int:
    """Each mode distorts the sketch by a variance of 2 / rows, so long trains need more."""
    return int(OVERSAMPLING * rank) + max(SPARE_ROWS, order // MODES_PER_ROW)


def _loss_at(ranks: Ranks | None, cores: CoreArrays) -> float:
    """Return the relative error of rounding a train that is centred first."""
    size = linalg.norm(cores[0])
    return distance(cores, truncate(cores, ranks, None)) / size if ranks and size else 0.0


def _equilibrated_pairs(first: CoreArrays, second: CoreArrays) -> tuple[list[Pair], int]:
    """Scale the bonds so that one power of two can serve a whole interface of the product."""
    flat, _, exponent = equilibrated(
        [core.reshape(len(core), -1, core.shape[-1]) for core in first]
    )
    second, _, other_exponent = equilibrated(second)
    pairs = [Pair(a.reshape(like.shape), b) for a, like, b in zip(flat, first, second, strict=True)]
    return pairs, exponent + other_exponent


def _projected(pairs: list[Pair], rows: int, rng: Generator) -> tuple[CoreArrays, int]:
    """Return a train of ranks up to `rows`, centred on its first core, and its power of two."""
    shape = tuple(pair.size for pair in pairs)
    ranks = feasible_ranks([1, *(min(rows, pair.right_rank) for pair in pairs)], shape)
    numbers = sum(min(rows, pair.right_rank) * pair.right_rank for pair in pairs)
    numbers += 4 * parameter_count(ranks, shape) + 4 * rows * max(pair.right_rank for pair in pairs)
    size = value_type(*(core for pair in pairs for core in pair)).itemsize * numbers
    check_memory(
        f"a product of rank {max(ranks):,}", size, "ask for a lower rank or a larger error"
    )

    sketches = [np.ones((1, 1))]
    for pair in pairs[:-1]:
        sketches.append(_normalized(_sketched([pair], sketches[-1:], rows, rng))[0])
    cores, interface, exponent = [], np.ones((1, 1)), 0
    for pair in map(Pair.mirrored, reversed(pairs)):
        core, interface = _next_core(pair, interface, sketches.pop())
        interface, shift = _normalized(interface)
        cores.append(core)
        exponent += shift
    cores[-1] = cores[-1] * interface.item()
    return mirrored(cores), exponent


def _next_core(pair: Pair, interface: Values, sketch: Values) -> tuple[Values, Values]:
    """Find the orthonormal core that spans a sketched unfolding, and the interface after it."""
    spans, rows = _spans([pair], interface.shape[1]), interface.shape[1]
    products = []
    for slices in spans:
        extended = pair.extend(interface, slices)
        products.append(linalg.multiply(extended, sketch))
    basis, _ = linalg.qr(np.concatenate(products))
    following = np.zeros(())
    for slices in reversed(spans):
        if slices is not spans[-1]:  # The last is still at hand.
            extended = pair.extend(interface, slices)
        part = basis[rows * slices.start : rows * slices.stop]
        following = following + linalg.multiply(extended.T, part.conj())
    return basis.reshape(pair.size, rows, -1).swapaxes(0, 1), following


def _sketched(pairs: Sequence[Pair], interfaces: list[Values], rows: int, rng: Generator) -> Values:
    """Extend the interfaces of some products, and reduce them all to the same few rows.

    Return them stacked, as (ranks, rows). Their inner products are kept: exactly if there is room,
    and otherwise in expectation.
    """
    size, before = pairs[0].size, interfaces[0].shape[1]

    def blocks() -> Iterator[Values]:
        for slices in _spans(pairs, before, rows):
            parts = [
                pair.extend(each, slices) for pair, each in zip(pairs, interfaces, strict=True)
            ]
            yield parts[0] if len(parts) == 1 else np.hstack(parts)

    if min(size * before, sum(pair.right_rank for pair in pairs)) <= rows:
        return linalg.triangular_factor(blocks()).T
    deviation = 1 / math.sqrt(rows)
    terms = (linalg.multiply(it.T, rng.normal(0, deviation, (len(it), rows))) for it in blocks())
    return sum(terms, next(terms))


def _estimated_error(pairs: list[Pair], cores: CoreArrays, exponent: int, rng: Generator) -> float:
    """Estimate |product - train| / |train| by a new sketch of both. The train is centred first."""
    interfaces, shifts = [np.ones((1, 1))] * 2, np.zeros(2, int)
    for pair, core in zip(pairs, cores, strict=True):
        both = pair, Pair(np.ones((1, pair.size, 1)), core)
        stacked = _sketched(both, interfaces, len(pairs) + CHECK_ROWS, rng)
        parts = list(map(_normalized, np.split(stacked, [pair.right_rank])))
        interfaces = [part for part, _ in parts]
        shifts += [shift for _, shift in parts]
    with np.errstate(all="ignore"):
        product, train = map(ldexp, interfaces, shifts - [exponent, 0])
        error = linalg.norm(product - train)
    # A sketch that shrinks the train may shrink the error too.
    size = min(linalg.norm(train), linalg.norm(cores[0]))
    return error / size if size else math.inf if error else 0.0


def _spans(pairs: Sequence[Pair], rows: int, width: int = 0) -> list[slice]:
    """Cut a mode into runs of slices by which an interface of so many rows can be extended."""
    width = max(width, sum(pair.right_rank for pair in pairs))
    return [slices for (slices,) in tiles((pairs[0].size,), HELD_NUMBERS // (rows * width))]


def _normalized(interface: Values) -> tuple[Values, int]:
    """Divide in place by a power of two near the norm."""
    shift = math.frexp(linalg.norm(interface))[1]
    return ldexp(interface, -shift, out=interface), shift
