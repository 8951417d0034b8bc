"""`decompose`: from a tensor and arguments to a Result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

from .._base.checks import check_rng
from .._base.feedback import warn
from .._base.labels import Labelling
from .._base.memory import check_memory, naming_the_limit
from .._base.ranks import RankLike
from .._base.refusals import BadValueError
from .._base.team import Team
from .._base.types import PathLike, Seed
from .._core.draws import new_seed
from .._core.sweep import Sweeper
from .._core.threads import thread_limit
from .._driver.checkpoint import Checkpoint
from .._driver.loop import Callback, SweepLoop, check_callback, run_direct
from .._driver.plan import Plan, make_plan, resumed_plan
from .._driver.policies import RankPolicy, rank_policy
from .._driver.result import Result, labelled_result
from .._driver.settings import Settings, check_settings
from .._methods.method import DirectMethod, Problem
from .._methods.table import MethodName, StartName
from .._mpi.communicator import together
from .._mpi.spread import shared_labelling, spread
from .._tensors.adapters import as_operand
from .._tensors.coordinates import with_labelling
from .._tensors.operand import Operand
from .._tensors.slices import Slices
from .._train.train import TensorTrain, check_padded


def decompose(
    tensor: Any,
    rank: RankLike | None = None,
    *,
    method: MethodName = "auto",
    max_error: float | None = None,
    max_evaluations: int | None = None,
    samples: int | None = None,
    sweeps: int = 40,
    tol: float = 1e-5,
    init: StartName | TensorTrain = "auto",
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
    tensor : SparseTensor, FunctionTensor, TensorTrain, array or memmap
        Or a tensor of SciPy, pydata/sparse, pyttb, PyTorch or xarray. Arrays of h5py, netCDF4,
        zarr and dask are read block by block. It is never changed. Its labels pass to the train.
    rank : int or sequence of int, optional
        One rank for every bond, the N - 1 inner ranks, or N + 1 with 1 at both ends. They are
        clipped to what the shape allows. With `max_error` they are caps.
    method : {"auto", "sampled", "exact", "cross", "svd", "randomized_svd"}
        "sampled" is rTT-ALS, which solves for each core on rows drawn by their leverage scores.
        "exact" is TT-ALS on all rows. "cross" interpolates a function on pivots that it seeks.
        "auto" chooses from the tensor's kind and sizes.
    max_error : float, optional
        Choose the ranks so that |tensor - train| / |tensor| is at most this. If that cannot be
        done there is a warning, and `stop_reason` says why.
    max_evaluations : int, optional
        A hard limit on the entries of a FunctionTensor that are evaluated. If the function is
        noisy, "auto" spends what the cross leaves on averaging the noise away.
    samples : int, optional
        Rows drawn for each core update. The default grows with the ranks and, on a sparse tensor,
        from sweep to sweep, with damped updates.
    sweeps : int
        The most sweeps. One goes from left to right and back.
    tol : float
        Stop when the fit gains less than this a sweep. With 0, fixed ranks get every sweep.
    init : str or TensorTrain
        The start: "auto", "random", "svd", "randomized_svd" or a train. "random" is Gaussian, as in
        the paper; "auto" is far safer on sparse tensors.
    fit_every : int, optional
        Sweeps between evaluations of the fit; 0 for the end only. The default keeps them cheap.
        `max_error` needs every fit, and warns of any other value.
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
        All its processes make this call, each with its own part as `tensor`: some of a sparse
        tensor's entries, or a slab of an array along its first mode. All get the same result.

    Returns
    -------
    Result
        The train, its fit, and how it was found.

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
    with (
        naming_the_limit("decompose"),
        _opened(tensor, comm, threads) as (operand, labelling, team),
    ):
        callback = check_callback(callback, team)
        given = Settings(
            cast(Any, rank),
            method,
            max_error,
            samples,
            sweeps,
            tol,
            init,
            fit_every,
            max_evaluations,
        )
        settings = check_settings(given, operand.shape)
        _check_alike(vars(settings) | {"checkpoint": checkpoint is not None}, team)
        seed, is_seeded = team.broadcast_from_root((new_seed(check_rng(rng)), rng is not None))
        if settings.max_evaluations is not None:
            operand.limit_evaluations(settings.max_evaluations)
        expects_sweeps = callback is not None or checkpoint is not None
        compact, slices = operand, Slices(operand.shape)
        if settings.init != "random" or settings.samples is None:  # the paper's, as printed
            compact, slices = operand.without_empty_slices(max(settings.ranks or [1]))
        plan, policy = _planned(compact, slices, settings, team, expects_sweeps)

        remarks: list[str] = []
        if isinstance(plan.method, DirectMethod):
            if checkpoint is not None:
                raise BadValueError(
                    f'method="{method}" has no sweeps to save; leave out checkpoint'
                )
            result = run_direct(plan.method, policy, slices, seed)
        else:
            saver = None if checkpoint is None else Checkpoint(checkpoint, operand, settings, team)
            state = None if saver is None else saver.resume(seed if is_seeded else None)
            if state is not None and state.train.shape != compact.shape:  # 0.1.0 kept all slices
                slices = Slices(operand.shape)
                plan, policy = _planned(operand, slices, settings, team, expects_sweeps)
            if state is not None:
                plan, seed = resumed_plan(plan, policy, state), state.seed
            loop = SweepLoop(plan, policy, slices, seed)
            result, remarks = loop.run(state, team.is_root and progress, callback, saver)
        if team.is_root:
            for message in (*remarks, *policy.warnings(result)):
                warn(message)
        return labelled_result(team.broadcast_from_root(result), labelling, settings.max_error)


@contextmanager
def _opened(
    tensor: Any, comm: Any, threads: int | None
) -> Iterator[tuple[Operand, Labelling, Team]]:
    if comm is None:
        with thread_limit(threads):
            tensor, labelling = with_labelling(tensor)
            yield as_operand(tensor), labelling, Team()
    else:
        with together(comm, "decompose", threads) as team:
            tensor, labelling = with_labelling(tensor)
            operand = spread(tensor, team)
            yield operand, shared_labelling(labelling, operand, team), team


def _planned(
    tensor: Operand, slices: Slices, settings: Settings, team: Team, expects_sweeps: bool
) -> tuple[Plan, RankPolicy]:
    """Plan a run on these slices of the user's tensor, or refuse it if it cannot fit in memory."""
    if isinstance(settings.init, TensorTrain) and slices.kept:
        settings = replace(settings, init=TensorTrain(slices.restricted(settings.init.cores)))
    policy = rank_policy(settings, tensor.shape)
    least_samples = policy.least_samples_per_unknown
    problem = Problem(
        tensor,
        Sweeper(team),
        settings.sweeps,
        settings.samples,
        least_samples,
        policy.caps,
        settings.max_error,
        settings.max_evaluations,
    )
    plan, ranks = make_plan(problem, policy, expects_sweeps), policy.first_ranks
    what = f'method="{plan.name}" at rank {max(ranks)}'
    check_memory(what, plan.peak_bytes(policy), "lower the rank, or try another method")
    check_padded(ranks, slices.shape)
    return plan, policy


def _check_alike(arguments: dict[str, Any], team: Team) -> None:
    first, *others = team.gather({name: repr(value) for name, value in arguments.items()})
    for name in first:
        if any(other[name] != first[name] for other in others):
            argument = "rank" if name == "ranks" else name
            raise BadValueError(
                f"the MPI processes gave decompose different arguments for {argument}; make them equal"
            )
