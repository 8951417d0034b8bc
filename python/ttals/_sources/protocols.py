"""What a solver may ask of a tensor. Each names the protocols that it needs, and no kind."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .._base.types import Floats, Indices, Number, Order, Points, Shape, Values
from .._core.chain import Canonical, Chain, Side
from .._core.engine import engine
from .._core.linalg import norm
from .fits import Fit, FitMeter
from .function.evaluations import Budget, EntryCache, Extremes
from .slices import Slices
from .sparse.entry_sample import EntrySample, Thinning
from .sparse.heavy_parts import Parts


class Onto(NamedTuple):
    """One part of a factored core, on which a contraction is projected to give the other."""

    factor: Values | None = None  # (size, s), which leaves (s, behind rank, ahead rank).
    basis: Values | None = None  # (s, behind rank, ahead rank), which leaves (size, s).


WHOLE_CORE = Onto()


class Contract(Protocol):
    def __call__(self, behind: Chain, ahead: Chain, onto: Onto = WHOLE_CORE) -> Values:
        """Contract it with both chains' conjugates, to (size, behind rank, ahead rank)."""


class Sizes(NamedTuple):
    """The counts from which costs and defaults follow."""

    entries: int  # Those that are stored.
    nodes: int = 0  # In the two tries of an exact sweep.
    prefixes: int = 0  # A sparse tensor's distinct ones, of every length but the whole.


class Source(Protocol):
    shape: Shape
    dtype: np.dtype  # float64 or complex128. A function's changes with its first complex value.

    def fingerprint(self) -> Values:
        """Return a few numbers that identify the tensor, however it is laid out or divided."""

    def reordered(self, order: Order) -> "Source":
        """Return the tensor whose mode k is this one's mode order[k]."""


class Contractible(Source, Protocol):
    """A tensor that can be read in full, as exact ALS and the SVDs do."""

    def reordered(self, order: Order) -> "Contractible": ...

    def sizes(self) -> Sizes: ...

    def norm(self) -> float: ...

    def contraction(self) -> Contract:
        """Return a new function, which holds its environments for as long as it is kept."""

    def contraction_bytes(self, rank: int) -> int:
        """Estimate this process's memory for the environments, and for indexes yet to be built."""

    def fit_meter(self) -> FitMeter:
        """Return the exact measure of a train's fit."""

    def fingerprint(self) -> Values:
        vectors = [sine_weights(size, mode) for mode, size in enumerate(self.shape)]
        cores = [(vector / norm(vector))[None, :, None] for vector in vectors[1:]]
        sums = self.contraction()(Chain(Side.LEFT), Chain.of(Side.RIGHT, cores)).ravel()
        return np.array([sums @ sine_weights(len(sums), salt) for salt in range(8)])


class Samplable(Source, Protocol):
    """A tensor whose fibres can be read one by one, as sampled ALS does."""

    def fibre_sum(self, sketch: engine.Sketch, factor: Values | None = None) -> Values:
        """Return (S X)^T conj(S A), of (size, unknowns), for the drawn fibres and design rows.

        With a factor of (size, s), each fibre is first multiplied by it, and s replaces the size.
        """

    def fibre_index_bytes(self) -> int:
        """Estimate this process's memory for indexes that `fibre_sum` has yet to build."""
        return 0


class Nonzeros(Contractible, Protocol):
    """A sparse tensor, whose largest parts can be found."""

    nnz: int

    def reordered(self, order: Order) -> "Nonzeros": ...

    def start_sample(self, rng: Generator, has_small_values: bool = False) -> EntrySample | None:
        """Sample the nonzeros by their squares, if they are many enough to need that."""

    def slice_weights(self, modes: Sequence[int]) -> dict[int, Floats]:
        """Return each slice's share of the squared norm, for these modes."""

    def two_samples(self, rng: Generator) -> tuple[EntrySample, EntrySample]:
        """Return two independent samples of that kind, or else all of the nonzeros twice."""

    def spans(self, slices: engine.KeptSlices | None = None) -> Iterator[engine.Entries]:
        """Stream this process's nonzeros, or those in some slices, numbered among those."""

    def within(self, slices: Slices) -> "Nonzeros":
        """Return the tensor of these slices alone."""

    def scaled(self, scales: Sequence[Floats]) -> "Nonzeros":
        """Multiply each slice of each mode by its number."""

    def dealt(self, share: float, rng: Generator) -> tuple["Nonzeros", "Nonzeros"]:
        """Take the values as counts, and give each event to the first part with this chance."""

    def thinned(self, thinning: Thinning, seed: int) -> Contractible:
        """Keep each nonzero by its chance, and divide it by that."""

    def fibre_squares(self) -> Floats:
        """Return (N, buckets) shares of the squared norm. Each fibre lies in one bucket."""

    def heavy_fibres(self, mode: int, count: int) -> Parts:
        """Return the heaviest fibres along a mode, with their shares of the squared norm."""

    def worst_entries(self, train: Canonical, count: int) -> Parts:
        """Return the nonzeros that a train misses by most, with their residuals."""


class Evaluable(Samplable, Protocol):
    """A tensor that computes any entry on request, at a cost."""

    budget: Budget
    cache: EntryCache
    extremes: Extremes
    hints: Points

    def entries(self, indices: Points) -> Values:
        """Compute the m entries at (m, N) indices, without the cache."""

    def as_given(self, indices: Points) -> Points:
        """Put (m, N) indices in the order of the modes that the user knows."""

    def fibres(self, mode: int, others: np.ndarray) -> Values:
        """Compute the (m, size) fibres along `mode` at (m, N - 1) indices of the other modes."""


class Penalty(NamedTuple):
    """Adds the sum of precisions * |down^H (slice - mean) conj(across)|^2 to the squared error."""

    down: Values  # (behind rank, behind rank), orthonormal
    across: Values  # (ahead rank, ahead rank), orthonormal
    precisions: Floats  # (behind rank, ahead rank)
    means: Values  # (1 or size, behind rank, ahead rank)
    current: Values  # The slices keep these values where nothing determines them.


class Observed(Source, Protocol):
    """A tensor of which only `count` entries are known. Every measure here is over those.

    Arrays with a number for each entry are in the order of `listed`.
    """

    count: int

    def listed(self) -> tuple[Indices, Values]:
        """Return the (N, count) coordinates, in row-major order, and the values."""

    def norm(self) -> float: ...

    def mean(self) -> Number: ...

    def has_entries(self, mode: int) -> NDArray[np.bool]:
        """Tell for each slice of a mode whether it holds a known entry."""

    def entries_of(self, train: Canonical) -> Values: ...

    def residuals(self, train: Canonical) -> Values: ...

    def fit(self, train: Canonical, weights: Floats | None = None) -> Fit:
        """Return the fit in the user's units, with each squared entry times its weight."""

    def with_values(self, values: Values) -> Contractible:
        """Return the sparse tensor of these values, with zeros for the unknown entries."""

    def subset(self, mask: NDArray[np.bool]) -> "Observed": ...

    def scaled(self, scales: Sequence[Floats]) -> "Observed":
        """Multiply each slice of each mode by its number."""

    def solve_slices(
        self,
        behind: Chain,
        ahead: Chain,
        penalty: Penalty,
        noise: Values,
        entry_scales: Floats | None = None,
        which: slice = slice(None),
    ) -> Values:
        """Solve for each slice, with interfaces scaled so that their mean square is 1.

        If `noise` is Gaussian, and as large as the entries' own, the slices are posterior draws.
        Each entry's residual counts times its scale. Only the slices `which` are returned.
        """

    def solving_bytes(self, rank: int) -> int:
        """Estimate the memory that `solve_slices` needs for its indexes and rows."""


def zero_sums(sketch: engine.Sketch, size: int, factor: Values | None) -> Values:
    """Return zeros in the shape of a `fibre_sum` along a mode of this size."""
    return np.zeros((size if factor is None else factor.shape[1], sketch.unknowns), sketch.dtype)


def sine_weights(size: int, salt: int) -> Floats:
    """Return weights that look random. No new generator can change them, or outdate a file."""
    return np.sin(np.arange(1, size + 1) * np.log(np.arange(2, size + 2) + np.pi * salt))
