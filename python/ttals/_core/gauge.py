"""Canonical forms: the same train, with orthonormal chains on both sides of a centre core."""

import math

import numpy as np

from .._base.refusals import BadValueError
from .._base.scalars import ldexp, peaks
from .._base.types import CoreArrays, Floats, Values
from . import linalg
from .chain import Canonical
from .core_lists import has_feasible_ranks, mirrored
from .scaling import Exponents, Scaled, divided_like, join, pass_through, peak_exponent, to_float
from .tiling import BLOCK_NUMBERS

MODERATE = 1e20  # Products of several numbers up to this size, or down to its inverse, are safe.


def orthogonalize(cores: CoreArrays, mode: int) -> CoreArrays:
    """The canonical form whose centre, core `mode`, holds the train's norm."""
    return _with_scale(*canonical(cores, mode), mode)


def orthogonalize_as_chain(cores: CoreArrays) -> CoreArrays:
    """The canonical form about the first core, in one copy of a long train.

    Its other cores are views of arrays in a right chain's layout, so a `Canonical` shares them.
    """
    if max(core.size for core in cores) <= BLOCK_NUMBERS or not has_feasible_ranks(cores):
        return orthogonalize(cores, 0)
    chain, remainder = [], Scaled.one()
    for core in mirrored(cores[1:]):
        unfolding, exponents = remainder.times_slices(core)
        q, r = linalg.qr(unfolding, overwrite=True)
        chain.append(q.reshape(core.shape[1], -1, q.shape[1]).transpose(2, 0, 1))
        remainder = Scaled(r, exponents)
    centre, exponent = remainder.times_slices(cores[0].T).split()
    return _with_scale([centre.reshape(cores[0].shape), *reversed(chain)], exponent, 0)


def _with_scale(cores: CoreArrays, exponent: int, mode: int) -> CoreArrays:
    size = linalg.norm(cores[mode])
    if size > 0 and not 0 < to_float(size, exponent) < math.inf:
        raise BadValueError(
            f"the train's norm, about 1e{math.log10(size) + exponent * math.log10(2):.0f}, is "
            "beyond float64, so one core cannot hold it; scale the train first"
        )
    cores[mode] = ldexp(cores[mode], exponent)
    return cores


def canonical_form(cores: CoreArrays) -> Canonical:
    """Bring any cores into the form in which sweeps take a train."""
    return Canonical.centred_first(orthogonalize(cores, 0))


def unit_canonical(cores: CoreArrays, mode: int) -> CoreArrays:
    """The canonical form of the train over its norm. A zero train gets a zero centre."""
    cores, _ = canonical(cores, mode)
    cores[mode] /= linalg.norm(cores[mode]) or 1.0
    return cores


def norm(cores: CoreArrays) -> float:
    """Find the norm by QR. The root of an inner product loses half a small difference's digits."""
    _, remainder = orthonormal_chain(cores[:-1])
    centre, exponent = remainder.times(cores[-1]).split()
    return to_float(linalg.norm(centre), exponent)


def canonical(cores: CoreArrays, mode: int) -> tuple[CoreArrays, int]:
    """New cores of feasible ranks centred on `mode`, and the power of two that they leave out."""
    exponent = 0
    # A sweep clips ranks only in its own direction, so clipping all of them takes one each way.
    detour = [] if has_feasible_ranks(cores) else [0, len(cores) - 1]
    for centre in (*detour, mode):
        cores, shift = _centred(cores, centre)
        exponent += shift
    return [np.ascontiguousarray(core) for core in cores], exponent


def _centred(cores: CoreArrays, mode: int) -> tuple[CoreArrays, int]:
    left, from_left = orthonormal_chain(cores[:mode])
    right, from_right = orthonormal_chain(mirrored(cores[mode + 1 :]))
    product, exponent = join(from_left.times(cores[mode]), from_right)
    centre = product.reshape(-1, cores[mode].shape[1], product.shape[1])
    return [*left, centre, *mirrored(right)], exponent


def orthonormal_chain(cores: CoreArrays) -> tuple[CoreArrays, Scaled]:
    """Left-orthonormal cores, and the matrix by which their product differs from the given one."""
    chain = []
    remainder = Scaled.one()
    for core in cores:
        unfolding, exponents = remainder.times(core)
        q, r = linalg.qr(unfolding)
        chain.append(q.reshape(-1, core.shape[1], q.shape[1]))
        remainder = Scaled(r, exponents)
    return chain, remainder


def equilibrated(cores: CoreArrays) -> tuple[CoreArrays, list[Values], int]:
    """Scale the bonds by powers of two, so that each left interface has columns of moderate norm.

    Return the new cores, the R of the interface's QR at each of the N + 1 bonds, and the power of
    two that the cores leave out. It takes half the time of a canonical form, and rounds no entry.
    """
    scaled, (triangle, exponents) = [], Scaled.one()
    triangles = [triangle]
    for core in cores:
        core, triangle, exponents = _equilibrated_core(core, triangle, exponents)
        scaled.append(core)
        triangles.append(triangle)
    return scaled, triangles, int(exponents.item()) if triangle.any() else 0


def _equilibrated_core(
    core: Values, triangle: Values, exponents: Exponents
) -> tuple[Values, Values, Exponents]:
    """Return the scaled core, and the triangle and the waiting powers of two at its right bond."""

    def unfolded(core: Values) -> Values:
        return linalg.times_core(triangle, core).reshape(-1, core.shape[2])

    if (exponents == exponents[0]).all():  # One power often serves all columns, which is quicker.
        with np.errstate(all="ignore"):
            sizes = peaks(unfolding := unfolded(core), 0)
        if sizes.min() > 1 / MODERATE and sizes.max() < MODERATE:
            triangle = linalg.triangular_factor([unfolding])
            shift = peak_exponent(triangle)
            return (
                core * 2.0**-shift,
                triangle * 2.0**-shift,
                np.full(len(sizes), exponents[0] + shift),
            )
    core, exponents = pass_through(exponents, core)
    core, triangle, shifts = divided_like(core, linalg.triangular_factor([unfolded(core)]))
    return core, triangle, exponents + shifts


def bond_spectra(cores: CoreArrays) -> tuple[list[Floats], int]:
    """The singular values of the unfolding at each inner bond, and the power of two left out."""
    cores, exponent = canonical(cores, 0)
    spectra, remainder = list[Values](), np.ones((1, 1))
    for core in cores[:-1]:
        _, remainder = linalg.qr(np.tensordot(remainder, core, 1).reshape(-1, core.shape[2]))
        spectra.append(np.linalg.svd(remainder, compute_uv=False))
    return spectra, exponent
