"""`TensorTrain.map`: a function of a train's entries, decomposed as any other function is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from .._base.checks import check_rng
from .._base.order import columns_by_mode
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import CoreArrays, Points, Seed, Values
from .._core.core_lists import mirrored
from .._core.gauge import unit_canonical
from .._core.threads import thread_limit
from .._sources.function.evaluations import Extremes
from .._tensors.function import FunctionTensor
from .._train.train import TensorTrain
from .decomposition import decompose

DEFAULT_ERROR = 1e-10
DRAWS = 1024  # among which the lowest and the highest entry become hints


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
    drawn = train.sample(DRAWS, rng=rng)
    extremes = drawn[Extremes.among(train.entries(drawn))]
    with thread_limit(None):
        pivots = columns_by_mode(_pivots(unit_canonical(train.cores, 0)), train.order)
    return np.unique(np.vstack([pivots, extremes]), axis=0)


def _pivots(cores: CoreArrays) -> Points:
    """List, for each bond, as many entries as its rank that together show all of its directions."""
    lefts, rights = _leading_rows(cores[:-1]), _leading_rows(mirrored(cores[1:]))
    points = [np.empty((0, len(cores)), np.int64)]
    for (prefixes, left), (suffixes, right) in zip(lefts, reversed(rights), strict=True):
        rows, columns = _eliminate(left @ right.T)
        points.append(np.hstack([prefixes[rows], suffixes[columns, ::-1]]))
    return np.vstack(points)


def _leading_rows(cores: CoreArrays) -> list[tuple[Points, Values]]:
    """Choose nested prefixes whose rows span each interface. Return them with their rows."""
    prefixes, rows, chosen = np.empty((1, 0), np.int64), np.ones((1, 1)), []
    for core in cores:
        extended = np.tensordot(rows, core, 1).reshape(-1, core.shape[2])
        kept, _ = _eliminate(extended)
        parents, slices = np.divmod(kept, core.shape[1])
        prefixes = np.column_stack([prefixes[parents], slices])
        rows = extended[kept] / (np.abs(extended).max() or 1)
        chosen.append((prefixes, rows))
    return chosen


def _eliminate(matrix: Values) -> tuple[Points, Points]:
    """Return the rows and the columns of the pivots of an LU with complete pivoting."""
    pivots: list[tuple[int, int]] = []
    for _ in range(min(matrix.shape)):
        row, column = divmod(int(np.abs(matrix).argmax()), matrix.shape[1])
        pivots.append((row, column))
        if abs(matrix[row, column]) < np.finfo(float).tiny:
            break
        matrix = matrix - np.outer(matrix[:, column] / matrix[row, column], matrix[row])
    rows, columns = np.array(pivots, np.int64).T
    return rows, columns


TensorTrain._mapped = mapped
