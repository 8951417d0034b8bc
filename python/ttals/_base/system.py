"""The calls that differ between Windows and POSIX systems."""

import mmap
import os
import sys
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np


class WindowsMemory(NamedTuple):
    """In bytes. Windows refuses an allocation that memory and the page file cannot back."""

    physical: int
    committed: int  # by this process
    resident: int  # of this process, mapped files included
    committable: int  # further, within the limits of the system and of the process's job


if sys.platform == "win32":
    import ctypes
    import io
    import msvcrt
    from ctypes import c_size_t, c_ssize_t, c_uint32, c_uint64, c_void_p

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _reopen_file = _kernel.ReOpenFile
    _reopen_file.restype = c_ssize_t
    _reopen_file.argtypes = c_void_p, c_uint32, c_uint32, c_uint32

    class _MemoryStatus(ctypes.Structure):  # MEMORYSTATUSEX
        _fields_ = (
            ("size", c_uint32),
            ("load", c_uint32),
            ("physical", c_uint64),
            ("free_physical", c_uint64),
            ("commit_limit", c_uint64),
            ("committable", c_uint64),
            ("unused", c_uint64 * 3),
        )

    class _ProcessCounters(ctypes.Structure):  # PROCESS_MEMORY_COUNTERS
        _fields_ = (
            ("size", c_uint32),
            ("faults", c_uint32),
            ("peak_resident", c_size_t),
            ("resident", c_size_t),
            ("unused", c_size_t * 4),
            ("committed", c_size_t),
            ("peak_committed", c_size_t),
        )

    def windows_memory() -> WindowsMemory:
        this_process = c_void_p(-1)
        status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
        counters = _ProcessCounters(ctypes.sizeof(_ProcessCounters))
        if not (
            _kernel.GlobalMemoryStatusEx(ctypes.byref(status))
            and _kernel.K32GetProcessMemoryInfo(this_process, ctypes.byref(counters), counters.size)
        ):
            raise ctypes.WinError(ctypes.get_last_error())
        return WindowsMemory(
            status.physical, counters.committed, counters.resident, status.committable
        )

    def soft_limit(name: Literal["AS", "DATA", "FSIZE"]) -> int | None:
        return None

    def read_into(descriptor: int, buffer: memoryview, offset: int) -> int:
        with _reopened(descriptor) as file:
            file.seek(offset)
            return file.readinto(buffer) or 0

    def map_file(descriptor: int) -> mmap.mmap:
        with _reopened(descriptor) as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def _reopened(descriptor: int) -> io.FileIO:
        """Reading and mapping both move a file's position, so each takes a position of its own."""
        generic_read, share_all = 0x80000000, 7
        handle = _reopen_file(msvcrt.get_osfhandle(descriptor), generic_read, share_all, 0)
        if handle == -1:
            raise ctypes.WinError(ctypes.get_last_error())
        return io.FileIO(msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT))

    def private_pages(size: int) -> memoryview:
        return np.empty(size, np.uint8).data  # A map would not count as the process's memory.

else:
    import resource

    def soft_limit(name: Literal["AS", "DATA", "FSIZE"]) -> int | None:
        """Return a limit that `ulimit` has set."""
        limit = resource.getrlimit(getattr(resource, f"RLIMIT_{name}"))[0]
        return None if limit == resource.RLIM_INFINITY else limit

    def read_into(descriptor: int, buffer: memoryview, offset: int) -> int:
        """Read bytes at an offset, and leave the file's position alone. Return their count."""
        return os.preadv(descriptor, [buffer], offset)

    def map_file(descriptor: int) -> mmap.mmap:
        return mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)

    def private_pages(size: int) -> memoryview:
        """Take pages that the system gets back when they are freed, unlike those of malloc."""
        pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
        with suppress(AttributeError, OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        return memoryview(pages)


def read_at(descriptor: int, size: int, offset: int) -> bytes:
    buffer = memoryview(bytearray(size))
    return buffer[: read_into(descriptor, buffer, offset)].tobytes()
