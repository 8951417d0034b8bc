import json
import os
import subprocess
import sys

import numpy as np
import pytest

import ttals
from platforms import CTRL_C_ON_INPUT
from tensor_cases import as_sparse, assert_same_bits, holey, true_fit
from ttals._cli import main

ARRAY = np.abs(holey((12, 10, 8, 6)))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ttals.write("x.tns.gz", as_sparse(ARRAY))
    np.save("x.npy", ARRAY)


def run_json(capsys, line):
    assert main(["decompose", *line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_flags_mirror_the_arguments(capsys):
    flags = "--method sampled --samples 500 --sweeps 3 --tol 0 --init random --seed 4 --log1p"
    summary = run_json(capsys, f"x.tns.gz --rank 2,3,2 {flags} -o out.npz")
    options = {"samples": 500, "sweeps": 3, "tol": 0, "init": "random", "rng": 4}
    expected = ttals.decompose(as_sparse(np.log1p(ARRAY)), [2, 3, 2], method="sampled", **options)
    assert_same_bits(ttals.load("out.npz"), expected.train)
    wanted = {
        "fit": expected.fit,
        "ranks": [1, 2, 3, 2, 1],
        "shape": [12, 10, 8, 6],
        "method": "sampled",
        "sweeps": 3,
    }
    assert summary.items() >= wanted.items()


def test_an_error_target_on_a_reshaped_array_with_a_plot(capsys):
    summary = run_json(capsys, "x.npy --reshape -1,80,6 --max-error 0.5 -o out.npz --plot out.png")
    assert summary["fit"] == pytest.approx(
        true_fit(ARRAY.reshape(12, 80, 6), ttals.load("out.npz"))
    )
    assert summary["fit"] >= 0.5
    with open("out.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"


def test_a_saved_train_serves_as_the_start(capsys):
    first = run_json(capsys, "x.npy --rank 3 --init random --sweeps 1 --seed 0 -o out.npz")
    assert run_json(capsys, "x.npy --init out.npz -o out.npz")["fit"] > first["fit"]


def test_a_warning_is_one_line_on_standard_error(capsys):
    assert main(["decompose", "x.npy", "--rank", "2", "--max-error", "0.01"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("fit ")
    assert err.startswith("ttals: warning: max_error=0.01 was not reached")
    assert err.count("\n") == 1


@pytest.mark.parametrize(("ranks", "lines"), [("1", 0), ("4", 1)])
def test_several_mpi_ranks_without_the_flag_are_warned(capsys, monkeypatch, ranks, lines):
    monkeypatch.setenv("PMI_SIZE", ranks)
    assert main(["decompose", "x.npy", "--rank", "2"]) == 0
    assert capsys.readouterr().err.count("warning: without --mpi") == lines


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x.npy", "give --rank"),
        ("x.npy --rank 0", "positive integer"),
        ("x.npy --rank 2.5", "expected an integer"),
        ("x.npy --rank 2 --method fast", "invalid choice"),
        ("x.npy --rank 2 --init zeros", "--init must be"),
        ("x.npy --rank 2 --threads 0", "threads must be at least 1"),
        ("x.npy --rank 2 --tol -1e-5", "tol must be finite and not negative"),
        ("x.npy --rank -2,3,4", "positive integer"),
        ("x.npy --rank 2 --fast", "--fast; see `ttals decompose --help`"),
        ("missing.tns --rank 2", "missing.tns"),
        ("missing.tns --rank 2 -o nowhere/out.npz", "cannot write nowhere/out.npz"),
        ("missing.tns --rank 2 --plot out.xyz", ".png"),
        ("x.npy --rank 2 -o x.npy", "the same file"),
    ],
)
def test_bad_input_gives_one_line_and_status_two(capsys, line, message):
    assert main(["decompose", *line.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_a_refusal_has_a_traceback_on_request(capsys):
    assert main(["decompose", "x.npy", "--rank", "0", "--traceback"]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("Traceback")
    assert lines[-1].startswith("ttals: error: rank must be")


@pytest.mark.parametrize(
    "fault", [lambda *_, **__: (np.ones(7), None), lambda *_, **__: (), lambda: None]
)
def test_an_internal_error_is_not_taken_for_bad_input(capsys, monkeypatch, fault):
    monkeypatch.setattr("ttals._core.core.qr", fault)
    assert main(["decompose", "x.npy", "--rank", "2"]) == 1
    err = capsys.readouterr().err
    assert "Traceback" in err
    assert "ttals: internal error" in err


def test_a_reader_that_has_left_costs_no_file_and_no_complaint():
    reading, writing = os.pipe()
    os.close(reading)
    line = "decompose x.npy --rank 2 -o out.npz --plot out.png"
    command = [sys.executable, "-u", "-m", "ttals", *line.split()]
    job = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, timeout=60)
    os.close(writing)
    assert (job.returncode, job.stderr) == (141, "")
    assert ttals.load("out.npz").shape == ARRAY.shape
    assert os.path.getsize("out.png") > 10_000


def test_ctrl_c_saves_the_best_train_and_says_so():
    line = "decompose x.tns.gz --rank 2 --sweeps 1000000 --tol 0 -o out.npz --progress"
    program = f"{CTRL_C_ON_INPUT}raise SystemExit(ttals._cli.main({line.split()}))"
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], text=True, **pipes) as process:
        try:
            next(shown for shown in process.stderr if "fit=" in shown)
            process.stdin.close()
            said = process.stderr.read()
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert f"fit {true_fit(ARRAY, ttals.load('out.npz')):.6f}) to out.npz" in said
    assert "Traceback" not in said


def test_the_ratio_is_in_bytes_and_a_train_that_outgrows_its_input_gets_a_warning(rng, capsys):
    np.save("noise.npy", rng.integers(256, size=(20, 20, 20), dtype=np.uint8))
    summary = run_json(capsys, "noise.npy --rank 2 --dtype float32 -o out.npz")
    assert summary["byte_ratio"] == 8000 / os.path.getsize("out.npz")
    assert main(["decompose", "noise.npy", "--rank", "8"]) == 0
    assert "more than the 8 kB of its input" in capsys.readouterr().err


def test_a_train_too_fine_for_float32_is_not_lost(capsys):
    flags = "--max-error 1e-12 --dtype float32 -o out.npz"
    assert main(["decompose", "x.npy", *flags.split()]) == 2
    assert "saved as float64" in capsys.readouterr().err
    assert ttals.load("out.npz").fit(ARRAY) > 1 - 1e-12
