"""Keeping the processes in step, so that a failure on one ends them all and none waits for ever.

Every message follows a roll call, and nothing that can fail lies between the two. A process that
has failed answers the next roll call too, whichever one the others have reached, and says so there.
"""

import os
import pickle
import signal
import threading
import time
import traceback
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._base.refusals import BadValueError

PATIENCE = 0.02  # seconds of polling, after which a process that is early sleeps between polls
NAP = 2e-4

_FAILED = -1  # in place of a step's checksum


class RemoteError(Exception):
    """The cause given to an exception that another MPI process raised, with its traceback."""


class _Abandoned(BaseException):
    """Unwinds a process whose peer has failed, past any handler that would reword the error."""


class _Failure(NamedTuple):
    process: int
    error: BaseException
    trace: str


class Lockstep:
    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._failure: _Failure | None = None  # of the lowest process that failed
        self._has_ended = False
        self._is_talking = False
        self._held_signal: Callable[[], object] | None = None

    @contextmanager
    def scope(self) -> Iterator[None]:
        """A block that all processes complete, or that all leave with the same exception."""
        with self._guarding_ctrl_c():
            try:
                yield
                with self.step("end"):
                    self._has_ended = True
            except BaseException as error:
                if not self._has_ended:
                    self._is_talking = True
                    self._call_roll(_FAILED, _pack(self._comm.rank, error))
                if self._failure is None or self._is_own(self._failure, error):
                    raise
                process, first, trace = self._failure
                raise first from RemoteError(f"on MPI process {process}:\n{trace}")

    @contextmanager
    def step(self, name: str, note: bytes = b"") -> Iterator[list[bytes]]:
        """A roll call, and then a block of messages. It yields each process's short `note`."""
        self._is_talking = True
        notes = self._call_roll(zlib.crc32(name.encode()), note)
        if self._failure is not None:
            is_ctrl_c = isinstance(self._failure.error, KeyboardInterrupt)
            raise KeyboardInterrupt if is_ctrl_c else _Abandoned
        if self._has_ended:
            raise BadValueError(
                "the MPI processes are out of step; all must make the same calls to ttals, in the "
                "same order and with the same arguments"
            )
        yield notes
        self._is_talking = False
        held, self._held_signal = self._held_signal, None
        if held is not None:
            held()

    def _call_roll(self, checksum: int, note: bytes) -> list[bytes]:
        answers = np.empty((self._comm.size, 2), np.int64)
        answer = np.array([checksum, len(note)], np.int64)
        wait([self._comm.Iallgather(answer, answers)], PATIENCE)
        checksums, lengths = answers.T.copy()
        joined = np.empty(lengths.sum(), np.uint8)
        if joined.size:
            wait([self._comm.Iallgatherv(np.frombuffer(note, np.uint8), (joined, lengths))])
        notes = [part.tobytes() for part in np.split(joined, lengths.cumsum()[:-1])]

        failed = np.flatnonzero(checksums == _FAILED)
        self._has_ended = bool(failed.size or (checksums != checksum).any())
        if failed.size:
            self._failure = _unpack(notes[failed[0]])
        return notes

    def _is_own(self, failure: _Failure, error: BaseException) -> bool:
        """Whether to raise this process's own error. On Ctrl-C that carries its best train."""
        all_ctrl_c = all(isinstance(each, KeyboardInterrupt) for each in (failure.error, error))
        return failure.process == self._comm.rank or all_ctrl_c

    @contextmanager
    def _guarding_ctrl_c(self) -> Iterator[None]:
        """Hold Ctrl-C back while messages are under way, and drop it once the run is ending."""
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def on_signal(number: int, frame: Any) -> None:
            if self._is_talking:
                self._held_signal = lambda: handler(number, frame)
            else:
                handler(number, frame)

        signal.signal(signal.SIGINT, on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)


def wait(requests: Iterable[Any], patience: float = float("inf")) -> None:
    """Wait without spinning, as MPI's own waits do, starving any process on the same core."""
    began = time.perf_counter()
    for request in requests:
        while not request.Test():
            if time.perf_counter() - began < patience:
                os.sched_yield() if hasattr(os, "sched_yield") else time.sleep(0)
            else:
                time.sleep(NAP)


def _pack(process: int, error: BaseException) -> bytes:
    trace = "".join(traceback.format_exception(error))
    try:
        pickled = pickle.dumps(
            KeyboardInterrupt() if isinstance(error, KeyboardInterrupt) else error
        )
    except Exception:
        pickled = b""
    return pickle.dumps((process, pickled, trace))


def _unpack(note: bytes) -> _Failure:
    process, pickled, trace = pickle.loads(note)
    try:
        return _Failure(process, pickle.loads(pickled), trace)
    except Exception:  # not every exception survives pickling
        return _Failure(process, RuntimeError(trace.splitlines()[-1]), trace)
