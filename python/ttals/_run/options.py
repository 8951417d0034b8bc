"""The arguments of `decompose` and `complete` that decide the result, checked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._base.checks import check_integer, check_tolerance
from .._base.memory import check_memory
from .._base.ranks import check_mode_ranks, check_ranks
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import ModeRanks, Ranks, Shape
from .._train.train import TensorTrain


@dataclass(frozen=True)
class Options:
    ranks: Ranks | None  # They are caps if there is a max_error.
    method: str
    max_error: float | None
    samples: int | None
    sweeps: int
    tol: float
    init: str | TensorTrain
    fit_every: int | None
    max_evaluations: int | None
    mode_ranks: ModeRanks | None  # They are None if all cores are plain.


def check_options(
    shape: Shape,
    *,
    rank: Any,
    method: str,
    max_error: Any,
    sweeps: Any,
    tol: Any,
    init: str | TensorTrain,
    samples: Any = None,
    fit_every: Any = None,
    max_evaluations: Any = None,
    mode_rank: Any = None,
) -> Options:
    """Check the arguments as they came, and return them in their normal forms."""
    if isinstance(init, TensorTrain) and init.shape != shape:
        raise BadValueError(f"init has the shape {init.shape}, but the tensor has {shape}")
    if max_error is not None and not 0 < check_tolerance("max_error", max_error) < 1:
        raise BadValueError(f"max_error is relative, and must lie between 0 and 1, not {max_error}")
    ranks, mode_ranks = _check_ranks(rank, mode_rank, shape, max_error, init)
    options = Options(
        ranks=ranks,
        mode_ranks=mode_ranks if any(mode_ranks) else None,
        method=method,
        max_error=None if max_error is None else float(max_error),
        samples=_check_optional("samples", samples, 1),
        sweeps=check_integer("sweeps", sweeps, 1),
        tol=check_tolerance("tol", tol),
        init=init,
        fit_every=_check_optional("fit_every", fit_every, 0),
        max_evaluations=_check_optional("max_evaluations", max_evaluations, 1),
    )
    if count := options.samples:
        check_memory(f"{count:,} samples", count * (100 + 8 * len(shape)), "lower samples")
    return options


def check_choice(name: str, value: Any, choices: Iterable[str], also: str = "") -> None:
    if not isinstance(value, str) or value not in choices:
        kind = BadValueError if isinstance(value, str) else BadTypeError
        found = repr(value) if isinstance(value, str) else type(value).__name__
        raise kind(f"{name} must be one of {', '.join(map(repr, choices))}{also}, not {found}")


def _check_optional(name: str, value: Any, minimum: int) -> int | None:
    return None if value is None else check_integer(name, value, minimum)


def _check_ranks(
    rank: Any, mode_rank: Any, shape: Shape, max_error: float | None, init: str | TensorTrain
) -> tuple[Ranks | None, ModeRanks]:
    asked = of_init = None
    if isinstance(init, TensorTrain):
        of_init, _ = check_mode_ranks(mode_rank, init.ranks, shape)
        asked = of_init if max_error is None else None
    if rank is not None:
        asked = check_ranks(rank, shape)
    unlimited = (math.prod(shape),) * (len(shape) + 1)
    ranks, mode_ranks = check_mode_ranks(mode_rank, asked or unlimited, shape)
    is_allowed = max_error is not None and not any(map(int.__gt__, of_init or (), ranks))
    if isinstance(init, TensorTrain) and of_init != ranks and not is_allowed:
        raise BadValueError(
            f"init has the ranks {init.ranks}, but rank asks for {ranks}; "
            "leave out rank, or round init to it"
        )
    return ranks if asked else None, mode_ranks
