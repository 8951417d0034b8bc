"""Scaling the slices of a mode whose variables are in different units.

Unscaled, the noise of the large variables would hide the small ones. But slices also differ in size
where they share one unit and one noise, and scaling those does harm. So two brief runs decide.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._base.types import Floats
from ..._sources.protocols import Observed
from ..settings import CompletionSettings as Settings
from ..solver import Job
from .phases import Completion
from .state import Phase

SAMPLED_PER_SLICE = 256


def choose_scales(entries: Observed, job: Job) -> list[Floats] | None:
    """Return a scale for each slice of each mode, if the entries are better solved with them."""
    if job.goal.max_error or not entries.norm():  # A target is for the user's own norm.
        return None
    rng, modes = job.rng("units"), set(range(len(entries.shape))) - set(job.ordered)
    spreads = {mode: _spreads(entries, mode, rng) for mode in sorted(modes)}
    unlike = [
        at for at, each in spreads.items() if each.max() / Settings.UNLIKE_SPREADS > each.min()
    ]
    if not unlike:
        return None
    mode = max(unlike, key=lambda at: np.log(spreads[at]).std())
    scales = [np.ones(size) for size in entries.shape]
    scales[mode] = np.exp2(-np.rint(np.log2(spreads[mode])).clip(-1000, 1000))  # These are exact.
    trial = Job(
        replace(job.goal, ranks=None, mode_ranks=None),
        job.seed,
        job.sweeper,
        sweeps=2 * Settings.UNIT_TRIAL_SWEEPS,  # Choosing ends halfway.
        ordered=job.ordered,
    )
    first = Completion(trial, entries)
    second = Completion(trial, entries.scaled(scales))
    second.split = first.split.scaled(scales)
    plain, scaled = _trial_errors(first, mode), _trial_errors(second, mode) / scales[mode]
    is_judged = (plain > 0) & (scaled > 0)
    ratios = plain[is_judged] / scaled[is_judged]
    return scales if len(ratios) and np.log(ratios).mean() > np.log(Settings.SCALING_GAIN) else None


def _spreads(entries: Observed, mode: int, rng: Generator) -> Floats:
    """Measure how much each slice varies, in a way that outliers do not sway.

    A slice with few entries, or only zeros, gets the median of the others.
    """
    (coords, values), size = entries.listed(), entries.shape[mode]
    if entries.count < Settings.FEWEST_FOR_A_SPREAD * size or len(entries.shape) == 1:
        return np.ones(size)
    counts = np.bincount(coords[mode], minlength=size)
    is_sampled = rng.random(entries.count) * counts[coords[mode]] < SAMPLED_PER_SLICE
    slices, values = coords[mode][is_sampled], values[is_sampled]
    counts = np.bincount(slices, minlength=size)
    middles = (np.cumsum(counts) - (counts + 1) // 2).clip(max=len(values) - 1)

    def medians(numbers: Floats) -> Floats:
        return numbers[np.lexsort([numbers, slices])[middles]]

    deviations = np.abs(values - (centres := medians(values))[slices])
    spreads = medians(deviations)
    for fallback in np.bincount(slices, deviations / counts[slices], size), np.abs(centres):
        spreads = np.where(spreads > 0, spreads, fallback)
    is_measured = (spreads > 0) & (counts >= Settings.FEWEST_FOR_A_SPREAD)
    return np.where(
        is_measured, spreads, np.median(spreads[is_measured]) if is_measured.any() else 1
    )


def _trial_errors(solver: Completion, mode: int) -> Floats:
    """Let the ranks grow briefly, and return each slice's sum of absolute held-out errors."""
    job, selection = solver.job, solver.split.selection
    state = solver.start(job.rng("start"))
    while state.phase is not Phase.FINAL and state.stop is None:
        state = solver.step(state, job.rng("sweep", len(state.history)))
    errors = np.abs(selection.residuals(state.average))
    return np.bincount(selection.listed()[0][mode], errors, selection.shape[mode]).astype(float)
