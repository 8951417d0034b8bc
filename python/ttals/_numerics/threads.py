"""Who gets the cores.

OpenMP's and BLAS's threads both spin while they wait, and slow each other severely. So while ttals
works BLAS has one thread, and everything large goes through the engine or `map_ahead`.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .._base.checks import check_integer
from .engine import engine

MAX_THREADS = 1024

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Give the calling thread's work `threads` threads; None keeps OpenMP's own count."""
    before = engine.threads()
    count = before if threads is None else check_integer("threads", threads, 1, MAX_THREADS)
    with _BLAS.held():
        engine.set_threads(count)
        try:
            yield
        finally:
            engine.set_threads(before)


def map_ahead(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Like `map`, on as many threads as `thread_limit` allows, with few items in memory at once.

    The caller's thread makes the items and takes the answers, so Ctrl-C reaches it between them.
    """
    threads = engine.threads()
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads, initializer=engine.set_threads, initargs=(1,)) as pool:
        pending: deque[Future[Outcome]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class _BlasLimit:
    """BLAS's count is one for the whole process, so the last caller to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None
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
