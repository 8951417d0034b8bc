"""A generated tensor of the shape of FROSTT's Amazon, indexed and then decomposed in a capped heap.

The tensor holds word counts by user, item and word. It is not the real one, so its fit says nothing
of Amazon's, and its time is only a rough match for the published one.
"""

import math
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

import harness
import ttals
from generated import COMMON_SHARE, TOPICS, zipf_places
from harness import COUNT, FIGURE, FIT, TEXT, Options, Report, Row
from isolation import isolated, watching_peaks
from sources import parse_shape
from ttals._base.labelling import Labelling
from ttals._base.types import Shape
from ttals._core.threads import map_ahead, thread_limit
from ttals._io.binary.indexer import write_canonical
from ttals._io.pieces import Piece

REVIEW_LENGTH = 60  # words, on average. Amazon has about 50 nonzeros for each review.
USER_OFFSET = 50  # the k-th busiest user has a weight of 1 / (k + this)
BATCH_ENTRIES = 1 << 21

PUBLISHED = {
    "run": "STS-CP at rank 25 (published)",
    "data": "the real Amazon tensor",
    "nonzeros": 1_741_809_018,
    "cores": 128,
    "memory (GB)": 512,
    "seconds": 137,
}
FILE_COLUMNS = {
    "nonzeros": COUNT,
    "file (GB)": FIGURE,
    "bytes a nonzero": FIGURE,
    "seconds": FIGURE,
    "peak disk (GB)": FIGURE,
    "peak heap (GB)": FIGURE,
}
RUN_COLUMNS = {
    "run": TEXT,
    "data": TEXT,
    "nonzeros": COUNT,
    "cores": COUNT,
    "memory (GB)": FIGURE,
    "seconds": FIGURE,
    "peak heap (GB)": FIGURE,
    "fit": FIT,
    "parameters": COUNT,
    "note": TEXT,
}


class Reviews:
    """Each user favours a few topics, and a topic shifts which items and words are popular.

    Popularity follows Zipf's law in each mode, and the popular indices are scattered.
    """

    def __init__(self, shape: Shape, nonzeros: int) -> None:
        rng = np.random.default_rng(0)
        self._shape = shape
        self._labels = [rng.permutation(size).astype(np.int32) for size in shape]
        self._shifts = [rng.integers(size, size=TOPICS, dtype=np.int32) for size in shape]
        weights = np.cumsum(1 / (USER_OFFSET + self._labels[0]))
        self._starts = np.append(0, np.rint(weights / weights[-1] * nonzeros)).astype(np.int64)
        if 10 * np.diff(self._starts).max() > math.prod(shape[1:]):
            raise ValueError(f"{nonzeros:,} skewed nonzeros do not fit in {shape}")

    def batches(self) -> Iterator[Piece]:
        """Yield exactly the wanted nonzeros in canonical order, a run of users at a time."""
        users = self._shape[0]
        most_users = (1 << 62) // math.prod(self._shape[1:])  # whose positions fit in an int64
        by_entries = self._starts.searchsorted(np.arange(0, self._starts[-1], BATCH_ENTRIES))
        cuts = sorted({*by_entries.tolist(), *range(0, users, most_users), users})
        return map_ahead(self._entries_of, pairwise(cuts))

    def _entries_of(self, users: tuple[int, int]) -> Piece:
        rng = np.random.default_rng([1, users[0]])
        wanted = self._starts[users[1]] - self._starts[users[0]]
        events = np.empty(0, np.int64)
        positions, counts = events, events
        while len(positions) < wanted:
            more = 1.6 * (wanted - len(positions)) * (1 + len(events)) / (1 + len(positions))
            events = np.append(events, self._draw(users, math.ceil(more / REVIEW_LENGTH), rng))
            positions, counts = np.unique(events, return_counts=True)
        kept = np.ones(len(positions), bool)
        kept[rng.choice(len(kept), len(kept) - wanted, replace=False, shuffle=False)] = False
        positions, coords = positions[kept], np.empty((3, wanted), np.int32)
        for mode in 2, 1:
            rest = positions // self._shape[mode]
            coords[mode], positions = positions - rest * self._shape[mode], rest
        coords[0] = users[0] + positions
        return coords, counts[kept].astype(float)

    def _draw(self, users: tuple[int, int], reviews: int, rng: np.random.Generator) -> np.ndarray:
        """Return the flat positions of the reviews' words, from the first of these users on."""
        starts = self._starts[users[0] : users[1] + 1]
        authors = starts.searchsorted(rng.integers(starts[0], starts[-1], reviews), "right") - 1
        topics = (users[0] + authors + zipf_places(TOPICS, reviews, rng, steepness=8)) % TOPICS
        items = self._pick(1, self._shifts[1][topics], rng, steepness=2)
        lengths = rng.geometric(1 / REVIEW_LENGTH, reviews)
        shifts = self._shifts[2][topics].repeat(lengths)
        shifts *= rng.random(len(shifts), np.float32) > COMMON_SHARE
        words = self._pick(2, shifts, rng, steepness=3)
        return ((authors * self._shape[1] + items) * self._shape[2]).repeat(lengths) + words

    def _pick(
        self, mode: int, shifts: np.ndarray, rng: np.random.Generator, steepness: float
    ) -> np.ndarray:
        places = zipf_places(self._shape[mode], len(shifts), rng, steepness)
        return self._labels[mode].take(shifts + places, mode="wrap")


def generate(path: Path, shape: Shape, nonzeros: int) -> Row:
    with watching_peaks(path.parent) as peaks, thread_limit(None):
        batches = Reviews(shape, nonzeros).batches()
        seconds, _ = harness.timed(
            write_canonical, path, shape, batches, nonzeros, Labelling(), None
        )
    size, count = path.stat().st_size, ttals.read(path).nnz
    row = {"nonzeros": count, "file (GB)": size / 1e9, "bytes a nonzero": size / count}
    return row | {"seconds": seconds} | peaks


def timed_run(path: Path, rank: int) -> Row:
    with watching_peaks(path.parent) as peaks:
        seconds, result = harness.timed(
            lambda: ttals.decompose(ttals.read(path), rank, mode_rank=rank, rng=0)
        )
    row = {"seconds": seconds, "fit": result.fit, "parameters": result.train.parameters}
    return row | {"peak heap (GB)": peaks["peak heap (GB)"]}


def run_row(path: Path, options: Options) -> Row:
    row = {
        "run": f"ttals at rank and mode rank {options.rank}",
        "data": "generated",
        "nonzeros": ttals.read(path).nnz,
        "cores": harness.describe_machine()["threads"],
        "memory (GB)": options.heap,
    }
    return row | isolated(timed_run, path, options.rank, heap=int(options.heap * 1e9))


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--nonzeros", type=float, default=1e8, help="Amazon has 1.74e9")
    parser.add_argument("--shape", type=parse_shape, default="4821207x1774269x1805187")
    parser.add_argument("--rank", type=int, default=25, help="and the mode rank")
    parser.add_argument("--heap", type=float, default=16, help="the run's data limit, in GB")
    parser.add_argument(
        "--file", type=Path, help="keep the indexed file here, or use the one that is here"
    )
    options = harness.parse(parser, nonzeros=2e4, shape="300x200x400", rank=3)
    report = Report("amazon", options)
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        path = options.file or Path(folder, "amazon.npz")
        if not path.exists():
            made = generate(path, options.shape, int(options.nonzeros))
            report.table("Generating and indexing the tensor.", FILE_COLUMNS, [made])
        report.table(
            "The data differ: the published run had the real tensor, and ours a generated one.",
            RUN_COLUMNS,
            [run_row(path, options), PUBLISHED],
        )


if __name__ == "__main__":
    main()
