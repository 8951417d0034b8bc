"""The arguments of `decompose` that decide its result, checked."""

from dataclasses import dataclass
from typing import Any

from .._base.checks import check_integer, check_tolerance
from .._base.memory import check_memory
from .._base.ranks import check_ranks, feasible_ranks
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import Ranks, Shape
from .._methods.method import DirectMethod, SweepMethod
from .._methods.table import METHODS, STARTS
from .._train.train import TensorTrain

AUTO = "auto"


@dataclass(frozen=True)
class Settings:
    ranks: Ranks | None  # caps, if there is a max_error
    method: str
    max_error: float | None
    samples: int | None
    sweeps: int
    tol: float
    init: str | TensorTrain
    fit_every: int | None
    max_evaluations: int | None = None


def check_settings(given: Settings, shape: Shape, needs_ranks: bool = True) -> Settings:
    """Check the arguments as they came, and return them in their normal forms."""
    method = _check_choice("method", given.method, (AUTO, *METHODS))
    init = _check_init(given.init, shape)
    named = METHODS.get(method, SweepMethod)
    if issubclass(named, SweepMethod) and named.chooses_ranks and init != AUTO:
        raise BadValueError(
            f'method="{method}" starts from hints, not from a train; leave out init'
        )
    if issubclass(named, DirectMethod) and init != AUTO:
        raise BadValueError(
            f'method="{method}" has no start; leave out init, or use method="exact"'
        )
    max_error = _check_max_error(given.max_error)
    ranks = _check_ranks(given.ranks, shape, max_error, init)
    if needs_ranks and ranks is None and max_error is None:
        raise BadValueError("give a rank, or a max_error from which to choose the ranks")
    settings = Settings(
        ranks=ranks,
        method=method,
        max_error=max_error,
        samples=_optional_integer("samples", given.samples, 1),
        sweeps=check_integer("sweeps", given.sweeps, 1),
        tol=check_tolerance("tol", given.tol),
        init=init,
        fit_every=_optional_integer("fit_every", given.fit_every, 0),
        max_evaluations=_optional_integer("max_evaluations", given.max_evaluations, 1),
    )
    if settings.samples is not None:
        check_memory(
            f"{settings.samples:,} samples",
            settings.samples * (100 + 8 * len(shape)),
            "lower samples",
        )
    return settings


def _check_choice(name: str, value: Any, choices: tuple[str, ...], also: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        kind = BadValueError if isinstance(value, str) else BadTypeError
        found = repr(value) if isinstance(value, str) else type(value).__name__
        raise kind(f"{name} must be one of {', '.join(map(repr, choices))}{also}, not {found}")
    return value


def _optional_integer(name: str, value: Any, minimum: int) -> int | None:
    return None if value is None else check_integer(name, value, minimum)


def _check_max_error(value: Any) -> float | None:
    if value is not None and not 0 < check_tolerance("max_error", value) < 1:
        raise BadValueError(f"max_error is relative, and must lie between 0 and 1, not {value}")
    return None if value is None else float(value)


def _check_init(init: Any, shape: Shape) -> str | TensorTrain:
    if not isinstance(init, TensorTrain):
        return _check_choice("init", init, (AUTO, *STARTS), " or a TensorTrain")
    if init.shape != shape:
        raise BadValueError(f"init has the shape {init.shape}, but the tensor has {shape}")
    return init


def _check_ranks(
    rank: Any, shape: Shape, max_error: float | None, init: str | TensorTrain
) -> Ranks | None:
    ranks = None if rank is None else check_ranks(rank, shape)
    if not isinstance(init, TensorTrain):
        return ranks
    of_init = feasible_ranks(init.ranks, shape)
    if ranks is None:
        return of_init if max_error is None else None
    if of_init != ranks and (max_error is None or any(map(int.__gt__, of_init, ranks))):
        raise BadValueError(
            f"init has the ranks {init.ranks}, but rank asks for {ranks}; "
            "leave out rank, or round init to it"
        )
    return ranks
