import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from platforms import CTRL_C_ON_INPUT, posix_only
from tensor_cases import as_sparse, assert_same_bits, holey
from ttals import decompose
from ttals._core.engine import engine
from ttals._core.threads import thread_limit


def run(tensor, **options):
    return decompose(
        tensor, 4, method="sampled", samples=4000, sweeps=2, rng=0, **{"threads": 2} | options
    )


def counts():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}


@pytest.fixture
def tensor():
    return as_sparse(holey((70, 80, 60), 0.1))


def test_threads_hold_during_the_call_and_are_restored_after_an_error(tensor):
    def fail(_):
        raise RuntimeError(engine.threads())

    with threadpool_limits(2):
        before = counts()
        with pytest.raises(RuntimeError, match="3"):
            run(tensor, threads=3, callback=fail)
        assert counts() == before


def test_the_thread_count_does_not_change_the_bits(tensor):
    assert_same_bits(run(tensor, threads=1).train, run(tensor, threads=3).train)


def test_python_threads_can_share_a_tensor(tensor):
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = counts()
        results = list(pool.map(run, [tensor] * 3))
        assert counts() == before
    for result in results:
        assert_same_bits(result.train, run(tensor).train)


@pytest.mark.filterwarnings("ignore:.*fork")
@posix_only
def test_a_forked_child_works_after_the_parent_has(tensor):
    expected = run(tensor)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same_bits(pool.apply_async(run, [tensor]).get(timeout=120).train, expected.train)


def test_ctrl_c_ends_a_call_into_the_engine():
    endless = """
import numpy as np, ttals
tensor = np.broadcast_to(1.0, (1 << 22, 1 << 21))
print(flush=True)
ttals._sources.dense.array.DenseSource(tensor).norm()
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", CTRL_C_ON_INPUT + endless], **pipes) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.5)
            assert b"KeyboardInterrupt" in process.communicate(b"\n", timeout=60)[1]
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("threads", "kind"), [(0, ValueError), (10**6, ValueError), (1.5, TypeError)]
)
def test_a_bad_thread_count_is_refused(tensor, threads, kind):
    with pytest.raises(kind, match="threads must be"):
        run(tensor, threads=threads)


def test_the_default_follows_a_cpu_quota_but_a_given_count_does_not(monkeypatch):
    monkeypatch.setattr("ttals._core.threads.quota_threads", lambda: 1)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with thread_limit(None):
        assert engine.threads() == 1
    with thread_limit(3), thread_limit(None):
        assert engine.threads() == 3


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="threads cannot be pinned")
def test_binding_openmps_threads_pins_none_of_pythons():
    program = """
import os, numpy as np, ttals
from ttals._core.threads import map_ahead, thread_limit
def cores(_):
    ttals.TensorTrain([np.ones((1, 9, 1))]).entries([[0]])
    return len(os.sched_getaffinity(0))
first = len(os.sched_getaffinity(0))
with thread_limit(2):
    print(min(first, cores(0), *map_ahead(cores, range(8))))
"""
    settings = os.environ | {"OMP_PROC_BIND": "true"}
    found = subprocess.check_output([sys.executable, "-c", program], env=settings)
    assert int(found) == len(os.sched_getaffinity(0))
