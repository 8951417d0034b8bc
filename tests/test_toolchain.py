"""What a build says when the machine lacks a tool."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CMAKE = shutil.which("cmake", path=Path(sys.executable).parent) or shutil.which("cmake")


@pytest.mark.skipif(
    sys.platform != "linux" or not CMAKE, reason="needs CMake, and gives Linux's cures"
)
@pytest.mark.parametrize(
    ("compiler", "cause", "cure"),
    [
        ("exit 1", "needs a C++ compiler", "apt install g++"),
        ('exec c++ "$@" -std=c++17', "needs C++20", "GCC 12 or later"),
        ('case "$*" in *-fopenmp*) exit 1;; esac; exec c++ "$@"', "needs OpenMP", "libomp-dev"),
    ],
)
def test_a_missing_tool_is_named_with_its_cure(compiler, cause, cure, tmp_path):
    (script := tmp_path / "compiler").write_text(f"#!/bin/sh\n{compiler}\n")
    script.chmod(0o755)
    command = [CMAKE, "-S", Path(__file__).parent.parent, "-B", tmp_path / "build"]
    outcome = subprocess.run(command, env=os.environ | {"CXX": str(script)}, capture_output=True)
    message = " ".join(outcome.stderr.decode().split())
    assert outcome.returncode != 0
    assert cause in message
    assert cure in message
