"""`ttals decompose --mpi`."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import ttals
from mpi.on_ranks.cases import entries, low_rank, to_dense
from mpi.on_ranks.reading import rows

COMMAND = ("-m", "ttals", "decompose", "--mpi", "--rank", 3, "--seed", 0, "--json")

KILLED_IN_THIRD_SWEEP = """
import os, signal, sys, ttals
from mpi4py.MPI import COMM_WORLD as comm

def die(sweep):
    if comm.rank == 1 and sweep.index == 2:
        os.kill(os.getpid(), signal.SIGKILL)

part = ttals.read(sys.argv[1], comm=comm)
ttals.decompose(part, 3, sweeps=6, tol=0, rng=0, checkpoint=sys.argv[2], callback=die, comm=comm)
"""


@pytest.fixture
def tns(tmp_path):
    path = tmp_path / "x.tns"
    path.write_text("\n".join(rows(*entries())))
    return path


def test_logarithms_are_taken_of_summed_entries_from_standard_input(mpiexec, tns, tmp_path):
    output = tmp_path / "out.npz"
    job = mpiexec.run(3, *COMMAND, "-", "--log1p", "-o", output, input=tns.read_text())
    assert (job.returncode, job.stderr) == (0, "")
    fit = json.loads(job.stdout)["fit"]  # which fails if more than one process printed
    logarithms = np.log1p(to_dense(*entries()))
    error = np.linalg.norm(ttals.load(output).to_dense() - logarithms) / np.linalg.norm(logarithms)
    assert fit == pytest.approx(1 - error, abs=1e-9)
    assert fit == pytest.approx(ttals.decompose(ttals.read(tns).map(np.log1p), 3, rng=0).fit, 1e-9)


def test_an_array_is_reshaped_before_it_is_divided(mpiexec, tmp_path):
    array = np.abs(low_rank((3, 40, 10), noise=1))
    np.save(tmp_path / "x.npy", array)
    job = mpiexec.run(2, *COMMAND, tmp_path / "x.npy", "--reshape", "-1,12,20", "--log1p")
    alone = ttals.decompose(np.log1p(array).reshape(5, 12, 20), 3, rng=0)
    assert json.loads(job.stdout)["fit"] == pytest.approx(alone.fit, abs=1e-9)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--sweeps", "many"], "--sweeps"),
        (["--log1p"], "above -1"),  # which only the last process finds
        (["-o", "absent/out.npz"], "cannot write"),  # and this only the first
    ],
)
def test_bad_input_gives_one_line(mpiexec, tns, flags, cause):
    tns.write_text(tns.read_text() + "\n70 60 80 -50")
    job = mpiexec.run(3, *COMMAND, tns, *flags)
    assert (job.returncode, job.stdout) == (2, "")
    (line,) = job.stderr.splitlines()
    assert line.startswith("ttals: error:")
    assert cause in line


def test_a_killed_run_resumes_on_another_number_of_processes(mpiexec, tns, tmp_path):
    checkpoint = tmp_path / "run.npz"
    assert mpiexec.run(2, "-c", KILLED_IN_THIRD_SWEEP, tns, checkpoint).returncode != 0
    with np.load(checkpoint) as saved:
        earlier = json.loads(saved["record"].item())["state"]["history"]

    job = mpiexec.run(3, *COMMAND, tns, "--sweeps", 6, "--tol", 0, "--checkpoint", checkpoint)
    settings = {"sweeps": 6, "tol": 0, "rng": 0}
    unbroken = ttals.decompose(ttals.read(tns), 3, **settings)
    assert json.loads(job.stdout)["fit"] == pytest.approx(unbroken.fit, abs=1e-9)
    history = ttals.decompose(ttals.read(tns), 3, checkpoint=checkpoint, **settings).history
    assert [list(sweep) for sweep in history[: len(earlier)]] == earlier  # with their old times


def test_ctrl_c_saves_the_best_train(mpiexec, tns, tmp_path):
    checkpoint, output = tmp_path / "run.npz", tmp_path / "out.npz"
    endless = ("--sweeps", 10**9, "--tol", 0, "--checkpoint", checkpoint, "-o", output)
    with mpiexec.start(2, *COMMAND, tns, *endless) as job:
        while not checkpoint.exists() and job.poll() is None:  # mpiexec has a timeout
            time.sleep(0.02)
        job.send_signal(signal.SIGINT)
        _, errors = job.communicate(timeout=mpiexec.timeout)
    assert errors.count("ttals: interrupted; saved the best train") == 1
    assert "Traceback" not in errors
    assert ttals.load(output).ranks == (1, 3, 3, 1)


def test_mpi4py_is_needed_only_with_the_flag(tns):
    program = (
        "import sys; sys.modules['mpi4py'] = None; from ttals._cli import main;"
        f"command = ['decompose', {str(tns)!r}, '--rank', '2'];"
        "assert main(command) == 0; sys.exit(main([*command, '--mpi']))"
    )
    job = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=60
    )
    assert job.returncode == 2
    assert "ttals[mpi]" in job.stderr


def test_a_missing_mpi_library_gives_one_line(tns, tmp_path):
    pytest.importorskip("mpi4py")
    command = [sys.executable, *map(str, COMMAND), tns]
    environment = os.environ | {"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}
    job = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert (job.returncode, job.stderr.count("\n")) == (2, 1)
    assert "pip install mpich" in job.stderr
