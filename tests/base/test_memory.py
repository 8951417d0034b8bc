import os
import subprocess
import sys
from collections import Counter

import pytest

from platforms import posix_only
from ttals._base import memory

GB = 10**9


@posix_only
def test_a_pool_is_divided_among_the_processes_that_share_it(monkeypatch):
    pools = {"machine": memory.Limit("machine", 900 * GB), 7: memory.Limit("job", 400 * GB)}
    monkeypatch.setattr(memory, "memory_pools", lambda: pools)
    memory.check_memory("it", 300 * GB, "")
    with memory.sharing_memory(Counter({"machine": 4, 7: 1})):
        memory.check_memory("it", 200 * GB, "")
        with pytest.raises(ValueError, match=r"need 300 GB.*shared by 4 MPI processes, of 225 GB"):
            memory.check_memory("it", 300 * GB, "")


SCATTERED = "ttals.SparseTensor(np.random.default_rng(0).integers(900, size=({}, {})), [1] * {})"


@pytest.mark.parametrize(
    ("limit", "call", "cause"),
    [
        ("AS", SCATTERED.format(3, 999, 999) + ", 90, method='sampled'", "at rank 90 would need"),
        ("DATA", SCATTERED.format(40, 300_000, 300_000) + ", 20", "at rank 20 would need"),
        ("AS", "np.broadcast_to(1.0, (9000, 9000)), 2, method='svd'", "at rank 2 would need"),
        ("DATA", "ttals.SparseTensor([[0], [10**9]], [1]), 1", "cores of rank 1 would need 8 GB"),
        ("AS", "ttals.FunctionTensor(lambda _: np.ones(10**9), (9, 9)), 1", "ran out of memory"),
    ],
    ids=["gram", "tries", "svd", "result", "unforeseen"],
)
@posix_only
def test_work_past_a_resource_limit_is_refused_with_its_name(limit, call, cause):
    program = f"""
import resource, numpy as np, ttals
resource.setrlimit(resource.RLIMIT_{limit}, (2 * 10**9,) * 2)
try:
    ttals.decompose({call}, threads=1)
except ValueError as error:
    print(error)
"""
    settings = {"OPENBLAS_NUM_THREADS": "1"}
    message = subprocess.check_output(
        [sys.executable, "-c", program], text=True, env=os.environ | settings
    )
    assert cause in message
    assert f"(ulimit -{'v' if limit == 'AS' else 'd'}) of 2 GB" in message


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS does not say")
def test_memory_that_the_process_holds_is_counted():
    before, held = memory._usage()["RssAnon"], b"x" * (GB // 5)
    assert memory._usage()["RssAnon"] - before == pytest.approx(len(held), rel=0.25)
    assert 0 < memory.free_memory() < memory.memory_pools()["machine"].size - len(held)
