"""`complete`: from a tensor with unknown entries to a Result."""

from collections.abc import Iterable
from typing import Any

from .._base.checks import check_choice, is_auto
from .._base.memory import naming_the_limit
from .._base.order import OrderLike
from .._base.ranks import ModeRankLike, RankLike
from .._base.team import Team
from .._base.types import PathLike, Seed
from .._core.threads import thread_limit
from .._run.loop import Call, Callback, run
from .._run.options import check_options
from .._run.result import Result
from .._solvers.solver import AUTO
from .._tensors.known_input import known_entries
from .._train.train import TensorTrain


def complete(
    tensor: Any,
    rank: RankLike | None = None,
    *,
    mode_rank: ModeRankLike | None = None,
    order: OrderLike | None = None,
    ordered: int | str | Iterable[int | str] | None = None,
    max_error: float | None = None,
    sweeps: int = 400,
    tol: float = 1e-3,
    init: str | TensorTrain = "auto",
    rng: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Fit a tensor train to the known entries of a tensor, so that it predicts the others.

    `rng`, `threads`, `progress`, `callback` and `checkpoint` are as for `decompose`.

    Parameters
    ----------
    tensor : array or SparseTensor
        In an array, NaN and masked entries are unknown. In a sparse tensor of any library, the
        stored entries are the known ones, zeros included.
    rank : int or sequence of int, optional
        As for `decompose`. By default each bond's rank is chosen on entries that are held out.
    mode_rank : int or sequence of int and None, optional
        As for `decompose`. The cores are factored after the sweeps, and `validation_fit` is lowered
        by all that this takes from the train.
    order : sequence of modes or names, optional
        The mode that each core holds, as for `decompose`.
    ordered : mode or sequence of modes, optional
        The modes along which neighbouring slices are alike, by number or by name. An empty slice
        there is filled from its neighbours. By default they are the modes of times, where the
        held-out entries agree; ``[]`` says that there are none.
    max_error : float, optional
        Compress the known entries to this relative error, rather than predict the others well.
    sweeps : int
        The most sweeps, with those spent on choosing.
    tol : float
        Stop when the error changes by less than this share of itself a sweep.
    init : "auto" or TensorTrain
        A start. It may have seen every entry, so with one there is no `validation_fit`.

    Returns
    -------
    Result
        Its `fit` is on the known entries. Its `validation_fit` is on some that were held out and
        played no part in any choice, and is what to expect on the unknown ones. Its
        `standard_errors` says how far to trust each entry.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.outer(np.arange(1.0, 21), np.arange(1.0, 31))
    >>> x[3, 4] = np.nan
    >>> round(complete(x, rng=0).train[3, 4], 4)
    20.0
    """
    with naming_the_limit("complete"), thread_limit(threads):
        source, labelling = known_entries(tensor)
        if not isinstance(init, TensorTrain):
            check_choice("init", init, [AUTO], " or a TensorTrain")
        options = check_options(
            source.shape,
            labelling,
            rank=None if is_auto(rank) else rank,
            mode_rank=mode_rank,
            order=order,
            ordered=ordered,
            method="completion",
            max_error=max_error,
            sweeps=sweeps,
            tol=tol,
            init=init,
        )
        call = Call(complete, rng, progress, callback, checkpoint)
        return run(source, labelling, options, call, Team())
