"""Sorting entries that outgrow memory, by dealing them into buckets that each fit.

One pass deals each batch by splitters from a sample, and spools it. A bucket is then one stretch of
every spooled batch. Entries keep their order within a bucket, so repeats add up as they would in
memory, bit for bit.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from .._core.engine import engine
from .listing import Columns, Listing, narrowest_index
from .pieces import Piece
from .scratch import Scratch, scratch_file

SAMPLES_PER_BATCH = 256
SAMPLES_PER_BUCKET = 200  # fewer, so that chance seldom makes a bucket larger than a batch

Report = Callable[[float], object]  # is told of each entry twice, by halves


def buckets(
    listing: Listing, modes: Sequence[int], folder: Path, report: Report
) -> Iterator[Listing]:
    """Yield consecutive stretches of the lexicographic order by `modes`, themselves unsorted."""
    if listing.count <= listing.batch_size:
        yield listing
        report(listing.count)
        return
    shape = [listing.shape[mode] for mode in modes]
    splitters = _splitters(listing, modes)
    dividers = engine.Entries(splitters, np.zeros(splitters.shape[1]), shape)
    stored_type = np.result_type(*{run[-1].dtype for run in listing.runs})
    with scratch_file(folder) as scratch:
        dealt: list[tuple[Columns, list[int]]] = []
        for part in listing.parts():
            dealt.append(_dealt(part, modes, dividers, scratch, stored_type))
            report(part.count / 2)
        for at in range(splitters.shape[1] + 1):
            runs = [[column[ends[at] : ends[at + 1]] for column in run] for run, ends in dealt]
            yield (bucket := Listing(listing.shape, list(runs)))
            report(bucket.count / 2)


def canonical_pieces(listing: Listing, folder: Path, report: Report) -> Iterator[Piece]:
    """Yield the entries in lexicographic order, with repeats added up."""
    for bucket in buckets(listing, range(len(listing.shape)), folder, report):
        # A bucket outgrows a batch only by repeats, which are added up as they come.
        summed = None
        for part in bucket.parts():
            coords, values = part.read()
            if summed is not None:
                coords, values = (
                    list(np.hstack([summed[0], coords])),
                    np.hstack([summed[1], values]),
                )
            summed = engine.Entries(coords, values, listing.shape).canonicalize()
        if summed is not None:
            yield summed


def _dealt(
    part: Listing,
    modes: Sequence[int],
    dividers: engine.Entries,
    scratch: Scratch,
    stored_type: np.dtype,
) -> tuple[Columns, list[int]]:
    """Spool a batch bucket by bucket, in narrow types. Also return where each bucket starts."""
    indices, values = part.read()
    sizes = [part.shape[mode] for mode in modes]
    (coords, values), starts = engine.Entries(
        [indices[mode] for mode in modes], values, sizes
    ).deal(dividers)
    columns = [
        coords[at].astype(narrowest_index(sizes[at]), copy=False) for at in np.argsort(modes)
    ]
    return [*map(scratch.spool, [*columns, values.astype(stored_type, copy=False)])], starts


def _splitters(listing: Listing, modes: Sequence[int]) -> np.ndarray:
    """Return (N, buckets - 1) distinct tuples, in order, that cut the entries about evenly."""
    rng, samples = np.random.default_rng(0), []
    for part in listing.parts():
        places = rng.integers(part.count, size=SAMPLES_PER_BATCH * part.count // part.batch_size)
        samples.append([part.column(mode)[places] for mode in modes])
    sample = np.hstack(samples)
    in_order = sample[:, np.lexsort(sample[::-1])]
    return np.unique(in_order[:, SAMPLES_PER_BUCKET::SAMPLES_PER_BUCKET], axis=1)
