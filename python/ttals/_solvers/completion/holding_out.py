"""Dividing the known entries into those to fit, those to choose on, and those to validate on."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..._sources.protocols import Observed
from ..settings import CompletionSettings as Settings


class Split(NamedTuple):
    training: Observed
    selection: Observed  # The ranks and the prior's strength are chosen on these.
    validation: Observed | None  # These choose nothing. It is None if no entry is held out.


def hold_out(entries: Observed, rng: Generator) -> Split:
    """Hold some entries out, unless all are needed.

    Where the unknown entries are mostly whole fibres, as when a sensor was off for a day, whole
    fibres are held out. Single entries would be easier to predict than those.
    """
    lots = rng.permutation(entries.count) / entries.count
    if (fibres := _fibres_like_the_gaps(entries)) is not None:
        lots = lots[fibres]
    share = max(min(Settings.HELD_OUT, Settings.MOST_HELD_OUT / entries.count), 2 / entries.count)
    masks = lots >= share, lots < share / 2, (share / 2 <= lots) & (lots < share)
    if entries.count < Settings.FEWEST_TO_SPLIT or not all(map(np.any, masks)):
        return Split(entries, entries, None)
    return Split(*map(entries.subset, masks))


def _fibres_like_the_gaps(entries: Observed) -> NDArray[np.intp] | None:
    """Number each entry's fibre, along a mode in whose empty fibres most unknown entries lie."""
    total, long = math.prod(entries.shape), Settings.LONG_FIBRE
    if len(entries.shape) == 1 or entries.count / total <= Settings.DENSITY_FOR_GAPS:
        return None
    for mode in np.flatnonzero(np.array(entries.shape) >= long).tolist():
        numbers = entries.fibre_numbers(mode)
        fibres = int(numbers.max()) + 1
        are_long = entries.count >= long * fibres and fibres > Settings.FEWEST_FIBRES
        if are_long and 2 * (total - fibres * entries.shape[mode]) > total - entries.count > 0:
            return numbers
    return None
