"""Building the C++ benchmarks on demand, at the vector level that ttals is running."""

import shutil
import subprocess
import sys
from argparse import ArgumentParser
from pathlib import Path

from ttals._core.engine import LEVEL, engine

ROOT = Path(__file__).resolve().parent.parent


def add_build_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--build", type=Path, default=ROOT / "build/bench", help="CMake's folder")


def build(target: str, folder: Path) -> Path:
    """Bring a target of bench/CMakeLists.txt up to date, and return the folder that holds it."""
    settings = {
        "TTALS_PYTHON": "OFF",
        "TTALS_BENCHMARKS": "ON",
        "TTALS_BENCHMARK_LEVEL": LEVEL,
        "Python_EXECUTABLE": sys.executable,
    }
    _cmake("-S", ROOT, "-B", folder, *(f"-D{name}={value}" for name, value in settings.items()))
    _cmake("--build", folder, "--target", target, "--parallel", engine.threads())
    return folder.resolve() / "bench"


def _cmake(*arguments: object) -> None:
    # pip's CMake lies beside Python, which is not on the path until its environment is activated.
    cmake = shutil.which("cmake", path=Path(sys.executable).parent) or "cmake"
    try:
        subprocess.run([cmake, *map(str, arguments)], check=True, capture_output=True, text=True)
    except FileNotFoundError:
        sys.exit("this benchmark compiles C++, for which it needs CMake: pip install cmake")
    except subprocess.CalledProcessError as error:
        sys.exit(f"{error.stdout}{error.stderr}CMake failed; bench/README.md lists what it needs")
