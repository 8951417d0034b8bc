"""What `decompose` and `complete` return."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from .._base.labels import Labelling
from .._base.pickling import Reduced, reduce_publicly
from .._train.plots import plot_history
from .._train.train import TensorTrain, fitted

EXACT_FIT_ERROR = 1e-6  # under which a fit at fixed ranks may show only its own rounding


class Sweep(NamedTuple):
    """The record of one sweep.

    Attributes
    ----------
    index : int
        From 0.
    seconds : float
        Its time, without the evaluation of the fit.
    fit : float or None
        None where it was not evaluated.
    """

    index: int  # type: ignore[assignment]  # it hides tuple.index
    seconds: float
    fit: float | None

    def __reduce__(self) -> Reduced:
        return reduce_publicly(self, *self)


@dataclass(frozen=True, repr=False)
class Result:
    """A train, and how it was found.

    Attributes
    ----------
    train : TensorTrain
        Of the sweeps whose fit was evaluated, the best.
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

    def plot(self, ax: Any = None) -> Any:
        """Draw fit against time, and return the Matplotlib axes. Needs the `plot` extra."""
        return plot_history(self.history, ax)

    def __reduce__(self) -> Reduced:
        return reduce_publicly(self, *(getattr(self, field.name) for field in fields(self)))

    def __repr__(self) -> str:
        estimate = f" (estimated, +-{self.fit_error:.2g})" if self.fit_is_estimate else ""
        estimate += "" if self.evaluations is None else f", evaluations={self.evaluations}"
        if self.validation_fit is not None:
            estimate += f", validation_fit={self.validation_fit:.6g}"
        return (
            f"Result(fit={self.fit:.6g}{estimate}, ranks={self.train.ranks}, "
            f"method={self.method!r}, sweeps={len(self.history)}, stop_reason={self.stop_reason!r})"
        )


def labelled_result(result: Result, labelling: Labelling, max_error: float | None) -> Result:
    """Attach the tensor's labels. An error that is only rounding sets no bar unless asked for."""
    error = max(1 - result.fit, max_error or 0)
    is_meant = max_error is not None or error > EXACT_FIT_ERROR
    return replace(result, train=fitted(result.train, labelling, error if is_meant else None))


class BestSoFar(NamedTuple):
    """What a KeyboardInterrupt carries from the sweeps to the command, as `_best_so_far`."""

    train: TensorTrain
    fit: float | None  # None if none had been evaluated
    sweeps: int
