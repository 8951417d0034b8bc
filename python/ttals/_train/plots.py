"""Drawing a history or patterns. Matplotlib is imported only when one is drawn."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.extras import import_extra
from .._base.types import Floats

Axes: TypeAlias = Any  # matplotlib.axes.Axes, which need not be installed

_MAX_MARKERS = 50
_MAX_NAMED_TICKS = 24


def plot_history(history: Sequence[Any], ax: Axes = None) -> Axes:
    """Draw the fit of each `Sweep` that has one against the time spent so far."""
    ax = _new_axes() if ax is None else ax
    elapsed = accumulate(sweep.seconds for sweep in history)
    seconds = [time for time, sweep in zip(elapsed, history, strict=True) if sweep.fit is not None]
    fits = [sweep.fit for sweep in history if sweep.fit is not None]
    ax.plot(seconds, fits, marker=_marker(len(fits)))
    ax.set(xlabel="seconds", ylabel="fit")
    ax.update_datalim([(0, 0)], updatey=False)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.3)
    return ax


def plot_patterns(
    patterns: Floats, shares: Floats, mode: int, labels: ArrayLike | None, ax: Axes
) -> Axes:
    """Draw a mode's (count, size) patterns, each named with its share of the squared norm."""
    size = patterns.shape[1]
    ticks = np.arange(size) if labels is None else np.asarray(labels)
    if ticks.shape != (size,):
        raise ValueError(
            f"labels must hold one label for each of the {size} indices of mode {mode}, "
            f"but have shape {ticks.shape}"
        )
    ax = _new_axes() if ax is None else ax
    positions = _lay_out(ax, ticks)
    for index, (pattern, share) in enumerate(zip(patterns, shares, strict=True)):
        label = f"pattern {index + 1} ({100 * share:.3g}%)"
        on_top = 3 - index / len(patterns)
        ax.plot(positions, pattern, marker=_marker(size), label=label, zorder=on_top)
    ax.set(xlabel=f"mode {mode}", ylabel="weight")
    ax.grid(alpha=0.3)
    if len(patterns):
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
        ax.legend(**above, ncols=3, fontsize="small", handlelength=1, columnspacing=1)
    return ax


def _lay_out(ax: Axes, labels: np.ndarray) -> np.ndarray:
    """Mark the x axis, and say where each label lies: rising numbers and dates lie to scale."""
    if labels.dtype.kind in "iufM" and np.all(labels[1:] > labels[:-1]):
        if labels.dtype.kind == "M":
            dates = import_matplotlib("dates").AutoDateLocator()
            ax.xaxis.set_major_locator(dates)
            ax.xaxis.set_major_formatter(import_matplotlib("dates").ConciseDateFormatter(dates))
        elif labels.dtype.kind != "f":
            ax.locator_params(axis="x", integer=True)
        return labels
    positions = np.arange(len(labels))
    shown = positions[:: math.ceil(len(labels) / _MAX_NAMED_TICKS)]
    names = [str(label) for label in labels[shown]]
    ax.set_xticks(shown, names, rotation=45, ha="right", rotation_mode="anchor", parse_math=False)
    return positions


def _marker(points: int) -> str:
    return "." if points <= _MAX_MARKERS else ""


def _new_axes() -> Axes:
    return import_matplotlib("pyplot").figure(layout="constrained").add_subplot()


def import_matplotlib(module: str) -> Any:
    return import_extra(f"matplotlib.{module}", "plot", "plotting")
