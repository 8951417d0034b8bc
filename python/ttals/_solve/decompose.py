"""The entry point: from a tensor and arguments to a Result."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from .._checks import check_rng
from .._mpi.operand import spread
from .._mpi.team import together
from .._ranks import RankLike
from .._sampling import new_seed
from .._tensors.adapt import as_operand
from .._tensors.function import FunctionOperand
from .._tensors.operand import StoredOperand
from .._tensors.team import Team
from .._threads import thread_limit
from .._train.train import TensorTrain
from .._types import PathLike, Seed
from .._warn import warn
from .checkpoint import Checkpoint
from .plan import make_plan, resumed_plan
from .result import Result
from .run import Callback, run_direct, run_sweeps
from .settings import Method, NamedInit, Settings, check_settings

WHY_UNMET = {
    "rank_limit": "rank allows no more",
    "sweeps": "the sweeps ran out",
    "stalled": "higher ranks have stopped lowering it",
    "unreachable": "a train that met it would outgrow the tensor or the memory",
    "precision": "float64 cannot tell such small errors apart for this tensor",
}


def decompose(
    tensor: Any,
    rank: RankLike | None = None,
    *,
    method: Method = "auto",
    max_error: float | None = None,
    samples: int | None = None,
    sweeps: int = 40,
    tol: float = 1e-5,
    init: NamedInit | TensorTrain = "auto",
    fit_every: int | None = None,
    rng: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
    comm: Any = None,
) -> Result:
    """Approximate a tensor by a tensor train, in the least-squares sense.

    Parameters
    ----------
    tensor : SparseTensor, FunctionTensor, array or memmap
        SciPy, pydata/sparse, pyttb and CPU PyTorch tensors serve too. It is never changed.
    rank : int or sequence of int, optional
        One rank for every bond, the N - 1 inner ranks, or N + 1 with 1 at both ends. They are
        clipped to what the shape allows. With `max_error` they are caps.
    method : {"auto", "sampled", "exact", "svd", "randomized_svd"}
        "sampled" is rTT-ALS, which solves for each core on rows drawn by their leverage scores.
        "exact" is TT-ALS on all rows. "auto" chooses from the tensor's kind and sizes.
    max_error : float, optional
        Choose the ranks so that |tensor - train| / |tensor| is at most this. If that cannot be
        done there is a warning, and `stop_reason` says why.
    samples : int, optional
        Rows drawn for each core update. The default grows with the ranks.
    sweeps : int
        The most sweeps. One goes from left to right and back.
    tol : float
        Stop when the fit gains less than this a sweep. 0 runs every sweep.
    init : {"auto", "random", "svd", "randomized_svd"} or TensorTrain
        The start. "random" is Gaussian, as in the paper; "auto" is far safer on sparse tensors.
    fit_every : int, optional
        Sweeps between evaluations of the fit; 0 for the end only. The default keeps them cheap.
    rng : int, numpy.random.Generator or SeedSequence, optional
        The same `rng` and thread count give the same bits.
    threads : int, optional
        By default OpenMP's count. The process's own settings are restored afterwards.
    progress : bool, optional
        Whether to show a bar. By default, only on long work at a terminal or in a notebook.
    callback : callable, optional
        Called with a `Sweep` after each sweep. A true result stops the run.
    checkpoint : path, optional
        Save the run there as it goes. The same call then resumes from it.
    comm : mpi4py communicator, optional
        All its ranks make this call, each with its own part as `tensor`: some of a sparse
        tensor's entries, or a slab of an array along its first mode. All get the same result.

    Returns
    -------
    Result

    References
    ----------
    Bharadwaj, Rakhshan, Malik and Rabusseau, "Efficient Leverage Score Sampling for Tensor Train
    Decomposition", NeurIPS 2024.

    Examples
    --------
    >>> import numpy as np
    >>> decompose(np.arange(24.0).reshape(2, 3, 4), max_error=1e-9).train.ranks
    (1, 2, 2, 1)
    """
    with _opened(tensor, comm, threads) as operand:
        callback = _check_callback(callback, operand.team)
        given = Settings(cast(Any, rank), method, max_error, samples, sweeps, tol, init, fit_every)
        settings = check_settings(given, operand.shape)
        _check_alike(vars(settings) | {"checkpoint": checkpoint is not None}, operand.team)
        plan = make_plan(operand, settings, watched=callback is not None or checkpoint is not None)
        seed, is_seeded = operand.team.agree((new_seed(check_rng(rng)), rng is not None))

        if plan.is_direct and isinstance(operand, StoredOperand):
            if checkpoint is not None:
                raise ValueError(f'method="{method}" has no sweeps to save; leave out checkpoint')
            result, misses = run_direct(operand, plan, seed), 0
        else:
            saver = None if checkpoint is None else Checkpoint(checkpoint, operand, settings)
            resumed = None if saver is None else saver.resume(seed if is_seeded else None)
            plan = plan if resumed is None else resumed_plan(operand, plan, resumed)
            result, misses = run_sweeps(operand, plan, resumed or seed, progress, callback, saver)
        if operand.team.is_root:
            for message in _warnings(settings, result, misses):
                warn(message)
        return operand.team.agree(result)


@contextmanager
def _opened(
    tensor: Any, comm: Any, threads: int | None
) -> Iterator[StoredOperand | FunctionOperand]:
    if comm is None:
        with thread_limit(threads):
            yield as_operand(tensor)
    else:
        with together(comm, "decompose", threads) as team:
            yield spread(tensor, team)


def _check_callback(callback: Callback | None, team: Team) -> Callback | None:
    """Any of the team's processes may have one, and any may stop the run."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    if not any(team.gather(callback is not None)):
        return None
    return lambda sweep: any(team.gather(callback is not None and bool(callback(sweep))))


def _check_alike(arguments: dict[str, Any], team: Team) -> None:
    first, *others = team.gather({name: repr(value) for name, value in arguments.items()})
    for name in first:
        if any(other[name] != first[name] for other in others):
            argument = "rank" if name == "ranks" else name
            raise ValueError(
                f"the MPI ranks gave decompose different arguments for {argument}; make them equal"
            )


def _warnings(settings: Settings, result: Result, misses: int) -> Iterator[str]:
    if misses:
        yield (
            f"no draw met a nonzero in {misses} core updates, so those cores were kept as they "
            'were; use more samples, init="auto" or method="exact"'
        )
    if settings.max_error is not None and result.stop_reason in WHY_UNMET:
        yield (
            f"max_error={settings.max_error:g} was not reached: the error is {1 - result.fit:.4g} "
            f"at ranks {result.train.ranks}, and {WHY_UNMET[result.stop_reason]}"
        )
