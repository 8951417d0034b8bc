"""Real mpiexec runs, on this machine only."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

MPIEXEC = Path(sys.executable).with_name("mpiexec")
LOOPBACK = ["-launcher", "fork", "-localhost", "127.0.0.1", "-hosts", "127.0.0.1"]
SHARED_MEMORY = {"UCX_TLS": "sm,self", "FI_PROVIDER": "shm"}
TIMEOUT = 120  # seconds, after which a run counts as hung


class Launcher:
    timeout = TIMEOUT

    @contextmanager
    def start(self, processes, *arguments):
        """Start `python *arguments` in each process."""
        command = [MPIEXEC, *LOOPBACK, "-n", processes, sys.executable, *arguments]
        environment = os.environ | SHARED_MEMORY | {"MPIEXEC_TIMEOUT": str(TIMEOUT)}
        environment["OMP_WAIT_POLICY"] = "passive"  # there may be more processes than cores
        environment.pop("OMP_NUM_THREADS", None)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(list(map(str, command)), env=environment, text=True, **pipes) as job:
            try:
                yield job
            finally:
                job.terminate()  # mpiexec passes it on to its processes

    def run(self, processes, *arguments, input=None):
        with self.start(processes, *arguments) as job:
            out, err = job.communicate(input, TIMEOUT + 10)
        return subprocess.CompletedProcess(job.args, job.returncode, out, err)


@pytest.fixture(scope="session")
def mpiexec():
    pytest.importorskip("mpi4py")
    if not MPIEXEC.exists():
        pytest.skip("needs mpiexec beside the interpreter: pip install mpich")
    return Launcher()
