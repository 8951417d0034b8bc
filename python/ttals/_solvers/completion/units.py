"""Scaling the slices of a mode whose variables are in different units.

Unscaled, the noise of the large variables would hide the small ones. But slices also differ in size
where they share one unit and one noise, and scaling those does harm. So two brief runs decide.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._base.scalars import is_complex
from ..._base.types import Floats
from ..._core.chain import Canonical
from ..._sources.protocols import Observed
from ..settings import CompletionSettings as Settings
from ..solver import Job
from .holding_out import Split
from .phases import Completion
from .state import Phase

SAMPLED_PER_SLICE = 48, 256  # A spread is measured on a number of entries within these bounds.
MOST_SAMPLED = 1 << 20


def choose_scales(entries: Observed, job: Job) -> list[Floats] | None:
    """Return a scale for each slice of each mode, if the entries are better solved with them."""
    if job.goal.max_error or not entries.norm():  # A target is in the user's own norm.
        return None
    goal = replace(job.goal, ranks=None, mode_ranks=None)
    sweeps = 2 * Settings.UNIT_TRIAL_SWEEPS  # Choosing ends halfway.
    trial = Job(goal, job.seed, job.sweeper, sweeps, ordered=job.ordered, outside=job.outside)
    scales, rng = [np.ones(size) for size in entries.shape], job.rng("units")
    modes = [mode for mode in range(len(entries.shape)) if mode not in job.ordered]
    scaled, split = entries, None
    while spreads := _unlike_spreads(scaled, modes, rng):
        mode = max(spreads, key=lambda at: np.log(spreads[at]).std())
        split = split or Completion(trial, entries).split
        before = _slice_errors(*_trial(trial, entries, split, scales), mode)
        scales[mode] = 1 / spreads[mode].clip(min=1e-300)
        parts, train = _trial(trial, entries, split, scales)
        if not _has_gained(before, _slice_errors(parts, train, mode) / scales[mode]):
            scales[mode] = np.ones(entries.shape[mode])
            break
        # Least squares wants the same noise in each slice, rather than the same spread.
        noise = _spreads(parts.training, parts.training.residuals(train), mode, rng)
        most = Settings.MOST_NOISE_RATIO
        scales[mode] /= (noise / np.median(noise)).clip(1 / most, most)
        scaled = entries.scaled(scales)
        modes.remove(mode)
    return None if scaled is entries else scales


def _unlike_spreads(entries: Observed, modes: list[int], rng: Generator) -> dict[int, Floats]:
    spreads = {mode: _spreads(entries, entries.listed()[1], mode, rng) for mode in modes}
    return {at: it for at, it in spreads.items() if _are_unlike(it)}


def _are_unlike(spreads: Floats) -> bool:
    """Among thousands of slices a few always differ, so those few must differ far more."""
    least, low, high, most = np.quantile(spreads, [0, 0.01, 0.99, 1], method="nearest")
    return bool(high / Settings.UNLIKE_SPREADS > low or most / Settings.UNLIKE_SPREADS**2 > least)


def _has_gained(before: Floats, after: Floats) -> bool:
    """Compare each slice's errors. One that is met exactly, as by zero, must not decide alone."""
    is_judged, most = (before > 0) & (after > 0), Settings.UNLIKE_SPREADS
    gains = np.log((before[is_judged] / after[is_judged]).clip(1 / most, most))
    return bool(len(gains) and gains.mean() > np.log(Settings.SCALING_GAIN))


def _spreads(entries: Observed, values: Floats, mode: int, rng: Generator) -> Floats:
    """Return the median deviation of each slice's distinct values, which outliers do not sway.

    A value counts once, or the dry days would hide how much rain varies. A slice of only zeros
    gets the median of the others.
    """
    slices, size = entries.listed()[0][mode], entries.shape[mode]
    if entries.count < Settings.FEWEST_FOR_A_SPREAD * size or len(entries.shape) == 1:
        return np.ones(size)
    if is_complex(values):
        # Project on a slanted line, which shows the spread of purely imaginary values too.
        values = (values * np.exp(1j)).real
    wanted = np.clip(MOST_SAMPLED / size, *SAMPLED_PER_SLICE)
    is_sampled = rng.random(entries.count) * np.bincount(slices)[slices] < wanted
    pairs = np.unique(slices[is_sampled] + 1j * values[is_sampled])  # by slice, and then by value
    places, values = pairs.real.astype(int), pairs.imag
    counts = np.bincount(places, minlength=size)
    middles = (np.cumsum(counts) - (counts + 1) // 2).clip(max=len(values) - 1)
    deviations = np.abs(values - values[middles][places])
    spreads = deviations[np.lexsort([deviations, places])[middles]]
    spreads = np.where(spreads > 0, spreads, np.abs(values[middles]))
    is_measured = (spreads > 0) & (counts > 0)
    others = np.median(spreads[is_measured]) if is_measured.any() else 1
    return np.where(is_measured, spreads, others)


def _trial(
    job: Job, entries: Observed, split: Split, scales: list[Floats]
) -> tuple[Split, Canonical]:
    """Let the ranks grow briefly on the scaled entries. Return their parts, and the train."""
    solver = Completion(job, entries.scaled(scales))
    solver.split = split.scaled(scales)
    state = solver.start(job.rng("start"))
    while state.phase is not Phase.FINAL and state.stop is None:
        state = solver.step(state, job.rng("sweep", len(state.history)))
    return solver.split, state.average


def _slice_errors(split: Split, train: Canonical, mode: int) -> Floats:
    """Return each slice's sum of absolute residuals on the entries that make choices."""
    slices, errors = split.selection.listed()[0][mode], np.abs(split.selection.residuals(train))
    return np.bincount(slices, errors, train.shape[mode]).astype(float)
