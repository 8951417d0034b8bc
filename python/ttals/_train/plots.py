"""Drawing a history or patterns. Matplotlib is imported only when one is drawn."""

import math
import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from .._base.extras import import_extra
from .._base.labels import are_written_dates, label_texts
from .._base.scalars import is_complex
from .._base.types import Floats

Axes: TypeAlias = Any  # matplotlib.axes.Axes, which need not be installed

_MAX_MARKERS = 50
_MAX_BARS = 15
_MAX_POINTS_TO_AVOID = 10_000  # Finding the best place for a legend takes long among more.
_MAX_LABEL_LENGTH = 20
_AS_TEXT = {"parse_math": False, "usetex": False}
_IDENTIFIER = re.compile(r"(?i:(^|[_ .-])(id|code|key|no|number|zip))$|[a-z](Id|ID)$")
_CLOCK = re.compile(r"\d\d(:\d\d)*")  # hours, times or months, written with leading zeros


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
    patterns: Floats,
    shares: Floats,
    is_centred: bool,
    title: str,
    labels: np.ndarray,
    may_be_identifiers: bool,
    ax: Axes,
) -> Axes:
    """Draw a mode's (size, count) patterns: as lines if its labels have an order, else as bars."""
    ax = _new_axes() if ax is None else ax
    quantity = "magnitude" if is_complex(patterns) else "weight"
    patterns = np.abs(patterns) if is_complex(patterns) else patterns
    whole = " of variance" * is_centred
    names = [f"pattern {at + 1} ({100 * share:.3g}%{whole})" for at, share in enumerate(shares)]
    are_identifiers = may_be_identifiers and _are_identifiers(labels, title, patterns)
    if not are_identifiers and (positions := _lay_out(ax, labels)) is not None:
        for at, (pattern, name) in enumerate(zip(patterns.T, names, strict=True)):
            on_top = 3 - at / len(names)
            ax.plot(positions, pattern, marker=_marker(len(labels)), label=name, zorder=on_top)
        ax.grid(alpha=0.3)
    else:
        shown = _heaviest(patterns, shares)
        width, places = 0.8 / max(1, len(names)), np.arange(len(shown))
        for at, (pattern, name) in enumerate(zip(patterns.T, names, strict=True)):
            ax.bar(places - 0.4 + (at + 0.5) * width, pattern[shown], width, label=name, zorder=2)
        _name_ticks(ax, places, labels[shown])
        ax.grid(alpha=0.3, axis="y")
        title += f" (the heaviest {len(shown)} of {len(labels):,})" * (len(shown) < len(labels))
    ax.set_xlabel(title, **_AS_TEXT)
    ax.set_ylabel(quantity)
    if names:
        # Within the axes, it cannot meet the legend of another panel.
        heading = (
            "differences from the mean slice" if is_centred else "share of the train's squared norm"
        )
        place = "best" if len(labels) < _MAX_POINTS_TO_AVOID else "upper right"
        ax.legend(
            loc=place, title=heading, title_fontsize="small", fontsize="small", handlelength=1
        )
    return ax


def _are_identifiers(labels: np.ndarray, title: str, patterns: Floats) -> bool:
    """Tell integers that only name things, by their title or by neighbours that are not alike."""
    if labels.dtype.kind not in "iu":
        return False
    is_rough = (
        patterns.size
        and np.sum(np.diff(patterns[:, -1]) ** 2) > len(labels) * patterns[:, -1].var()
    )
    steps = np.abs(np.diff(labels.astype(float)))
    is_scattered = len(labels) > 3 and np.mean(steps == steps.min()) < 0.5
    return bool(
        _IDENTIFIER.search(title) or (is_rough and (is_scattered or len(labels) > _MAX_MARKERS))
    )


def _heaviest(patterns: Floats, shares: Floats) -> np.ndarray:
    """Choose the labels to show: all of a few, or else the heaviest, with each pattern's peak."""
    if len(patterns) <= _MAX_BARS:
        return np.arange(len(patterns))
    by_weight = np.argsort(-(patterns**2 @ shares), kind="stable")
    is_peak = np.isin(by_weight, np.abs(patterns).argmax(axis=0)[: _MAX_BARS // 2])
    return by_weight[is_peak | (np.cumsum(~is_peak) <= _MAX_BARS - is_peak.sum())]


def _lay_out(ax: Axes, labels: np.ndarray) -> np.ndarray | None:
    """Mark the x axis, and say where each label lies, if they are in order."""
    is_text = labels.dtype.kind not in "iufM"
    if is_text and not (are_written_dates(labels) or all(map(_CLOCK.fullmatch, map(str, labels)))):
        return None
    order = labels.astype(str) if is_text else labels
    if not (np.all(order[1:] > order[:-1]) or np.all(order[1:] < order[:-1])):
        return None
    if is_text:
        shown = np.arange(len(labels))[:: math.ceil(len(labels) / _MAX_BARS)]
        _name_ticks(ax, shown, labels[shown])
        return np.arange(len(labels))
    if labels.dtype.kind == "M":
        dates = import_matplotlib("dates").AutoDateLocator()
        ax.xaxis.set_major_locator(dates)
        ax.xaxis.set_major_formatter(import_matplotlib("dates").ConciseDateFormatter(dates))
    elif labels.dtype.kind != "f":
        ax.locator_params(axis="x", integer=True)
    return labels


def _name_ticks(ax: Axes, places: np.ndarray, labels: np.ndarray) -> None:
    names = [" ".join(text.split()) for text in label_texts(labels)]
    if are_written_dates(labels):
        names = [name.removesuffix("T00:00:00") for name in names]
    half = _MAX_LABEL_LENGTH // 2  # the middle goes, since long labels often start alike
    names = [
        name if len(name) <= 2 * half else f"{name[:half]}…{name[1 - half :]}" for name in names
    ]
    for sharing in ax.get_shared_x_axes().get_siblings(ax):  # each has ticks of its own
        sharing.set_xticks(
            places, names, rotation=45, ha="right", rotation_mode="anchor", **_AS_TEXT
        )


def _marker(points: int) -> str:
    return "." if points <= _MAX_MARKERS else ""


def _new_axes() -> Axes:
    return import_matplotlib("pyplot").figure(layout="constrained").add_subplot()


def import_matplotlib(module: str) -> Any:
    return import_extra(f"matplotlib.{module}", "plot", "plotting")
