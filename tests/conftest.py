import math
import os
import signal

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sabotage
from platforms import IS_WINDOWS
from ttals._solvers.settings import AutoSettings, LongModeSettings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


collect_ignore = ["mpi"] if IS_WINDOWS else []  # MPICH has no wheel there.


def pytest_addoption(parser):
    parser.addoption("--disable", choices=sabotage.PARTS, help=sabotage.__doc__)


def pytest_configure(config):
    # The workers of `pytest -n` inherit this. They share the cores, so their threads must not spin.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    if part := config.getoption("disable"):
        for patch in sabotage.PARTS[part]:
            setattr(*patch)


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_is_heard():
    """A shell's background job ignores it, and so would every process that the tests start."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def short_modes_are_long(monkeypatch):
    """Makes modes of over 256 slices take the path of modes of millions."""
    for name, value in {
        "FEWEST_SLICES": 128,
        "BUCKETS": 128,
        "FEWEST_PARAMETERS": 0,
        "ENTRIES_PER_PARAMETER": 1e9,
    }.items():
        monkeypatch.setattr(LongModeSettings, name, value)


@pytest.fixture
def small_tensors_are_large(monkeypatch):
    """Makes a sparse tensor in memory take the path of one with many millions of nonzeros."""
    for module in "ttals._sources.sparse.nonzeros", "ttals._solvers.als.starts":
        monkeypatch.setattr(f"{module}.WORTH_SAMPLING", 0)
    monkeypatch.setattr("ttals._sources.sparse.nonzeros.START_ENTRIES", 30_000)
    monkeypatch.setattr("ttals._sources.sparse.nonzeros.STREAMED_ENTRIES", 50_000)
    monkeypatch.setattr(AutoSettings, "OVER_RELAXED_FROM", 0)
    monkeypatch.setattr(AutoSettings, "COST_OF_MEMORY", 1e9)


@pytest.fixture
def small_limits(monkeypatch):
    """Makes small tensors take the paths of large ones: batches, stored samples and stand-ins."""
    monkeypatch.setattr("ttals._io.listing.BATCH_BYTES", 20_000)
    monkeypatch.setattr("ttals._io.binary.indexer.FEWEST_SAMPLED", 2000)
    monkeypatch.setattr("ttals._sources.sparse.nonzeros.STREAMED_ENTRIES", 3000)
    monkeypatch.setattr(AutoSettings, "CHEAP_PASS", 0)
    monkeypatch.setattr(AutoSettings, "SHORT_RUN", math.inf)
