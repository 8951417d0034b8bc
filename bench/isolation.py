"""Running a measurement in a new process, with its own peak memory and limits."""

import multiprocessing
import re
import resource
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from harness import Row

POLL_SECONDS = 0.02


def isolated(
    measure: Callable[..., Row],
    *arguments: Any,
    seconds: float | None = None,
    heap: int | None = None,
) -> Row:
    """The row that `measure` returns, or one whose "note" says why there is none."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(sender, measure, arguments, heap), daemon=True)
    process.start()
    sender.close()
    try:
        if not receiver.poll(seconds):
            process.kill()
            return {"note": f"not done in {seconds:g} s"}
        return receiver.recv()
    except EOFError:
        process.join()
        return {"note": f"the process died with status {process.exitcode}"}
    finally:
        process.join()


def peak_bytes() -> int:
    """The most that was resident, mapped files included. It needs Linux.

    `getrusage` would not do: a new process inherits its parent's peak.
    """
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


@contextmanager
def watching_peaks(folder: Path) -> Iterator[Row]:
    """Yield a row that follows the heap's peak, and that of the disk that has been filled since.

    The heap is resident memory without mapped files. The kernel keeps no peak of it.
    """
    peaks = {"peak heap (GB)": 0.0, "peak disk (GB)": 0.0}
    free, is_over = shutil.disk_usage(folder).free, threading.Event()

    def watch() -> None:
        while True:
            heap = re.findall(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())[0]
            sizes = 1024 * int(heap), free - shutil.disk_usage(folder).free
            for name, size in zip(peaks, sizes, strict=True):
                peaks[name] = max(peaks[name], size / 1e9)
            if is_over.wait(POLL_SECONDS):
                return

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield peaks
    finally:
        is_over.set()
        watcher.join()


def _serve(
    sender: Connection, measure: Callable[..., Row], arguments: tuple[Any, ...], heap: int | None
) -> None:
    if heap is not None:
        resource.setrlimit(resource.RLIMIT_DATA, (heap, heap))
    try:
        row = measure(*arguments)
    except MemoryError:
        row = {"note": "out of memory" + (f" at {heap / 1e9:.3g} GB" if heap else "")}
    except Exception as error:
        row = {"note": f"{type(error).__name__}: {' '.join(str(error).split())}"}
    sender.send(row)
