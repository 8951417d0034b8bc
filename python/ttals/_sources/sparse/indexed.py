"""A sparse tensor in a file, with all that a sampled run would otherwise need a pass for."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..._base.memory import check_memory
from ..._base.order import by_core, by_mode, is_own, own_order
from ..._base.refusals import BadValueError
from ..._base.scalars import squared
from ..._base.types import Floats, Indices, Order, Shape, Values
from ..._core.engine import engine
from ..contraction import distinct_tuples
from ..fits import FitMeter, ProbedFit
from ..slices import Slices
from .entry_sample import EVERY_ENTRY, Chances, EntrySample
from .nonzeros import SORTING_BYTES, FibreArrays, Selection, SparseSource, sorted_in


class Checked(NamedTuple):
    """Entries that are known to be sound, as arrays and as the engine takes them."""

    sample: EntrySample
    entries: engine.Entries


@dataclass(frozen=True)
class MappedEntries:
    """Entries as they lie in a file, unread and unchecked."""

    shape: Shape
    coords: Indices
    values: Values
    columns: list[engine.Stored]  # Each row of coords, and then the values.
    chances: Chances = EVERY_ENTRY  # They were taken from the tensor with these.

    bytes_to_read = 0  # Of memory, for each entry.

    @property
    def count(self) -> int:
        return len(self.values)

    def read(self, span: slice) -> Checked:
        rows = range(self.count)[span]
        for column in self.columns:
            column.fetch(rows.start, rows.start + len(rows))
        coords, values = self.coords[:, span], self.values[span]
        coords.flags.writeable = values.flags.writeable = False
        entries = engine.Entries(coords, values, self.shape)
        if not (entries.canonical and entries.in_bounds and entries.finite):
            raise engine.DamageError("its entries are out of order, out of range or not finite")
        return Checked(EntrySample(coords, values, self.chances), entries)


class PackedEntries:
    """All of a tensor's entries, as the index of its last mode lists them."""

    chances = EVERY_ENTRY

    def __init__(self, shape: Shape, count: int, arrays: FibreArrays) -> None:
        self._index = arrays.opened(shape, len(shape) - 1)
        self.count, self.bytes_to_read = count, 4 * len(shape) + 8 * self._index.parts

    def read(self, span: slice) -> Checked:
        rows = range(self.count)[span]
        coords, entries = self._index.read_entries(rows.start, rows.start + len(rows))
        return Checked(EntrySample(coords, entries.values, self.chances), entries)

    def listed_in(self, span: slice) -> tuple[Indices, Values]:
        sample = self.read(span).sample
        return sample.coords, sample.values


class _KeptEntries:
    """Those of a file's entries that lie in some slices. Spans still count all of them."""

    def __init__(self, whole: "FileEntries", slices: Slices) -> None:
        self._whole, self._whole_shape, self.slices = whole, slices.shape, slices.for_engine()
        self.count: int = whole.count
        self.bytes_to_read: int = whole.bytes_to_read + 4 * len(slices.shape) + 10

    def read(self, span: slice) -> Checked:
        coords, values = self.slices.restrict(self._whole.read(span).entries)
        entries = engine.Entries(coords, values, self.slices.shape)
        return Checked(EntrySample(coords, values, EVERY_ENTRY), entries)

    def sample_of(self, sample: EntrySample) -> EntrySample:
        entries = engine.Entries(sample.coords, sample.values, self._whole_shape)
        return EntrySample(*self.slices.restrict(entries), sample.chances)


class _ReorderedEntries:
    """A file's entries with the modes in another order. Each span is sorted on its own."""

    def __init__(self, whole: "FileEntries", shape: Shape, order: Order) -> None:
        self._whole, self._shape, self._order = whole, shape, order
        self.count: int = whole.count
        self.bytes_to_read: int = whole.bytes_to_read + SORTING_BYTES + 4 * len(order)

    def read(self, span: slice) -> Checked:
        sample = self.sample_of(self._whole.read(span).sample)
        shape = by_core(self._shape, self._order)
        return Checked(sample, engine.Entries(sample.coords, sample.values, shape))

    def sample_of(self, sample: EntrySample) -> EntrySample:
        moved = sorted_in(self._order, sample.coords, sample.values, self._shape)
        return EntrySample(*moved, sample.chances)


FileEntries: TypeAlias = MappedEntries | PackedEntries | _KeptEntries | _ReorderedEntries


@dataclass(frozen=True)
class IndexedFile:
    """What such a file holds. A tensor that is small enough serves as its own samples."""

    name: str
    shape: Shape
    dtype: np.dtype
    norm: float
    census: NDArray[np.uint8]
    entries: FileEntries
    start: MappedEntries | None
    probes: MappedEntries | None
    fibres: list[FibreArrays]  # By mode. There are none if the entries have been renumbered.
    identity: list[np.ndarray]  # Small arrays that change with the entries, such as checksums.
    weights: dict[int, tuple[np.ndarray, engine.Stored]]  # Those of some long modes' slices.
    order: Order = ()  # The mode of `fibres` that each of these is, if they were reordered.

    def read(self, stored: FileEntries, span: slice = slice(None)) -> Checked:
        """Read and check a span of the entries, or of a sample."""
        with self.reporting_damage():
            return stored.read(span)

    def slice_weights(self, modes: Sequence[int]) -> dict[int, Floats]:
        """Read and check those that are stored."""
        found = {}
        with self.reporting_damage():
            for mode in self.weights.keys() & modes:
                weights, stored = self.weights[mode]
                stored.fetch(0, len(weights))
                found[mode] = weights.astype(np.float64)
        return found

    @contextmanager
    def reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except engine.DamageError as error:
            raise BadValueError(
                f"{self.name}: the indexed file is damaged ({error}); copy it again, or "
                "make it anew with `ttals convert --index`"
            ) from None


class _FileSource(SparseSource):
    """A span of a file's entries. Passes stream them, and anything else reads them whole."""

    def __init__(self, file: IndexedFile, span: slice) -> None:
        self.file, self._rows = file, range(file.entries.count)[span]
        self._set_up(file.shape, len(self._rows), file.dtype)

    def listed_in(self, span: slice) -> tuple[Indices, Values]:
        listed = self._read(span).sample
        return listed.coords, listed.values

    @cached_property
    def surveyed(self) -> engine.Entries:
        return self._whole.entries

    def contraction_bytes(self, rank: int) -> int:
        return self._reading_bytes() + super().contraction_bytes(rank)

    def fibre_index_bytes(self) -> int:
        return self._reading_bytes() + super().fibre_index_bytes()

    @cached_property
    def _coords(self) -> Indices:  # type: ignore[override]
        return self._whole.sample.coords

    @cached_property
    def _values(self) -> Values:  # type: ignore[override]
        return self._whole.sample.values

    @cached_property
    def _whole(self) -> Checked:
        check_memory(
            f"the {self.nnz:,} entries of {self.file.name}",
            self._reading_bytes(),
            "the default `decompose` and `train.fit` do not hold them all",
        )
        return self._read(slice(None))

    def _reading_bytes(self) -> int:
        return 0 if "_whole" in vars(self) else self.nnz * self.file.entries.bytes_to_read

    def _select(self, select: Selection) -> tuple[Indices, Values]:
        parts = list(map(select, self.spans())) or [self.listed_in(slice(0))]
        coords, values = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        is_sorted = not self.file.order
        return (
            (coords, values)
            if is_sorted
            else engine.Entries(coords, values, self.shape).canonicalize()
        )

    def _survey(self, span: slice) -> engine.Entries:
        return self._read(span).entries

    def _read(self, span: slice) -> Checked:
        rows = self._rows[span]
        return self.file.read(self.file.entries, slice(rows.start, rows.stop))


class IndexedSource(_FileSource):
    """Nothing is read until it is used, and all that is read is checked first."""

    def __init__(self, file: IndexedFile) -> None:
        super().__init__(file, slice(None))
        self._norm, self.census = file.norm, file.census

    def fibre_index_bytes(self) -> int:
        return 0 if self.file.fibres else super().fibre_index_bytes()

    def without_empty_slices(self, least: int) -> tuple[SparseSource, Slices]:
        """Look for them only if the entries are fewer than the slices, and so cheaper to read."""
        if self.nnz >= sum(self.shape):
            return self, Slices(self.shape)
        return super().without_empty_slices(least)

    def restrict(self, slices: Slices) -> SparseSource:
        def renumbered(sample: EntrySample) -> MappedEntries:
            coords = slices.renumbered(sample.coords)
            return MappedEntries(slices.sizes, coords, sample.values, [], sample.chances)

        file = self.file
        start, probes = (
            sample and renumbered(file.read(sample).sample) for sample in (file.start, file.probes)
        )
        entries = renumbered(self._whole.sample)
        return IndexedSource(
            replace(
                file,
                shape=slices.sizes,
                entries=entries,
                start=start,
                probes=probes,
                fibres=[],
                weights={},
            )
        )

    def reordered(self, order: Order) -> "IndexedSource":
        """The entries stay in the file, whose indexes serve any order."""
        if is_own(order):
            return self
        file, shape = self.file, by_core(self.shape, order)
        entries = _ReorderedEntries(file.entries, self.shape, order)
        start, probes = (
            stored and _in_memory(entries.sample_of(file.read(stored).sample), shape)
            for stored in (file.start, file.probes)
        )
        counted = file.read(probes or entries).entries
        file = replace(
            file,
            shape=shape,
            census=_extrapolated(counted.census(), len(counted.values), self.nnz),
            entries=entries,
            start=start,
            probes=probes,
            weights={order.index(mode): stored for mode, stored in file.weights.items()},
            order=by_core(file.order or own_order(len(order)), order),
        )
        return IndexedSource(file)

    def indexed_within(self, slices: Slices) -> "IndexedSource":
        """Return the tensor of these slices as `within` does, but leave its entries in the file."""
        return IndexedSlices(self, slices)

    def fit_estimator(self) -> FitMeter:
        """Return a measure of the fit that makes no pass."""
        return ProbedFit(*self._probes, self.norm())

    def fingerprint(self) -> Values:
        digest = hashlib.sha256(b"".join(part.tobytes() for part in self.file.identity))
        return np.frombuffer(digest.digest(), np.uint32).astype(float)

    def start_sample(self, rng: Generator, has_small_values: bool = False) -> EntrySample | None:
        if self.file.start is None:
            return None
        return (self._probes if has_small_values else self._sample(self.file.start)).sample

    def slice_weights(self, modes: Sequence[int]) -> dict[int, Floats]:
        stored = self.file.slice_weights(modes)
        return stored | super().slice_weights([mode for mode in modes if mode not in stored])

    def two_samples(self, rng: Generator) -> tuple[EntrySample, EntrySample]:
        return self._sample(self.file.start).sample, self._probes.sample

    def gather(
        self,
        sketch: engine.Sketch,
        rows: range,
        factor: Values | None,
        slices: engine.KeptSlices | None = None,
    ) -> Values:
        order = self.file.order if self.file.fibres else ()
        with self.file.reporting_damage():
            index = self.fibre_index(sketch.mode)
            return engine.gather(index, sketch, rows.start, rows.stop, factor, slices, order)

    @cached_property
    def _probes(self) -> Checked:
        return self._sample(self.file.probes)

    def _sample(self, stored: MappedEntries | None) -> Checked:
        return self._whole if stored is None else self.file.read(stored)

    def _new_fibre_index(self, mode: int) -> engine.FibreIndex:
        if not self.file.fibres:
            return super()._new_fibre_index(mode)
        order = self.file.order or own_order(len(self.shape))
        return self.file.fibres[order[mode]].opened(by_mode(self.shape, order), order[mode])


class IndexedSlices(IndexedSource):
    """Some slices of an indexed tensor, whose drawn fibres are still found by the file's indexes.

    Its norm is estimated from the probes, and `nnz` counts the entries that a pass would read.
    """

    def __init__(self, whole: IndexedSource, slices: Slices) -> None:
        file, (start, probes) = whole.file, whole.two_samples(np.random.default_rng(0))
        kept = _KeptEntries(file.entries, slices)
        some = [kept.sample_of(sample) for sample in (start, probes)]
        share = _squared_norm(some[1], file.norm) / (_squared_norm(probes, file.norm) or 1)
        stored = [_in_memory(sample, slices.sizes) for sample in some]
        part = replace(file, shape=slices.sizes, norm=file.norm * math.sqrt(share), entries=kept)
        super().__init__(replace(part, start=stored[0], probes=stored[1], weights={}))
        self._all_slices, self._slices = whole, kept.slices

    def gather(
        self,
        sketch: engine.Sketch,
        rows: range,
        factor: Values | None,
        slices: engine.KeptSlices | None = None,
    ) -> Values:
        return self._all_slices.gather(sketch, rows, factor, self._slices)


def _in_memory(sample: EntrySample, shape: Shape) -> MappedEntries:
    return MappedEntries(shape, sample.coords, sample.values, [], sample.chances)


def _extrapolated(census: NDArray[np.uint8], sampled: int, entries: int) -> NDArray[np.uint8]:
    """Scale a sample's census to the whole tensor. Adding 1 to its registers doubles a count.

    Prefixes that are all distinct in the sample are taken to stay so, and rare ones to stay rare.
    """
    distinct = np.array(distinct_tuples(census, sampled))[:, :-1] / max(1, sampled)
    doublings = np.rint(distinct * math.log2(max(1, entries / max(1, sampled))))
    return census + doublings.astype(np.uint8)[..., None]


def _squared_norm(sample: EntrySample, scale: float) -> float:
    return float((squared(sample.values / scale) / sample.chances.of(sample.values)).sum())


class IndexedPart(_FileSource):
    """One MPI process's span of an indexed file's entries."""

    def __init__(self, whole: IndexedSource, span: slice) -> None:
        super().__init__(whole.file, span)
        self.whole, self.span = whole, span
        self.census = whole.census  # It bounds this part's own, which would take a pass.

    def reordered(self, order: Order) -> "IndexedPart":
        return self if is_own(order) else IndexedPart(self.whole.reordered(order), self.span)
