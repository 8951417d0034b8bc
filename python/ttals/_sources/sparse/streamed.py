"""Exact contractions of a sparse tensor that need no index, and next to no memory."""

from dataclasses import dataclass

import numpy as np

from ..._base.scalars import value_type
from ..._base.team import Team
from ..._base.types import Order, Values
from ..._core.chain import Chain, Side, mode_between
from ..._core.linalg import zeros
from ..fits import FitMeter
from ..protocols import WHOLE_CORE, Contract, Contractible, Nonzeros, Onto, Sizes
from .nonzeros import STREAMED_ENTRIES

BYTES_PER_NODE = 24  # For each unit of rank: a row, a sum, and a copy of both.


@dataclass
class Streamed(Contractible):
    """The same tensor, for which each contraction is one pass over the nonzeros as they lie.

    Nothing is kept between passes, so a sweep takes N of them where the tries take two.
    """

    source: Nonzeros
    team: Team

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.source.shape, self.source.dtype

    def reordered(self, order: Order) -> "Streamed":
        return Streamed(self.source.reordered(order), self.team)

    def sizes(self) -> Sizes:
        return self.source.sizes()

    def norm(self) -> float:
        return self.source.norm()

    def fit_meter(self) -> FitMeter:
        return self.source.fit_meter()

    def contraction(self) -> Contract:
        return self._contract

    def contraction_bytes(self, rank: int) -> int:
        return min(self.source.nnz, STREAMED_ENTRIES) * rank * BYTES_PER_NODE

    def _contract(self, behind: Chain, ahead: Chain, onto: Onto = WHOLE_CORE) -> Values:
        is_forward = behind.side is Side.LEFT
        left, right = (behind, ahead) if is_forward else (ahead, behind)
        chains = left.conj().stored(), right.conj().stored()
        size, dtype = self.shape[mode_between(behind, ahead)], value_type(self, left, right, *onto)
        if onto.factor is not None:
            factor = onto.factor.conj()
            out = zeros((factor.shape[1], right.rank, left.rank), dtype)
            for entries in self.source.spans():
                entries.add_contraction_on_factor(*chains, factor, out)
            return self.team.sum(np.ascontiguousarray(out.mT) if is_forward else out)
        if onto.basis is None:
            basis, out = None, zeros((size, behind.rank, ahead.rank), dtype)
            view = out if is_forward else out.mT
        else:
            basis = (onto.basis.T if is_forward else onto.basis.transpose(1, 2, 0)).conj().copy()
            out = zeros((size, len(onto.basis)), dtype)
            view = out[:, None, :]
        for entries in self.source.spans():
            entries.add_contraction(*chains, basis, view)
        return self.team.sum(out)
