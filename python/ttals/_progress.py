"""Progress bars, for long work that a person is watching."""

import sys
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 1.0


def progress_bar(progress: bool | None, label: str, total: int | None, **style: Any) -> "tqdm[Any]":
    """A bar on standard error: always, never, or (None) at a terminal or notebook after a delay."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=label,
        total=total,
        disable=not (watched if progress is None else progress),
        delay=QUIET_SECONDS if progress is None else 0,
        leave=False,
        **style,
    )
