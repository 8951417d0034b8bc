"""Dividing the known entries into those to fit, those to choose on, and those to validate on.

Single entries are easier to predict than the middle of a cloud or of a missing day. So where the
gaps are clustered, copies of some are laid over the known entries, and what they cover is held out.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..._base.types import Floats, Points, Shape
from ..._sources.protocols import Observed
from ..settings import CompletionSettings as Settings
from .gaps import Box, Mask

TRAINING, SELECTION, VALIDATION = range(3)


class Split(NamedTuple):
    training: Observed
    selection: Observed  # The ranks and the model are chosen on these.
    validation: Observed | None = None  # These choose nothing. It is None if no entry is held out.
    # With these, each kind of gap counts in the two sets as it does among the unknown entries.
    selection_weights: Floats = np.empty(0)
    validation_weights: Floats = np.empty(0)
    too_large_share: float = 0  # Of the unknown entries, in gaps that are too large to hold out.

    def scaled(self, scales: Sequence[Floats]) -> "Split":
        return self._replace(
            training=self.training.scaled(scales),
            selection=self.selection.scaled(scales),
            validation=self.validation and self.validation.scaled(scales),
        )


class _Kind(NamedTuple):
    """Gaps of like size. With no boxes, they are single entries."""

    share: float  # Of the unknown entries.
    multiple: float  # Of the usual share of the known entries, that is held out for them.
    boxes: Sequence[Box]
    too_large_share: float = 0  # The part of `share` whose gaps are larger than any copy.


def hold_out(entries: Observed, mask: Mask, rng: Generator) -> Split:
    """Hold some entries out, unless all are needed."""
    keys = rng.permutation(entries.count)
    kinds = list(_kinds_of_gaps(entries, mask, rng))
    share = max(min(Settings.HELD_OUT, Settings.MOST_HELD_OUT / entries.count), 2 / entries.count)
    parts, weights = np.full(entries.count, TRAINING), np.zeros(entries.count)
    for kind in kinds:
        wanted = entries.count * share / 2 * kind.multiple
        if kind.boxes:
            taken = _copied_gaps(mask, kind.boxes, parts == TRAINING, wanted, rng)
        else:
            taken = [(at * wanted <= keys) & (keys < (at + 1) * wanted) for at in (0, 1)]
        for part, is_taken in zip((SELECTION, VALIDATION), taken, strict=True):
            is_taken &= parts == TRAINING
            parts[is_taken], weights[is_taken] = part, kind.share / max(1, is_taken.sum())
    masks = [parts == part for part in (TRAINING, SELECTION, VALIDATION)]
    if entries.count < Settings.FEWEST_TO_SPLIT or not all(map(np.any, masks)):
        return Split(entries, entries)
    training, selection, validation = map(entries.subset, masks)
    too_large = 1 - sum(kind.share - kind.too_large_share for kind in kinds)
    return Split(training, selection, validation, weights[masks[1]], weights[masks[2]], too_large)


def _kinds_of_gaps(entries: Observed, mask: Mask, rng: Generator) -> Iterator[_Kind]:
    """Sort the gaps into empty slices, large gaps and small ones, and leave out the largest.

    There are always some small ones, so that the train must also fit beside the known entries.
    """
    modes, total = range(len(mask.shape)), math.prod(mask.shape)
    has_entries = list(map(entries.has_entries, modes))
    in_empty_slices = total - math.prod(int(each.sum()) for each in has_entries)
    share = min(1, mask.inside_share * in_empty_slices / max(1, mask.unknown_count))
    runs = [_empty_run(has_entries, rng) for _ in range(Settings.GAP_SAMPLE * (share > 0))]
    boxes: list[Box] = []
    if share < 1 and mask.has_clustered_gaps(rng):
        points = mask.unknown_sample(Settings.GAP_SAMPLE**2, rng)
        points = points[np.all(list(map(np.take, has_entries, points.T)), axis=0)]
        boxes = list(map(mask.gap_around, points[: Settings.GAP_SAMPLE]))
    large = [box for box in boxes if box.volume * mask.density >= Settings.LARGE_GAP]
    small = [box for box in boxes if box.volume * mask.density < Settings.LARGE_GAP]
    large_share = (1 - share) * len(large) / max(1, len(boxes))
    largest = Settings.LARGEST_GAP * total
    if copies := [box for run in runs if (box := _shortened(run, mask.shape)).volume <= largest]:
        too_long = share * sum(run.volume > largest for run in runs) / len(runs)
        yield _Kind(share, Settings.HELD_OUT_IN_LARGE_GAPS * share, copies, too_long)
    if copies := [box for box in large if box.volume <= largest]:
        copied = large_share * len(copies) / len(large)
        yield _Kind(copied, Settings.HELD_OUT_IN_LARGE_GAPS * copied, copies)
    small_share = max(1 - share - large_share, 1e-9)
    yield _Kind(small_share, max(small_share, Settings.HELD_OUT_IN_SMALL_GAPS), small)


def _empty_run(has_entries: Sequence[NDArray[np.bool]], rng: Generator) -> Box:
    """Draw a run of empty slices, by its size."""
    shares = np.array([1 - each.mean() for each in has_entries])
    mode = rng.choice(len(shares), p=shares / shares.sum())
    widths: Points = np.array(list(map(len, has_entries)))
    corner, known = np.zeros_like(widths), np.flatnonzero(has_entries[mode])
    index = rng.choice(np.flatnonzero(~has_entries[mode]))
    corner[mode] = known[known < index].max(initial=-1) + 1
    widths[mode] = known[known > index].min(initial=widths[mode]) - corner[mode]
    return Box(corner, widths)


def _shortened(run: Box, shape: Shape) -> Box:
    longest = np.maximum(1, (Settings.LARGEST_GAP * np.array(shape)).astype(np.int64))
    return Box(run.corner, np.where(run.widths < shape, run.widths.clip(max=longest), run.widths))


def _copied_gaps(
    mask: Mask, boxes: Sequence[Box], is_free: NDArray[np.bool], wanted: float, rng: Generator
) -> list[NDArray[np.bool]]:
    """Cover two sets of about `wanted` free entries with whole copies of the gaps in these boxes.

    Each box tiles the tensor, and each tile draws a random key. The tiles with the lowest keys go
    to the two sets by turns.
    """
    keys = np.full(mask.count, np.inf)
    for box in boxes:
        offsets = rng.integers(box.widths) * (box.widths < mask.shape)
        tiles_per_mode = (offsets + mask.shape - 1) // box.widths + 1
        tiles = np.zeros(mask.count, np.int64)
        for indices, offset, width, count in zip(
            mask.coords, offsets, box.widths, tiles_per_mode, strict=True
        ):
            tiles *= count
            tiles += ((np.arange(count * width) + offset) // width).take(indices)
        drawn = _uniform_hash(tiles, rng)
        # Only a key that could be among the lowest is worth looking up.
        most = max(16 * wanted / mask.count / len(boxes), 8 / math.prod(tiles_per_mode.tolist()))
        rows = np.flatnonzero((drawn < most) & (drawn < keys) & is_free)
        originals = (mask.coords[:, rows].T + offsets) % box.widths + box.corner
        rows = rows[~mask.is_known(originals.T)]
        keys[rows] = drawn[rows]
    values, numbers, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    turns = np.full(len(values), -1)
    for turn in 0, 1:
        copies = np.arange(turn, np.isfinite(values).sum(), 2)
        turns[copies[np.cumsum(sizes[copies]) - sizes[copies] < wanted]] = turn
    return [turns[numbers] == turn for turn in (0, 1)]


def _uniform_hash(numbers: Points, rng: Generator) -> Floats:
    """Map equal numbers to the same random number in [0, 1), and others to independent ones."""
    bits = numbers.astype(np.uint64) + rng.integers(2**63, dtype=np.uint64)
    for multiplier in rng.integers(2**63, size=2, dtype=np.uint64) * np.uint64(2) + np.uint64(1):
        bits *= multiplier
        bits ^= bits >> np.uint64(32)
    return bits / 2.0**64
