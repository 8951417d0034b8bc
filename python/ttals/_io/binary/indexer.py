"""Writing an indexed file in bounded memory. docs/formats.md gives the format.

The last mode's index lists the entries in canonical order, so it goes in first. All else is made
from the entries as they then lie in the new file.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.atomic import atomic_write
from ..._base.checks import check_norm
from ..._base.disk import check_disk
from ..._base.feedback import progress_bar
from ..._base.labelling import Labelling
from ..._base.refusals import BadValueError
from ..._base.types import Floats, Indices, PathLike, Shape
from ..._core.engine import engine, reusing_buffers
from ..._core.linalg import norm
from ..._sources.sparse.entry_sample import START_ENTRIES, UNIFORM_SHARE, Chances
from ..._sources.sparse.indexed import PackedEntries
from ..._sources.sparse.nonzeros import SparseSource
from ..._tensors.sparse import adopt
from ..external_sort import Report, buckets, canonical_pieces
from ..listing import BATCH_BYTES, Listing, narrowest_index
from ..scratch import folder_of, scratch_file
from .archive import ArchiveWriter
from .index_writer import IndexWriter, write_paged
from .indexed_layout import (
    CENSUS_REGISTERS,
    FORMAT,
    INDEXED_VERSION,
    bits_for,
    packed_index,
)
from .saved import label_members
from .value_codes import ValueSpool

Transform = Callable[[Floats], Floats]
Batch = tuple[Indices | Sequence[Indices], Floats]

ONLY_SPARSE = "indexes are for sparse tensors, and an array needs none; write it as .npy"

SPARE_BYTES = 2 * BATCH_BYTES
SPAN_BYTES = 16 << 20  # of entries, which a pass for the norm or a sample takes at a time

# Each sample takes a quarter of the entries, within these bounds. Twice the fewest are taken whole.
FEWEST_SAMPLED = 1 << 18
MOST_SAMPLED = START_ENTRIES
SAMPLES = {"start": (1, 0.0), "probe": (2, UNIFORM_SHARE)}  # Each one's seed and uniform share.

# A long mode's slice weights are stored, if they add little to the file and to the memory.
FEWEST_WEIGHTS = 1 << 15
NONZEROS_PER_WEIGHT = 4
MOST_WEIGHTS = 1 << 25


class _Written(NamedTuple):
    """The entries in the new file, and what was learnt of them on their way there."""

    shape: Shape
    nnz: int
    fibres: int  # along the last mode
    dtype: np.dtype
    table: Floats | None
    magnitudes: NDArray[np.int64]
    cuts: list[int]  # Between two lies at most a batch, or else one slice of the first mode.

    def entries(self, archive: ArchiveWriter, table: Floats | None) -> PackedEntries:
        """Open them, with the value of each code taken from `table`."""
        arrays = packed_index(
            lambda name, *_: (archive.mapped(name), None),
            self.shape,
            len(self.shape) - 1,
            self.fibres,
            self.nnz,
            table,
            self.dtype,
        )
        return PackedEntries(self.shape, self.nnz, arrays)


def least_bytes(shape: Shape, count: float, value_bits: int = 8) -> float:
    """Estimate the disk that indexing needs at its peak, if fibres are long."""
    indexes = [(bits_for(size) + value_bits) / 8 for size in shape]
    dealt = _index_bytes(shape) + (2 if value_bits <= 16 else max(8, value_bits // 8))
    # The peak comes as the first mode is sorted, or as the last index leaves its scratch file.
    return count * max(indexes[-1] + dealt + indexes[0], sum(indexes) + max(indexes))


def write_indexed(
    path: PathLike,
    listing: Listing,
    transform: Transform | None,
    progress: bool | None,
    release: Callable[[], object] = lambda: None,
) -> None:
    """Write `transform` of the listed entries, once their repeats are added up.

    `release` is called as soon as the listing is no longer needed.
    """
    with closing(_canonical_batches(listing, folder_of(path), progress, release)) as batches:

        def transformed(batch: Batch) -> Batch:
            values = np.sign(batch[1]) if listing.is_logical else batch[1]
            return batch[0], transform(values) if transform else values

        shape, count = listing.shape, listing.count
        write_canonical(path, shape, map(transformed, batches), count, listing.labelling, progress)


def write_canonical(
    path: PathLike,
    shape: Shape,
    batches: Iterable[Batch],
    expected: float,
    labelling: Labelling,
    progress: bool | None,
) -> None:
    """Write about `expected` entries, which come in lexicographic order and without repeats."""
    folder, last = folder_of(path), len(shape) - 1
    with atomic_write(path) as file, ArchiveWriter(file) as archive, reusing_buffers(SPARE_BYTES):
        check_disk(folder, least_bytes(shape, expected))
        archive.add("format", FORMAT)
        archive.add("version", INDEXED_VERSION)
        archive.add("shape", np.array(shape, np.int64))
        for name, member in label_members(labelling).items():
            archive.add(name, member)
        written = _write_last_mode(archive, shape, batches, folder)
        value_bits = (
            8 * written.dtype.itemsize if written.table is None else bits_for(len(written.table))
        )
        done = written.nnz * (bits_for(shape[last]) + value_bits) / 8
        check_disk(folder, least_bytes(shape, written.nnz, value_bits) - done)
        total = last * written.nnz
        with progress_bar(progress, "indexing", total, unit=" entries", unit_scale=True) as bar:
            _write_norm_and_samples(archive, written)
            fibres = [
                _write_mode(archive, written, mode, folder, bar.update) for mode in range(last)
            ]
        archive.add("fibres", np.array([*fibres, written.fibres], np.int64))
        del written  # It maps the draft, which Windows could then not rename.


def _index_bytes(shape: Shape) -> int:
    """Count the bytes of an entry's indices in a scratch file."""
    return sum(np.dtype(narrowest_index(size)).itemsize for size in shape)


def _canonical_batches(
    listing: Listing, folder: Path, progress: bool | None, release: Callable[[], object]
) -> Generator[Batch, None, None]:
    is_canonical = _is_canonical(listing)
    step = "packing" if is_canonical else "sorting"
    with progress_bar(progress, step, listing.count, unit=" entries", unit_scale=True) as bar:
        if is_canonical:
            for part in listing.parts():
                yield part.read()
                bar.update(part.count)
        else:
            check_disk(
                folder, listing.count * (_index_bytes(listing.shape) + listing.dtype.itemsize)
            )
            for piece in canonical_pieces(listing, folder, bar.update):
                release()  # By the first piece, the sort has read all of the listing.
                yield piece
    release()


def _is_canonical(listing: Listing) -> bool:
    """Check every entry, and find whether they are in order and without repeats."""
    order = _OrderCheck(listing.shape)
    for part in listing.parts():
        order.survey(part.read())
    return order.is_canonical


class _OrderCheck:
    """Refuses bad entries, and follows the order of the good ones from batch to batch."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._last, self.is_canonical = shape, list[int](), True

    def survey(self, batch: Batch) -> engine.Entries:
        coords, values = batch
        entries = engine.Entries(coords, values, self._shape)
        if not (entries.in_bounds and entries.finite):
            adopt(np.array(coords), values, self._shape)  # raises, and says what is wrong
        if len(values):
            self.is_canonical &= entries.canonical and self._last < [row[0] for row in coords]
            self._last = [row[-1] for row in coords]
        return entries


def _write_last_mode(
    archive: ArchiveWriter, shape: Shape, batches: Iterable[Batch], folder: Path
) -> _Written:
    order, cuts, last_first = _OrderCheck(shape), {0}, np.int32(-1)
    census = np.zeros((2, len(shape) - 1, CENSUS_REGISTERS), np.uint8)
    magnitudes = engine.count_magnitudes(np.empty(0))
    with scratch_file(folder) as scratch:
        index, values = IndexWriter(shape, len(shape) - 1, scratch), ValueSpool(scratch)
        for entries in map(order.survey, batches):
            if not order.is_canonical:
                raise BadValueError("the entries must be in lexicographic order, without repeats")
            census = np.maximum(census, entries.census())
            magnitudes += engine.count_magnitudes(entries.values)
            if len(firsts := entries.coords[0]):
                changes = np.flatnonzero(np.diff(firsts, prepend=last_first))
                cuts.update((index.count + changes[[0, -1]]).tolist() if len(changes) else ())
                last_first = firsts[-1]
            values.add(index.add(entries))
        archive.add("nnz", np.int64(index.count))
        archive.add("census", census)
        if values.table is not None:
            archive.add("value_table", values.table)
        index.write_values(archive, values.batches(), index.count, values.dtype, values.table)
        index.write_fibres(archive)
    cuts.add(index.count)
    return _Written(
        shape, index.count, index.fibres, values.dtype, values.table, magnitudes, sorted(cuts)
    )


def _write_norm_and_samples(archive: ArchiveWriter, written: _Written) -> None:
    """Write what a run would otherwise need a pass for."""
    shape, entries = written.shape, written.entries(archive, written.table)
    step = max(1, SPAN_BYTES // (4 * len(shape) + 8))
    spans = [slice(start, start + step) for start in range(0, written.nnz, step)]
    size = check_norm(math.hypot(*(norm(entries.listed_in(span)[1]) for span in spans)))
    archive.add("norm", size)
    if written.nnz <= 2 * FEWEST_SAMPLED:
        return
    # With many modes, a sample must still fit in memory beside a batch.
    most = min(MOST_SAMPLED, (1 << 26) // len(shape))
    count = min(most, max(FEWEST_SAMPLED, written.nnz // 4))
    longest = min(written.nnz // NONZEROS_PER_WEIGHT, MOST_WEIGHTS // len(shape))
    weights = [np.zeros(length) if FEWEST_WEIGHTS < length <= longest else None for length in shape]
    for name, (seed, uniform) in SAMPLES.items():
        chances, parts = Chances.for_count(count, written.magnitudes, uniform), []
        for span in spans:
            some = SparseSource(*entries.listed_in(span), shape)
            parts.append(some.sample(chances, seed))
            if name == "start":
                some.surveyed.add_slice_squares(size or 1, weights)
        taken = sum(len(part.values) for part in parts)
        rows = zip(*(part.coords for part in parts), strict=True)
        archive.add(f"{name}_chances", np.array(chances))
        write_paged(archive, f"{name}_coords", np.int32, (len(shape), taken), rows)
        write_paged(
            archive, f"{name}_values", written.dtype, (taken,), [[it.values for it in parts]]
        )
        del parts, rows
    for mode, each in enumerate(weights):
        if each is not None:
            write_paged(archive, f"weights_{mode}", np.float32, each.shape, [[each.astype("f4")]])


def _write_mode(
    archive: ArchiveWriter, written: _Written, mode: int, folder: Path, report: Report
) -> int:
    """Write the index of a mode before the last, and return its count of fibres."""
    with scratch_file(folder) as scratch:
        index = IndexWriter(written.shape, mode, scratch)
        values = (
            index.add(engine.Entries(*batch.read(), written.shape))
            for batch in _in_fibre_order(archive, written, mode, folder, report)
        )
        index.write_values(archive, values, written.nnz, written.dtype, written.table)
        index.write_fibres(archive)
    return index.fibres


def _in_fibre_order(
    archive: ArchiveWriter, written: _Written, mode: int, folder: Path, report: Report
) -> Iterator[Listing]:
    """Yield batches of canonical entries, in the order of their fibres along `mode`.

    If the values have codes, those stand in their place.
    """
    shape, table = written.shape, written.table
    entries = written.entries(archive, None if table is None else np.arange(float(len(table))))
    dtype = written.dtype if table is None else np.uint16
    (columns,) = Listing.decoding(entries.listed_in, written.nnz, shape, dtype).runs
    modes = [*range(mode), *range(mode + 1, len(shape)), mode]
    # Past the first mode, a fibre lies within one slice of it, so only a huge slice needs the disk.
    for start, stop in pairwise(written.cuts if mode > 0 else [0, written.nnz]):
        stretch = Listing(shape, [[column[start:stop] for column in columns]])
        yield from buckets(stretch, modes, folder, report)
