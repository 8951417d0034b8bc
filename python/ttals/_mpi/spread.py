"""A tensor that is spread over the processes: it adds up their answers."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import check_norm, check_shape
from .._base.feedback import warn
from .._base.types import Floats, Indices, Shape
from .._numerics.chain import Canonical, Chain
from .._numerics.draws import draw_design_rows
from .._numerics.engine import engine
from .._tensors.adapters import to_native
from .._tensors.contraction import best_cut, distinct_tuples
from .._tensors.dense import DenseOperand
from .._tensors.fits import MeasuredFit
from .._tensors.function import FunctionTensor
from .._tensors.operand import (
    NEEDS_ONE_ARRAY,
    TINY_ENTRIES,
    Capability,
    Contract,
    FitMeter,
    Operand,
    has_at_most,
)
from .._tensors.sparse import SparseTensor, adopt
from .._tensors.workloads import SparseWorkload, Workload
from .communicator import MpiTeam
from .shares import balance
from .slab import Slab


class SpreadOperand(Operand):
    """The sum of the processes' shares, which have its shape and no entry in common.

    What a method asks of a tensor is linear in it, so this adds up the shares' answers.
    """

    capabilities = Capability.DRAWN_FIBRES | Capability.CONTRACTION
    limitation = NEEDS_ONE_ARRAY.format("is spread over MPI ranks")

    def __init__(self, share: Operand | Slab, workload: Workload, team: MpiTeam) -> None:
        self.shape = share.shape
        self._share, self._workload, self._team = share, workload, team
        if isinstance(share, Operand):
            self.capabilities |= share.capabilities & Capability.NONZEROS
        if has_at_most(TINY_ENTRIES, self.shape):
            self.capabilities |= Capability.BLOCKS

    def workload(self) -> Workload:
        return self._workload

    def own_workload(self) -> Workload:
        return self._share.workload()

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        slab, team = self._share, self._team
        if not isinstance(slab, Slab):
            return MeasuredFit(self, None, team.broadcast_from_root)

        def distance(train: Canonical) -> float:
            return math.hypot(*team.gather(slab.distance(train)))

        return MeasuredFit(self, distance, team.broadcast_from_root)

    def draw_rows(self, left: Chain, right: Chain, count: int, rng: np.random.Generator) -> Indices:
        return self._team.join(draw_design_rows(left, right, rng, self._team.share(count)), count)

    def gram(self, sketch: engine.Sketch) -> Floats:
        rows = self._team.share(sketch.size)
        return self._team.sum(sketch.gram(rows.start, rows.stop))

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        return self._team.sum(self._share.fibre_sum(sketch))

    def norm(self) -> float:
        return check_norm(self._norm)

    def contraction(self) -> Contract:
        contract = self._share.contraction()
        return lambda behind, ahead: self._team.sum(contract(behind, ahead))

    def array(self) -> np.ndarray:
        return self._team.sum(self._share.array())

    @cached_property
    def _norm(self) -> float:
        return math.hypot(*self._team.gather(self._share.norm()))


def spread(part: Any, team: MpiTeam) -> SpreadOperand:
    """Make the tensor of which each process has a part: some of its entries, or a slab."""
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
    # The whole tensor's sizes, so that what is chosen from them does not depend on the processes.
    entries = sum(team.gather(len(share.values)))
    census = np.max(team.gather(share.census), axis=0)
    nodes = best_cut(*distinct_tuples(census, entries)).nodes
    return SpreadOperand(share, SparseWorkload(shape, entries, nodes), team)


def _warn_of_copies(part: SparseTensor, team: MpiTeam) -> None:
    """Warn if every process has read the whole tensor, a slip that the fit would not show."""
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
    return SpreadOperand(Slab(slab, sum(heights[: team.process]), shape), workload, team)


def _check_alike(shapes: tuple[Shape, ...], traits: list[Any], rule: str) -> None:
    for process, trait in enumerate(traits):
        if trait != traits[0]:
            raise ValueError(
                f"the part on MPI rank 0 has the shape {shapes[0]}, but that on rank {process} "
                f"has {shapes[process]}; {rule}"
            )
