"""Fast tensor train decompositions of sparse, dense, on-disk and function tensors."""

from . import datasets
from ._files.writer import write
from ._leverage import LeverageSampler
from ._read import read
from ._solve.decompose import decompose
from ._solve.result import Result, Sweep
from ._tensors.function import FunctionTensor
from ._tensors.sparse import SparseTensor
from ._train.train import TensorTrain, load

__version__ = "0.1.0"

__all__ = [
    "FunctionTensor",
    "LeverageSampler",
    "Result",
    "SparseTensor",
    "Sweep",
    "TensorTrain",
    "datasets",
    "decompose",
    "load",
    "read",
    "write",
]

# Pickles name a class by its module, and must outlive the private layout.
for _public in (FunctionTensor, LeverageSampler, Result, SparseTensor, Sweep, TensorTrain):
    _public.__module__ = __name__
