"""The Python form. A launch runs many checks from on_ranks/, and each is reported as a test."""

from functools import cache

import pytest

from mpi.on_ranks import runner
from ttals._mpi.communicator import fair_threads


@pytest.fixture(scope="module")
def launched(mpiexec, tmp_path_factory):
    @cache
    def launch(ranks):
        folder = tmp_path_factory.mktemp("ranks")
        return folder, mpiexec.run(ranks, runner.__file__, folder)

    return launch


@pytest.mark.parametrize(
    ("ranks", "check"),
    [(ranks, check) for ranks, checks in runner.CHECKS_BY_RANKS.items() for check in checks],
)
def test_every_rank_passes(launched, ranks, check):
    folder, job = launched(ranks)
    outcomes = [path.read_text() for path in (folder / check).glob("outcome-*")]
    assert outcomes == ["passed"] * ranks, "\n".join([*outcomes, job.stdout, job.stderr])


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
def test_cores_are_divided_among_the_ranks_that_may_use_them(allowed, threads):
    places = [{(node, core) for core in cores} for node, cores in allowed]
    assert [fair_threads(places, rank) for rank in range(len(places))] == threads
