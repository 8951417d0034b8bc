"""Seeded tensors for the benchmarks."""

import math
from collections.abc import Iterator

import numpy as np

import ttals
from ttals._base.types import Floats, Shape
from ttals._core.engine import engine
from ttals._core.threads import map_ahead, thread_limit
from ttals._io.pieces import Piece
from ttals._tensors.sparse import adopt

TOPICS = 32
DOCUMENT_LENGTH = 100  # words, on average
COPIES = 4  # of a document, at other indices of the earlier modes, as a mail has receivers
COMMON_SHARE = 0.4  # of the words, which belong to no topic
ZIPF_OFFSET = 5  # the k-th most popular index has a weight of 1 / (k + this)


def noisy_train(shape: Shape, rank: int, seed: int, noise: float = 1e-6) -> Floats:
    """The paper's synthetic tensor: Gaussian cores, and Gaussian noise on each entry."""
    rng = np.random.default_rng(seed)
    ranks = (1, *[rank] * (len(shape) - 1), 1)
    cores = [rng.standard_normal(sides) for sides in zip(ranks, shape, ranks[1:], strict=False)]
    tensor = ttals.TensorTrain(cores).to_dense()
    for slab in tensor:
        slab += rng.normal(scale=noise, size=slab.shape)
    return tensor


def scattered(shape: Shape, events: int) -> ttals.SparseTensor:
    """Exponential values at uniform indices, which share no pattern."""
    rng = np.random.default_rng(0)
    coords = rng.integers(shape, size=(events, len(shape))).T
    return ttals.SparseTensor(coords, rng.exponential(size=events), shape)


def skewed(shape: Shape, nonzeros: int) -> ttals.SparseTensor:
    """log(1 + word counts), with exactly this many nonzeros."""
    coords, values, start = np.empty((len(shape), nonzeros), np.int32), np.empty(nonzeros), 0
    for piece in skewed_slices(shape, nonzeros):
        span = slice(start, start := start + len(piece[1]))
        coords[:, span], values[span] = piece
    return adopt(coords, values, shape)


def skewed_slices(shape: Shape, nonzeros: int) -> Iterator[Piece]:
    """Yield its entries in order, a slice of the first mode at a time.

    A document is a fibre along the longest mode after the first. Its topic shifts which indices
    are popular in each mode, and popularity follows Zipf's law.
    """
    corpus = _Corpus(shape)
    weights = 1 / (ZIPF_OFFSET + corpus.labels[0])
    ends = np.rint(np.cumsum(weights) / weights.sum() * nonzeros).astype(np.int64)
    counts = np.diff(ends, prepend=0)
    if 2 * counts.max() > math.prod(shape[1:]):
        raise ValueError(f"{nonzeros:,} skewed nonzeros do not fit in {shape}; use larger modes")

    def entries_of(index: int) -> Piece:
        keys, repeats = corpus.count_words(index, counts[index])
        coords = np.full((len(shape), len(keys)), index, np.int32)
        for mode in range(len(shape) - 1, 0, -1):
            rest = keys // shape[mode]
            coords[mode], keys = keys - rest * shape[mode], rest
        return coords, np.log1p(repeats)

    # Short NumPy calls would only fight over the GIL.
    with thread_limit(min(engine.threads(), 1 + nonzeros // shape[0] // 4000)):
        yield from map_ahead(entries_of, np.flatnonzero(counts))


class _Corpus:
    def __init__(self, shape: Shape) -> None:
        rng = np.random.default_rng(0)
        self._shape = shape
        self._word_mode = 1 + int(np.argmax(shape[1:]))
        self.labels = [rng.permutation(size) for size in shape]  # scatter the popular indices
        self._shifts = [rng.integers(size, size=TOPICS) for size in shape]

    def count_words(self, index: int, distinct: int) -> tuple[np.ndarray, np.ndarray]:
        """Sorted positions within one slice, and how often each occurred."""
        rng = np.random.default_rng([1, index])
        events = self._draw(index, distinct * 2, rng)
        while True:
            keys, repeats = np.unique(events, return_counts=True)
            if len(keys) >= distinct:
                break
            more = 2 * (distinct - len(keys)) * len(events) // len(keys)
            events = np.concatenate([events, self._draw(index, more, rng)])
        kept = np.ones(len(keys), bool)
        kept[rng.choice(len(keys), len(keys) - distinct, replace=False, shuffle=False)] = False
        return keys[kept], repeats[kept]

    def _draw(self, index: int, events: int, rng: np.random.Generator) -> np.ndarray:
        """The flat positions within a slice of about this many words."""
        words = 1 + events // COPIES
        documents = 1 + words // DOCUMENT_LENGTH
        lengths = rng.geometric(documents / words, documents)
        topics = (index + zipf_places(TOPICS, documents, rng, steepness=8)) % TOPICS
        stride, starts = math.prod(self._shape[1:]), np.zeros((COPIES, documents), np.int64)
        for mode, size in enumerate(self._shape[1:], 1):
            stride //= size
            shifts = self._shifts[mode][topics]
            if mode < self._word_mode:
                starts += stride * self._pick(mode, np.tile(shifts, (COPIES, 1)), rng, steepness=1)
            elif mode > self._word_mode:
                starts += stride * self._pick(mode, shifts, rng, steepness=2)
            else:
                shifts = shifts.repeat(lengths) * (rng.random(lengths.sum()) > COMMON_SHARE)
                along = stride * self._pick(mode, shifts, rng, steepness=2)
        return (starts.repeat(lengths, axis=1) + along).ravel()

    def _pick(
        self, mode: int, shifts: np.ndarray, rng: np.random.Generator, steepness: float
    ) -> np.ndarray:
        places = zipf_places(self._shape[mode], shifts.size, rng, steepness).reshape(shifts.shape)
        return self.labels[mode].take(shifts + places, mode="wrap")


def zipf_places(size: int, count: int, rng: np.random.Generator, steepness: float) -> np.ndarray:
    """Places in the order of popularity. A steepness above 1 thins the tail, as real words do."""
    quantiles = 1 - rng.random(count, np.float32) ** (1 / steepness)
    return (ZIPF_OFFSET * np.expm1(quantiles * math.log1p(size / ZIPF_OFFSET))).astype(np.int32)
