"""The arguments of `decompose` and `complete` that decide the result, checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import check_integer, check_tolerance, is_auto, is_integer
from .._base.labelling import Labelling
from .._base.memory import check_memory
from .._base.order import by_core, check_order
from .._base.ranks import check_decided, check_max_parameters, check_mode_ranks, check_ranks
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import ModeRanks, Order, Ranks, Shape
from .._core.allocation import Limits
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
    order: Order  # All above is listed by core in this order, from which a search starts.
    max_parameters: int | None = None
    chosen: frozenset[str] = frozenset()  # Those of rank, mode_rank and order that are "auto".
    ordered: tuple[int, ...] | None = None  # The user's modes whose neighbouring slices are alike.

    def limits(self, shape: Shape) -> Limits:
        limits = Limits(shape, self.max_parameters, self.ranks, self.mode_ranks)
        return limits if "mode_rank" in self.chosen else limits.with_plain_cores()


def check_options(
    shape: Shape,
    labelling: Labelling,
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
    order: Any = None,
    max_parameters: Any = None,
    ordered: Any = None,
) -> Options:
    """Check the arguments as they came, and return them in their normal forms."""
    if isinstance(init, TensorTrain) and init.shape != shape:
        raise BadValueError(f"init has the shape {init.shape}, but the tensor has {shape}")
    if max_error is not None and not 0 < check_tolerance("max_error", max_error) < 1:
        raise BadValueError(f"max_error is relative, and must lie between 0 and 1, not {max_error}")
    arguments = {"rank": rank, "mode_rank": mode_rank, "order": order}
    for name, value in arguments.items():
        if isinstance(value, str) and not is_auto(value) and is_auto(value.strip().lower()):
            raise BadValueError(f'{name}={value!r} is not understood; did you mean "auto"?')
    chosen = frozenset(name for name, value in arguments.items() if is_auto(value))
    rank, mode_rank, order = (None if name in chosen else it for name, it in arguments.items())
    _check_chosen(chosen, max_error, max_parameters, init)
    order = _check_order(order, len(shape), labelling, init)
    # Until the order is chosen, a rank is clipped only to what no order would allow.
    sizes = (max(shape),) * len(shape) if "order" in chosen else by_core(shape, order)
    are_caps = max_error is not None or max_parameters is not None
    ranks, mode_ranks = _check_ranks(rank, mode_rank, sizes, are_caps, init)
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
        order=order,
        max_parameters=check_max_parameters(max_parameters, shape, mode_ranks),
        chosen=chosen,
        ordered=_check_ordered(ordered, len(shape), labelling),
    )
    if count := options.samples:
        check_memory(f"{count:,} samples", count * (100 + 8 * len(shape)), "lower samples")
    return options


def _check_optional(name: str, value: Any, minimum: int) -> int | None:
    return None if value is None else check_integer(name, value, minimum)


def _check_chosen(
    chosen: frozenset[str], max_error: Any, max_parameters: Any, init: str | TensorTrain
) -> None:
    if "mode_rank" in chosen:
        check_decided("rank" in chosen or max_error is not None or max_parameters is not None)
    if "rank" in chosen and max_error is not None:
        raise BadValueError(
            'rank="auto" and max_error both choose the ranks; leave out one of them'
        )
    for name in "order", "rank":
        if name in chosen and isinstance(init, TensorTrain):
            raise BadValueError(f'{name}="auto" makes its own starts; leave out init')


def _check_order(order: Any, count: int, labelling: Labelling, init: str | TensorTrain) -> Order:
    if not isinstance(init, TensorTrain):
        return check_order(order, count, labelling)
    if order is not None and (asked := check_order(order, count, labelling)) != init.order:
        raise BadValueError(
            f"init has the order {init.order}, but order asks for {asked}; leave out one of them"
        )
    return init.order


def _check_ordered(ordered: Any, count: int, labelling: Labelling) -> tuple[int, ...] | None:
    if ordered is None:
        return None
    modes = (
        list(ordered)
        if np.iterable(ordered) and not isinstance(ordered, str | bytes)
        else [ordered]
    )
    for mode in modes:
        if not (isinstance(mode, str) or is_integer(mode)):
            raise BadTypeError(f"ordered must list modes, by number or by name, not {mode!r}")
    return tuple(sorted({labelling.find_mode(mode, count) for mode in modes}))


def _check_ranks(
    rank: Any, mode_rank: Any, shape: Shape, are_caps: bool, init: str | TensorTrain
) -> tuple[Ranks | None, ModeRanks]:
    asked = of_init = None
    if isinstance(init, TensorTrain):
        of_init, _ = check_mode_ranks(mode_rank, init.ranks, shape)
        asked = None if are_caps else of_init
    if rank is not None:
        asked = check_ranks(rank, shape)
    unlimited = (math.prod(shape),) * (len(shape) + 1)
    ranks, mode_ranks = check_mode_ranks(mode_rank, asked or unlimited, shape)
    is_allowed = are_caps and not any(map(int.__gt__, of_init or (), ranks))
    if isinstance(init, TensorTrain) and of_init != ranks and not is_allowed:
        raise BadValueError(
            f"init has the ranks {init.ranks}, but rank asks for {ranks}; "
            "leave out rank, or round init to it"
        )
    return ranks if asked else None, mode_ranks
