"""The file that holds a saved train. See docs/trains.md."""

import os

from .._base.types import Cores, PathLike
from .._files.binary.saved import load_arrays, save_arrays
from .cores import check_cores

FORMAT = "ttals.train"
VERSION = 1


def save(path: PathLike, cores: Cores) -> None:
    save_arrays(path, FORMAT, VERSION, {f"core_{mode}": core for mode, core in enumerate(cores)})


def load(path: PathLike) -> Cores:
    arrays = load_arrays(path, FORMAT, VERSION)
    order = sum(name.startswith("core_") for name in arrays)
    try:
        return check_cores([arrays[f"core_{mode}"] for mode in range(order)])
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{os.fspath(path)}: the train is damaged ({cause}); restore it from a copy"
        ) from None
