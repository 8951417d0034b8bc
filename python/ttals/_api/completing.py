"""`complete`: from a tensor with unknown entries to a Result."""

from dataclasses import replace
from typing import Any, cast

from .._base.checks import check_rng
from .._base.feedback import warn
from .._base.memory import check_memory, naming_the_limit
from .._base.ranks import RankLike, feasible_ranks
from .._base.refusals import BadValueError
from .._base.team import Team
from .._base.types import PathLike, Seed
from .._core.draws import new_seed
from .._core.sweep import Sweeper
from .._core.threads import thread_limit
from .._driver.checkpoint import Checkpoint
from .._driver.loop import Callback, SweepLoop, check_callback
from .._driver.plan import Plan
from .._driver.policies import rank_policy
from .._driver.result import Result, labelled_result
from .._driver.settings import AUTO, Settings, check_settings
from .._methods.completion import Completion
from .._methods.method import Problem
from .._methods.starts import given_start
from .._tensors.known import KnownOperand
from .._tensors.known_input import known_entries
from .._tensors.slices import Slices
from .._train.train import TensorTrain, check_padded


def complete(
    tensor: Any,
    rank: RankLike | None = None,
    *,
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
        played no part in any choice, and is what to expect on the unknown ones.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.outer(np.arange(1.0, 21), np.arange(1.0, 31))
    >>> x[3, 4] = np.nan
    >>> round(complete(x, rng=0).train[3, 4], 4)
    20.0
    """
    with naming_the_limit("complete"), thread_limit(threads):
        (whole, labelling), team = known_entries(tensor), Team()
        if isinstance(init, str) and init != AUTO:
            raise BadValueError(f'init must be "auto" or a TensorTrain, not {init!r}')
        given = Settings(cast(Any, rank), AUTO, max_error, None, sweeps, tol, init, None)
        settings = replace(
            check_settings(given, whole.shape, needs_ranks=False), method="completion"
        )
        callback, seed = check_callback(callback, team), new_seed(check_rng(rng))
        saver = (
            None
            if checkpoint is None
            else Checkpoint(checkpoint, KnownOperand(whole), settings, team)
        )
        state = None if saver is None else saver.resume(None if rng is None else seed)
        seed = state.seed if state else seed

        slices = Slices.known(whole.shape, whole.used_slices)
        known = KnownOperand(whole.on(slices) if slices.kept else whole)
        ranks = settings.ranks and feasible_ranks(settings.ranks, known.shape)
        policy = rank_policy(replace(settings, ranks=ranks), known.shape)
        problem = Problem(
            known, Sweeper(), settings.sweeps, ranks=ranks or (), max_error=settings.max_error
        )
        start = (
            given_start(slices.restricted(init.cores)) if isinstance(init, TensorTrain) else None
        )
        plan = Plan(Completion(problem, seed, settings.tol, start is not None), start)
        what = f"completion at rank {max(policy.first_ranks)}"
        check_memory(what, plan.peak_bytes(policy), "lower the rank")
        check_padded(policy.first_ranks, whole.shape)

        result, _ = SweepLoop(plan, policy, slices, seed).run(state, progress, callback, saver)
        for message in (*slices.describe_empty(labelling), *policy.warnings(result)):
            warn(message)
        return labelled_result(result, labelling, settings.max_error)
