"""Public tensors, downloaded once and then read from a cache. Needs the ``datasets`` extra."""

import os
from pathlib import Path
from typing import NamedTuple

from ._api.read import read
from ._base.atomic import atomic_write
from ._base.extras import import_extra
from ._base.feedback import progress_bar
from ._base.memory import check_memory
from ._base.refusals import BadTypeError, BadValueError
from ._base.types import PathLike, Shape
from ._io.streams import open_source
from ._tensors.sparse import SparseTensor

__all__ = ["frostt"]


class _Listing(NamedTuple):
    path: str
    shape: Shape
    rows: int  # of the file, which FROSTT calls nonzeros


_FROSTT_URL = "https://s3.us-east-2.amazonaws.com/frostt/frostt_data/"
_FROSTT = {
    "amazon": _Listing("amazon/amazon-reviews.tns.gz", (4821207, 1774269, 1805187), 1_741_809_018),
    "chicago-crime": _Listing(
        "chicago-crime/comm/chicago-crime-comm.tns.gz", (6186, 24, 77, 32), 5_330_673
    ),
    "enron": _Listing("enron/enron.tns.gz", (6066, 5699, 244268, 1176), 54_202_099),
    "nell-2": _Listing("nell/nell-2.tns.gz", (12092, 9184, 28818), 76_879_419),
    "nips": _Listing("nips/nips.tns.gz", (2482, 2862, 14036, 17), 3_101_609),
    "reddit": _Listing("reddit-2015/reddit-2015.tns.gz", (8211298, 176962, 8116559), 4_687_474_081),
    "uber": _Listing("uber-pickups/uber.tns.gz", (183, 24, 1140, 1717), 3_309_490),
}
_TIMEOUT_SECONDS = 30
_CHUNK_BYTES = 1 << 18


def frostt(
    name: str, *, cache: PathLike | None = None, progress: bool | None = None
) -> SparseTensor:
    """A tensor from FROSTT (frostt.io), checked against its published shape and nonzero count.

    Parameters
    ----------
    name : str
        One of "amazon", "chicago-crime", "enron", "nell-2", "nips", "reddit" and "uber".
    cache : path, optional
        The folder that keeps the files. The default is ``$TTALS_CACHE``, or else ``ttals`` in
        the user's cache folder. A file put there under FROSTT's name for it, such as
        ``uber.tns.gz`` or unpacked as ``uber.tns``, is used instead of a download.
    progress : bool, optional
        Whether to show progress. By default it is shown at a terminal or in a notebook.
    """
    if not isinstance(name, str):
        raise BadTypeError(f"name must be a string, not {name!r}")
    if name not in _FROSTT:
        raise BadValueError(f"there is no FROSTT tensor {name!r} here; choose {', '.join(_FROSTT)}")
    listing = _FROSTT[name]
    size = listing.rows * (4 * len(listing.shape) + 8)
    check_memory(f"FROSTT's {name}", size, "use a larger machine")
    packed = _cache_folder(cache) / Path(listing.path).name
    for file in (packed.with_suffix(""), packed):
        if file.exists():
            return _read_checked(file, listing, progress, "delete it to download it afresh")
    return _fetch(listing, packed, progress)


def _cache_folder(cache: PathLike | None) -> Path:
    if cache is None:
        cache = os.environ.get("TTALS_CACHE")
    if not cache:
        return import_extra("pooch", "datasets", "fetching a data set").os_cache("ttals")
    return Path(cache).expanduser()


def _fetch(listing: _Listing, target: Path, progress: bool | None) -> SparseTensor:
    """Download and read a tensor. The file gets its name in the cache once it is checked."""
    url = _FROSTT_URL + listing.path
    cure = f"try again, or download {url} yourself into {target.parent}"
    # A whole download outlives an interrupted check, since it may have taken hours.
    unchecked = target.with_name(f"unchecked-{target.name}")
    if not unchecked.exists():
        try:
            _download(url, unchecked, progress)
        except OSError as error:
            raise OSError(f"the download failed ({error}); {cure}") from error
    try:
        tensor = _read_checked(unchecked, listing, progress, cure)
    except MemoryError:
        raise
    except ValueError:
        unchecked.unlink(missing_ok=True)
        raise
    unchecked.replace(target)
    return tensor


def _download(url: str, target: Path, progress: bool | None) -> None:
    # pooch.retrieve would log to standard error, and caches whatever arrives when given no hash.
    pooch = import_extra("pooch", "datasets", "fetching a data set")
    target.parent.mkdir(parents=True, exist_ok=True)
    label = f"downloading {Path(url).name}"
    with (
        progress_bar(progress, label, total=1, unit="B", unit_scale=True) as bar,
        atomic_write(target) as file,
    ):
        download = pooch.HTTPDownloader(bar, _CHUNK_BYTES, timeout=_TIMEOUT_SECONDS)
        download(url, file, None)


def _read_checked(file: Path, listing: _Listing, progress: bool | None, cure: str) -> SparseTensor:
    try:
        return _read_as_listed(file, listing, progress)
    except MemoryError:
        raise
    except ValueError as error:
        raise BadValueError(
            f"{file} is not the tensor that FROSTT lists ({error}); {cure}"
        ) from error


def _read_as_listed(file: Path, listing: _Listing, progress: bool | None) -> SparseTensor:
    tensor = read(file, shape=listing.shape, progress=progress)
    if not isinstance(tensor, SparseTensor):
        raise BadValueError("it is dense")
    # Reading merges rows with equal indices, so a shortfall is settled by counting the rows.
    rows = tensor.nnz if tensor.nnz >= listing.rows else _count_rows(file)
    if rows != listing.rows:
        raise BadValueError(f"it has {rows:,} nonzeros, not {listing.rows:,}")
    return tensor


def _count_rows(file: Path) -> int:
    with open_source(file) as source:
        return sum(line.lstrip()[:1].isdigit() for line in source.stream)
