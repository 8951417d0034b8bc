"""A tensor that is spread over the ranks: it adds up their answers."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._chain import Canonical
from .._checks import check_norm, check_shape
from .._engine import engine
from .._tensors.cut import best_cut, distinct_tuples
from .._tensors.dense import DenseOperand
from .._tensors.foreign import to_native
from .._tensors.function import FunctionTensor
from .._tensors.operand import Contract, StoredOperand, Workload
from .._tensors.sparse import SparseTensor, adopt
from .._types import Floats, Shape
from .._warn import warn
from .shares import balance
from .slab import Slab
from .team import MpiTeam


class SpreadOperand(StoredOperand):
    """Each rank's `share` has the whole tensor's shape, and no entry in common with another's."""

    is_local = False
    team: MpiTeam

    def __init__(self, share: StoredOperand, workload: Workload, team: MpiTeam) -> None:
        self.kind, self.shape, self.team = share.kind, share.shape, team
        self._share = share
        self._workload = workload

    def workload(self) -> Workload:
        return self._workload

    def own_workload(self) -> Workload:
        return self._share.workload()

    def norm(self) -> float:
        return check_norm(self._norm)

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        return self.team.sum(self._share.fibre_sum(sketch))

    def contraction(self) -> Contract:
        contract = self._share.contraction()
        return lambda behind, ahead: self.team.sum(contract(behind, ahead))

    def array(self) -> np.ndarray | None:
        own = self._share.array() if self.is_tiny else None
        return None if own is None else self.team.sum(own)

    def distance(self, train: Canonical) -> float | None:
        own = self._share.distance(train)
        return None if own is None else math.hypot(*self.team.gather(own))

    @cached_property
    def _norm(self) -> float:
        return math.hypot(*self.team.gather(self._share.norm()))


def spread(part: Any, team: MpiTeam) -> SpreadOperand:
    """The tensor of which each rank has a part: some of its entries, or a slab."""
    if isinstance(part, FunctionTensor):
        raise TypeError("a FunctionTensor has no parts to spread over MPI ranks; leave out comm")
    native = to_native(part)
    is_sparse, shapes = zip(
        *team.gather((isinstance(native, SparseTensor), native.shape)), strict=True
    )
    if any(is_sparse) != all(is_sparse):
        raise TypeError(
            f"MPI rank {is_sparse.index(True)} has a sparse part, but rank "
            f"{is_sparse.index(False)} a dense one; all parts must be of one kind"
        )
    if isinstance(native, SparseTensor):
        return _from_entries(native, shapes, team)
    return _from_slabs(native, shapes, team)


def _from_entries(part: SparseTensor, shapes: tuple[Shape, ...], team: MpiTeam) -> SpreadOperand:
    _check_alike(shapes, [len(shape) for shape in shapes], "all must have as many modes")
    _warn_of_copies(part, team)
    shape = tuple(map(max, zip(*shapes, strict=True)))
    if shape != part.shape:
        part = adopt(part.coords, part.values, shape)
    share = balance(part, team)._store
    # The whole tensor's sizes, so that what is chosen from them does not depend on the ranks.
    entries = sum(team.gather(len(share.values)))
    census = np.max(team.gather(share.census), axis=0)
    nodes = best_cut(*distinct_tuples(census, entries)).nodes
    return SpreadOperand(share, Workload(entries, nodes), team)


def _warn_of_copies(part: SparseTensor, team: MpiTeam) -> None:
    """Reading without `comm` is an easy slip, and the fit would not show it."""
    if team.size == 1 or not team.are_equal(part.coords[:, -1:].tolist()):
        return  # without a pass over the entries
    if team.are_equal((part.coords, part.values)) and part.nnz > 0 and team.is_root:
        warn(
            f"all {team.size} MPI ranks passed the same entries, which add up to {team.size} times "
            "the tensor; pass comm to ttals.read too, or give each rank its own part"
        )


def _from_slabs(slab: np.ndarray, shapes: tuple[Shape, ...], team: MpiTeam) -> SpreadOperand:
    if () in shapes:
        raise ValueError("each part must be a slab with all of the tensor's modes, not a number")
    _check_alike(shapes, [shape[1:] for shape in shapes], "slabs may differ in the first mode only")
    heights = [shape[0] for shape in shapes]
    shape = check_shape((sum(heights), *slab.shape[1:]))
    workload = DenseOperand(np.broadcast_to(np.uint8(0), shape)).workload()  # needs only the shape
    return SpreadOperand(Slab(slab, sum(heights[: team.rank]), shape), workload, team)


def _check_alike(shapes: tuple[Shape, ...], traits: list[Any], rule: str) -> None:
    for rank, trait in enumerate(traits):
        if trait != traits[0]:
            raise ValueError(
                f"the part on MPI rank 0 has the shape {shapes[0]}, but that on rank {rank} "
                f"has {shapes[rank]}; {rule}"
            )
