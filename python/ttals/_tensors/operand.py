"""The protocol through which the solvers see every kind of tensor."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._chain import Canonical, Chain
from .._engine import engine
from .._types import Floats, Shape
from .team import Team

Kind: TypeAlias = Literal["sparse", "dense", "function"]

# (behind, ahead) -> the tensor contracted with both chains, as (size, behind rank, ahead rank)
Contract: TypeAlias = Callable[[Chain, Chain], Floats]

TINY_ENTRIES = 1 << 18
MOST_AXES = 32  # that all of NumPy takes in an array


class Workload(NamedTuple):
    """What an exact sweep has to go through."""

    entries: int
    nodes: int


class Operand(ABC):
    """A tensor for the length of one call.

    `fibre_sum` and the contraction are linear in the tensor, so one that is spread over several
    processes only has to add up their answers.
    """

    kind: Kind
    shape: Shape
    team = Team()
    is_local = True  # whether this process has all of it

    @abstractmethod
    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        """The sum of outer(fibre, weighted design row) over a sketch: (size, unknowns)."""


class StoredOperand(Operand):
    """A tensor whose entries can all be visited."""

    @abstractmethod
    def norm(self) -> float: ...

    @abstractmethod
    def contraction(self) -> Contract:
        """A new function, which remembers partial results for as long as it is kept."""

    @abstractmethod
    def workload(self) -> Workload: ...

    def own_workload(self) -> Workload:
        """Of the part that this process holds."""
        return self.workload()

    @property
    def is_tiny(self) -> bool:
        """So small, zeros included, that any process can hold it and TT-SVD is all but free."""
        return math.prod(self.shape) <= TINY_ENTRIES and len(self.shape) <= MOST_AXES

    def array(self) -> np.ndarray | None:
        """The tensor as an array, if it is one or would make a small one."""
        return None

    def distance(self, train: Canonical) -> float | None:
        """|tensor - train| by subtracting entries, for a dense tensor."""
        return None
