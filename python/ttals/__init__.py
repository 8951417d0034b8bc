"""Fast tensor train decompositions of sparse, dense, on-disk and function tensors."""

import sys

from . import datasets
from ._api import mapping as _mapping  # noqa: F401 (It completes TensorTrain.)
from ._api.completing import complete
from ._api.decomposition import decompose
from ._api.matrix import TensorTrainMatrix, load
from ._api.read import read
from ._io.writer import write
from ._run.result import Result
from ._solvers.solver import Sweep
from ._tensors.function import FunctionTensor
from ._tensors.sparse import SparseTensor
from ._train.leverage import LeverageSampler
from ._train.train import TensorTrain

__version__ = "0.3.0"

__all__ = [
    "FunctionTensor",
    "LeverageSampler",
    "Result",
    "SparseTensor",
    "Sweep",
    "TensorTrain",
    "TensorTrainMatrix",
    "complete",
    "datasets",
    "decompose",
    "load",
    "read",
    "write",
]

# A pickle names a function by its module, and must outlive the private layout.
for _function in (complete, decompose, load, read, write):
    _function.__module__ = __name__
for _module_in_old_pickles in ("_files", "_files.writer", "_read", "_solve", "_solve.decompose"):
    sys.modules[f"{__name__}.{_module_in_old_pickles}"] = sys.modules[__name__]
vars(sys.modules[TensorTrain.__module__])["load"] = load  # where pickles of 0.1.0 look for it
