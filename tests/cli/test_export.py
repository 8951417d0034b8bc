import csv
import json

import numpy as np
import pandas
import pytest
import xarray

import ttals
from file_cases import read_dense, save
from label_cases import NAMES, assert_labelled_as, grid, labelled_train, train_of
from train_cases import assert_close, dense, random_train
from ttals._cli import main


@pytest.fixture(autouse=True)
def _in_small_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ttals._sources.dense.chunked.BLOCK_ENTRIES", 8)
    monkeypatch.setattr("ttals._io.exporting.TABLE_ROWS", 5)
    labelled_train().save("train.npz")


def export(*arguments):
    assert main(["export", "train.npz", *arguments]) == 0


@pytest.mark.parametrize("name", ["x.npy", "x.h5", "x.nc"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_grid_is_read_back_as_it_was(name, dtype):
    export(name, "--dtype", dtype)
    tensor = ttals.read(name)
    assert tensor.dtype == dtype
    assert_close(tensor, grid().values, 1e-7)
    if name != "x.npy":
        assert_labelled_as(tensor, grid())


def test_xarray_opens_the_netcdf_file():
    export("x.nc")
    with xarray.open_dataarray("x.nc") as array:
        xarray.testing.assert_allclose(array, grid())


@pytest.mark.parametrize("name", ["x.csv", "x.parquet"])
def test_pandas_opens_a_row_for_each_entry(name):
    export(name)
    rows = (
        pandas.read_csv(name, parse_dates=["day"]) if "csv" in name else pandas.read_parquet(name)
    )
    expected = grid().to_series()
    assert rows.set_index(list(NAMES)).index.tolist() == expected.index.tolist()
    assert_close(rows.value, expected.values)


def test_a_train_without_labels_gets_indices_from_0():
    (train := random_train((3, 4), 2)).save("train.npz")
    export("x.csv")
    rows = pandas.read_csv("x.csv")
    assert_close(rows.value, dense(train)[rows.dim_0, rows.dim_1])


@pytest.mark.parametrize(
    ("flags", "wanted"),
    [
        (["city=Oslo"], {"city": "Oslo"}),
        (["city=Oslo,Bern", "depth=2.5..0"], {"city": ["Oslo", "Bern"], "depth": [2.5, 0.1]}),
        (["0=2013-02.."], {"day": "2013-02"}),
        (
            ["day=2013-02-01", "city=Kyiv", "depth=10"],
            {"day": ["2013-02-01"], "city": ["Kyiv"], "depth": [10]},
        ),
    ],
)
def test_a_selection_is_written_with_its_coordinates(flags, wanted):
    export("x.nc", *(f"--sel={flag}" for flag in flags))
    assert_close(ttals.read("x.nc"), grid().sel(wanted).values)
    assert_labelled_as(ttals.read("x.nc"), grid().sel(wanted))


def test_a_spreadsheet_would_run_no_label_as_a_formula(tmp_path):
    train_of(grid(city=["=1+1", "@x", "-a", 'é,"\n'], depth=[-1, -2, -3])).save("train.npz")
    export("x.csv")
    with open("x.csv", encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    assert names[0].startswith("\ufeff")
    assert {row[1] for row in rows} == {"'=1+1", "'@x", "'-a", 'é,"\n'}
    assert rows[0][2] == "-1"


def test_from_a_table_to_a_train_and_back_with_log1p_undone(tmp_path, capsys):
    save(tmp_path, "fare,city,hour\n3,Oslo,9\n4,Oslo,9\n1,Bern,7\n", "in.csv")
    flags = "--columns city,hour --value-column fare --log1p --rank 2 -o train.npz"
    assert main(["decompose", "in.csv", *flags.split()]) == 0
    assert ttals.load("train.npz").log1p
    export("x.npy")
    assert_close(read_dense("x.npy"), [[1, 0], [0, 7]])
    export("x.npy", "--keep-log1p")
    assert_close(read_dense("x.npy"), np.log1p([[1, 0], [0, 7]]))
    capsys.readouterr()
    assert main(["info", "train.npz", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["leading_labels"] == [["Oslo", "Bern"], ["9", "7"]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["x.txt"], ".npy, .h5, .nc, .csv, .parquet"),
        (["x.nc", "--sel", "Oslo"], "MODE=LABELS"),
        (["x.nc", "--sel", "city=Olso"], "'Oslo'"),
        (["x.nc", "--sel", "city=Oslo", "--sel", "1=Bern"], "twice"),
    ],
)
def test_a_bad_request_writes_nothing(arguments, cause, tmp_path, capsys):
    assert main(["export", "train.npz", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["train.npz"]


@pytest.mark.parametrize("name", ["x.npy", "x.h5", "x.nc", "x.csv", "x.parquet"])
def test_a_failure_midway_leaves_the_old_file(name, tmp_path, capsys):
    ttals.TensorTrain([np.logspace(0, 39, 40).reshape(1, -1, 1)]).save("train.npz")
    old = save(tmp_path, "old", name)
    assert main(["export", "train.npz", name, "--dtype", "float32"]) == 2
    assert "range of float32" in capsys.readouterr().err
    assert (old.read_text(), len(list(tmp_path.iterdir()))) == ("old", 2)


def test_a_vast_train_is_refused_at_once(capsys):
    random_train((10,) * 20, 2).save("train.npz")
    assert main(["export", "train.npz", "x.npy"]) == 2
    assert "--sel" in capsys.readouterr().err
