"""What the library tells its user: warnings, and progress bars for long work."""

import inspect
import sys
import warnings
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 1.0


def progress_bar(progress: bool | None, label: str, total: int | None, **style: Any) -> "tqdm[Any]":
    """Show a bar on standard error: always, never, or (None) late, to someone who is watching."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=label,
        total=total,
        disable=not (watched if progress is None else progress),
        delay=QUIET_SECONDS if progress is None else 0,
        leave=False,
        **style,
    )


def warn(message: str) -> None:
    """Warn at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("ttals.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
