"""From a train of a tensor's heavy slices to a train of all of them.

Each mode that was cut gets one exact update, for all of its slices, from one pass over the
nonzeros. The largest core comes last. It then stays the orthogonality centre and needs no QR, so it
is written once, in the layout in which the user gets it.
"""

from dataclasses import replace

import numpy as np

from ..._base.ranks import core_parameters
from ..._base.types import Floats
from ..._core.chain import Canonical, Chain, Side, mode_between
from ..._core.core import Core, FactoredCore, PlainCore
from ..._core.factors import Factored
from ..._core.linalg import norm
from ..._core.sweep import Sweeper, update_centre
from ..._sources.fits import Fit
from ..._sources.protocols import Nonzeros
from ..._sources.slices import Slices


def fill_in(
    source: Nonzeros, slices: Slices, sweeper: Sweeper, train: Canonical
) -> tuple[Factored, Fit]:
    """Return the train with every slice, and its exact fit. Its centre must be the first core."""
    ranks, order = train.ranks, len(source.shape)
    sizes = list(map(core_parameters, ranks, source.shape, ranks[1:], train.mode_ranks))
    last, fill = max(slices.kept, key=sizes.__getitem__), _Fill(source, slices, sweeper)

    def update(behind: Chain, ahead: Chain, current: Core) -> Core:
        # A core is filled as the centre leaves it for the last time, on its way to `last`.
        mode = mode_between(behind, ahead)
        is_due = mode < last if behind.side is Side.LEFT and ahead.cores else mode > last
        return fill.core(behind, ahead, current) if is_due and fill.lacks(mode) else current

    train = sweeper.half_sweep(update_centre(train, update), update)
    right, centre, left = sweeper.walk(train, update, order - 1 - last)
    del train
    if isinstance(centre, FactoredCore):
        centre = fill.core(right, left, centre)
        array = centre.reduced.transpose(2, 0, 1)
    else:
        array = np.zeros((left.rank, source.shape[last], right.rank))
        fill.contract(left, right, None, array, array.transpose(1, 0, 2))
    cores = [core.reduced.transpose(1, 0, 2) for core in left.cores]
    cores += [array, *(core.reduced.transpose(2, 0, 1) for core in right.cores[::-1])]
    factors = [core.factor for core in (*left.cores, centre, *right.cores[::-1])]
    del left, right
    for mode in range(order):  # One at a time, so that each copy frees its original.
        cores[mode] = np.ascontiguousarray(cores[mode])
    return Factored(cores, factors), Fit.of_projection(norm(array), source.norm())


class _Fill:
    def __init__(self, source: Nonzeros, slices: Slices, sweeper: Sweeper) -> None:
        self._source, self._slices, self._team = source, slices, sweeper.team

    def lacks(self, mode: int) -> bool:
        return mode in self._slices.kept

    def core(self, behind: Chain, ahead: Chain, current: Core) -> Core:
        """Solve for a core with all of its slices. A factored one keeps its basis."""
        size = self._source.shape[mode_between(behind, ahead)]
        left, right = (behind, ahead) if behind.side is Side.LEFT else (ahead, behind)
        if not isinstance(current, FactoredCore):
            array = np.zeros((size, behind.rank, ahead.rank))
            self.contract(left, right, None, array, array if behind is left else array.mT)
            return PlainCore(array)
        _, basis = self._team.broadcast_from_root(current.split())
        array = np.zeros((size, len(basis)))
        turned = basis.T if behind is left else basis.transpose(1, 2, 0)
        self.contract(left, right, np.ascontiguousarray(turned), array, array[:, None, :])
        return FactoredCore.joined(array, basis, overwrite=True)

    def contract(
        self, left: Chain, right: Chain, basis: Floats | None, array: Floats, view: Floats
    ) -> None:
        """Add the contraction to `array`, through its view of (size, left rank, right rank)."""
        others = {mode: kept for mode, kept in self._slices.kept.items() if mode != len(left)}
        self._slices = replace(self._slices, kept=others)
        for entries in self._source.spans(self._slices):
            entries.add_contraction(left.stored(), right.stored(), basis, view)
        self._team.sum(array)
