"""A sparse tensor in a file, with all that a sampled run would otherwise need a pass for."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..._base.refusals import BadValueError
from ..._base.types import Floats, Indices, Shape
from ..._core.chain import Canonical
from ..._core.engine import engine
from ..fits import FitMeter, ProbedFit
from ..slices import Slices
from .entry_sample import EVERY_ENTRY, Chances, EntrySample
from .heavy_parts import Parts
from .nonzeros import FibreArrays, SparseSource


@dataclass(frozen=True)
class MappedEntries:
    """Entries as they lie in a file, unread and unchecked."""

    coords: Indices
    values: Floats
    columns: list[engine.Stored]  # Each row of coords, and then the values.
    chances: Chances = EVERY_ENTRY  # They were taken from the tensor with these.

    def survey(self, span: slice, shape: Shape) -> engine.Entries:
        """Read and check a span of them."""
        start, stop, _ = span.indices(len(self.values))
        for column in self.columns:
            column.fetch(start, stop)
        entries = engine.Entries(self.coords[:, span], self.values[span], shape)
        if not (entries.canonical and entries.in_bounds and entries.finite):
            raise engine.DamageError("its entries are out of order, out of range or not finite")
        return entries


@dataclass(frozen=True)
class IndexedFile:
    """What such a file holds. A tensor that is small enough serves as its own samples."""

    name: str
    shape: Shape
    norm: float
    census: NDArray[np.uint8]
    entries: MappedEntries
    start: MappedEntries | None
    probes: MappedEntries | None
    fibres: list[FibreArrays]  # By mode. There are none if the entries have been renumbered.
    checksums: list[np.ndarray]  # Those of the entries' pages.


class IndexedSource(SparseSource):
    """Nothing is read until it is used, and all that is read is checked first."""

    def __init__(self, file: IndexedFile) -> None:
        super().__init__(file.entries.coords, file.entries.values, file.shape)
        self.file = file
        self._norm, self.census = file.norm, file.census

    def fibre_index_bytes(self) -> int:
        return 0 if self.file.fibres else super().fibre_index_bytes()

    def without_empty_slices(self, least: int) -> tuple[SparseSource, Slices]:
        """Look for them only if the entries are fewer than the slices, and so cheaper to read."""
        if self.nnz >= sum(self.shape):
            return self, Slices(self.shape)
        return super().without_empty_slices(least)

    def restrict(self, slices: Slices) -> SparseSource:
        def renumbered(mapped: MappedEntries) -> MappedEntries:
            self._checked(mapped)
            return replace(mapped, coords=slices.renumbered(mapped.coords), columns=[])

        file = self.file
        start, probes = (sample and renumbered(sample) for sample in (file.start, file.probes))
        entries = renumbered(file.entries)
        return IndexedSource(
            replace(
                file, shape=slices.sizes, entries=entries, start=start, probes=probes, fibres=[]
            )
        )

    def worst_entries(self, train: Canonical, count: int) -> Parts:
        """Search only the sample for starts, which has the large entries."""
        sample = self._checked(self.file.start or self.file.entries)[0]
        return SparseSource(sample.coords, sample.values, self.shape).worst_entries(train, count)

    def fit_estimator(self) -> FitMeter:
        """Return a measure of the fit that makes no pass."""
        return ProbedFit(*self._probes, self.norm())

    def fingerprint(self) -> Floats:
        digest = hashlib.sha256(b"".join(sums.tobytes() for sums in self.file.checksums))
        return np.frombuffer(digest.digest(), np.uint32).astype(float)

    def start_sample(self, rng: Generator) -> EntrySample | None:
        return None if self.file.start is None else self._checked(self.file.start)[0]

    def gather(self, sketch: engine.Sketch, rows: range, factor: Floats | None) -> Floats:
        with self._reporting_damage():
            return super().gather(sketch, rows, factor)

    @cached_property
    def _probes(self) -> tuple[EntrySample, engine.Entries]:
        return self._checked(self.file.probes or self.file.entries)

    def _checked(self, mapped: MappedEntries) -> tuple[EntrySample, engine.Entries]:
        with self._reporting_damage():
            entries = mapped.survey(slice(None), self.shape)
        return EntrySample(mapped.coords, mapped.values, mapped.chances), entries

    def _survey(self, span: slice) -> engine.Entries:
        with self._reporting_damage():
            return self.file.entries.survey(span, self.shape)

    def _fibres(self, mode: int) -> FibreArrays:
        return self.file.fibres[mode] if self.file.fibres else super()._fibres(mode)

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except engine.DamageError as error:
            raise BadValueError(
                f"{self.file.name}: the indexed file is damaged ({error}); copy it again, or "
                "make it anew with `ttals convert --index`"
            ) from None


class IndexedPart(SparseSource):
    """One MPI process's span of an indexed file's entries, which are checked when first used."""

    def __init__(self, whole: IndexedSource, span: slice) -> None:
        entries = whole.file.entries
        super().__init__(entries.coords[:, span], entries.values[span], whole.shape)
        self.whole, self.span = whole, span

    def _survey(self, span: slice) -> engine.Entries:
        within = range(self.whole.nnz)[self.span][span]
        return self.whole._survey(slice(within.start, within.stop))
