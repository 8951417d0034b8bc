"""Making one tensor of the parts that the processes pass to `decompose`."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import check_shape
from .._base.feedback import warn
from .._base.labelling import Labelling
from .._base.labels import as_labels
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import value_type
from .._base.types import Shape
from .._sources.protocols import Source
from .._sources.sparse.indexed import IndexedPart
from .._sources.spread.slab import Slab
from .._sources.spread.summed import SpreadArray, SpreadEntries, SpreadIndexedFile
from .._tensors.adapters import is_train, to_native
from .._tensors.function import FunctionTensor
from .._tensors.sparse import SparseTensor, adopt
from .communicator import MpiTeam
from .shares import balance


def spread(part: Any, team: MpiTeam) -> SpreadEntries | SpreadArray:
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


def shared_labelling(own: Labelling, whole: Source, team: MpiTeam) -> Labelling:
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


def _from_entries(part: SparseTensor, shapes: tuple[Shape, ...], team: MpiTeam) -> SpreadEntries:
    _check_alike(shapes, [len(shape) for shape in shapes], "all must have as many modes")
    if (indexed := _as_indexed_part(part, team)) is not None:
        return SpreadIndexedFile(indexed, team)
    _warn_of_copies(part, team)
    shape = tuple(map(max, zip(*shapes, strict=True)))
    if shape != part.shape:
        part = adopt(part.coords, part.values, shape)
    return SpreadEntries.of(balance(part, team)._source, team)


def _as_indexed_part(part: SparseTensor, team: MpiTeam) -> IndexedPart | None:
    """Return its source, if each process has its own span of one and the same indexed file."""
    source, identity = part._source, None
    if isinstance(source, IndexedPart):
        own = team.share(source.whole.nnz)
        if source.span == slice(own.start, own.stop):
            identity = source.shape, source.whole.fingerprint().tolist()
    is_shared = team.gather(identity) == [identity] * team.size and identity is not None
    return source if is_shared and isinstance(source, IndexedPart) else None


def _warn_of_copies(part: SparseTensor, team: MpiTeam) -> None:
    """Warn if every process has read the whole tensor, a slip that the fit would not show."""
    if team.size == 1 or not team.are_equal(part.coords[:, -1:].tolist()):
        return  # without a pass over the entries
    if team.are_equal((part.coords, part.values)) and part.nnz > 0 and team.is_root:
        warn(
            f"all {team.size} MPI processes passed the same entries, which add up to "
            f"{team.size} times the tensor; pass comm to ttals.read too, or give each its own part"
        )


def _from_slabs(slab: np.ndarray, shapes: tuple[Shape, ...], team: MpiTeam) -> SpreadArray:
    if () in shapes:
        raise BadValueError("each part must be a slab with all of the tensor's modes, not a number")
    _check_alike(shapes, [shape[1:] for shape in shapes], "slabs may differ in the first mode only")
    heights = [shape[0] for shape in shapes]
    shape = check_shape((sum(heights), *slab.shape[1:]))
    dtype = value_type(*team.gather(slab.dtype))
    return SpreadArray.of(Slab(slab, sum(heights[: team.process]), shape, dtype), team)


def _check_alike(shapes: tuple[Shape, ...], traits: list[Any], rule: str) -> None:
    for process, trait in enumerate(traits):
        if trait != traits[0]:
            raise BadValueError(
                f"the part on MPI process 0 has the shape {shapes[0]}, but that on process "
                f"{process} has {shapes[process]}; {rule}"
            )
