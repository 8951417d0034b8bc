"""The picture that `--plot` draws."""

import math
from pathlib import Path

from .._base.atomic import atomic_write
from .._base.refusals import BadValueError
from .._base.types import PathLike
from .._run.result import Result
from .._train.plots import import_matplotlib

MAX_MODES = 11
PANEL_INCHES = (4.8, 3.2)


def save_summary(result: Result, file: PathLike) -> None:
    """A panel for the history, and one for each mode's patterns. It needs no display."""
    picture_format = check_summary_file(file)
    order = len(result.train.shape)
    modes = min(order, MAX_MODES)
    has_history = any(sweep.fit is not None for sweep in result.history)
    panels = modes + has_history
    columns = math.ceil(math.sqrt(panels))
    rows = math.ceil(panels / columns)
    inches = (PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows)
    figure = import_matplotlib("figure").Figure(inches, layout="constrained")
    axes = (figure.add_subplot(rows, columns, panel + 1) for panel in range(panels))
    if has_history:
        result.plot(next(axes))
    for mode, ax in enumerate(axes):
        result.train.plot(mode, ax=ax)
    title = f"fit {result.fit:.4f}, largest rank {max(result.train.ranks)}"
    figure.suptitle(title if modes == order else f"{title}, {modes} of {order} modes")
    with atomic_write(file) as picture:
        figure.savefig(picture, format=picture_format)


def check_summary_file(file: PathLike) -> str:
    """The picture format that the name asks for. Lets a long run fail before it starts."""
    picture_format = Path(file).suffix[1:].lower() or "png"
    known = import_matplotlib("backend_bases").FigureCanvasBase.get_supported_filetypes()
    if picture_format not in known:
        raise BadValueError(f"cannot draw a picture as {file}; end its name in .png, .pdf or .svg")
    return picture_format
