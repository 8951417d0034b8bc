"""What `decompose` and `complete` return."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.labelling import Field, Labelling
from .._base.order import places
from .._base.pickling import Reduced, reduce_publicly
from .._base.refusals import BadValueError
from .._base.types import Floats, ModeRanks, Order
from .._core.chain import Canonical
from .._core.factors import StoredTrain
from .._core.forms import as_stored
from .._core.linalg import qr
from .._solvers.choosing.chooser import Choice
from .._solvers.goal import StopReason
from .._solvers.solver import Posterior, State, Sweep
from .._sources.fits import Fit
from .._sources.slices import Slices
from .._train.plots import plot_history
from .._train.train import TensorTrain, fitted, padded_train
from .options import Options
from .standard_errors import Draws, StandardErrors

EXACT_FIT_ERROR = 1e-6  # A smaller error at fixed ranks may be only the rounding of the fit.

WHY_UNMET = {
    StopReason.RANK_LIMIT: "rank allows no more",
    StopReason.SWEEPS: "the sweeps ran out",
    StopReason.STALLED: "higher ranks have stopped lowering it",
    StopReason.UNREACHABLE: "a train that met it would outgrow the tensor or the memory",
    StopReason.MAX_EVALUATIONS: "the evaluations ran out",
    StopReason.PRECISION: "float64 cannot tell such small errors apart for this tensor",
}


@dataclass(frozen=True, repr=False)
class Result:
    """A train, and how it was found.

    Attributes
    ----------
    train : TensorTrain
        Of the sweeps whose fit was evaluated, the best. If the sweeps left out the light slices of
        a long mode, those have since been filled in.
    fit : float
        1 - |tensor - train| / |tensor|, in the Frobenius norm.
    method : str
        The method that was named, or that "auto" chose. From `complete`, "completion".
    stop_reason : str
        "converged", "sweeps", "callback", or "direct" for the two SVD methods. With `max_error`:
        "max_error" if it was met, else "rank_limit", "unreachable", "stalled", "precision",
        "sweeps" or "callback". For a function, also "max_evaluations" or "all_zero".
    history : list of Sweep
        A record of each sweep.
    fit_is_estimate : bool
        True for a FunctionTensor, and for a sampled run on an indexed file. Their fits are
        estimated on entries that the solver did not see.
    evaluations : int or None
        For a FunctionTensor, the entries evaluated, with those behind the estimates.
    fit_error : float
        The standard error of an estimated fit, and otherwise 0.
    validation_fit : float or None
        From `complete`, the fit on known entries that were held out while it chose its settings.
        With `rank="auto"`, the fit to expect on as many new events, from some that were held out.
    """

    train: TensorTrain
    fit: float
    method: str
    stop_reason: str
    history: list[Sweep]
    fit_is_estimate: bool = False
    evaluations: int | None = None
    fit_error: float = 0.0
    validation_fit: float | None = None
    _draws: dict[str, Any] | None = field(default=None, compare=False)  # The fields of `Draws`.

    def standard_errors(self, indices: ArrayLike | None = None) -> Floats:
        """From `complete`, how far a new measurement of each entry is likely to be from the train.

        They include the noise, and are scaled so that two of them cover 95% of the errors on the
        entries that were held out.

        Parameters
        ----------
        indices : array of shape (m, N), optional
            As for `TensorTrain.entries`. By default, an array of the tensor's shape is returned.
        """
        if self._draws is None:
            raise BadValueError(
                "only complete gives standard errors, and only after it has scored held-out "
                "entries. It has not with max_error or init, with very few entries, or if the run "
                "ended in its first few sweeps"
            )
        errors = StandardErrors(self.train, Draws(**self._draws))
        return errors.to_dense() if indices is None else errors.entries(indices)

    def plot(self, ax: Any = None) -> Any:
        """Draw fit against time, and return the Matplotlib axes. Needs the `plot` extra."""
        return plot_history(self.history, ax)

    def __reduce__(self) -> Reduced:
        return reduce_publicly(self, *(getattr(self, each.name) for each in fields(self)))

    def __repr__(self) -> str:
        estimate = f" (estimated, +-{self.fit_error:.2g})" if self.fit_is_estimate else ""
        estimate += "" if self.evaluations is None else f", evaluations={self.evaluations}"
        if self.validation_fit is not None:
            estimate += f", validation_fit={self.validation_fit:.6g}"
        return (
            f"Result(fit={self.fit:.6g}{estimate}, ranks={self.train.ranks}, "
            f"method={self.method!r}, sweeps={len(self.history)}, stop_reason={self.stop_reason!r})"
        )


class BestSoFar(NamedTuple):
    """What a KeyboardInterrupt carries from the sweeps to the command, as `_best_so_far`."""

    train: TensorTrain
    fit: float | None  # It is None if no fit had been evaluated.
    sweeps: int


@dataclass(frozen=True)
class View:
    """What the solvers do not see of the user's tensor: its order, slices and labels."""

    slices: Slices  # By core.
    order: Order
    labelling: Labelling
    mode_ranks: ModeRanks | None = None
    # It solves for the light slices.
    fill: Callable[[Canonical], tuple[StoredTrain, Fit]] | None = None
    dropped_share: float = 0  # Of the squared norm, in the slices that were left out.
    choice: Choice | None = None
    scales: Sequence[Floats] | None = None  # The solvers see each slice times its scale.

    def as_solved(self, train: StoredTrain) -> StoredTrain:
        """Turn a train of the user's tensor into one of what the solvers see."""
        train = self.slices.restrict(train)
        return train.with_slices_scaled(self.scales) if self.scales else train

    def result(self, state: State, method: str, evaluations: int | None) -> Result:
        if self.fill is None:
            train, fit = as_stored(state.result), state.best_fit
        else:
            train, fit = self.fill(state.result)
        validation_fit = self.choice.validation_fit if self.choice else state.validation_fit
        if self.choice and validation_fit is not None:  # The trial may have beaten this run.
            validation_fit = min(validation_fit, fit.value)
        return Result(
            train=self._whole_train(train),
            fit=fit.value,
            method=method,
            stop_reason=(state.stop or StopReason.CALLBACK).value,
            history=self.history(state),
            fit_is_estimate=fit.standard_error > 0 or evaluations is not None,
            evaluations=evaluations,
            fit_error=fit.standard_error,
            validation_fit=validation_fit,
            _draws=self._draws(posterior)._asdict() if (posterior := state.posterior()) else None,
        )

    def whole_fit(self, fit: float) -> float:
        """Return the fit to the whole tensor, of a train that is zero in the slices left out."""
        dropped = self.dropped_share
        return 1 - math.sqrt(dropped + (1 - dropped) * (1 - fit) ** 2) if dropped else fit

    def history(self, state: State, first: int = 0) -> list[Sweep]:
        return [
            sweep if sweep.fit is None else sweep._replace(fit=self.whole_fit(sweep.fit))
            for sweep in state.history[first:]
        ]

    def label(self, result: Result, max_error: float | None) -> Result:
        """Attach the labels, and the error that saving as float32 must not spoil."""
        error = max(1 - result.fit, max_error or 0)
        exceeds_roundoff = max_error is not None or error > EXACT_FIT_ERROR
        return replace(
            result, train=fitted(result.train, self.labelling, error if exceeds_roundoff else None)
        )

    def outside(self) -> Field | None:
        """Return the labelling's mask, by core and on the slices that are solved."""
        if (mask := self.labelling.mask) is None:
            return None
        by_core = Field(tuple(map(self.order.index, mask.modes)), mask.values)
        return by_core.picked(
            [self.slices.kept.get(at, slice(None)) for at in range(len(self.order))]
        )

    def with_noise(self, state: State) -> Labelling:
        """Add the noise that the solver has found, by which `fold_in` weighs new entries."""
        if (posterior := state.posterior()) is None:
            return self.labelling
        noise = [Field((), np.array(posterior.noise))]
        for core, scales in enumerate(self.scales or ()):
            if (scales != 1).any():
                whole = np.full(self.slices.shape[core], np.median(scales))
                whole[self.slices.kept.get(core, slice(None))] = scales
                noise.append(Field((self.order[core],), 1 / whole))
        return replace(self.labelling, noise=tuple(noise))

    def attach_best(self, interrupt: KeyboardInterrupt, state: State) -> None:
        train = fitted(self._whole_train(as_stored(state.result)), self.labelling)
        fit = self.whole_fit(state.best_fit.value) if state.best else None
        vars(interrupt)["_best_so_far"] = BestSoFar(train, fit, len(state.history))

    def warnings(self) -> Iterable[str]:
        by_mode = self.slices.reordered(places(self.order))
        return by_mode.describe_empty(self.labelling) if self.slices.are_unknown else ()

    def _draws(self, posterior: Posterior) -> Draws:
        cores = [draw.cores() for draw in posterior.draws]
        return Draws(cores, posterior.gain, posterior.floor, dict(self.slices.kept), self.scales)

    def _whole_train(self, train: StoredTrain) -> TensorTrain:
        """Put back the slices, and factor an end core that has a mode rank, which loses nothing."""
        if self.scales:
            inverses = [np.divide(1, it, out=np.zeros_like(it), where=it > 0) for it in self.scales]
            train = train.with_slices_scaled(inverses)
        cores, factors = list(train.cores), list(train.factors)
        for end in {0, len(cores) - 1}:
            if self.mode_ranks and self.mode_ranks[end]:
                left, size, right = cores[end].shape
                factors[end], r = qr(cores[end].transpose(1, 0, 2).reshape(size, -1))
                cores[end] = r.reshape(-1, left, right).transpose(1, 0, 2)
        return padded_train(StoredTrain(cores, factors), self.slices, self.order)


def warnings_about(result: Result, options: Options) -> Iterator[str]:
    stop = StopReason(result.stop_reason)
    if stop is StopReason.MAX_EVALUATIONS and not result.history:
        yield "max_evaluations ran out within the first sweep, which leaves the start or zero"
    if "rank" in options.chosen and result.validation_fit is None:
        yield (
            f'rank="auto" chose {result.train.parameters:,} parameters, enough to store most of '
            "the counts. If the events come in bursts, those are noise, and held-out events cannot "
            "tell, so there is no validation_fit; give a rank or max_parameters"
        )
    if options.max_error is not None and stop in WHY_UNMET:
        noise = f" +- {result.fit_error:.2g}" if result.fit_is_estimate else ""
        outcome = "confirmed" if noise and 1 - result.fit <= options.max_error else "reached"
        why = WHY_UNMET[stop]
        if stop is StopReason.RANK_LIMIT:
            limits = {
                "rank": options.ranks,
                "mode_rank": options.mode_ranks,
                "max_parameters": options.max_parameters,
            }
            why = f"{' or '.join(name for name, limit in limits.items() if limit)} allows no more"
        if stop is StopReason.STALLED and result.evaluations is not None:
            why += "; the function has a noise floor at about this level, or needs far higher ranks"
        yield (
            f"max_error={options.max_error:g} was not {outcome}: the error is "
            f"{1 - result.fit:.4g}{noise} at ranks {result.train.ranks}, and {why}"
        )
