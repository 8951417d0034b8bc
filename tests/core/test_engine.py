import os
import subprocess
import sys

import pytest

import ttals
from tensor_cases import as_sparse, holey
from ttals._core.engine import engine, widest_built

PROGRAM = """
import ttals
result = ttals.decompose(ttals.read({path!r}), 5, method="exact", init="random", sweeps=3, rng=0)
print(ttals._core.engine.engine.__name__, result.fit)
"""


def run_at(level, program):
    environment = os.environ | {"TTALS_SIMD": level}
    return subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("level", engine.supported_levels())
def test_the_environment_forces_a_level_and_all_agree(level, tmp_path):
    tensor, path = as_sparse(holey((20, 30, 25))), str(tmp_path / "x.tns")
    ttals.write(path, tensor)
    expected = ttals.decompose(tensor, 5, method="exact", init="random", sweeps=3, rng=0).fit
    name, fit = run_at(level, PROGRAM.format(path=path)).stdout.split()
    assert name == f"ttals._engine_{level}"
    assert float(fit) == pytest.approx(expected, abs=1e-10)


def test_an_unknown_level_is_refused_with_the_choices():
    assert "this CPU offers baseline" in run_at("avx9000", "import ttals").stderr


def test_a_level_that_was_not_built_is_passed_over(monkeypatch):
    monkeypatch.setattr("ttals._engine_baseline.supported_levels", lambda: ["baseline", "absent"])
    assert widest_built() == "baseline"
