"""Saved trains, and the versioned .npz archives that hold them."""

import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._atomic import atomic_write
from .._checks import check_memory
from .._types import Cores, PathLike
from .cores import check_cores

FORMAT = "ttals.train"
VERSION = 1

_MAX_LABEL_BYTES = 4096  # of the members `format` and `version`


def save(path: PathLike, cores: Cores) -> None:
    write_archive(path, FORMAT, VERSION, {f"core_{mode}": core for mode, core in enumerate(cores)})


def load(path: PathLike) -> Cores:
    arrays = read_archive(path, FORMAT, VERSION)
    order = sum(name.startswith("core_") for name in arrays)
    try:
        return check_cores([arrays[f"core_{mode}"] for mode in range(order)])
    except KeyError as error:
        raise _damaged(path, f"{error} is missing") from None
    except (TypeError, ValueError) as error:
        raise _damaged(path, error) from None


def is_saved_train(path: PathLike) -> bool:
    """Whether the file calls itself a saved train, of any version."""
    if not os.path.isfile(path):  # looking into a pipe would use it up
        return False
    try:
        with _open_archive(path, FORMAT) as archive:
            return _read_label(archive, "format", path) == FORMAT
    except (OSError, ValueError):
        return False


def write_archive(path: PathLike, format: str, version: int, arrays: Mapping[str, Any]) -> None:
    """Atomically write `arrays`, labelled with a format and its version, to exactly `path`."""
    members = {"format": format, "version": version, **arrays}
    with atomic_write(os.fspath(path)) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_archive(path: PathLike, format: str, newest_version: int) -> dict[str, np.ndarray]:
    """The `arrays` that `write_archive` was given, if the format and version can be read."""
    with _open_archive(path, format) as archive:
        found = _read_label(archive, "format", path)
        if found != format:
            cause = f"its format is {found!r}" if found else "ttals.read opens files of tensors"
            raise ValueError(f"{os.fspath(path)} is not a {format} file; {cause}")
        version = _read_label(archive, "version", path)
        if not isinstance(version, int) or version < 1:
            raise _damaged(path, "it has no valid version number")
        if version > newest_version:
            raise ValueError(
                f"{os.fspath(path)} has format version {version}, but this ttals reads up to "
                f"version {newest_version}; upgrade ttals"
            )
        size = sum(member.file_size for member in archive.infolist())
        check_memory(f"the arrays in {os.fspath(path)}", size, "open it on a larger machine")
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        return {
            name: _read_array(archive, name, path)
            for name in names
            if name not in {"format", "version"}
        }


@contextmanager
def _open_archive(path: PathLike, format: str) -> Iterator[zipfile.ZipFile]:
    with open(os.fspath(path), "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(
                f"{os.fspath(path)} is not a {format} file, which is an .npz archive; "
                "ttals.read opens files of tensors"
            )
        with _reporting_damage(path):
            archive = zipfile.ZipFile(file)
        with archive:
            yield archive


def _read_label(archive: zipfile.ZipFile, name: str, path: PathLike) -> object:
    """The single value in a member, or None."""
    member = f"{name}.npy"
    if member not in archive.namelist() or archive.getinfo(member).file_size > _MAX_LABEL_BYTES:
        return None
    label = _read_array(archive, name, path)
    return label.item() if label.size == 1 else None


def _read_array(archive: zipfile.ZipFile, name: str, path: PathLike) -> np.ndarray:
    with _reporting_damage(path), archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # zipfile compares the checksum only at the end of a member
            raise ValueError(f"{name} is longer than its header says")
        return array


@contextmanager
def _reporting_damage(path: PathLike) -> Iterator[None]:
    """On bad bytes, zipfile and NumPy raise a dozen unrelated kinds of error."""
    try:
        yield
    except Exception as error:
        raise _damaged(path, error) from error


def _damaged(path: PathLike, cause: object) -> ValueError:
    return ValueError(f"{os.fspath(path)} is damaged or cut off ({cause}); restore it from a copy")
