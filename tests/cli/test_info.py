import gzip
import json

import numpy as np
import pytest

import ttals
from file_cases import DENSE, save, table
from ttals._cli import main


@pytest.fixture
def info(capsys):
    def run(*arguments):
        assert main(["info", *map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_a_table_is_described_with_how_its_columns_were_taken(tmp_path, info):
    path = save(tmp_path, gzip.compress(("day;hour;zone;count\n" + table(";")).encode()))
    assert info(path) == {
        "format": "delimited text in gzip",
        "shape": [4, 3, 2],
        "nonzeros": 4,
        "norm": pytest.approx(np.linalg.norm(DENSE)),
        "columns": "3 indices from 1, then the value; separated by semicolons, "
        "named day, hour, zone, count",
    }


def test_the_plain_report_has_a_line_for_each_fact(tmp_path, capsys):
    assert main(["info", str(save(tmp_path, "1 1 3\n2 1200 4\n"))]) == 0
    assert [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()] == [
        ["format", "FROSTT text"],
        ["shape", "2 x 1200"],
        ["nonzeros", "2"],
        ["norm", "5"],
        ["columns", "2 indices from 1, then the value; separated by blanks"],
    ]


def test_flags_say_how_to_take_the_columns(tmp_path, info):
    path = save(tmp_path, "1 0 2\n")
    facts = info(path, "--no-values", "--base", "1,0,1")
    assert facts["shape"] == [1, 1, 2]
    assert facts["columns"].startswith("3 indices from (1, 0, 1), no value")
    assert info(path, "--base", "0", "--shape", "5,6")["shape"] == [5, 6]


@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_a_dense_array_is_measured_at_any_scale(tmp_path, info, scale):
    array = np.random.default_rng(0).integers(0, 3, (700, 800))
    np.savez(tmp_path / "x.npz", x=array * scale, y=[1])
    facts = info(tmp_path / "x.npz", "--array", "x")
    assert (facts["shape"], facts["nonzeros"]) == ([700, 800], np.count_nonzero(array))
    assert facts["norm"] / scale == pytest.approx(np.linalg.norm(array))


def test_an_array_that_holds_an_infinity_is_refused(tmp_path, capsys):
    np.save(tmp_path / "x.npy", [1, np.nan, np.inf])
    assert main(["info", str(tmp_path / "x.npy")]) == 2
    assert "NaN or inf" in capsys.readouterr().err


def test_a_saved_train_is_described(tmp_path, info):
    ttals.TensorTrain([np.ones((1, 4, 2)), np.ones((2, 3, 1))]).save(tmp_path / "train.npz")
    facts = info(tmp_path / "train.npz")
    assert (facts["shape"], facts["ranks"], facts["parameters"]) == ([4, 3], [1, 2, 1], 14)


def test_a_bad_file_gives_one_line_and_status_2(tmp_path, capsys):
    assert main(["info", str(save(tmp_path, table() + "1 1\n"))]) == 2
    output, error = capsys.readouterr()
    assert (output, error.count("\n")) == ("", 1)
    assert "x.tns, line 5: the row is too short" in error
