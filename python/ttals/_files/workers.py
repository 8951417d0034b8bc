"""A few threads that work ahead of the one that reads or writes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from .._engine import engine

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def map_ahead(work: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    """Like `map`, on as many threads as `thread_limit` allows, with few items in memory at once.

    The caller's thread makes the items and takes the answers, so Ctrl-C reaches it between them.
    """
    threads = engine.threads()
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Answer]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
