"""The build of the C++ engine that suits this CPU."""

import importlib
import importlib.util
import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING

from .. import _engine_baseline

__all__ = ["LEVEL", "engine", "reusing_buffers"]


def load(level: str) -> ModuleType:
    levels = _engine_baseline.supported_levels()
    if level not in levels:
        raise ImportError(f"TTALS_SIMD is {level!r}, but this CPU offers {', '.join(levels)}")
    return importlib.import_module(f"ttals._engine_{level}")


def widest_built() -> str:
    levels = reversed(_engine_baseline.supported_levels())
    return next(level for level in levels if importlib.util.find_spec(f"ttals._engine_{level}"))


LEVEL = os.environ.get("TTALS_SIMD") or widest_built()

if TYPE_CHECKING:
    from .. import _engine_baseline as engine
else:
    engine = load(LEVEL)


@contextmanager
def reusing_buffers(spare_bytes: int) -> Iterator[None]:
    """Let the engine keep this much freed memory, for work that allocates alike again and again."""
    engine.add_spare_bytes(spare_bytes)
    try:
        yield
    finally:
        engine.add_spare_bytes(-spare_bytes)
