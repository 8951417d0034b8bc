"""Refusing work that cannot fit in memory, before any of it is allocated."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path


class TooLargeError(MemoryError, ValueError):
    """A lack of memory that a smaller argument would cure."""


def check_memory(what: str, size: int, cure: str) -> None:
    """Refuse an allocation of `size` bytes that this machine cannot hold."""
    if size > 1 << 26 and size > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} would need {format_bytes(size)}, but there is {format_bytes(limit)} "
            f"of memory; {cure}"
        )


@cache
def memory_limit() -> int:
    """The machine's memory in bytes, or its container's if that is less."""
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def format_bytes(size: int) -> str:
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB", "EB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"about 10^{round(math.log10(size))} bytes"
