"""Where an HDF5 dataset's values lie. For any that it cannot find, HDF5 gives a fill value."""

import importlib
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.feedback import warn
from ..._base.types import Shape
from ..._tensors.conventions import PACKING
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
            reaches.setdefault(place, []).append(_reach(layout, part, dataset.shape, h5py))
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
            if unheeded := PACKING.intersection(found.attrs).difference(dataset.attrs):
                warn(f"{part_of} has the attribute {min(unheeded)}, which was not applied")
            check_storage(found, h5py, depth + 1)


def _reach(layout: Any, part: int, shape: Shape, h5py: Any) -> int | tuple[int, ...]:
    """Return the last index that a part takes from its source, or else the entries' count."""
    taken, filled = layout.get_virtual_srcspace(part), layout.get_virtual_vspace(part)
    if filled.get_select_type() == h5py.h5s.SEL_HYPERSLABS and filled.is_regular_hyperslab():
        runs = list(zip(shape, *filled.get_regular_hyperslab(), strict=True))
        if any(h5py.h5s.UNLIMITED in run for run in runs):  # it goes on as far as the dataset does
            return math.prod(_covered(*run) for run in runs)
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return int(filled.get_select_npoints())
    return tuple(taken.get_select_bounds()[1])


def _covered(size: int, start: int, stride: int, count: int, block: int) -> int:
    """Count the indices under `size` in `count` blocks, which begin `stride` apart."""
    whole, rest = divmod(max(0, size - start), max(stride, block))
    return min(whole * block + min(rest, block), count * block)


def _holds(dataset: Any, reach: int | tuple[int, ...]) -> bool:
    if isinstance(reach, int):
        return (dataset.size or 0) >= reach
    return len(reach) == dataset.ndim and all(map(int.__lt__, reach, dataset.shape))


def _find(name: str, dataset: Any, kind: str) -> Path | None:
    """Look for a file that a dataset names, in the order in which HDF5 does."""
    given, origin = Path(name), Path(dataset.file.filename).parent
    real = Path(dataset.file.filename).resolve().parent
    prefixes = os.environ.get(f"HDF5_{kind}_PREFIX", "").replace("${ORIGIN}", str(origin))
    folders: list[str | Path] = [*filter(None, prefixes.split(":")), origin, Path.cwd(), real]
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
