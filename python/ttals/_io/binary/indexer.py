"""Writing an indexed file in bounded memory. docs/indexes.md gives the format.

The entries go in first. All else is made from them as they then lie in the new file.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import atomic_write
from ..._base.disk import check_disk
from ..._base.feedback import progress_bar
from ..._base.types import Floats, PathLike, Shape
from ..._core.engine import engine, reusing_buffers
from ..._sources.sparse.entry_sample import START_ENTRIES, Chances
from ..._sources.sparse.nonzeros import SparseSource
from ..._tensors.sparse import adopt
from ..external_sort import Report, buckets, canonical_pieces
from ..listing import BATCH_BYTES, Listing, Vector, narrowest_index, spool_piece
from ..scratch import Scratch, folder_of, scratch_file
from .archive import ArchiveWriter
from .indexed_layout import FORMAT, INDEXED_VERSION, checksums_of
from .saved import label_members

Transform = Callable[[Floats], Floats]

ONLY_SPARSE = "indexes are for sparse tensors, and an array needs none; write it as .npy"

SPARE_BYTES = 2 * BATCH_BYTES

# Each sample takes a quarter of the entries, within these bounds. Twice the fewest are taken whole.
FEWEST_SAMPLED = 1 << 18
MOST_SAMPLED = START_ENTRIES
# For each sample, its seed and the share that is uniform. Small values need some in an estimate.
SAMPLES = {"start": (1, 0.0), "probe": (2, 0.25)}


def least_bytes(shape: Shape, count: float, value_bytes: int = 2) -> float:
    """Estimate the disk that indexing needs at its peak, if fibres are long."""
    indices = [np.dtype(narrowest_index(size)).itemsize for size in shape]
    indexes = sum(index + value_bytes for index in indices[: len(shape) - (value_bytes > 2)])
    scratch = sum(indices) + 2 * value_bytes
    return count * (4 * len(shape) + 8 + max(indexes, scratch + indices[0] + value_bytes))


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
    shape, order, folder = listing.shape, len(listing.shape), folder_of(path)
    with (
        atomic_write(path) as file,
        ArchiveWriter(file) as archive,
        ExitStack() as sorting,
        reusing_buffers(SPARE_BYTES),
    ):
        check_disk(folder, least_bytes(shape, listing.count))
        if not _is_canonical(listing):
            listing = _sorted(
                listing, sorting.enter_context(scratch_file(folder)), folder, progress
            )
            release()
        total = (order + 1) * listing.count
        with progress_bar(progress, "indexing", total, unit=" entries", unit_scale=True) as bar:
            archive.add("format", FORMAT)
            archive.add("version", INDEXED_VERSION)
            archive.add("shape", np.array(shape, np.int64))
            for name, member in label_members(listing.labelling).items():
                archive.add(name, member)
            store = _write_entries(archive, listing, transform, bar.update)
            sorting.close()
            release()
            _write_facts(archive, store)
            with scratch_file(folder) as scratch:
                coords, values = store.listed()
                coded = _coded(archive, values, listing.batch_size, scratch)
                needed = least_bytes(shape, store.nnz, coded.dtype.itemsize)
                check_disk(folder, needed - coords.nbytes - values.nbytes)
                for mode in range(order):
                    _write_fibres(archive, coords, coded, shape, mode, folder, bar.update)


def _is_canonical(listing: Listing) -> bool:
    """Check every entry, and find whether they are in order and without repeats."""
    last: list[int] | None = []
    for part in listing.parts():
        coords, values = part.read()
        entries = engine.Entries(coords, values, listing.shape)
        if not (entries.in_bounds and entries.finite):
            adopt(*part.piece(), listing.shape)  # raises, and says what is wrong
        if last is not None and entries.canonical and last < [row[0] for row in coords]:
            last = [row[-1] for row in coords]
        else:
            last = None  # the rest must be checked all the same
    return last is not None


def _sorted(listing: Listing, scratch: Scratch, folder: Path, progress: bool | None) -> Listing:
    with progress_bar(progress, "sorting", listing.count, unit=" entries", unit_scale=True) as bar:
        pieces = canonical_pieces(listing, folder, bar.update)
        return replace(listing, runs=[spool_piece(scratch, piece) for piece in pieces], base=None)


def _write_entries(
    archive: ArchiveWriter, listing: Listing, transform: Transform | None, report: Report
) -> SparseSource:
    order, count = len(listing.shape), listing.count

    def vectors(column: int) -> Iterator[np.ndarray]:
        for part in listing.parts():
            vector = part.column(column)
            if listing.is_logical and column == order:
                vector = np.sign(vector)
            yield transform(vector) if transform and column == order else vector
            report(part.count / (order + 1))

    _write_paged(archive, "coords", np.int32, (order, count), map(vectors, range(order)))
    _write_paged(archive, "values", np.float64, (count,), [vectors(order)])
    return adopt(archive.mapped("coords"), archive.mapped("values"), listing.shape)._source


def _write_facts(archive: ArchiveWriter, store: SparseSource) -> None:
    """Write what a run would otherwise need a pass for."""
    archive.add("norm", store.norm())
    archive.add("census", store.census)
    if store.nnz <= 2 * FEWEST_SAMPLED:
        return
    # With many modes, a sample must still fit in memory beside a batch.
    most = min(MOST_SAMPLED, (1 << 26) // len(store.shape))
    count = min(most, max(FEWEST_SAMPLED, store.nnz // 4))
    for name, (seed, uniform) in SAMPLES.items():
        sample = store.sample(Chances.for_count(count, store.magnitudes, uniform), seed)
        archive.add(f"{name}_chances", np.array(sample.chances))
        coords, values = sample.coords, sample.values
        _write_paged(archive, f"{name}_coords", np.int32, coords.shape, ([row] for row in coords))
        _write_paged(archive, f"{name}_values", np.float64, values.shape, [[values]])


def _coded(archive: ArchiveWriter, values: Floats, step: int, scratch: Scratch) -> Vector:
    """Return the values as 16-bit codes and write their table, unless too many of them differ."""
    table = np.empty(0)
    for start in range(0, len(values), step):
        some = values[start : start + step]
        codes = engine.encode_values(some, table)
        if len(new := np.flatnonzero(codes < 0)):
            distinct = np.unique(some[new].view(np.uint64)).view(np.float64)
            if len(table := np.append(table, distinct)) > engine.MOST_CODES:
                return values
            codes[new] = engine.encode_values(some[new], table)
        scratch.spool(codes.astype(np.uint16))
    archive.add("value_table", table)
    return scratch.whole(np.uint16)


def _write_fibres(
    archive: ArchiveWriter,
    coords: np.ndarray,
    values: Vector,
    shape: Shape,
    mode: int,
    folder: Path,
    report: Report,
) -> None:
    """Write one mode's index. Only one member can be open, so the others wait in scratch files."""
    count, words = len(values), engine.key_words(shape, mode)
    start_type = np.uint32 if count < 1 << 32 else np.int64
    slice_type, is_last = narrowest_index(shape[mode]), mode == len(shape) - 1
    is_copied = not is_last or values.dtype == np.uint16
    with ExitStack() as stack:
        keys_file, starts_file, slices_file = (
            stack.enter_context(scratch_file(folder)) for _ in range(3)
        )

        def sorted_values() -> Iterator[np.ndarray]:
            done, last_key = 0, None
            for batch in _in_fibre_order(coords, values, shape, mode, folder, report):
                indices, numbers = batch.read()
                keys, starts, slices, moved = engine.list_fibres(
                    engine.Entries(indices, numbers, shape), mode
                )
                slices, numbers = (indices[mode], numbers) if is_last else (slices, moved)
                continued = int(len(keys) > 0 and keys[0].tolist() == last_key)  # a fibre was cut
                keys_file.spool(keys[continued:].ravel())
                starts_file.spool((done + starts[continued:-1]).astype(start_type))
                if is_copied:
                    slices_file.spool(slices.astype(slice_type, copy=False))
                done, last_key = done + batch.count, keys[-1].tolist() if len(keys) else last_key
                yield numbers.astype(values.dtype, copy=False)
            starts_file.spool(np.array([count], start_type))

        if is_copied:
            _write_paged(archive, f"values_{mode}", values.dtype, (count,), [sorted_values()])
            _copy(archive, f"slices_{mode}", slices_file.whole(slice_type), (count,))
        else:  # the entries serve as they are, and a copy would be little smaller
            for _ in sorted_values():
                pass
        keys, starts = keys_file.whole(np.uint32), starts_file.whole(start_type)
        _copy(archive, f"starts_{mode}", starts, (len(starts),))
        _copy(archive, f"keys_{mode}", keys, (len(starts) - 1, words))
    fences = archive.mapped(f"keys_{mode}")[:: engine.KEYS_PER_FENCE]
    _write_paged(archive, f"fences_{mode}", np.uint32, fences.shape, [[fences.ravel()]])


def _in_fibre_order(
    coords: np.ndarray, values: Vector, shape: Shape, mode: int, folder: Path, report: Report
) -> Iterator[Listing]:
    """Yield batches of canonical entries, in the order of their fibres along `mode`."""
    modes = [*range(mode), *range(mode + 1, len(shape)), mode]
    whole = Listing(shape, [[*coords, values]])
    if mode == len(shape) - 1:
        for part in whole.parts():
            yield part
            report(part.count)
        return
    # Past the first mode, a fibre lies within one slice of it, so only a huge slice needs the disk.
    cuts = {0, whole.count}
    if mode > 0:
        marks = coords[0, whole.batch_size :: whole.batch_size].copy()
        cuts.update(*(coords[0].searchsorted(marks, side).tolist() for side in ("left", "right")))
    for start, stop in pairwise(sorted(cuts)):
        stretch = Listing(shape, [[*coords[:, start:stop], values[start:stop]]])
        yield from buckets(stretch, modes, folder, report)


def _copy(archive: ArchiveWriter, name: str, vector: Vector, shape: Shape) -> None:
    step = 1 << 22
    parts = (np.asarray(vector[start : start + step]) for start in range(0, len(vector), step))
    _write_paged(archive, name, vector.dtype, shape, [parts])


def _write_paged(
    archive: ArchiveWriter,
    name: str,
    dtype: Any,
    shape: Shape,
    rows: Iterable[Iterable[np.ndarray]],
) -> None:
    """Write a member, and then the checksums of each of its rows, which come in stretches."""
    checksums = []
    with archive.member(name, dtype, shape) as write:
        for stretches in rows:
            sums, unsummed = [], np.empty(0, np.uint8)
            for stretch in stretches:
                write(stretch)
                data = stretch.view(np.uint8)
                fill = -len(unsummed) % engine.PAGE_BYTES
                unsummed, data = np.append(unsummed, data[:fill]), data[fill:]
                if len(data):  # so the page before it is full
                    whole = len(data) - len(data) % engine.PAGE_BYTES
                    sums += [engine.page_checksums(unsummed), engine.page_checksums(data[:whole])]
                    unsummed = data[whole:].copy()
            checksums.append(np.concatenate([*sums, engine.page_checksums(unsummed)]))
    archive.add(checksums_of(name), np.array(checksums))
