from types import SimpleNamespace

import pytest

from ttals._mpi.launcher import check_launcher


@pytest.mark.parametrize(
    ("size", "settings", "is_refused"),
    [
        (1, {}, False),
        (1, {"OMPI_COMM_WORLD_SIZE": 4}, True),
        (1, {"PMI_SIZE": 2}, True),
        (1, {"SLURM_STEP_NUM_TASKS": 8}, True),
        (1, {"PMIX_RANK": 3}, True),
        (1, {"SLURM_NTASKS": 8, "SLURM_PROCID": 0}, False),
        (4, {"PMI_SIZE": 4, "SLURM_STEP_NUM_TASKS": 2}, False),
        (1, {"PMI_SIZE": 1, "SLURM_STEP_NUM_TASKS": 2, "SLURM_PROCID": 1}, False),
    ],
)
def test_a_world_that_is_not_the_launchers_is_refused(monkeypatch, size, settings, is_refused):
    monkeypatch.setattr("os.environ", {name: str(value) for name, value in settings.items()})
    if is_refused:
        with pytest.raises(ValueError, match=f"says {next(iter(settings))}=.*has 1 process,"):
            check_launcher(SimpleNamespace(size=size))
    else:
        assert check_launcher(SimpleNamespace(size=size)) is None
