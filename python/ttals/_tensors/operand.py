"""What a tensor can offer to a method. Nothing outside this folder asks what kind a tensor is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from enum import Flag, auto
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.checks import MAX_AXES
from .._base.refusals import BadValueError
from .._base.types import Cores, Floats, Indices, Shape
from .._core.chain import Canonical, Chain, Side
from .._core.draws import draw_design_rows
from .._core.engine import engine
from .._core.linalg import norm
from .entry_sample import EntrySample
from .heavy_parts import Parts
from .slices import Slices
from .workloads import Workload

# (behind, ahead) -> the tensor contracted with both chains, as (size, behind rank, ahead rank)
Contract: TypeAlias = Callable[[Chain, Chain], Floats]

TINY_ENTRIES = 1 << 18

NEEDS_ONE_ARRAY = (
    "needs the tensor as one array, and this one {}; "
    'use "randomized_svd", or method="exact" with the default init'
)


class Capability(Flag):
    """What a tensor can do. Each stands for the methods of `Operand` named beside it."""

    NONE = 0
    DRAWN_FIBRES = auto()  # draw_rows, gram, fibre_sum
    CONTRACTION = auto()  # norm, contraction
    UNFOLDINGS = auto()  # whose SVDs can be taken, by way of one of the next two
    BLOCKS = auto()  # array
    CHUNKS = auto()  # every pass unpacks it anew, and `array` is a copy on disk
    CORES = auto()  # cores
    ENTRIES_ON_DEMAND = auto()  # entries, fibres, remembering, hints, evaluations_left
    NONZEROS = auto()  # start_sample, worst_entries; and its heavy_fibres need no array
    KNOWN_ENTRIES = auto()  # known
    STORED_INDEXES = auto()  # fit_estimator; and drawn fibres need no pass to prepare them


class OutOfEvaluationsError(Exception):
    """The next entries would pass `max_evaluations`. It ends a run, and never reaches the user."""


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
    evaluations_left: float = math.inf  # before the reserve for the final fit
    hints: NDArray[np.int64] = np.empty((0, 0), np.int64)  # (m, N) indices that matter

    def offers(self, needs: Capability) -> bool:
        has_unfoldings = self.capabilities & (Capability.BLOCKS | Capability.CORES)
        return needs in self.capabilities | (
            Capability.UNFOLDINGS if has_unfoldings else Capability.NONE
        )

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

    def index_bytes(self, needs: Capability) -> int:
        """Estimate this process's memory for the indexes that it has yet to build for a need."""
        return 0

    def without_empty_slices(self, least: int) -> tuple["Operand", Slices]:
        """Return a cheaper tensor to solve, if there is one, with modes of `least` or more."""
        return self, Slices(self.shape)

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

    def cores(self) -> Cores:
        """Return the tensor as a train that is centred on its first core."""
        raise NotImplementedError

    def fibre_squares(self) -> Floats:
        """Return (N, buckets) shares of the squared norm. Each fibre lies in one bucket."""
        return np.ones((len(self.shape), 1))

    def heavy_fibres(self, mode: int, count: int) -> Parts:
        """Return the heaviest fibres along a mode, with their shares of the squared norm."""
        squares = np.square(self.array() / np.float64(self.norm())).sum(axis=mode, keepdims=True)
        places = Parts(np.arange(squares.size)[None], squares.ravel()).heaviest(count)
        return places._replace(coords=unravelled(places.coords[0], squares.shape))

    def worst_entries(self, train: Canonical, count: int) -> Parts:
        """Return the nonzeros that a train misses by most, with their residuals."""
        raise NotImplementedError

    def entries(self, indices: NDArray[np.int64]) -> Floats:
        """Return the m entries at (m, N) indices."""
        raise NotImplementedError

    def known(self) -> Any:
        """Return the tensor as one whose other entries are unknown."""
        raise NotImplementedError

    def remembering(self) -> Any:
        """Return the same tensor behind its cache, in which no entry is evaluated twice."""
        raise NotImplementedError

    def limit_evaluations(self, most: int) -> None:
        raise BadValueError("max_evaluations applies only to a FunctionTensor; leave it out")

    def spending_the_reserve(self) -> AbstractContextManager[None]:
        return nullcontext()

    def saved_arrays(self) -> dict[str, np.ndarray]:
        """Return what a checkpoint should keep of the work that was spent on the tensor."""
        return {}

    def restore(self, arrays: Mapping[str, np.ndarray], evaluations: int) -> None:
        return None

    def fibres(self, mode: int, others: np.ndarray) -> Floats:
        """Return the (m, size) fibres along `mode` at (m, N - 1) indices of the other modes."""
        raise NotImplementedError


def has_at_most(entries: int, shape: Shape) -> bool:
    """Whether NumPy can hold this shape in an array of at most so many entries."""
    return math.prod(shape) <= entries and len(shape) <= MAX_AXES


def unravelled(positions: np.ndarray, shape: Shape) -> Indices:
    """Turn row-major positions into (N, count) indices. NumPy's function takes too few axes."""
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    return (positions // strides[:, None] % np.array(shape)[:, None]).astype(np.int32)


def sine_weights(size: int, salt: int) -> Floats:
    """Return weights that look random. No new generator can change them, or outdate a file."""
    return np.sin(np.arange(1, size + 1) * np.log(np.arange(2, size + 2) + np.pi * salt))
