"""In each check one rank fails, and all must raise. The next check shows that none is stuck."""

import signal
from functools import partial
from itertools import count
from unittest import mock

import numpy as np
import pytest

import ttals
from ttals._mpi import lockstep

from .cases import SHAPE, dealt, entries, gather, is_last


class CallbackError(Exception):
    pass


def check_bad_input_on_one_rank(comm, folder):
    good = {"tensor": np.ones((2, 3, 4)), "rank": 2}
    cases = [
        ({"tensor": np.full((2, 3, 4), np.nan)}, ValueError, "NaN"),
        ({"tensor": np.ones((2, 3, 4), str)}, TypeError, "numbers"),
        ({"tensor": 1.0}, ValueError, "slab"),
        ({"tensor": ttals.FunctionTensor(np.sum, (2, 3))}, TypeError, "FunctionTensor"),
        ({"rank": 0}, ValueError, "rank"),
        ({"threads": 0}, ValueError, "threads"),
        ({"callback": 3}, TypeError, "callable"),
        ({"rng": "seed"}, TypeError, "rng"),
        ({"tensor": np.ones((2, 3, 5))}, ValueError, "first mode only"),
        ({"tensor": ttals.SparseTensor([], [], (2, 3, 4))}, TypeError, "of one kind"),
        ({"rank": 1}, ValueError, "different arguments for rank;"),
        ({"checkpoint": folder / "run.npz"}, ValueError, "different arguments for checkpoint"),
    ]
    for bad, kind, cause in cases:
        with pytest.raises(kind, match=cause):
            ttals.decompose(**good | (bad if is_last(comm) else {}), comm=comm)


def check_bad_input_on_all_ranks(comm, folder):
    with pytest.raises(TypeError, match="communicator"):
        ttals.decompose(np.ones((2, 2)), 1, comm="world")
    with pytest.raises(OSError, match="cannot write"):
        ttals.decompose(np.ones((2, 2)), 1, checkpoint=folder / "absent" / "run.npz", comm=comm)
    with pytest.raises(ValueError, match="spread over MPI processes"):
        ttals.decompose(np.ones(SHAPE), 2, method="svd", comm=comm)
    with pytest.raises(ValueError, match="size of mode 0"):
        ttals.decompose(np.ones((0, 2)), 1, comm=comm)


def check_different_calls_are_an_error(comm, folder):
    call = partial(ttals.read, folder) if is_last(comm) else partial(ttals.decompose, np.eye(2), 1)
    with pytest.raises(ValueError, match="out of step"):
        call(comm=comm)


def check_a_callback_error_reaches_every_rank(comm, _):
    def run(error):
        def callback(sweep):
            if is_last(comm):
                raise error

        ttals.decompose(np.ones((2, 3)), 1, callback=callback, comm=comm)

    with pytest.raises(CallbackError, match="mine") as raised:
        run(CallbackError("mine"))
    assert is_last(comm) or f"on MPI process {comm.size - 1}" in str(raised.value.__cause__)

    class UnpicklableError(Exception):
        pass

    with pytest.raises(UnpicklableError if is_last(comm) else RuntimeError, match="local"):
        run(UnpicklableError("local"))


def check_a_failure_before_any_message_ends_all_ranks(comm, _):
    """It is tried before each of a whole run's steps, on each rank in turn."""
    part, step = dealt(comm, *entries(count=300)), lockstep.Lockstep.step
    for failing in count():
        steps = count()

        def faulty(self, *arguments, steps=steps, failing=failing):
            if comm.rank == failing % comm.size and next(steps) == failing:
                raise MemoryError
            return step(self, *arguments)

        try:
            with mock.patch.object(lockstep.Lockstep, "step", faulty):
                ttals.decompose(part, 2, method="sampled", samples=64, sweeps=1, rng=0, comm=comm)
        except MemoryError:
            continue
        break
    assert gather(comm, failing) == [failing] * comm.size
    assert failing > 30


def check_ctrl_c_amid_messages_interrupts_every_rank(comm, _):
    wait, sweeps = lockstep.wait, []

    def interrupted_wait(*arguments):
        if is_last(comm) and len(sweeps) == 2:
            signal.raise_signal(signal.SIGINT)
        wait(*arguments)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with (
        mock.patch.object(lockstep, "wait", interrupted_wait),
        pytest.raises(KeyboardInterrupt) as raised,
    ):
        ttals.decompose(dealt(comm, *entries()), 2, tol=0, callback=sweeps.append, comm=comm)
    assert (raised.value._best_so_far.sweeps, raised.value._best_so_far.train.shape) == (2, SHAPE)
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
