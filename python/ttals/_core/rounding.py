"""Lowering a train's ranks by truncated SVDs (Oseledets, "Tensor-train decomposition", 2011)."""

import math

import numpy as np

from .._base.ranks import feasible_ranks
from .._base.types import CoreArrays, Factors, Floats, ModeRanks, Ranks
from . import linalg
from .core_lists import has_feasible_ranks, mirrored, ranks_of, shape_of
from .gauge import canonical, orthogonalize, unit_canonical
from .scaling import rescaled

ROUNDING_NOISE = 1e-12  # of a train's norm


def round_cores(cores: CoreArrays, ranks: Ranks | None, max_error: float | None) -> CoreArrays:
    """Round to `ranks`, or to the relative error `max_error` with `ranks` as a cap.

    The result is canonical about its last core, unless its norm is near or beyond the limits of
    float64: then all the cores share the scale.
    """
    cores, exponent = canonical(cores, 0)
    return rescaled(truncate(cores, ranks, max_error), exponent, len(cores) - 1)


def truncate(cores: CoreArrays, ranks: Ranks | None, max_error: float | None) -> CoreArrays:
    """Round a train that is canonical about its first core, with a norm not far from 1."""
    cores, last = list(cores), len(cores) - 1
    caps = ranks_of(cores)
    if ranks is not None:
        caps = feasible_ranks(map(min, ranks, caps), shape_of(cores))
    # The errors made at different bonds are orthogonal, so their squares add up.
    budget = unspent = (min(max_error or 0.0, 1.0) * linalg.norm(cores[0])) ** 2
    for mode in range(last):
        left_rank, size, _ = cores[mode].shape
        q, r = linalg.qr(cores[mode].reshape(left_rank * size, -1))
        u, singular_values, vt = np.linalg.svd(r, full_matrices=False)
        rank = caps[mode + 1]
        if max_error is not None:
            # Once a cap has cost the whole budget, the other bonds go back to an even share.
            share = unspent / (last - mode) if unspent >= 0 else budget / last
            rank = kept_rank(singular_values, math.sqrt(share), rank)
            unspent -= float(np.sum(singular_values[rank:] ** 2))
        cores[mode] = linalg.multiply(q, u[:, :rank]).reshape(left_rank, size, rank)
        cores[mode + 1] = np.tensordot(singular_values[:rank, None] * vt[:rank], cores[mode + 1], 1)
    # A deep cut can leave an earlier rank with nothing to carry.
    return cores if has_feasible_ranks(cores) else orthogonalize(cores, last)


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
    last, finest = len(cores) - 1, 1.0
    remainder = np.ones((1, 1))
    for core in unit_canonical(cores, 0)[:last]:
        _, remainder = linalg.qr(np.tensordot(remainder, core, 1).reshape(-1, core.shape[2]))
        singular_values = np.linalg.svd(remainder, compute_uv=False)
        finest = singular_values[singular_values > ROUNDING_NOISE].min(initial=finest)
    return float(finest)


def kept_rank(singular_values: Floats, allowed_error: float, cap: int) -> int:
    """The smallest rank from 1 to `cap` whose discarded tail has a norm within `allowed_error`."""
    tail_norms = np.hypot.accumulate(singular_values[::-1])
    return max(1, min(cap, int(np.count_nonzero(tail_norms > allowed_error))))
