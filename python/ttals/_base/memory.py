"""Refusing work that cannot fit in memory, before any of it is allocated."""

import errno
import math
import os
import re
import sys
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import NamedTuple

from . import cgroups, system
from .checks import MAX_AXES
from .refusals import BadValueError

NEVER_REFUSED = 1 << 25  # bytes
PAGE_FILE_IS_FULL = 1455  # Windows's ERROR_COMMITMENT_LIMIT


class TooLargeError(MemoryError, BadValueError):
    """A lack of memory that a smaller argument would cure."""


class Limit(NamedTuple):
    name: str
    size: int
    usage: str = "RssAnon"  # the line of /proc/self/status that counts against it


# For each pool, how many of the processes in the current MPI call draw on it.
_sharers: ContextVar[Counter[Hashable]] = ContextVar("sharers")


def check_memory(what: str, size: int, cure: str, held: int = 0) -> None:
    """Refuse work that needs `size` bytes, of which it has `held` already, if they do not fit."""
    if size <= NEVER_REFUSED:
        return
    free, limit = _tightest()
    if size > free + held:
        raise TooLargeError(
            f"{what} would need {format_bytes(size)}, but there is {format_bytes(free + held)} of "
            f"memory for it, under {limit.name} of {format_bytes(limit.size)}; {cure}"
        )


def check_dense(shape: tuple[int, ...], item_bytes: int, cure: str) -> None:
    """Refuse an array that memory or NumPy cannot hold."""
    check_memory("the dense tensor", item_bytes * math.prod(shape), cure)
    if len(shape) > MAX_AXES:
        raise BadValueError(f"an array has at most {MAX_AXES} axes, not {len(shape)}; {cure}")


def free_memory() -> int:
    return _tightest()[0]


@contextmanager
def naming_the_limit(what: str) -> Iterator[None]:
    """Turn an allocation that fails, though no estimate foresaw it, into a refusal."""
    try:
        yield
    except TooLargeError:
        raise
    except (MemoryError, OSError) as error:
        if isinstance(error, OSError) and not is_lack_of_memory(error):
            raise
        limit = _tightest()[1]
        cause = f"{what} ran out of memory, under {limit.name} of {format_bytes(limit.size)}"
        raise TooLargeError(cause) from error


def is_lack_of_memory(error: OSError) -> bool:
    return error.errno == errno.ENOMEM or getattr(error, "winerror", None) == PAGE_FILE_IS_FULL


@cache
def memory_pools() -> dict[Hashable, Limit]:
    """Return the limits that processes can share, under keys that tell them apart on a node."""
    if sys.platform == "win32":
        return {"machine": Limit("the machine's limit", system.windows_memory().physical)}
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    pools: dict[Hashable, Limit] = {"machine": Limit("the machine's limit", size)}
    for group, size in cgroups.memory_limits().items():
        pools[group] = Limit("the cgroup's limit", size)
    return pools


@contextmanager
def sharing_memory(sharers: Counter[Hashable]) -> Iterator[None]:
    """Divide each of `memory_pools` among so many processes."""
    token = _sharers.set(sharers)
    try:
        yield
    finally:
        _sharers.reset(token)


def format_bytes(size: int) -> str:
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB", "EB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"about 10^{round(math.log10(size))} bytes"


def _limits() -> Iterator[Limit]:
    for pool, limit in memory_pools().items():
        count = _sharers.get(Counter())[pool]
        share = Limit(
            f"{limit.name}, shared by {count} MPI processes,", limit.size // max(1, count)
        )
        yield share if count > 1 else limit
    if (most := system.soft_limit("AS")) is not None:
        yield Limit("the address space limit (ulimit -v)", most, "VmSize")
    if (most := system.soft_limit("DATA")) is not None:
        yield Limit("the data limit (ulimit -d)", most, "VmData")
    if sys.platform == "win32":
        now = system.windows_memory()
        yield Limit("the commit limit", now.committed + now.committable, "VmData")


def _usage() -> dict[str, int]:
    """Return this process's bytes, under Linux's names for them."""
    if sys.platform == "win32":
        now = system.windows_memory()  # BLAS commits far more than it touches.
        return {"RssAnon": min(now.committed, now.resident), "VmData": now.committed}
    with suppress(OSError):
        status = (cgroups.PROC / "status").read_text(errors="replace")
        sizes = re.findall(r"^(\w+):\s*(\d+) kB", status, re.MULTILINE)
        return {name: 1024 * int(size) for name, size in sizes}
    return {}


def _tightest() -> tuple[int, Limit]:
    """Return the fewest bytes that are free under any limit, and that limit."""
    used = _usage()
    return min((max(0, limit.size - used.get(limit.usage, 0)), limit) for limit in _limits())
