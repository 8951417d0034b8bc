"""What tests do differently on Windows."""

import sys
from ctypes.util import find_library

import pytest

IS_WINDOWS = sys.platform == "win32"

posix_only = pytest.mark.skipif(IS_WINDOWS, reason="Windows has no such feature")
windows_only = pytest.mark.skipif(not IS_WINDOWS, reason="it tests a rule of Windows")
needs_arrows_zones = pytest.mark.skipif(
    IS_WINDOWS and not find_library("icu"),
    reason="Arrow takes time zones from ICU, which Wine lacks",
)

# A program that starts with this presses Ctrl-C on itself once it reads a line. Windows can send
# that signal only to all processes of a console.
CTRL_C_ON_INPUT = """
import os, signal, threading
import numpy, ttals._cli.main  # On Windows, loading a library waits for any read of standard input.
def press():
    os.read(0, 1)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=press, daemon=True).start()
"""
