"""Lowering a train's ranks by truncated SVDs (Oseledets, "Tensor-train decomposition", 2011)."""

import math
from typing import Any

import numpy as np

from .._base.checks import check_tolerance
from .._base.ranks import check_ranks, feasible_ranks
from .._base.types import CoreArrays, Factors, Floats, ModeRanks, Ranks, Shape, Values
from . import linalg
from .core_lists import has_feasible_ranks, mirrored, ranks_of, shape_of
from .gauge import bond_spectra, equilibrated, orthogonalize
from .scaling import rescaled

ROUNDING_NOISE = 1e-12  # of a train's norm


def check_target(rank: Any, max_error: Any, shape: Shape) -> tuple[Ranks | None, float | None]:
    """Check the arguments of a rounded result. With neither, only roundoff may be lost."""
    ranks = None if rank is None else check_ranks(rank, shape)
    if max_error is None:
        return ranks, None if ranks else ROUNDING_NOISE
    return ranks, check_tolerance("max_error", max_error)


def round_cores(cores: CoreArrays, ranks: Ranks | None, max_error: float | None) -> CoreArrays:
    """Round to `ranks`, or to the relative error `max_error` with `ranks` as a cap.

    The result is canonical about its last core, unless its norm is near or beyond the limits of
    float64: then all the cores share the scale.
    """
    mirror, triangles, exponent = equilibrated(mirrored(cores))
    cores = truncate(mirrored(mirror), ranks, max_error, triangles[::-1])
    return rescaled(cores, exponent, len(cores) - 1)


def truncate(
    cores: CoreArrays,
    ranks: Ranks | None,
    max_error: float | None,
    triangles: list[Values] | None = None,
) -> CoreArrays:
    """Round a train with a norm not far from 1, by projecting each bond from left to right.

    It must be canonical about its first core, unless `triangles` gives the R of the QR of each
    bond's right interface.
    """
    cores, last = list(cores), len(cores) - 1
    caps = feasible_ranks(map(min, ranks or ranks_of(cores), ranks_of(cores)), shape_of(cores))
    # The errors made at different bonds are orthogonal, so their squares add up.
    size = linalg.norm(cores[0] if triangles is None else triangles[0])
    budget = unspent = (min(max_error or 0.0, 1.0) * size) ** 2
    for mode in range(last):
        left_rank, _, right_rank = cores[mode].shape
        centre = cores[mode].reshape(-1, right_rank)
        weighted = centre if triangles is None else linalg.multiply(centre, triangles[mode + 1].T)
        # Once a cap has cost the whole budget, the other bonds go back to an even share.
        share = unspent / (last - mode) if unspent >= 0 else budget / last
        allowed = None if max_error is None else math.sqrt(share)
        basis, lost = leading_basis(weighted, caps[mode + 1], allowed)
        unspent -= lost**2
        cores[mode] = basis.reshape(left_rank, -1, basis.shape[1])
        cores[mode + 1] = linalg.times_core(linalg.inner_products(basis, centre), cores[mode + 1])
    # A deep cut can leave an earlier rank with nothing to carry.
    return cores if has_feasible_ranks(cores) else orthogonalize(cores, last)


def leading_basis(matrix: Values, cap: int, allowed_error: float | None) -> tuple[Values, float]:
    """Return the leading left singular vectors, and the norm of what they leave out.

    They are the fewest within `allowed_error`, and at most `cap`. The eigenvectors of a Gram matrix
    take half the time of an SVD, so they serve wherever the cut loses far more than their roundoff.
    """

    def cut(singular_values: Floats) -> tuple[int, float]:
        rank = cap if allowed_error is None else kept_rank(singular_values, allowed_error, cap)
        return rank, float(np.hypot.reduce(singular_values[rank:], initial=0))

    size, is_tall = linalg.norm(matrix), len(matrix) > matrix.shape[1]
    resolved = linalg.GRAM_RESOLVES * size
    may_lose_much = cap < min(matrix.shape) or (allowed_error or 0) > resolved
    if may_lose_much and linalg.is_safe_square(size * size):
        tall = matrix if is_tall else matrix.T.conj()
        squares, vectors = np.linalg.eigh(linalg.gram_matrix(tall))
        rank, lost = cut(np.sqrt(np.maximum(squares[::-1], 0)))
        if lost > resolved:
            kept = np.ascontiguousarray(vectors[:, ::-1][:, :rank])
            return linalg.qr(linalg.multiply(matrix, kept))[0] if is_tall else kept, lost
    q, r = linalg.qr(matrix) if is_tall else (None, matrix)
    u, singular_values, _ = np.linalg.svd(r, full_matrices=False)
    rank, lost = cut(singular_values)
    return u[:, :rank] if q is None else linalg.multiply(q, u[:, :rank]), lost


def cut_modes(
    cores: CoreArrays, caps: ModeRanks, max_error: float | None
) -> tuple[CoreArrays, Factors, float | None]:
    """Project each mode that has a cap on the leading left singular vectors of its unfolding.

    The train must be canonical about its last core, with a norm not far from 1. Return it canonical
    about its first, with those vectors, and the part of `max_error` that is left for the bonds.
    """
    cores, bonds = mirrored(cores), len(cores) - 1
    bases: Factors = [None] * len(cores)
    cuts = waiting = bonds + sum(cap is not None for cap in caps)
    budget = unspent = (min(max_error or 0.0, 1.0) * linalg.norm(cores[0])) ** 2
    for at, cap in enumerate(reversed(caps)):
        left, size, right = cores[at].shape
        if cap is not None:
            q, r = linalg.qr(cores[at].transpose(1, 0, 2).reshape(size, -1))
            u, singular_values, vt = np.linalg.svd(r, full_matrices=False)
            size = min(cap, len(singular_values))
            if max_error is not None:
                share = unspent / waiting if unspent >= 0 else budget / cuts
                size = kept_rank(singular_values, math.sqrt(share), size)
                unspent -= float(np.sum(singular_values[size:] ** 2))
            bases[at], waiting = linalg.multiply(q, u[:, :size]), waiting - 1
            kept = singular_values[:size, None] * vt[:size]
            cores[at] = kept.reshape(size, left, right).transpose(1, 0, 2)
        if at < bonds:
            q, r = linalg.qr(cores[at].reshape(left * size, right))
            cores[at], cores[at + 1] = q.reshape(left, size, -1), np.tensordot(r, cores[at + 1], 1)
    if max_error is not None:
        left_over = unspent if unspent >= 0 else budget * bonds / cuts
        max_error = math.sqrt(left_over) / (linalg.norm(cores[-1]) or 1.0)
    return mirrored(cores), bases[::-1], max_error


def finest_detail(cores: CoreArrays) -> float:
    """Return the least singular value of any bond, over the norm, that is more than rounding."""
    shares = (each / (linalg.norm(each) or 1.0) for each in bond_spectra(cores)[0])
    return min(
        (each[each > ROUNDING_NOISE].min(initial=1.0).item() for each in shares), default=1.0
    )


def kept_rank(singular_values: Floats, allowed_error: float, cap: int) -> int:
    """The smallest rank from 1 to `cap` whose discarded tail has a norm within `allowed_error`."""
    tail_norms = np.hypot.accumulate(singular_values[::-1])
    return max(1, min(cap, int(np.count_nonzero(tail_norms > allowed_error))))
