"""The Python form. A launch runs many checks from on_ranks/, and each is reported as a test."""

from functools import cache

import pytest

from mpi.on_ranks import runner
from ttals._mpi.communicator import fair_threads


@pytest.fixture(scope="module")
def launched(mpiexec, tmp_path_factory):
    @cache
    def launch(processes):
        folder = tmp_path_factory.mktemp("processes")
        return folder, mpiexec.run(processes, runner.__file__, folder)

    return launch


@pytest.mark.parametrize(
    ("processes", "check"),
    [
        (processes, check)
        for processes, checks in runner.CHECKS_BY_PROCESS_COUNT.items()
        for check in checks
    ],
)
def test_every_process_passes(launched, processes, check):
    folder, job = launched(processes)
    outcomes = [path.read_text() for path in (folder / check).glob("outcome-*")]
    assert outcomes == ["passed"] * processes, "\n".join([*outcomes, job.stdout, job.stderr])


@pytest.mark.parametrize(
    ("allowed", "threads"),
    [
        ([("a", range(8))] * 2, [4, 4]),
        ([("a", range(9))] * 3, [3, 3, 3]),
        ([("a", range(2))] * 3, [1, 1, 1]),
        ([("a", range(6)), ("a", range(6, 8))], [6, 2]),
        ([("a", range(8)), ("a", range(8)), ("b", range(8))], [4, 4, 8]),
        ([("a", range(4)), ("a", range(4)), ("a", range(4, 8))], [2, 2, 4]),
    ],
)
def test_cores_are_divided_among_the_processes_that_may_use_them(allowed, threads):
    places = [{(node, core) for core in cores} for node, cores in allowed]
    assert [fair_threads(places, process) for process in range(len(places))] == threads
