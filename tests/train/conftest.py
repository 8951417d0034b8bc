import pytest

import ttals
from ttals._cli import main


@pytest.fixture
def log1p_train(tmp_path):
    """A train from the command's --log1p, and the counts whose logarithms it holds exactly."""
    (table := tmp_path / "trips.csv").write_text(
        "time,city\n" + "2024-03-01 07:10,Bern\n" * 3 + "2024-03-02 23:05,Oslo\n" * 8
    )
    flags = f"--columns city,time:hour --log1p --rank 2 -o {tmp_path / 'trips.npz'}"
    assert main(["decompose", str(table), *flags.split()]) == 0
    return ttals.load(tmp_path / "trips.npz"), ttals.read(table, columns=["city", "time:hour"])
