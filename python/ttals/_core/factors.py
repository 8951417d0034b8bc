"""Trains with factored cores: G[a, i, b] = sum_s U[i, s] C[a, s, b].

    a --C-- b      C, the reduced core, is (left rank, mode rank, right rank)
        |
        U          U, the factor, is (size, mode rank)
        | i

The reduced cores form a small train of their own. If the factors are orthonormal, it has the norm
and the singular values of the whole, so most algorithms run on it unchanged. No function here
writes to its arguments, and results share the arrays that did not change.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.memory import check_memory
from .._base.ranks import core_parameters
from .._base.scalars import COMPLEX, ldexp, parts_of, value_type
from .._base.types import CoreArrays, Factors, Floats, ModeRanks, Number, Ranks, Shape, Values
from . import arithmetic, linalg
from .core_lists import check_same_shape, frozen, ranks_of
from .gauge import canonical, norm
from .rounding import cut_modes, round_cores, truncate
from .scaling import Scaled, along_mode, along_modes, column_exponents, rescaled
from .tiling import BLOCK_NUMBERS, row_blocks

ORTHONORMAL = 1e-13  # the most by which the Gram matrix of such a factor differs from the identity
FACTOR_SCALE = 256  # powers of two that all of a train's balanced factors may hold together


class StoredTrain(NamedTuple):
    """A train's reduced cores, and its factors. A plain core has None for a factor."""

    cores: CoreArrays
    factors: Factors

    @staticmethod
    def plain(cores: CoreArrays) -> "StoredTrain":
        return StoredTrain(cores, [None] * len(cores))

    @property
    def is_plain(self) -> bool:
        return all(factor is None for factor in self.factors)

    @property
    def shape(self) -> Shape:
        return tuple(
            core.shape[1] if factor is None else len(factor) for core, factor in self.pairs()
        )

    @property
    def ranks(self) -> Ranks:
        return ranks_of(self.cores)

    @property
    def mode_ranks(self) -> ModeRanks:
        return tuple(None if factor is None else factor.shape[1] for factor in self.factors)

    @property
    def parameters(self) -> int:
        return sum(array.size for array in self.arrays())

    @property
    def dtype(self) -> np.dtype:
        return value_type(*self.arrays())

    def pairs(self) -> list[tuple[Values, Values | None]]:
        return list(zip(self.cores, self.factors, strict=True))

    def with_cores(self, cores: CoreArrays) -> "StoredTrain":
        return StoredTrain(cores, self.factors)

    def with_slices_scaled(self, scales: Sequence[Floats]) -> "StoredTrain":
        """Multiply each slice of each mode by its number."""
        cores, factors = list(self.cores), list(self.factors)
        for mode, (scale, factor) in enumerate(zip(scales, self.factors, strict=True)):
            if factor is None:
                cores[mode] = cores[mode] * scale[:, None]
            else:
                factors[mode] = factor * scale[:, None]
        return StoredTrain(cores, factors)

    def map(self, change: Callable[[Values], Any]) -> "StoredTrain":
        """Apply a function to every core and factor."""
        return StoredTrain(
            [change(core) for core in self.cores],
            [None if factor is None else change(factor) for factor in self.factors],
        )

    def arrays(self) -> list[Values]:
        return [*self.cores, *(factor for factor in self.factors if factor is not None)]

    def frozen(self) -> "StoredTrain":
        """Take over the arrays as read-only, C-ordered and of one type, if they are finite."""
        dtype = self.dtype
        return StoredTrain(
            [frozen(f"core {mode}", core, dtype) for mode, core in enumerate(self.cores)],
            [
                None if factor is None else frozen(f"factor {mode}", factor, dtype)
                for mode, factor in enumerate(self.factors)
            ],
        )


def balanced(train: StoredTrain) -> StoredTrain:
    """The same train with its scale in the cores, where the functions of `scaling` can guard it."""
    if train.is_plain:
        return train
    slack = min(32, FACTOR_SCALE // sum(factor is not None for factor in train.factors))
    factors, scales = list(train.factors), list[Scaled | None]()
    for mode, factor in enumerate(train.factors):
        if factor is None:
            scales.append(None)
            continue
        exponents, is_used = column_exponents(factor)
        if np.abs(exponents).max() <= slack:
            exponents[:] = 0
        else:
            factors[mode] = ldexp(factor, -exponents)
        scales.append(Scaled(is_used.astype(np.float64), exponents.astype(np.int64)))
    return StoredTrain(along_modes(scales, train.cores), factors)


def orthonormal(train: StoredTrain) -> StoredTrain:
    """The same train with orthonormal factors. One that is wider than tall becomes square."""
    factors, triangles = list(train.factors), list[Scaled | None]()
    for mode, factor in enumerate(train.factors):
        triangle = None
        if factor is not None and not _is_orthonormal(factor):
            factors[mode], triangle = qr_of_factor(factor)
        triangles.append(triangle)
    return StoredTrain(along_modes(triangles, train.cores), factors)


def formed(train: StoredTrain, modes: Collection[int] | None = None) -> StoredTrain:
    """The same train with plain cores at `modes`, or at all. The factors should be balanced."""
    chosen = [
        factor if modes is None or mode in modes else None
        for mode, factor in enumerate(train.factors)
    ]
    size = sum(
        len(factor) * core[:, 0].size
        for core, factor in zip(train.cores, chosen, strict=True)
        if factor is not None
    )
    size *= train.dtype.itemsize
    check_memory("the formed cores", size, "work with the factors and the reduced cores")
    matrices = [None if factor is None else Scaled.of(factor) for factor in chosen]
    return StoredTrain(
        along_modes(matrices, train.cores),
        [
            own if factor is None else None
            for own, factor in zip(train.factors, chosen, strict=True)
        ],
    )


def compact(train: StoredTrain) -> StoredTrain:
    """Form each core that is no smaller in factors. The factors should be balanced."""
    return formed(train, _smaller_formed(train.ranks, train.shape, train.mode_ranks))


def add(first: StoredTrain, second: StoredTrain) -> StoredTrain:
    """The sum. Mode ranks add as ranks do, unless the two factors are equal."""
    ours, theirs, parts = _side_by_side(first, second)
    size = sum(part.nbytes for some in parts if len(some) > 1 for part in some)
    check_memory("the factors of the sum", size, "round both trains to lower mode ranks first")
    factors = [np.hstack(some) if len(some) > 1 else next(iter(some), None) for some in parts]
    return StoredTrain(arithmetic.add(ours, theirs), factors)


def subtract(first: StoredTrain, second: StoredTrain) -> StoredTrain:
    return add(first, second.with_cores(arithmetic.multiply_by(second.cores, -1)))


def distance(first: StoredTrain, second: StoredTrain) -> float:
    """The norm of the difference. It needs only the triangles of the joined factors' QRs."""
    ours, theirs, parts = _side_by_side(first, second)
    triangles = [Scaled.of(_triangle(some)) if some else None for some in parts]
    return norm(along_modes(triangles, arithmetic.subtract(ours, theirs)))


def dot(first: StoredTrain, second: StoredTrain) -> Number:
    """Sum conj(first) * second of balanced trains. At each mode, one absorbs the other's factor."""
    check_same_shape(first.shape, second.shape)
    for_first: list[Scaled | None] = [None] * len(first.cores)
    for_second = list(for_first)
    for mode, (a, b) in enumerate(zip(first.factors, second.factors, strict=True)):
        if a is not None:
            for_second[mode] = Scaled.of(a.T.conj() if b is None else linalg.inner_products(a, b))
        elif b is not None:
            for_first[mode] = Scaled.of(b.T.conj())
    return arithmetic.dot(
        along_modes(for_first, first.cores), along_modes(for_second, second.cores)
    )


def multiply(first: StoredTrain, second: StoredTrain) -> StoredTrain:
    """The elementwise product. Mode ranks multiply as ranks do."""
    check_same_shape(first.shape, second.shape)
    ranks = tuple(a * b for a, b in zip(first.ranks, second.ranks, strict=True))
    widths = [a * b for a, b in zip(_widths(first), _widths(second), strict=True)]
    size = sum(map(min, *_sizes_both_ways(ranks, first.shape, widths)))
    size *= value_type(first, second).itemsize
    check_memory("the cores of the product", size, arithmetic.PRODUCT_CURE)
    first, second = _factored_alike(first, second, ranks, widths)
    ours, theirs, factors = list(first.cores), list(second.cores), list(first.factors)
    for mode, (a, b) in enumerate(zip(first.factors, second.factors, strict=True)):
        if a is not None and b is not None:
            factors[mode] = row_products(a, b)
            ours[mode] = np.repeat(ours[mode], b.shape[1], axis=1)
            theirs[mode] = np.tile(theirs[mode], (1, a.shape[1], 1))
    return StoredTrain(arithmetic.multiply(ours, theirs), factors)


def row_products(first: Values, second: Values) -> Values:
    """The factor of an elementwise product: the Kronecker product of each pair of rows."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def real_part(train: StoredTrain) -> StoredTrain:
    """Return a real train for the real part of a complex one. Its ranks and mode ranks double."""
    cores, factors = list(train.cores), list(train.factors)
    size = 2 * sum(array.nbytes for array in train.arrays())
    check_memory("the cores of the real part", 2 * size, "round the train to lower ranks first")
    for mode, (core, factor) in enumerate(train.pairs()):
        if factor is not None:  # Each column becomes its two parts, which multiply C and i C.
            factors[mode] = parts_of(np.ascontiguousarray(factor, COMPLEX))
            cores[mode] = np.stack([core, 1j * core], axis=2).reshape(len(core), -1, core.shape[2])
    return compact(StoredTrain(arithmetic.real_part(cores), factors))


def rounded(
    train: StoredTrain, ranks: Ranks | None, mode_ranks: ModeRanks | None, max_error: float | None
) -> StoredTrain:
    """Round to the ranks and mode ranks, or to the relative error `max_error` with those as caps.

    A mode rank factors a plain core, and None forms a factored one. Without `mode_ranks` each core
    keeps its kind. The result has orthonormal factors, and its centre is as `round_cores` has it.

    The modes are cut first. The cuts of the bonds then stay within what is left, so that all the
    errors are orthogonal, and their squares add up.
    """
    caps = train.mode_ranks if mode_ranks is None else mode_ranks
    if train.is_plain and not any(caps):
        return StoredTrain.plain(round_cores(train.cores, ranks, max_error))
    train, last = orthonormal(train), len(caps) - 1
    cores, exponent = canonical(train.cores, last)
    cores, bases, max_error = cut_modes(cores, caps, max_error)
    cores = truncate(cores, ranks or ranks_of(cores), max_error)
    factors = list(train.factors)
    for mode, (basis, factor) in enumerate(zip(bases, train.factors, strict=True)):
        if basis is None:
            continue
        left, width, right = cores[mode].shape
        if width > left * right:  # The cuts of its bonds have left it more than it can use.
            q, r = np.linalg.qr(cores[mode].transpose(1, 0, 2).reshape(width, -1))
            basis, cores[mode] = basis @ q, r.reshape(-1, left, right).transpose(1, 0, 2)
        if factor is None:
            factors[mode] = basis
        elif basis.shape[1] < factor.shape[1]:
            factors[mode] = linalg.multiply(factor, basis)
        else:  # Turning the small core back spares a copy of the long factor.
            cores[mode] = along_mode(basis, cores[mode])
    result = formed(StoredTrain(cores, factors), [k for k, cap in enumerate(caps) if cap is None])
    return result.with_cores(rescaled(result.cores, exponent, last))


def _is_orthonormal(factor: Values) -> bool:
    rows, columns = factor.shape
    if rows < columns:
        return False
    with np.errstate(all="ignore"):
        gram = linalg.inner_products(factor, factor)
        return bool(np.abs(gram - np.eye(columns)).max() <= ORTHONORMAL)


def qr_of_factor(factor: Values) -> tuple[Values, Scaled]:
    """Factor blocks of rows, and then their stacked triangles.

    The factors of a sum are often rank-deficient, and `linalg.qr` then takes several copies.
    """
    rows, columns = factor.shape
    exponents, _ = column_exponents(factor)
    count = max(1, min(factor.size // BLOCK_NUMBERS, rows // (16 * columns)))
    if count == 1:
        q, r = linalg.qr(ldexp(factor, -exponents), overwrite=True)
        return np.ascontiguousarray(q), Scaled(r, exponents.astype(np.int64))
    check_memory("an orthonormal factor", factor.nbytes, "use lower mode ranks")
    q, triangles = ldexp(factor, -exponents, np.empty(factor.shape, factor.dtype)), []
    blocks = np.array_split(q, count)
    for block in blocks:
        block[:], r = linalg.qr(block, overwrite=True)
        triangles.append(r)
    turns, r = linalg.qr(np.vstack(triangles))
    for block, turn in zip(blocks, np.split(turns, count), strict=True):
        linalg.multiply_in_place(block, np.ascontiguousarray(turn))
    return q, Scaled(r, exponents.astype(np.int64))


def _triangle(parts: Sequence[Values]) -> Values:
    """The R of the QR of balanced factors side by side, taken a few rows at a time."""
    blocks = row_blocks(len(parts[0]), sum(part.shape[1] for part in parts))
    return linalg.triangular_factor(np.hstack([part[rows] for part in parts]) for rows in blocks)


def _side_by_side(
    first: StoredTrain, second: StoredTrain
) -> tuple[CoreArrays, CoreArrays, list[tuple[Values, ...]]]:
    """Both trains' reduced cores for the same factors, and each of those in parts to be joined."""
    check_same_shape(first.shape, second.shape)
    is_shared = map(_are_equal, first.factors, second.factors)
    ranks = [1, *(a + b for a, b in zip(first.ranks[1:-1], second.ranks[1:-1], strict=True)), 1]
    widths = [
        a if shared else a + b
        for a, b, shared in zip(_widths(first), _widths(second), is_shared, strict=True)
    ]
    first, second = _factored_alike(first, second, ranks, widths)
    ours, theirs, parts = list(first.cores), list(second.cores), list[tuple[Values, ...]]()
    for mode, (a, b) in enumerate(zip(first.factors, second.factors, strict=True)):
        if a is None or b is None:
            parts.append(())
        elif _are_equal(a, b):
            parts.append((a,))
        else:
            parts.append((a, b))
            ours[mode] = np.pad(ours[mode], ((0, 0), (0, b.shape[1]), (0, 0)))
            theirs[mode] = np.pad(theirs[mode], ((0, 0), (a.shape[1], 0), (0, 0)))
    return ours, theirs, parts


def _are_equal(first: Values | None, second: Values | None) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return False
    return first is second or all(
        np.array_equal(first[rows], second[rows]) for rows in row_blocks(*first.shape)
    )


def _widths(train: StoredTrain) -> list[int]:
    """The mode ranks, counting a plain core as its unfolding times an identity."""
    return [core[:, 0].size if factor is None else core.shape[1] for core, factor in train.pairs()]


def _sizes_both_ways(
    ranks: Sequence[int], shape: Shape, mode_ranks: Sequence[int | None]
) -> tuple[list[int], list[int]]:
    """Count each core's numbers if it is plain, and if it has its mode rank."""
    return (
        list(map(core_parameters, ranks, shape, ranks[1:], [None] * len(shape))),
        list(map(core_parameters, ranks, shape, ranks[1:], mode_ranks)),
    )


def _smaller_formed(
    ranks: Sequence[int], shape: Shape, mode_ranks: Sequence[int | None]
) -> set[int]:
    sizes = zip(*_sizes_both_ways(ranks, shape, mode_ranks), strict=True)
    return {mode for mode, (plain, factored) in enumerate(sizes) if plain <= factored}


def _factored_alike(
    first: StoredTrain, second: StoredTrain, ranks: Sequence[int], widths: list[int]
) -> tuple[StoredTrain, StoredTrain]:
    """Factor both trains at each mode where either is, or form both if the result is no larger.

    `ranks` and `widths` are the result's ranks and mode ranks.
    """
    pairs = zip(first.factors, second.factors, widths, strict=True)
    mode_ranks = [None if a is None and b is None else width for a, b, width in pairs]
    plain = _smaller_formed(ranks, first.shape, mode_ranks)
    reduced = (ranks[k] * width * ranks[k + 1] for k, width in enumerate(widths) if k not in plain)
    size = value_type(first, second).itemsize * sum(reduced)
    check_memory("the reduced cores", size, "round both trains to lower ranks first")

    def converted(train: StoredTrain) -> StoredTrain:
        cores, factors = list(train.cores), list(train.factors)
        for mode, (core, factor) in enumerate(train.pairs()):
            if factor is None and mode not in plain:
                left, size, right = core.shape
                factors[mode] = core.transpose(1, 0, 2).reshape(size, -1)
                cores[mode] = np.eye(left * right).reshape(-1, left, right).transpose(1, 0, 2)
        return formed(balanced(StoredTrain(cores, factors)), plain)

    return converted(first), converted(second)
