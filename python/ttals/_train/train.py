"""The public face of a tensor train. The algorithms are in the modules beside this one."""

import cmath
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from types import EllipsisType
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._base.checks import check_integer, check_rng, check_tolerance, is_auto, is_integer
from .._base.extras import import_extra
from .._base.feedback import warn
from .._base.labelling import Labelling, LabelsLike, Pick, check_label_counts, check_labelling
from .._base.labelling_json import LabelledInPickles, to_json
from .._base.labels import as_labels
from .._base.memory import check_memory
from .._base.order import (
    OrderLike,
    by_core,
    by_mode,
    check_order,
    columns_by_mode,
    is_own,
    moves,
    own_order,
    places,
)
from .._base.pickling import Reduced, reduce_publicly
from .._base.ranks import (
    ModeRankLike,
    RankLike,
    check_decided,
    check_max_parameters,
    check_mode_ranks,
    check_ranks,
    parameter_count,
)
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import as_number, is_complex
from .._base.types import (
    CoreArrays,
    Factors,
    Floats,
    ModeRanks,
    Number,
    Order,
    PathLike,
    Ranks,
    Seed,
    Shape,
    Values,
)
from .._core import arithmetic, gauge, products
from .._core import factors as factored
from .._core.allocation import Limits
from .._core.budget import rounded_within
from .._core.core_lists import check_same_shape, check_train
from .._core.factors import StoredTrain
from .._core.reshaping import reshaped, unchanged_modes
from .._core.rounding import ROUNDING_NOISE, check_target
from .._core.swaps import reordered
from .._core.threads import thread_limit
from .._sources.function.callable import FunctionSource
from .._sources.slices import Slices
from .._sources.train_source import TrainSource
from . import indexing, quimb_arrays, storage
from .evaluation import Evaluator
from .folding_in import SliceFitter
from .largest import largest_indices
from .patterns import embedding, leading_patterns, outlier_scores, plotted_patterns
from .plots import Axes, plot_patterns
from .prediction import predict
from .scoring import Comparison
from .selection import Axis, picks_for

Scalar: TypeAlias = complex | np.number
Index: TypeAlias = int | np.integer | slice | EllipsisType
Mode: TypeAlias = int | str
Absent: TypeAlias = Literal["zero", "unknown"] | None


class TensorTrain(LabelledInPickles):
    """A tensor stored as a chain of 3-way cores.

    Entry ``(i, j, ...)`` is the matrix product ``cores[0][:, i, :] @ cores[1][:, j, :] @ ...``.
    A train never changes. ``+``, ``-`` and ``*`` act elementwise with a train or a number, ``/``
    with a number, and indexing takes integers and slices; none of them builds the dense tensor.
    If the tensor had `names` and `labels` its train has them, and a name serves for a mode.

    The cores may hold the modes in another `order`. Shapes, indices, modes and names are always the
    tensor's own. Only the cores, their factors and their ranks follow that order.

    A core may be factored, as ``core[a, i, b] = sum_s factor[i, s] * reduced[a, s, b]``. A slice
    then costs a few numbers, its mode rank, and every operation works on the factors.

    Parameters
    ----------
    cores : iterable of arrays
        Each (left rank, size, right rank), with rank 1 at both ends of the train, as in TensorLy
        and teneva. They are copied as float64, or as complex128 if any is complex.
    factors : iterable of arrays and None, optional
        For each core, a (size, mode rank) matrix, or None if it is plain. A core that has a factor
        is given in its reduced form, (left rank, mode rank, right rank). The factors are copied
        too, and need not be orthonormal or of full rank.
    order : sequence of int, optional
        The tensor's mode that each core holds. By default, core k holds mode k.
    names : sequence of str and None, optional
        A name for each of the tensor's modes.
    labels : sequence, or mapping from names, optional
        For each of the tensor's modes, a distinct label for each index, or None.
    """

    __array_ufunc__ = None  # NumPy's scalars defer to our operators, and ufuncs do not densify
    __iter__ = None  # or code that expects a list of cores would silently get slices
    _error: float | None = None  # relative, against the tensor that it was fitted to
    _stored: StoredTrain
    _order: Order
    # `map` needs the solvers, which lie above this layer. So _api/mapping.py sets this.
    _mapped: ClassVar[Callable[..., "TensorTrain"]]

    def __init__(
        self,
        cores: "Iterable[ArrayLike] | TensorTrain",
        *,
        factors: Iterable[ArrayLike | None] | None = None,
        order: Sequence[int] | np.ndarray | None = None,
        names: Sequence[str | None] | None = None,
        labels: LabelsLike | None = None,
    ) -> None:
        if isinstance(cores, TensorTrain):
            if factors is not None or order is not None:
                given_too = "order" if factors is None else "factors"
                raise BadTypeError(f"with {given_too}, cores must be a list of arrays, not a train")
            self._stored, self._order = cores._stored, cores._order
            self._labelling = cores._labelling
        else:
            given = StoredTrain(*check_train(cores, factors))
            self._order = check_order(order, len(given.cores))
            size = given.dtype.itemsize * given.parameters
            check_memory("the cores", size, "use lower ranks")
            self._stored = given.map(partial(np.array, dtype=given.dtype, order="C")).frozen()
        if names is not None or labels is not None:
            new = check_labelling(self.names if names is None else names, labels, len(self.shape))
            kept = self._labelling if labels is None else check_label_counts(new, self.shape)
            self._labelling = replace(
                self._labelling, names=new.names, labels=kept.labels, meanings=kept.meanings
            )

    @property
    def cores(self) -> CoreArrays:
        """A new list of the read-only cores, each (left rank, size, right rank).

        Factored cores are formed anew at each call, and refused if they cannot fit in memory.
        """
        if self._stored.is_plain:
            return self.reduced_cores
        return factored.formed(self._balanced).frozen().cores

    @property
    def reduced_cores(self) -> CoreArrays:
        """The read-only cores as stored: (left rank, mode rank, right rank), or a plain core."""
        return list(self._stored.cores)

    @property
    def factors(self) -> Factors:
        """Each core's read-only factor, (size, mode rank), or None for a plain core."""
        return list(self._stored.factors)

    @property
    def shape(self) -> Shape:
        """The sizes of the N modes."""
        return by_mode(self._stored.shape, self._order)

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return self._stored.cores[0].dtype

    @property
    def real(self) -> "TensorTrain":
        """The real part. That of a complex train has twice its ranks, which `round` may lower."""
        if not is_complex(self):
            return self
        return self._like(factored.real_part(self._balanced), self._labelling)

    @property
    def imag(self) -> "TensorTrain":
        """The imaginary part, as a real train. It has the ranks of `real`, or is zero."""
        if is_complex(self):
            first, *others = self._balanced.cores
            part = factored.real_part(self._balanced.with_cores([-1j * first, *others]))
        else:
            part = StoredTrain.plain(arithmetic.constant(0.0, self._stored.shape))
        return self._like(part, self._labelling)

    @property
    def order(self) -> Order:
        """The tensor's mode that each core holds."""
        return self._order

    @property
    def ranks(self) -> Ranks:
        """The N+1 ranks, with 1 at both ends."""
        return self._stored.ranks

    @property
    def mode_ranks(self) -> ModeRanks:
        """Each core's mode rank, which is its factor's width, or None for a plain core."""
        return self._stored.mode_ranks

    @property
    def parameters(self) -> int:
        """How many numbers are stored, in the plain cores, the reduced cores and the factors."""
        return self._stored.parameters

    @property
    def compression_ratio(self) -> float:
        """Entries of the dense tensor, zeros included, for each parameter."""
        try:
            return math.prod(self.shape) / self.parameters
        except OverflowError:
            return math.inf

    @property
    def log1p(self) -> bool:
        """Whether its values are log(1 + x) of the data, as after the command's ``--log1p``."""
        return self._labelling.log1p

    def entries(self, indices: ArrayLike, *, threads: int | None = None) -> Values:
        """The m values at `indices`, an (m, N) array of integers that count from 0."""
        with thread_limit(threads):
            return self._evaluator(indices)

    def sample(
        self, count: int, *, rng: Seed = None, threads: int | None = None
    ) -> NDArray[np.int64]:
        """Draw (count, N) indices, with replacement, in proportion to |entry|^2."""
        with thread_limit(threads):
            return columns_by_mode(
                indexing.sample_entries(self._orthonormal, count, rng), self._order
            )

    def sel(
        self, indexers: Mapping[Any, Any] | None = None, /, method: Any = None, **named: Any
    ) -> "TensorTrain | Number":
        """Select by label, as in xarray: ``train.sel(dest="LAX", month=slice(6, 8))``.

        One label drops its mode, and a list or a slice, with both its ends, keeps it. With no mode
        left the result is a number. `indexers` serves for names that cannot be keywords, and
        ``method="nearest"`` takes the closest number or time.
        """
        if not isinstance(indexers, Mapping | None):
            raise BadTypeError(f"sel takes labels by name, as in sel(dest='LAX'), not {indexers!r}")
        if method is not None and "method" in (self.names or ()):
            named, method = named | {"method": method}, None
        if method not in (None, "nearest"):
            raise BadValueError(f'method must be None or "nearest", not {method!r}')
        wanted = {**(indexers or {}), **named}
        return self._picked(picks_for(self._labelling, self._axes, wanted, method is not None))

    @thread_limit(None)
    def top(self, count: int = 10) -> tuple[NDArray[np.int64], Floats]:
        """The (count, N) indices of the largest entries, and their values, in falling order.

        They are exact, and found by branch and bound. Where that would pass its limit on work there
        is a ValueError. For the smallest entries, use ``(-train).top()``.
        """
        if is_complex(self):
            raise BadTypeError(
                "complex values have no order, so top needs a real train; use train.real.top(), "
                "(train.conj() * train).real.top() for the largest squared magnitudes, or sample"
            )
        count = check_integer("count", count, 1)
        indices = columns_by_mode(largest_indices(self._orthonormal, count), self._order)
        values = self.entries(indices)
        order = np.lexsort((*indices.T[::-1], -values))
        return indices[order], values[order]

    @thread_limit(None)
    def patterns(self, mode: Mode, count: int = 3) -> Values:
        """A mode's leading patterns, (size, count): the left singular vectors of its unfolding.

        Each has norm 1, and its largest entry is real and positive. There are fewer if the rank
        is lower.
        """
        core, count = self._core_of(mode), check_integer("count", count, 1)
        return leading_patterns(self._orthonormal, core, count)[0]

    @thread_limit(None)
    def embedding(self, mode: Mode) -> Values:
        """A row for each slice of a mode, with the inner products of the slices themselves.

        So distances and angles between rows are those between slices. The columns are the
        `patterns`, times their singular values.
        """
        return embedding(self._orthonormal, self._core_of(mode))

    @thread_limit(None)
    def outliers(self, mode: Mode) -> Floats:
        """A score for each slice of a mode: how unlike the other slices it is, large or small.

        It is the Mahalanobis distance of the slice's row of `embedding` from the mean row.
        """
        return outlier_scores(self._orthonormal, self._core_of(mode))

    @thread_limit(None)
    def slice_errors(self, tensor: Any, mode: Mode, absent: Absent = None) -> Floats:
        """``|tensor - train|`` in each of the train's slices of a mode, compared as by `fit`."""
        mode = self._mode(mode)
        return Comparison(self, tensor, absent).slice_errors(mode)

    @thread_limit(None)
    def predict(self, table: Any) -> Values:
        """The train's value for each row of a table that has a column of labels for each mode.

        The table is of any kind that `SparseTensor.from_columns` takes. A row with a label that is
        new or missing gets NaN, with a warning. A train's `log1p` is undone.
        """
        return predict(self, table)

    @thread_limit(None)
    def fold_in(self, tensor: Any, mode: Mode, absent: Absent = None) -> "TensorTrain":
        """A train with the tensor's slices of one mode, fitted while the other cores stay fixed.

        The other modes are matched as by `fit`, and keep the train's labels.

        Parameters
        ----------
        tensor : array or sparse tensor
            The new slices, such as the days of another month, or the ratings of new users.
        mode : int or str
            The train's mode that they belong to.
        absent : "zero" or "unknown", optional
            As for `fit`.
        """
        mode, core = self._mode(mode), self._core_of(mode)
        case = Comparison(self, tensor, absent, free=mode)
        if core not in self._slice_fitters:
            self._slice_fitters[core] = SliceFitter(self._orthonormal, core)
        stored, labelling = self._slice_fitters[core].fold_in(case)
        return _adopted(stored, self._order, labelling)

    def to_xarray(self) -> Any:
        """A lazy `xarray.DataArray`, with the source's name, attributes, coordinates and mask.

        Only the entries that are asked for are computed. A train's `log1p` is undone.
        """
        import_extra("xarray", "formats", "to_xarray")
        from .data_array import as_data_array

        return as_data_array(self)

    def to_quimb(self) -> Any:
        """A copy as a `MatrixProductState` of quimb, whose site k is mode k."""
        return quimb_arrays.to_quimb(self._plain_cores())

    @classmethod
    def from_quimb(cls, state: Any) -> "TensorTrain":
        """Copy a `MatrixProductState` of quimb that has open boundaries."""
        return cls(quimb_arrays.from_quimb(state, quimb_arrays.STATE))

    def to_dense(self) -> Values:
        """The whole tensor as an array. One that cannot fit in memory is refused at once."""
        return indexing.in_own_order(self._balanced, self._order)

    def conj(self) -> "TensorTrain":
        """The complex conjugate."""
        return self._like(self._stored.map(np.conj), self._labelling) if is_complex(self) else self

    @thread_limit(None)
    def norm(self) -> float:
        """The Frobenius norm."""
        return gauge.norm(self._orthonormal.cores)

    @thread_limit(None)
    def fit(self, tensor: Any, absent: Absent = None) -> float:
        """``1 - |tensor - train| / |tensor|``, for a tensor of any kind that `decompose` takes.

        Modes are matched by name, and slices by label, where both have them.

        Parameters
        ----------
        tensor : any tensor
            A label that is new to the train gets a warning.
        absent : "zero" or "unknown", optional
            Whether an entry that the tensor lacks counts as zero, or is left out. For a sparse
            tensor the default is "unknown" if the train is from `complete`, and otherwise "zero".
            For an array, which lacks its NaNs and the labels that it has not, it is "unknown".
        """
        return Comparison(self, tensor, absent).fit()

    @thread_limit(None)
    def dot(self, other: "TensorTrain") -> Number:
        """The sum of ``conj(self) * other``, as in `numpy.vdot`, for a train of the same shape."""
        if not isinstance(other, TensorTrain):
            raise BadTypeError(f"dot needs another TensorTrain, not {type(other).__name__}")
        product = factored.dot(self._balanced, self._aligned(other, keeps_kinds=False))
        if conflict := self._labelling.conflict(other._labelling):
            warn(f"the two tensors' {conflict}; they were matched by position")
        return product

    def sum(
        self, modes: Mode | Iterable[Mode] | None = None, weights: Iterable[ArrayLike] | None = None
    ) -> "TensorTrain | Number":
        """Sum over `modes` (default: all), giving a train of the other modes or else a number.

        `weights` holds a vector for each summed mode, in their order. With those of a quadrature
        rule, the sum is an integral.
        """
        return self._summed(indexing.check_modes(modes, len(self.shape), self._labelling), weights)

    def mean(self, modes: Mode | Iterable[Mode] | None = None) -> "TensorTrain | Number":
        """Average over `modes` (default: all), giving a train of the other modes or a number."""
        summed = indexing.check_modes(modes, len(self.shape), self._labelling)
        sizes = by_core(self.shape, tuple(summed))
        return self._summed(summed, [np.full(size, 1 / size) for size in sizes], "mean")

    @thread_limit(None)
    def multiply(
        self,
        other: "TensorTrain",
        rank: RankLike | None = None,
        *,
        max_error: float | None = None,
        rng: Seed = None,
    ) -> "TensorTrain":
        """The elementwise product, rounded without forming ``self * other``, which is far slower.

        Parameters
        ----------
        other : TensorTrain
            Of the same shape.
        rank : int or sequence of int, optional
            The highest ranks to keep. They win over `max_error`, as in `round`.
        max_error : float, optional
            The relative Frobenius error to stay within. It is checked on an independent random
            sketch. With neither this nor `rank`, only redundant rank is removed.
        rng : int, numpy.random.Generator or SeedSequence, optional
            The same `rng` and thread count give the same bits.
        """
        if not isinstance(other, TensorTrain):
            raise BadTypeError(f"multiply needs another TensorTrain, not {type(other).__name__}")
        target = check_target(rank, max_error, self._stored.shape)
        (self if self._labelling.is_weighted else other)._warn_of_weights("multiply")
        product = products.multiply(self._balanced, self._aligned(other), *target, check_rng(rng))
        return self._computed(product, other)

    def map(
        self,
        function: Callable[[Values], ArrayLike],
        rank: RankLike | None = None,
        *,
        max_error: float | None = None,
        rng: Seed = None,
    ) -> "TensorTrain":
        """A train of a function of each entry, found by cross interpolation as in `decompose`.

        If `max_error` is not reached, there is a warning.

        Parameters
        ----------
        function : callable
            Takes a vector of entries and returns a finite value for each, as `numpy.exp` does.
        rank : int or sequence of int, optional
            The ranks of the result. With `max_error` they are caps.
        max_error : float, optional
            The relative Frobenius error to stay within. Without a `rank`, the default is 1e-10.
        rng : int, numpy.random.Generator or SeedSequence, optional
            The same `rng` and thread count give the same bits.
        """
        self._warn_of_weights("map")
        if function is not np.expm1:
            self._warn_of_log1p()
        result = self._mapped(function, rank, max_error, rng)
        return fitted(result, self._labelling.for_other_values(), result._error)

    @thread_limit(None)
    def transpose(self, axes: OrderLike | Mode | None = None, *more: Mode) -> "TensorTrain":
        """The train of the tensor whose mode k is this one's ``axes[k]``. By default, reversed.

        Its cores are in that tensor's order. This loses only roundoff, so the ranks may grow
        greatly. If they cannot fit in memory, there is a MemoryError.
        """
        own = own_order(len(self.shape))
        given = (axes, *more) if more or is_integer(axes) else own[::-1] if axes is None else axes
        axes = check_order(given, len(own), self._labelling, "axes")
        self._warn_of_weights("transpose")
        result = reordered(self._balanced, moves(self._order, axes))
        return _adopted(result.frozen(), own, self._labelling.rearranged(axes))

    @thread_limit(None)
    def reshape(self, shape: int | Sequence[int], *more: int) -> "TensorTrain":
        """The same entries in another shape, in row-major order. One size may be -1.

        This loses only roundoff. A mode that is neither split nor merged keeps its name and labels.
        """
        shape = indexing.check_new_shape((shape, *more) if more else shape, self.shape)
        labelling = self._labelling.rearranged(unchanged_modes(self.shape, shape))
        self._warn_of_weights("reshape")
        result = reshaped(self._in_own_order(), shape)
        return _adopted(result.frozen(), own_order(len(shape)), labelling)

    @thread_limit(None)
    def singular_values(self) -> list[Floats]:
        """For each of the N - 1 bonds, the singular values of its unfolding, in falling order.

        The unfolding's rows are the modes of the cores before the bond. Cutting that bond alone to
        rank r loses the norm of the values after the first r.
        """
        spectra, exponent = gauge.bond_spectra(self._orthonormal.cores)
        with np.errstate(over="ignore"):
            return [np.ldexp(each, exponent) for each in spectra]

    @thread_limit(None)
    def round(
        self,
        rank: RankLike | None = None,
        *,
        max_error: float | None = None,
        mode_rank: ModeRankLike | Literal["auto"] | None = None,
        max_parameters: int | None = None,
    ) -> "TensorTrain":
        """A close train of lower ranks. With no arguments, only redundant rank is removed.

        Parameters
        ----------
        rank : int or sequence of int, optional
            The highest ranks to keep, in any form that `decompose` takes.
        max_error : float, optional
            The relative Frobenius error to stay within, over the cuts of all bonds and modes, as
            far as the other arguments allow.
        mode_rank : int, sequence of int and None, or "auto", optional
            The highest mode ranks to keep: one for all the inner cores, or an item for each core,
            with None for a plain one. "auto" factors the cores where that pays, and needs
            `max_parameters` or `max_error`. By default each core stays plain or factored, as it is.
        max_parameters : int, optional
            The most numbers to store. They go to the bonds and modes where they lose least.
        """
        self._warn_of_weights("round")
        shape, chooses_kinds = self._stored.shape, is_auto(mode_rank)
        ranks = None if rank is None else check_ranks(rank, shape)
        mode_ranks = None
        if chooses_kinds:
            check_decided(max_parameters is not None or max_error is not None)
        elif mode_rank is not None:
            # Not clipped to the new ranks: that costs no accuracy once the bonds have been cut.
            _, mode_ranks = check_mode_ranks(mode_rank, self.ranks, shape)
        if max_error is not None:
            max_error = check_tolerance("max_error", max_error)
        if max_parameters is None and not chooses_kinds:
            max_error = ROUNDING_NOISE if rank is mode_rank is max_error is None else max_error
            rounded = factored.rounded(self._orthonormal, ranks, mode_ranks, max_error)
        else:
            mode_ranks = None if chooses_kinds else mode_ranks or self.mode_ranks
            most = check_max_parameters(max_parameters, shape, mode_ranks)
            limits = Limits(shape, most, ranks, mode_ranks)
            rounded = rounded_within(self._orthonormal, limits, max_error)
        return self._like(rounded, self._labelling)

    @thread_limit(None)
    def orthogonalize(self, mode: Mode) -> "TensorTrain":
        """The same tensor with left-orthonormal cores before `mode` and right-orthonormal after.

        The core that holds `mode` then has the norm of the train. Ranks that the shape cannot use
        shrink. Factored cores stay so, and get orthonormal factors.
        """
        core, train = self._core_of(mode), self._orthonormal
        return self._like(train.with_cores(gauge.orthogonalize(train.cores, core)), self._labelling)

    @thread_limit(None)
    def plot(
        self, mode: Mode, *, labels: ArrayLike | None = None, count: int = 3, ax: Axes = None
    ) -> Axes:
        """Draw a mode's leading `patterns`: as lines, or as bars if its labels have no order.

        If the slices hardly differ from their mean, the patterns are of those differences. Complex
        patterns are drawn by their magnitudes.

        Parameters
        ----------
        mode : int or str
            Its number or its name.
        labels : sequence, optional
            A number, date or name for each index of the mode. By default, the train's own.
        count : int
            The most patterns to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        mode = self._mode(mode)
        size, title = self.shape[mode], self._labelling.title_of(mode)
        labels = self._labelling.labels_of(mode) if labels is None else labels
        ticks = np.arange(size) if labels is None else np.asarray(labels)
        if ticks.shape != (size,):
            raise BadValueError(
                f"labels must hold one label for each of the {size} indices of {title}, "
                f"but have shape {ticks.shape}"
            )
        count = check_integer("count", count, 1)
        patterns = plotted_patterns(self._orthonormal, self._core_of(mode), count)
        has_units = "units" in self._labelling.meaning_of(mode).attributes
        may_be_identifiers = labels is not None and not has_units
        return plot_patterns(*patterns, title, as_labels(ticks), may_be_identifiers, ax)

    @thread_limit(None)
    def save(self, path: PathLike, *, dtype: DTypeLike = "float64") -> None:
        """Write an .npz archive to exactly `path`, atomically. `ttals.load` reads it back.

        ``dtype="float32"`` halves the arrays, and is refused if that would spoil the fit. It
        gives only the precision, so a complex train is then saved as complex64.
        """
        storage.save(path, self._in_precision(dtype), self._order, self._labelling)

    def __getitem__(self, key: Index | tuple[Index, ...]) -> "TensorTrain | Number":
        return self._picked(indexing.picks_in(key, len(self.shape)))

    def __add__(self, other: "TensorTrain | Scalar") -> "TensorTrain":
        if isinstance(other, TensorTrain):
            return self._computed(factored.add(self._balanced, self._aligned(other)), other)
        if (number := _as_number(other)) is None:
            return NotImplemented
        # The built-in sum() starts from 0, which should not cost a rank.
        if not number:
            return self * (1 + 0j) if is_complex(number) else self
        return self + TensorTrain(
            arithmetic.constant(number, self._stored.shape), order=self._order
        )

    def __mul__(self, other: "TensorTrain | Scalar") -> "TensorTrain":
        if isinstance(other, TensorTrain):
            return self._computed(factored.multiply(self._balanced, self._aligned(other)), other)
        if (number := _as_number(other)) is None:
            return NotImplemented
        return self._scaled(arithmetic.multiply_by, number)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "TensorTrain":
        return self * -1

    def __sub__(self, other: "TensorTrain | Scalar") -> "TensorTrain":
        term = other if isinstance(other, TensorTrain) else _as_number(other)
        return NotImplemented if term is None else self + -term

    def __rsub__(self, other: Scalar) -> "TensorTrain":
        return (-self).__add__(other)

    def __truediv__(self, other: Scalar) -> "TensorTrain":
        if (number := _as_number(other)) is None:
            return NotImplemented
        return self._scaled(arithmetic.divide_by, number)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise BadValueError("a train holds no dense array to share; leave out copy=False")
        return np.asarray(self.to_dense(), dtype=dtype)

    def __reduce__(self) -> Reduced:
        state = {"labelling": to_json(self._labelling), "error": self._error}
        make, arguments = reduce_publicly(self, self.reduced_cores)
        # These are arguments, so that older releases refuse them.
        if not self._stored.is_plain:
            make = partial(make, factors=self.factors)
        if not is_own(self._order):
            make = partial(make, order=self._order)
        return make, arguments, state

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):  # Release 0.2.0 pickled the labelling alone.
            self._error, state = state["error"], state["labelling"]
        super().__setstate__(state)

    def __repr__(self) -> str:
        names = f"names {abridged(self.names)}, " if self.names else ""
        widths = f"mode ranks {abridged(self.mode_ranks)}, " if any(self.mode_ranks) else ""
        order = "" if is_own(self._order) else f"order {abridged(self._order)}, "
        return (
            f"<TensorTrain of shape {abridged(self.shape)}, {names}{order}"
            f"ranks {abridged(self.ranks)}, {widths}"
            f"{self.parameters:,} parameters{', of log1p values' * self.log1p}"
            f"{', complex' * is_complex(self)}>"
        )

    # These two share each stored factor that needs no change, such as one from a solver.
    @cached_property
    def _balanced(self) -> StoredTrain:
        return factored.balanced(self._stored)

    @cached_property
    def _orthonormal(self) -> StoredTrain:
        return factored.orthonormal(self._stored)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._balanced, self._order)

    @cached_property
    def _axes(self) -> list[Axis]:
        shape = self.shape
        return [Axis(self._labelling, shape, mode) for mode in range(len(shape))]

    @cached_property
    def _slice_fitters(self) -> dict[int, SliceFitter]:
        return {}

    def _as_source(self) -> TrainSource:
        return TrainSource(self._orthonormal, self._order, FunctionSource(self.entries, self.shape))

    def _mode(self, mode: Mode) -> int:
        return self._labelling.find_mode(mode, len(self._stored.cores))

    def _core_of(self, mode: Mode) -> int:
        return self._order.index(self._mode(mode))

    def _block(self, key: Sequence[slice]) -> Values:
        return indexing.block(self._balanced, self._order, key)

    def _aligned(self, other: "TensorTrain", keeps_kinds: bool = True) -> StoredTrain:
        """Return the cores of another train of this shape, in this train's order."""
        check_same_shape(self.shape, other.shape)
        return reordered(other._balanced, moves(other._order, self._order), keeps_kinds)

    def _in_precision(self, dtype: DTypeLike) -> StoredTrain:
        is_single = storage.is_single_precision(dtype)
        return storage.as_float32(self._stored, self._error) if is_single else self._stored

    def _in_own_order(self) -> StoredTrain:
        return reordered(self._balanced, places(self._order))

    @thread_limit(None)
    def _plain_cores(self) -> CoreArrays:
        """Return formed cores in the tensor's own order."""
        return factored.formed(self._in_own_order()).cores

    def _summed(self, modes: list[int], weights: Any, name: str = "sum") -> "TensorTrain | Number":
        picks: list[Pick] = [0 if mode in modes else slice(None) for mode in range(len(self.shape))]
        labelling = self._labelling.for_other_values().without_fields_along(modes).picked(picks)
        if self.log1p:
            warn(
                f"the train holds log(1 + x), so this is a {name} of logarithms; "
                f"to_xarray().{name}() gives that of the original values"
            )
        total = indexing.sum_modes(self._balanced, list(map(self._core_of, modes)), weights)
        return self._without(modes, total, labelling)

    def _like(self, result: StoredTrain, labelling: Labelling) -> "TensorTrain":
        """Make a train in this order, of arrays that are new or a train's, and so need no copy."""
        return _adopted(result.frozen(), self._order, labelling)

    @staticmethod
    def _unlabelled(result: StoredTrain, order: Order) -> "TensorTrain":
        return _adopted(result.frozen(), order, Labelling())

    def _without(
        self, modes: Collection[int], rest: StoredTrain | Number, labelling: Labelling
    ) -> "TensorTrain | Number":
        """Make a train of what is left without some modes, if any is."""
        if not isinstance(rest, StoredTrain):
            return rest
        kept = tuple(mode for mode in self._order if mode not in modes)
        return _adopted(rest.frozen(), places(places(kept)), labelling)  # numbered anew from 0

    def _picked(self, picks: list[Pick]) -> "TensorTrain | Number":
        part = indexing.select(self._balanced, self._order, picks)
        dropped = {mode for mode, pick in enumerate(picks) if is_integer(pick)}
        return self._without(dropped, part, self._labelling.picked(picks))

    def _scaled(
        self, scale: Callable[[CoreArrays, Number], CoreArrays], number: Number
    ) -> "TensorTrain":
        return self._computed(self._balanced.with_cores(scale(self._balanced.cores, number)), self)

    def _computed(self, result: StoredTrain, other: "TensorTrain") -> "TensorTrain":
        (self if self.log1p else other)._warn_of_log1p()
        return self._like(result, self._labelling.combined(other._labelling))

    def _warn_of_weights(self, operation: str) -> None:
        if self._labelling.is_weighted:
            warn(
                f"the train was fitted with weights, but {operation} counts all entries alike, and "
                "may change a weighted sum completely; use the exact +, * and sum, decompose the "
                "final function with the weights, or accept this by TensorTrain(train.cores)"
            )

    def _warn_of_log1p(self) -> None:
        if self.log1p:
            warn("this works on log(1 + x), and the result does not remember that; use to_xarray()")


def plain_train(cores: CoreArrays) -> TensorTrain:
    """Make a train of new cores, without a copy."""
    return TensorTrain._unlabelled(StoredTrain.plain(cores), own_order(len(cores)))


def fitted(train: TensorTrain, labelling: Labelling, error: float | None = None) -> TensorTrain:
    """Give a solver's train its tensor's labels, and the error that saving it must respect."""
    return _adopted(train._stored, train._order, labelling, error)


def padded_train(train: StoredTrain, slices: Slices, order: Order) -> TensorTrain:
    """Make a train that is zero outside these slices, without a pass over the zeros.

    It takes over the arrays that are in C order, so nothing may write to them afterwards.
    """
    cores, factors = train = train.frozen()
    short = [mode for mode in slices.kept if train.shape[mode] < slices.shape[mode]]
    if short:
        sizes = tuple(size * (mode in short) for mode, size in enumerate(slices.shape))
        size = train.dtype.itemsize * parameter_count(train.ranks, sizes, train.mode_ranks)
        cure = "lower the rank, or number the indices from 0"
        check_memory(f"cores of rank {max(train.ranks)}", size, cure)
    for mode in short:
        if (factor := factors[mode]) is None:
            whole = cores[mode] = slices.pad(cores[mode], mode, 1)
        else:
            whole = factors[mode] = slices.pad(factor, mode, 0)
        whole.flags.writeable = False
    return _adopted(StoredTrain(cores, factors), order, Labelling())


def load_train(path: PathLike) -> TensorTrain:
    return _adopted(*storage.load(path))


def _adopted(
    frozen: StoredTrain, order: Order, labelling: Labelling, error: float | None = None
) -> TensorTrain:
    result = object.__new__(TensorTrain)
    result._stored, result._order = frozen, order
    result._labelling, result._error = labelling, error
    return result


def _as_number(value: object) -> Number | None:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, np.ndarray):
        raise BadTypeError("a train cannot be combined with an array; call its to_dense() first")
    if not isinstance(value, numbers.Complex):
        return None
    if not cmath.isfinite(value):
        raise BadValueError(f"a train can only be combined with a finite number, not {value}")
    return as_number(value)


def abridged(sizes: Sequence[object]) -> str:
    if len(sizes) <= 10:
        return str(sizes)
    return f"({sizes[0]}, {sizes[1]}, {sizes[2]}, ... {len(sizes) - 4} more ..., {sizes[-1]})"
