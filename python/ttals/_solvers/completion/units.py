"""Scaling the slices of a mode whose variables are in different units.

Unscaled, the noise of the large variables would hide the small ones. But slices also differ in size
where they share one unit and one noise, and scaling those does harm. So two brief runs decide.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._base.types import Floats
from ..._core.chain import Canonical
from ..._sources.protocols import Observed
from ..settings import CompletionSettings as Settings
from ..solver import Job
from .phases import Completion
from .state import Phase

SAMPLED_PER_SLICE = 256


def choose_scales(entries: Observed, job: Job) -> list[Floats] | None:
    """Return a scale for each slice of each mode, if the entries are better solved with them."""
    modes = [mode for mode in range(len(entries.shape)) if mode not in job.ordered]
    if job.goal.max_error or not entries.norm() or not modes:  # A target is in the user's norm.
        return None
    rng, values = job.rng("units"), entries.listed()[1]
    spreads = {mode: _spreads(entries, values, mode, rng) for mode in modes}
    modes = [at for at in modes if spreads[at].max() / Settings.UNLIKE_SPREADS > spreads[at].min()]
    if not modes:
        return None
    mode = max(modes, key=lambda at: np.log(spreads[at]).std())
    scales = [np.ones(size) for size in entries.shape]
    scales[mode] = _inverse_powers_of_two(spreads[mode])

    goal = replace(job.goal, ranks=None, mode_ranks=None)
    sweeps = 2 * Settings.UNIT_TRIAL_SWEEPS  # Choosing ends halfway.
    trial = Job(goal, job.seed, job.sweeper, sweeps, ordered=job.ordered)
    plain, scaled = Completion(trial, entries), Completion(trial, entries.scaled(scales))
    scaled.split = plain.split.scaled(scales)
    plain_errors = _slice_errors(plain.split.selection, _grown_train(plain), mode)
    train = _grown_train(scaled)
    scaled_errors = _slice_errors(scaled.split.selection, train, mode) / scales[mode]
    is_judged = (plain_errors > 0) & (scaled_errors > 0)
    gains = np.log(plain_errors[is_judged] / scaled_errors[is_judged])
    if not len(gains) or gains.mean() <= np.log(Settings.SCALING_GAIN):
        return None

    # Least squares wants the same noise in each slice, rather than the same spread.
    training, most = scaled.split.training, Settings.MOST_NOISE_RATIO
    noise = _spreads(training, training.residuals(train), mode, rng)
    scales[mode] *= _inverse_powers_of_two((noise / np.median(noise)).clip(1 / most, most))
    return scales


def _inverse_powers_of_two(sizes: Floats) -> Floats:
    """Return about 1 / sizes, as numbers that scale without roundoff."""
    return np.exp2(-np.rint(np.log2(sizes)).clip(-1000, 1000))


def _spreads(entries: Observed, values: Floats, mode: int, rng: Generator) -> Floats:
    """Measure how much the entries' values vary in each slice, in a way that outliers do not sway.

    A slice with few entries, or only zeros, gets the median of the others.
    """
    coords, size = entries.listed()[0], entries.shape[mode]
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


def _grown_train(solver: Completion) -> Canonical:
    state = solver.start(solver.job.rng("start"))
    while state.phase is not Phase.FINAL and state.stop is None:
        state = solver.step(state, solver.job.rng("sweep", len(state.history)))
    return state.average


def _slice_errors(entries: Observed, train: Canonical, mode: int) -> Floats:
    """Return each slice's sum of absolute residuals."""
    errors = np.abs(entries.residuals(train))
    return np.bincount(entries.listed()[0][mode], errors, entries.shape[mode]).astype(float)
