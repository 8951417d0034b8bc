"""The paper's kind of exact ALS: the product's own sweep, with the solver of per_nonzero.cpp."""

import ctypes
import math
from argparse import ArgumentParser
from functools import cache
from pathlib import Path

import numpy as np

import ttals
from harness import all_sweeps, timed, typical_seconds
from native import add_build_argument, build
from ttals._base.ranks import feasible_ranks
from ttals._base.types import Floats, Indices
from ttals._core.chain import Chain, Side, mode_between
from ttals._core.core import Core, PlainCore
from ttals._core.engine import engine
from ttals._core.random_trains import random_train
from ttals._core.sweep import Sweeper
from ttals._core.threads import thread_limit

# The C++ struct Step.
STEP = np.dtype(
    [("indices", "uintp"), ("slices", "uintp"), ("size", "i8"), ("outer", "i4"), ("inner", "i4")]
)


def add_baseline_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--baseline-sweeps",
        type=int,
        default=4,
        help="sweeps of the per-nonzero solver; 0 leaves it out, and compiles nothing",
    )
    add_build_argument(parser)


class PerNonzeroSolver:
    """It keeps a copy of the entries for each mode, which is made before any timing."""

    def __init__(self, tensor: ttals.SparseTensor, build_folder: Path) -> None:
        self.tensor = tensor
        self._library = _load(build_folder)
        self._call("set_threads", engine.threads())
        self._by_mode = [self._grouped(mode) for mode in range(len(tensor.shape))]

    def __call__(self, behind: Chain, ahead: Chain, current: Core) -> Core:
        mode = mode_between(behind, ahead)
        coords, values = self._by_mode[mode]
        core = np.empty((self.tensor.shape[mode], behind.rank, ahead.rank))
        entries = coords[mode], values, len(values)
        chains = _steps(behind, coords), len(behind), _steps(ahead, coords), len(ahead)
        self._call("contract_entries", *entries, *chains, core, len(core), core[0].size)
        return PlainCore(core)

    def _grouped(self, mode: int) -> tuple[Indices, Floats]:
        coords, values, size = self.tensor.coords, self.tensor.values, self.tensor.shape[mode]
        copies = np.empty_like(coords), np.empty_like(values)
        self._call("group_by_slice", coords, values, *coords.shape, mode, size, *copies)
        return copies

    def _call(self, name: str, *arguments: np.ndarray | int) -> None:
        getattr(self._library, name)(
            *(it.ctypes if isinstance(it, np.ndarray) else ctypes.c_int64(it) for it in arguments)
        )


def checked_sweep_seconds(solver: PerNonzeroSolver, rank: int, sweeps: int) -> float:
    """The typical time of a sweep, once the fit has proved to be that of `method="exact"`."""
    tensor, times = solver.tensor, []
    ranks = feasible_ranks([rank] * (len(tensor.shape) + 1), tensor.shape)
    with thread_limit(None):
        train = start = random_train(tensor.shape, ranks, np.random.default_rng(0).random)
        for _ in range(sweeps):
            seconds, train = timed(Sweeper().sweep, train, solver)
            times.append(seconds)
    fit = 1 - math.sqrt(max(0, 1 - (train.norm() / tensor.norm()) ** 2))
    expected = all_sweeps(tensor, rank, "exact", sweeps, init=ttals.TensorTrain(start.cores())).fit
    if abs(fit - expected) > 1e-6:
        raise RuntimeError(f"the per-nonzero solver's fit is {fit}, but the exact one's {expected}")
    return typical_seconds(times)


@cache
def _load(build_folder: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(build("per_nonzero", build_folder) / "libper_nonzero.so"))


def _steps(chain: Chain, coords: Indices) -> np.ndarray:
    columns = coords if chain.side is Side.LEFT else coords[::-1]
    pairs = zip(columns, chain.arrays(), strict=False)
    return np.array([(at.ctypes.data, core.ctypes.data, *core.shape) for at, core in pairs], STEP)
