"""From a train of a tensor's heavy slices to a train of all of them.

For each mode that was cut, one pass over the nonzeros solves for its light slices by least squares.
The largest core comes last, and all of its slices are solved for, which gives the exact fit. It
stays the orthogonality centre and needs no QR, so it is written once, in its final layout.
"""

from ..._base.ranks import core_parameters
from ..._base.scalars import value_type
from ..._base.types import Values
from ..._core.chain import Canonical, Chain, Side, mode_between
from ..._core.core import Core, FactoredCore, PlainCore
from ..._core.factors import StoredTrain
from ..._core.forms import as_canonical, as_stored
from ..._core.linalg import in_c_order, multiply, norm, zeros
from ..._core.sweep import Sweeper, update_centre
from ..._sources.fits import Fit
from ..._sources.protocols import Nonzeros
from ..._sources.slices import Slices


def fill_in(
    source: Nonzeros, slices: Slices, sweeper: Sweeper, train: Canonical
) -> tuple[StoredTrain, Fit]:
    """Return the train with every slice, and its fit."""
    if train.chain.side is Side.LEFT:  # It is from an SVD, and may have any gauge.
        train = as_canonical(as_stored(train))
    ranks, order = train.ranks, len(source.shape)
    sizes = list(map(core_parameters, ranks, source.shape, ranks[1:], train.mode_ranks))
    largest = max(slices.kept, key=sizes.__getitem__)
    unfilled, dtype = dict(slices.kept), value_type(source, train)

    def contract(left: Chain, right: Chain, basis: Values | None, out: Values) -> None:
        """Add this process's share to (size, left, right) `out`, and count the mode as filled."""
        mode = len(left)
        wanted = None  # Every other mode is filled before the largest, which needs all entries.
        if mode != largest:
            wanted = Slices(source.shape, unfilled).for_engine()
            wanted.invert(mode)
        chains = left.conj().stored(), right.conj().stored()
        for entries in source.spans(wanted):
            entries.add_contraction(*chains, basis, out)
        del unfilled[mode]

    def filled(behind: Chain, ahead: Chain, current: Core) -> Core:
        mode = mode_between(behind, ahead)
        left, right = (behind, ahead) if behind.side is Side.LEFT else (ahead, behind)
        if not isinstance(current, FactoredCore):
            array = zeros((source.shape[mode], behind.rank, ahead.rank), dtype)
            contract(left, right, None, array if behind is left else array.mT)
            sweeper.team.sum(array)[slices.kept[mode]] = current.array()
            return PlainCore(array)
        triangle, basis = sweeper.team.broadcast_from_root(current.split())
        array = zeros((source.shape[mode], len(basis)), dtype)
        turned = basis.T if behind is left else basis.transpose(1, 2, 0)
        contract(left, right, turned.conj().copy(), array[:, None, :])
        array = sweeper.team.sum(array)
        if mode != largest:
            array[slices.kept[mode]] = multiply(current.factor, triangle)
        return FactoredCore.joined(array, basis, overwrite=True)

    def update(behind: Chain, ahead: Chain, current: Core) -> Core:
        # A core is filled as the centre leaves it for the last time, on its way to the largest.
        mode = mode_between(behind, ahead)
        is_due = mode < largest if behind.side is Side.LEFT and ahead.cores else mode > largest
        return filled(behind, ahead, current) if is_due and mode in unfilled else current

    train = sweeper.half_sweep(update_centre(train, update), update)
    right, centre, left = sweeper.walk(train, update, order - 1 - largest, overwrite=True)
    del train
    if isinstance(centre, FactoredCore):
        centre = filled(right, left, centre)
        array = centre.reduced.transpose(2, 0, 1)
    else:
        array = zeros((left.rank, source.shape[largest], right.rank), dtype)
        contract(left, right, None, array.transpose(1, 0, 2))
        array = sweeper.team.sum(array)
    cores = [core.reduced.transpose(1, 0, 2) for core in left.cores]
    cores += [array, *(core.reduced.transpose(2, 0, 1) for core in right.cores[::-1])]
    factors = [core.factor for core in (*left.cores, centre, *right.cores[::-1])]
    del left, right
    for mode in range(order):  # One at a time, so that each copy frees its original.
        cores[mode] = in_c_order(cores[mode])
    return StoredTrain(cores, factors), Fit.of_projection(norm(array), source.norm())
