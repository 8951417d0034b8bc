"""`decompose`: from a tensor and arguments to a Result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

from .._base.checks import check_choice
from .._base.labelling import Labelling
from .._base.memory import naming_the_limit
from .._base.order import OrderLike
from .._base.ranks import ModeRankLike, RankLike
from .._base.refusals import BadValueError
from .._base.team import Team
from .._base.types import PathLike, Seed
from .._core.threads import thread_limit
from .._mpi.communicator import together
from .._mpi.parts import shared_labelling, spread
from .._run.loop import Call, Callback, run
from .._run.options import check_options
from .._run.recipes.plans import METHODS, STARTS, MethodName, StartName
from .._run.result import Result
from .._sources.protocols import Source
from .._tensors.adapters import as_source
from .._tensors.coordinates import with_labelling
from .._tensors.function import FunctionTensor
from .._train.train import TensorTrain


def decompose(
    tensor: Any,
    rank: RankLike | Literal["auto"] | None = None,
    *,
    mode_rank: ModeRankLike | Literal["auto"] | None = None,
    max_parameters: int | None = None,
    order: OrderLike | Literal["auto"] | None = None,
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
    rank : int, sequence of int or "auto", optional
        One rank for every bond, the N - 1 inner ranks, or N + 1 with 1 at both ends. They are
        clipped to what the shape allows. With `max_error` or `max_parameters` they are caps.
        "auto" is for counts: it takes the ranks that best predict events that it holds out.
    mode_rank : int, sequence of int and None, or "auto", optional
        Factor the inner cores, so that each slice takes this many numbers and not the product of
        two ranks. A list has an item for each core, with None for a plain one. They are clipped
        and capped as the ranks are. "auto" chooses them along with the ranks, and factors a core
        only where that pays. By default all cores are plain.
    max_parameters : int, optional
        Choose the ranks that fit best with at most this many stored numbers.
    order : sequence of modes or names, or "auto", optional
        The mode that each core holds. It changes the fit and the size, but not the train's shape,
        indices or names. "auto" tries a few orders, and keeps the own one unless it loses.
    method : {"auto", "sampled", "exact", "cross", "svd", "randomized_svd"}
        "sampled" is rTT-ALS, which solves for each core on rows drawn by their leverage scores.
        "exact" is TT-ALS on all rows. "cross" interpolates a function on pivots that it seeks.
        "auto" chooses from the tensor's kind and sizes.
    max_error : float, optional
        Choose the ranks so that |tensor - train| / |tensor| is at most this. If that cannot be
        done there is a warning, and `stop_reason` says why.
    max_evaluations : int, optional
        A hard limit on the entries of a FunctionTensor that are evaluated. If the function is
        noisy, "auto" gives the remaining evaluations to a least-squares fit.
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
    with naming_the_limit("decompose"), _open(tensor, comm, threads) as (source, labelling, team):
        check_choice("method", method, METHODS)
        if not isinstance(init, TensorTrain):
            check_choice("init", init, STARTS, " or a TensorTrain")
        keeps_order = order is None and isinstance(tensor, TensorTrain) and isinstance(init, str)
        options = check_options(
            source.shape,
            labelling,
            rank=rank,
            mode_rank=mode_rank,
            max_parameters=max_parameters,
            order=tensor.order if keeps_order else order,
            method=method,
            max_error=max_error,
            sweeps=sweeps,
            tol=tol,
            init=init,
            samples=samples,
            fit_every=fit_every,
            max_evaluations=max_evaluations,
        )
        if not (options.ranks or max_error or options.max_parameters or "rank" in options.chosen):
            raise BadValueError(
                "give a rank, or a max_error or max_parameters from which to choose the ranks"
            )
        _check_alike(
            vars(options)
            | {"chosen": sorted(options.chosen), "checkpoint": checkpoint is not None},
            team,
        )
        call = Call(decompose, rng, progress, callback, checkpoint)
        if isinstance(tensor, TensorTrain):
            tensor._warn_of_weights("decompose")
        is_weighted = isinstance(tensor, FunctionTensor) and tensor.weights is not None
        labelling = replace(labelling, is_completed=False, noise=(), is_weighted=is_weighted)
        return run(source, labelling, options, call, team)


@contextmanager
def _open(tensor: Any, comm: Any, threads: int | None) -> Iterator[tuple[Source, Labelling, Team]]:
    if comm is None:
        with thread_limit(threads):
            tensor, labelling = with_labelling(tensor)
            yield as_source(tensor), labelling, Team()
    else:
        with together(comm, "decompose", threads) as team:
            tensor, labelling = with_labelling(tensor)
            source = spread(tensor, team)
            yield source, shared_labelling(labelling, source, team), team


def _check_alike(arguments: dict[str, Any], team: Team) -> None:
    first, *others = team.gather({name: repr(value) for name, value in arguments.items()})
    for name in first:
        if any(other[name] != first[name] for other in others):
            argument = name.replace("ranks", "rank").replace("chosen", 'what is "auto"')
            raise BadValueError(
                f"the MPI processes gave decompose different arguments for {argument}; "
                "make them equal"
            )
