"""Saved trains and checkpoints: arrays in an .npz archive that names its format and version."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.atomic import atomic_write
from ..._base.types import PathLike
from ..errors import FileError, naming_file
from .archive import Archive, write_archive

LABELS = ("format", "version")


def save_arrays(path: PathLike, format: str, version: int, arrays: Mapping[str, Any]) -> None:
    """Write the archive atomically, and to exactly `path`."""
    with atomic_write(os.fspath(path)) as file:
        write_archive(file, {"format": format, "version": version, **arrays}, lambda size: None)


def load_arrays(path: PathLike, format: str, newest_version: int) -> dict[str, np.ndarray]:
    with naming_file(path), open(path, "rb") as file:
        archive = Archive(file) if file.read(2) == b"PK" else None
        found = archive and archive.label("format")
        if archive is None or found != format:
            hint = f"its format is {found!r}" if found else "ttals.read opens files of tensors"
            raise FileError(f"it is not a {format} file; {hint}")
        archive.check_version(newest_version)
        return {name: array for name, array in archive.load_all().items() if name not in LABELS}


def has_format(path: PathLike, format: str) -> bool:
    """Whether the file names this format, in any version."""
    if not os.path.isfile(path):  # looking into a pipe would use it up
        return False
    try:
        with open(path, "rb") as file:
            return Archive(file).label("format") == format
    except (OSError, ValueError):
        return False
