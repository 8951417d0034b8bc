"""Where an HDF5 dataset's values lie. For any that it cannot find, HDF5 gives a fill value."""

import importlib
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FileError
from ..streams import Source

MOST_NESTED = 16  # virtual datasets within each other


def map_dataset(dataset: Any, source: Source, h5py: Any) -> np.ndarray | None:
    """Map it if it lies in one stretch of this file, in a type that NumPy lays out alike."""
    offset, dtype = dataset.id.get_offset(), dataset.dtype
    if (
        offset is None
        or dataset.file.filename != source.path
        or dataset.id.get_storage_size() != dataset.nbytes
        or offset % dtype.alignment
        or dataset.id.get_type() != h5py.h5t.py_create(dtype, logical=True)
    ):
        return None
    mapped: Any = source.stream
    return np.memmap(mapped, dtype, "r", offset, dataset.shape)


def check_storage(dataset: Any, h5py: Any, depth: int = 0) -> None:
    """Refuse a dataset that needs a filter or another file which is not there."""
    _check_filters(dataset, h5py)
    _check_external_files(dataset)
    if not dataset.is_virtual:
        return
    if depth > MOST_NESTED:
        raise FileError(f"the virtual dataset {dataset.name!r} is made of itself")
    layout, reaches = dataset.id.get_create_plist(), dict[tuple[str, str], Any]()
    for part in range(layout.get_virtual_count()):
        place = layout.get_virtual_filename(part), layout.get_virtual_dsetname(part)
        if "%b" not in "".join(place):  # a numbered series just ends at its first absent file
            place = place[0].replace("%%", "%"), place[1].replace("%%", "%")
            reaches.setdefault(place, []).append(_reach(layout, part, h5py))
    for (file_name, name), needs in reaches.items():
        part_of = f"{name!r} in {file_name!r}, a part of the virtual dataset {dataset.name!r},"
        path = dataset.file.filename if file_name == "." else _find(file_name, dataset, "VDS")
        if path is None:
            raise FileError(f"{part_of} is missing; put that file beside this one")
        with h5py.File(path, "r") as file:
            if not isinstance(found := file.get(name), h5py.Dataset):
                raise FileError(f"{part_of} is not in that file")
            if not all(_holds(found, reach) for reach in needs):
                raise FileError(f"{part_of} is too small for it")
            check_storage(found, h5py, depth + 1)


def _reach(layout: Any, part: int, h5py: Any) -> int | tuple[int, ...]:
    """Return the last index that a part takes from its source or, if it takes all, their count."""
    with suppress(ValueError, RuntimeError):  # a selection without limits has no bounds
        taken = layout.get_virtual_srcspace(part)
        if taken.get_select_type() == h5py.h5s.SEL_ALL:
            return int(layout.get_virtual_vspace(part).get_select_npoints())
        if max(last := taken.get_select_bounds()[1]) < h5py.h5s.UNLIMITED // 2:
            return tuple(last)
    return 0


def _holds(dataset: Any, reach: int | tuple[int, ...]) -> bool:
    if isinstance(reach, int):
        return (dataset.size or 0) >= reach
    return len(reach) == dataset.ndim and all(map(int.__lt__, reach, dataset.shape))


def _find(name: str, dataset: Any, kind: str) -> Path | None:
    """Look for a file that a dataset names, in the order in which HDF5 does."""
    given, origin = Path(name), Path(dataset.file.filename).parent
    prefixes = os.environ.get(f"HDF5_{kind}_PREFIX", "").replace("${ORIGIN}", str(origin))
    folders: list[str | Path] = [*filter(None, prefixes.split(":")), origin, Path.cwd()]
    relative = given.name if given.is_absolute() else given
    places = [given] * given.is_absolute() + [Path(folder, relative) for folder in folders]
    return next((place for place in places if place.is_file()), None)


def _check_external_files(dataset: Any) -> None:
    unread = math.prod(dataset.shape or ()) * dataset.id.get_type().get_size()
    prefix = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    for name, offset, size in dataset.external or ():
        path, size = Path(prefix, name), min(size, unread)
        if size and not (path.is_file() and path.stat().st_size >= offset + size):
            raise FileError(
                f"the values of {dataset.name!r} lie in {str(path)!r}, which is missing or cut off"
            )
        unread -= size


def _check_filters(dataset: Any, h5py: Any) -> None:
    layout = dataset.id.get_create_plist()
    for code, _, _, name in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")  # which registers its filters
        if not h5py.h5z.filter_avail(code) and not _is_unused(dataset):
            title = name.decode(errors="replace").partition(";")[0]
            raise FileError(
                f"{dataset.name!r} is compressed by the HDF5 filter {code} ({title or 'unnamed'}), "
                "which is not installed; `pip install hdf5plugin` provides the common ones"
            )


def _is_unused(dataset: Any) -> bool:
    """Whether the first chunk reads all the same, as when the writer skipped an optional filter."""
    try:
        dataset[(0,) * dataset.ndim]
    except OSError:
        return False
    return True
