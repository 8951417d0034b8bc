"""What a tensor can offer to a method. Nothing outside this folder asks what kind a tensor is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Flag, auto
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Indices, Shape
from .._numerics.chain import Canonical, Chain, Side
from .._numerics.draws import draw_design_rows
from .._numerics.engine import engine
from .._numerics.linalg import norm
from .entry_sample import EntrySample
from .workloads import Workload

# (behind, ahead) -> the tensor contracted with both chains, as (size, behind rank, ahead rank)
Contract: TypeAlias = Callable[[Chain, Chain], Floats]

TINY_ENTRIES = 1 << 18
MOST_AXES = 32  # that all of NumPy takes in an array

NEEDS_ONE_ARRAY = (
    "needs the tensor as one array, and this one {}; "
    'use "randomized_svd", or method="exact" with the default init'
)


class Capability(Flag):
    """What a tensor can do. Each stands for the methods of `Operand` named beside it."""

    NONE = 0
    DRAWN_FIBRES = auto()  # draw_rows, gram, fibre_sum
    CONTRACTION = auto()  # norm, contraction
    BLOCKS = auto()  # array
    ENTRIES_ON_DEMAND = auto()  # entries, fibres
    NONZEROS = auto()  # start_sample; and fibres in random directions miss the nonzeros
    STORED_INDEXES = auto()  # fit_estimator; and drawn fibres need no pass to prepare them


class Fit(NamedTuple):
    value: float  # 1 - |tensor - train| / |tensor|
    error: float = 0.0  # the standard error of an estimate


class FitMeter(ABC):
    resolution: float  # the least relative error that it tells from zero
    margin = 1.0  # the share of an error target at which to aim
    caution = 0  # the standard errors that an estimate must have to spare, to meet a target

    @abstractmethod
    def __call__(self, train: Canonical, centre_is_optimal: bool = False) -> Fit:
        """Find a train's fit. An optimal centre, as an exact sweep leaves it, may spare a pass."""

    def final(self, train: Canonical, known: Fit, rng: np.random.Generator) -> Fit:
        """Return the fit to report for a run's result, whose fit so far is `known`."""
        return known

    def is_estimate(self, fit: Fit) -> bool:
        return fit.error > 0

    def error_bound(self, fit: Fit) -> float:
        """Return the relative error that counts against a target."""
        return 1 - fit.value + self.caution * fit.error


class Operand(ABC):
    """A tensor as the methods see it. It implements the capabilities that it offers."""

    shape: Shape
    capabilities: Capability
    limitation = ""  # why a method whose needs are not offered cannot run, and what can
    evaluations: int | None = None  # of entries so far, where those are what a run costs

    def offers(self, needs: Capability) -> bool:
        return needs in self.capabilities

    @property
    def is_tiny(self) -> bool:
        """Whether it is so small, zeros included, that TT-SVD is all but free."""
        return self.offers(Capability.BLOCKS) and has_at_most(TINY_ENTRIES, self.shape)

    @abstractmethod
    def workload(self) -> Workload:
        """Return the sizes from which costs and defaults follow."""

    def own_workload(self) -> Workload:
        """Return the workload of the part that this process holds."""
        return self.workload()

    @abstractmethod
    def fit_meter(self, rng: np.random.Generator) -> FitMeter:
        """Return the most exact way to find fits."""

    def fit_estimator(self, rng: np.random.Generator) -> FitMeter:
        """Return a way to find fits without a pass, if there is one, and else `fit_meter`."""
        return self.fit_meter(rng)

    def start_sample(self, rng: np.random.Generator) -> EntrySample | None:
        """Return a sample of the nonzeros by their squares, if they are many enough to need one."""
        return None

    def fingerprint(self) -> Floats:
        """Return a few numbers that identify the tensor, however it is laid out or divided."""
        vectors = [sine_weights(size, mode) for mode, size in enumerate(self.shape)]
        cores = [(vector / norm(vector))[None, :, None] for vector in vectors[1:]]
        sums = self.contraction()(Chain(Side.LEFT), Chain.of(Side.RIGHT, cores)).ravel()
        return np.array([sums @ sine_weights(len(sums), salt) for salt in range(8)])

    def draw_rows(self, left: Chain, right: Chain, count: int, rng: np.random.Generator) -> Indices:
        """Draw (N - 1, count) rows of kron(left, right) by their leverage scores."""
        return draw_design_rows(left, right, rng, range(count))

    def gram(self, sketch: engine.Sketch) -> Floats:
        """Return (S A)^T (S A), of (unknowns, unknowns), for the drawn rows S A of the design."""
        return sketch.gram(0, sketch.size)

    def fibre_sum(self, sketch: engine.Sketch) -> Floats:
        """Return (S X)^T (S A), of (size, unknowns), for the drawn fibres S X."""
        raise NotImplementedError

    def norm(self) -> float:
        raise NotImplementedError

    def contraction(self) -> Contract:
        """Return a new function, which remembers its environments for as long as it is kept."""
        raise NotImplementedError

    def array(self) -> np.ndarray:
        """Return the tensor as an array, to be read in blocks."""
        raise NotImplementedError

    def entries(self, indices: NDArray[np.int64]) -> Floats:
        """Return the m entries at (m, N) indices."""
        raise NotImplementedError

    def fibres(self, mode: int, others: np.ndarray) -> Floats:
        """Return the (m, size) fibres along `mode` at (m, N - 1) indices of the other modes."""
        raise NotImplementedError


def has_at_most(entries: int, shape: Shape) -> bool:
    """Whether NumPy can hold this shape in an array of at most so many entries."""
    return math.prod(shape) <= entries and len(shape) <= MOST_AXES


def sine_weights(size: int, salt: int) -> Floats:
    """Return weights that look random. No new generator can change them, or outdate a file."""
    return np.sin(np.arange(1, size + 1) * np.log(np.arange(2, size + 2) + np.pi * salt))
