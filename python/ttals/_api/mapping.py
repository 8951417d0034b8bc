"""`TensorTrain.map`: a function of a train's entries, decomposed as any other function is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from .._base.checks import check_rng
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import Points, Seed, Values
from .._sources.function.evaluations import Extremes
from .._tensors.function import FunctionTensor
from .._train.train import TensorTrain
from .decomposition import decompose

DEFAULT_ERROR = 1e-10
DRAWS = 1024  # among which the hints are sought


def mapped(
    train: TensorTrain, function: Callable[[Values], Any], rank: Any, max_error: Any, rng: Seed
) -> TensorTrain:
    if not callable(function):
        raise BadTypeError(f"function must be callable, not {type(function).__name__}")

    def entries(indices: Points) -> Any:
        values = function(train.entries(indices))
        if np.shape(values) != (len(indices),):
            raise BadValueError(
                f"function must return a value for each entry in the vector that it is given, but "
                f"for the shape {(len(indices),)} it returned the shape {np.shape(values)}"
            )
        return values

    generator = check_rng(rng)
    tensor = FunctionTensor(entries, train.shape, hints=_hints(train, generator))
    max_error = DEFAULT_ERROR if rank is max_error is None else max_error
    return decompose(tensor, rank, max_error=max_error, order=train.order, rng=generator).train


def _hints(train: TensorTrain, rng: Generator) -> Points | None:
    """Show the cross where the train lies, which may be on too few entries for any search."""
    if not train.norm():
        return None
    points = train.sample(DRAWS, rng=rng)
    return np.unique([*points[:16], *points[Extremes.among(train.entries(points))]], axis=0)


TensorTrain._mapped = mapped
