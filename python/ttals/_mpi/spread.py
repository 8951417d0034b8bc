"""A tensor that is spread over the processes: it adds up their answers."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import check_norm, check_shape
from .._base.feedback import warn
from .._base.labels import Labelling, as_labels
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import Floats, Indices, Shape
from .._core.chain import Canonical, Chain
from .._core.draws import draw_design_rows, new_seed
from .._core.engine import engine
from .._tensors.adapters import is_train, to_native
from .._tensors.dense import DenseOperand
from .._tensors.entry_sample import START_ENTRIES, WORTH_SAMPLING, Chances, EntrySample
from .._tensors.fits import DenseFit, SparseFit
from .._tensors.function import FunctionTensor
from .._tensors.heavy_parts import Parts, joined
from .._tensors.indexed import IndexedPart
from .._tensors.operand import (
    NEEDS_ONE_ARRAY,
    TINY_ENTRIES,
    Capability,
    Contract,
    Fit,
    FitMeter,
    Operand,
    has_at_most,
)
from .._tensors.slices import Slices
from .._tensors.sparse import SparseTensor, adopt
from .._tensors.sparse_store import SparseStore
from .._tensors.workloads import SparseWorkload, Workload
from .communicator import MpiTeam
from .shares import balance
from .slab import Slab


class SpreadOperand(Operand):
    """The sum of the processes' shares, which have its shape and no entry in common.

    What a method asks of a tensor is linear in it, so this adds up the shares' answers.
    """

    capabilities = Capability.DRAWN_FIBRES | Capability.CONTRACTION
    limitation = NEEDS_ONE_ARRAY.format("is spread over MPI processes")

    def __init__(self, share: SparseStore | Slab, workload: Workload, team: MpiTeam) -> None:
        self.shape = share.shape
        self._share, self._workload, self._team = share, workload, team
        if has_at_most(TINY_ENTRIES, self.shape):
            self.capabilities |= Capability.BLOCKS

    def workload(self) -> Workload:
        return self._workload

    def own_workload(self) -> Workload:
        return self._share.workload()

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


class SpreadArray(SpreadOperand):
    _share: Slab

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return DenseFit(self, self._distance, self._team.broadcast_from_root)

    def _distance(self, train: Canonical) -> float:
        return math.hypot(*self._team.gather(self._share.distance(train)))


class SpreadEntries(SpreadOperand):
    capabilities = SpreadOperand.capabilities | Capability.NONZEROS
    _share: SparseStore

    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        return SparseFit(self, self._inner_product, self._team.broadcast_from_root)

    def start_sample(self, rng: np.random.Generator) -> EntrySample | None:
        """Give every process the sample that one process would draw from the whole tensor."""
        if self._workload.entries < WORTH_SAMPLING:
            return None
        chances = Chances.for_count(START_ENTRIES, self._team.sum(self._share.magnitudes.copy()))
        parts = self._team.gather(
            self._share.sample(self._team.broadcast_from_root(chances), new_seed(rng))
        )
        coords, values = zip(*((part.coords, part.values) for part in parts), strict=True)
        whole = adopt(np.hstack(coords), np.hstack(values), self.shape)
        return EntrySample(whole.coords, whole.values, parts[0].chances)

    def index_bytes(self, needs: Capability) -> int:
        return self._share.index_bytes(needs)

    def without_empty_slices(self, least: int) -> tuple[Operand, Slices]:
        def used_in(mode: int) -> np.ndarray:
            return np.concatenate(self._team.gather(self._share.used_slices(mode)))

        slices = Slices.occupied(self.shape, self._workload.entries, least, used_in)
        if not slices.kept:
            return self, slices
        workload = replace(self._workload, shape=slices.sizes)
        return SpreadEntries(self._share.on(slices), workload, self._team), slices

    def fibre_squares(self) -> Floats:
        return self._team.broadcast_from_root(
            self._team.sum(self._share.hashed_squares(self.norm()))
        )

    def heavy_fibres(self, mode: int, count: int) -> Parts:
        """Add up the shares' fibres in rounds, each of about one share's size."""
        own = self._share.squares(self.norm()).summed_along(mode)
        rounds = (own.hashes(mode) >> 32) * self._team.size >> 32
        found = []
        for is_due in map(rounds.__eq__, range(self._team.size)):
            due = joined(self._team.gather(Parts(own.coords[:, is_due], own.weights[is_due])))
            found.append(due.summed_along(mode).heaviest(count))
        return joined(found).heaviest(count)

    def worst_entries(self, train: Canonical, count: int) -> Parts:
        return joined(self._team.gather(self._share.worst_entries(train, count))).heaviest(count)

    def _inner_product(self, train: Canonical) -> float:
        return sum(self._team.gather(self._share.inner_product(train)))


class SharedIndexedFile(SpreadEntries):
    """Every process maps the whole file, and looks up its own share of the drawn fibres."""

    capabilities = SpreadEntries.capabilities | Capability.STORED_INDEXES

    def __init__(self, part: IndexedPart, team: MpiTeam) -> None:
        super().__init__(part, part.whole.workload(), team)
        self._whole = part.whole

    def own_workload(self) -> Workload:
        return self._workload

    def norm(self) -> float:
        return self._whole.norm()

    def index_bytes(self, needs: Capability) -> int:
        return 0 if needs == Capability.DRAWN_FIBRES else super().index_bytes(needs)

    def without_empty_slices(self, least: int) -> tuple[Operand, Slices]:
        return self, Slices(self.shape)

    def worst_entries(self, train: Canonical, count: int) -> Parts:
        return self._whole.worst_entries(train, count)

    def fit_estimator(self, rng: np.random.Generator) -> FitMeter:
        return _RootsEstimate(self._whole.fit_estimator(rng), self._team)

    def fingerprint(self) -> Floats:
        return self._whole.fingerprint()

    def start_sample(self, rng: np.random.Generator) -> EntrySample | None:
        return self._whole.start_sample(rng)

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        return self._team.sum(self._whole.gather(sketch, self._team.share(sketch.size)))


class _RootsEstimate(FitMeter):
    """Gives all processes the root's estimates, so that all stop at the same sweep."""

    def __init__(self, meter: FitMeter, team: MpiTeam) -> None:
        self._meter, self._team = meter, team
        self.resolution, self.caution = meter.resolution, meter.caution

    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        return self._team.broadcast_from_root(self._meter(train))

    def final(self, train: Canonical, known: Fit, rng: np.random.Generator) -> Fit:
        return self._team.broadcast_from_root(self._meter.final(train, known, rng))


def spread(part: Any, team: MpiTeam) -> SpreadOperand:
    """Make the tensor of which each process has a part: some of its entries, or a slab."""
    if isinstance(part, FunctionTensor) or is_train(part):
        kind = type(part).__name__
        raise BadTypeError(f"a {kind} has no parts to spread over MPI processes; leave out comm")
    native = to_native(part)
    is_sparse, shapes = zip(
        *team.gather((isinstance(native, SparseTensor), native.shape)), strict=True
    )
    if any(is_sparse) != all(is_sparse):
        raise BadTypeError(
            f"MPI process {is_sparse.index(True)} has a sparse part, but process "
            f"{is_sparse.index(False)} a dense one; all parts must be of one kind"
        )
    if isinstance(native, SparseTensor):
        return _from_entries(native, shapes, team)
    return _from_slabs(native, shapes, team)


def shared_labelling(own: Labelling, whole: Operand, team: MpiTeam) -> Labelling:
    """Return the labelling that the parts have in common. Slabs' first labels are joined."""
    parts: list[Labelling] = team.gather(own)
    firsts: list[Any] = [part.labels_of(0) for part in parts]
    if isinstance(whole, SpreadArray) and own.labels and all(each is not None for each in firsts):
        joined_labels = as_labels(np.concatenate(firsts))
        parts = [replace(part, labels=(joined_labels, *(part.labels or ())[1:])) for part in parts]
    conflict = next(filter(None, map(parts[0].conflict, parts[1:])), None)
    if conflict and team.is_root:
        warn(f"the MPI processes' {conflict}; the parts were matched by position, without labels")
    return parts[0] if not conflict and parts[0].suits(whole.shape) else Labelling(log1p=own.log1p)


def _from_entries(part: SparseTensor, shapes: tuple[Shape, ...], team: MpiTeam) -> SpreadOperand:
    _check_alike(shapes, [len(shape) for shape in shapes], "all must have as many modes")
    if (indexed := _as_indexed_part(part, team)) is not None:
        return SharedIndexedFile(indexed, team)
    _warn_of_copies(part, team)
    shape = tuple(map(max, zip(*shapes, strict=True)))
    if shape != part.shape:
        part = adopt(part.coords, part.values, shape)
    share = balance(part, team)._store
    # The whole tensor's sizes, so that what is chosen from them does not depend on the processes.
    entries = sum(team.gather(share.nnz))
    census = np.max(team.gather(share.census), axis=0)
    return SpreadEntries(share, SparseWorkload.of(shape, entries, census), team)


def _as_indexed_part(part: SparseTensor, team: MpiTeam) -> IndexedPart | None:
    """Return its store, if each process has its own span of one and the same indexed file."""
    store, identity = part._store, None
    if isinstance(store, IndexedPart):
        own = team.share(store.whole.nnz)
        if store.span == slice(own.start, own.stop):
            identity = store.shape, store.whole.fingerprint().tolist()
    is_shared = team.gather(identity) == [identity] * team.size and identity is not None
    return store if is_shared and isinstance(store, IndexedPart) else None


def _warn_of_copies(part: SparseTensor, team: MpiTeam) -> None:
    """Warn if every process has read the whole tensor, a slip that the fit would not show."""
    if team.size == 1 or not team.are_equal(part.coords[:, -1:].tolist()):
        return  # without a pass over the entries
    if team.are_equal((part.coords, part.values)) and part.nnz > 0 and team.is_root:
        warn(
            f"all {team.size} MPI processes passed the same entries, which add up to {team.size} times "
            "the tensor; pass comm to ttals.read too, or give each its own part"
        )


def _from_slabs(slab: np.ndarray, shapes: tuple[Shape, ...], team: MpiTeam) -> SpreadOperand:
    if () in shapes:
        raise BadValueError("each part must be a slab with all of the tensor's modes, not a number")
    _check_alike(shapes, [shape[1:] for shape in shapes], "slabs may differ in the first mode only")
    heights = [shape[0] for shape in shapes]
    shape = check_shape((sum(heights), *slab.shape[1:]))
    workload = DenseOperand(np.broadcast_to(np.uint8(0), shape)).workload()  # needs only the shape
    return SpreadArray(Slab(slab, sum(heights[: team.process]), shape), workload, team)


def _check_alike(shapes: tuple[Shape, ...], traits: list[Any], rule: str) -> None:
    for process, trait in enumerate(traits):
        if trait != traits[0]:
            raise BadValueError(
                f"the part on MPI process 0 has the shape {shapes[0]}, but that on process {process} "
                f"has {shapes[process]}; {rule}"
            )
