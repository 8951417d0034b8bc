"""Our own .npz archives, which name their format and version, and may hold a tensor's labels."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.atomic import atomic_write
from ..._base.labelling import Labelling
from ..._base.labelling_json import from_json, to_json
from ..._base.types import PathLike, Shape
from ..errors import FileError, naming_file
from .archive import Archive, write_archive

LABELLING = "ttals_labels"


def save_arrays(path: PathLike, format: str, version: int, arrays: Mapping[str, Any]) -> None:
    """Write the archive atomically, and to exactly `path`."""
    with atomic_write(os.fspath(path)) as file:
        write_archive(file, {"format": format, "version": version, **arrays}, lambda size: None)


def load_arrays(
    path: PathLike,
    format: str,
    newest_version: int,
    annotated: Mapping[Any, str] | None = None,
    with_version: bool = False,
) -> dict[str, np.ndarray]:
    """`annotated` gives, for a version that has one, the member that is `Annotated`."""
    with naming_file(path), open(path, "rb") as file:
        archive = Archive(file) if file.read(2) == b"PK" else None
        found = archive and archive.label("format")
        if archive is None or found != format:
            hint = f"its format is {found!r}" if found else "ttals.read opens files of tensors"
            raise FileError(f"it is not a {format} file; {hint}")
        archive.check_version(newest_version)
        arrays = archive.load_all((annotated or {}).get(archive.label("version")))
        dropped = ("format",) if with_version else ("format", "version")
        return {name: array for name, array in arrays.items() if name not in dropped}


def has_format(path: PathLike, format: str) -> bool:
    """Whether the file names this format, in any version."""
    if not os.path.isfile(path):  # looking into a pipe would use it up
        return False
    try:
        with open(path, "rb") as file:
            return Archive(file).label("format") == format
    except (OSError, ValueError):
        return False


def label_members(labelling: Labelling) -> dict[str, Any]:
    return {LABELLING: np.bytes_(to_json(labelling))} if labelling else {}


def labelling_in(archive: Archive, shape: Shape) -> Labelling:
    if LABELLING not in archive.names:
        return Labelling()
    return from_json(archive.load(LABELLING).tobytes(), shape)
