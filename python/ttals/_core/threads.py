"""Who gets the cores.

OpenMP's and BLAS's threads both spin while they wait, and slow each other severely. So while ttals
works BLAS has one thread, and everything large goes through the engine or `map_ahead`.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .._base import cgroups
from .._base.checks import check_integer
from .engine import engine

MAX_THREADS = 1024

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_is_limited = ContextVar("is_limited", default=False)


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Give the calling thread's work so many threads. None is an outer call's, or the default."""
    before, is_nested = engine.threads(), _is_limited.get()
    if threads is not None:
        count = check_integer("threads", threads, 1, MAX_THREADS)
    elif is_nested or os.environ.get("OMP_NUM_THREADS"):
        count = before
    else:
        count = min(before, quota_threads())
    _unpin()
    with _BLAS.held():
        engine.set_threads(count)
        token = _is_limited.set(True)
        try:
            yield
        finally:
            _is_limited.reset(token)
            engine.set_threads(before)


@cache
def quota_threads() -> int:
    """Count the threads that a container's CPU quota keeps busy. More would be throttled."""
    quota = cgroups.cpu_quota()
    return MAX_THREADS if quota is None else math.ceil(quota.cores)


def map_ahead(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Like `map`, on as many threads as `thread_limit` allows, with few items in memory at once.

    The caller's thread makes the items and takes the answers, so Ctrl-C reaches it between them.
    """
    threads = engine.threads()
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads, initializer=_start_worker) as pool:
        pending: deque[Future[Outcome]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def run_all(work: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Do independent pieces of work side by side. A single piece starts no thread."""
    pieces = list(items)
    for _ in (map_ahead if len(pieces) > 1 else map)(work, pieces):
        pass


def _start_worker() -> None:
    engine.set_threads(1)
    _unpin()


def _unpin() -> None:
    """Let this thread run on any of OpenMP's places. OpenMP's own workers stay bound.

    Under OMP_PROC_BIND it is pinned to the first place, as every thread that it starts would be.
    """
    if (cores := engine.cores_of_places()) and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)


class _BlasLimit:
    """BLAS's count is one for the whole process, so the last caller to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._limit = _blas_libraries().limit(limits=1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limit.restore_original_limits()


@cache
def _blas_libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


_BLAS = _BlasLimit()
_unpin()  # loading OpenMP has pinned the importing thread
