"""Estimates of the singular values of a tensor's unfoldings, from a part of its entries.

Each function returns the leading squares and the sum of the others, as shares of the squared norm.
The unfolding has a row for each tuple of indices in a set of modes.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..._base.types import Floats, Points, Shape
from ..._core.engine import engine
from ..._core.linalg import inner_products, multiply, norm
from ..._sources.sparse.heavy_parts import hash_multipliers
from ..._sources.sparse.nonzeros import SparseSource
from ..settings import ChoosingSettings as Settings


def of_nonzeros(
    sample: SparseSource, count: int, rng: Generator, modes: frozenset[int]
) -> tuple[Floats, float]:
    """Take power steps on the Gram matrix of the shorter side, with its empty rows left out."""
    (coords, values), multipliers = sample.listed(), hash_multipliers(len(sample.shape))
    hashes = np.zeros((2, sample.nnz), np.uint64)
    for mode, indices in enumerate(coords):
        hashes[int(mode in modes)] += indices.astype(np.uint64) * multipliers[mode]
    sides = [np.unique(side, return_inverse=True)[1].astype(np.int32) for side in hashes]
    sides.sort(key=np.max, reverse=True)
    shape = [int(side.max()) + 1 for side in sides]
    entries = engine.Entries(sides, values / sample.norm(), shape).canonicalize()
    matrix = engine.BondMatrix(engine.Entries(*entries, shape), 1)
    transposed = engine.TransposedBondMatrix(matrix)

    def times_gram(columns: Floats) -> Floats:
        return transposed.multiply(matrix.multiply(columns).conj()).conj()

    images = rng.random((shape[1], min(count, shape[1]))) - 0.25
    for _ in range(Settings.POWER_STEPS):
        images = _orthonormal_columns(times_gram(images))
    gram = inner_products(images, times_gram(images))
    squares = np.linalg.eigvalsh(gram)[::-1].clip(0)
    return squares, max(0, 1 - squares.sum())


def of_entries(
    entries: Callable[[Points], Floats],
    shape: Shape,
    count: int,
    rng: Generator,
    modes: frozenset[int],
) -> tuple[Floats, float]:
    """Take the SVD of the entries at some random rows and columns."""
    sides = sorted(
        [modes, set(range(len(shape))) - modes],
        key=lambda side: math.prod(shape[mode] for mode in side),
    )
    rows, columns = (
        _some_tuples([size if mode in side else 1 for mode, size in enumerate(shape)], most, rng)
        for side, most in zip(sides, (2 * count, Settings.COLUMNS_PER_RANK * count), strict=True)
    )
    matrix = entries((rows[:, None] + columns).reshape(-1, len(shape))).reshape(len(rows), -1)
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0)  # The trials refuse those.
    squares = np.linalg.svd(matrix / (norm(matrix) or 1), compute_uv=False) ** 2
    return squares[:count], float(squares[count:].sum())


def _some_tuples(sizes: list[int], most: int, rng: Generator) -> Points:
    """Return all of the tuples of indices, or random ones if they are more than `most`."""
    if math.prod(sizes) <= most:
        return np.array(np.unravel_index(np.arange(math.prod(sizes)), sizes)).T
    return rng.integers(sizes, size=(most, len(sizes)))


def _orthonormal_columns(matrix: Floats) -> Floats:
    """Return a basis of those directions that the Gram matrix resolves."""
    squares, vectors = np.linalg.eigh(inner_products(matrix, matrix))
    kept = squares > 1e-13 * squares[-1]
    return multiply(matrix, vectors[:, kept] / np.sqrt(squares[kept]))
