import numpy as np
import pandas
import polars
import pyarrow
import pytest

import ttals
from label_cases import grid, labelled_train, train_of
from platforms import needs_arrows_zones
from train_cases import assert_close, dense, random_train
from ttals._cli import main

ROWS = grid().to_dataframe().reset_index().sample(200, replace=True, random_state=0)


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: rows,
        lambda rows: rows.astype({"day": str, "city": "category", "depth": "float32"}),
        lambda rows: rows.to_dict("list"),
        pyarrow.table,
        lambda rows: polars.from_pandas(rows).lazy(),
    ],
)
def test_each_row_gets_the_value_at_its_labels(form, monkeypatch):
    monkeypatch.setattr("ttals._train.prediction.BATCH_ROWS", 64)
    assert_close(labelled_train().predict(form(ROWS)), ROWS.heat.values)


def test_a_new_or_missing_label_gives_nan_and_one_warning():
    table = {"day": ["2013-01-30"] * 3, "city": ["Rome", "Bern", None], "depth": [10] * 3}
    with pytest.warns(UserWarning, match=r"2 of 3 rows get NaN.*2 in city.*'Rome'") as caught:
        values = labelled_train().predict(table)
    np.testing.assert_allclose(values, [np.nan, grid()[1, 0, 0], np.nan])
    assert len(caught) == 1


def test_modes_without_labels_take_indices():
    train = random_train((3, 4), 2)
    with pytest.warns(UserWarning, match="2 of 3 rows"):
        values = train.predict({0: [2, -1, 0], "dim_1": [3, 0, 4]})
    np.testing.assert_allclose(values, [dense(train)[2, 3], np.nan, np.nan])
    assert train.predict({0: [], 1: []}).shape == (0,)


def test_times_are_cut_as_before_and_logarithms_undone(log1p_train):
    table = {"city": ["Oslo", "Bern"], "time": ["2025-01-01 23:59", "2025-06-01 07:00"]}
    for each in (
        table,
        pandas.DataFrame(table).astype({"time": "M8[s]"}),
        {**table, "hour": [23, 7]},
    ):
        assert log1p_train[0].predict(each) == pytest.approx([8, 3])


def test_a_missing_column_is_named():
    with pytest.raises(ValueError, match="no column for the train's mode 'depth'"):
        labelled_train().predict(ROWS.drop(columns="depth"))


@pytest.mark.parametrize("source", ["in.csv", "in.parquet"])
@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_the_command_adds_a_column(source, output, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ttals._io.labelled.csv_table.BLOCK_BYTES", 500)
    monkeypatch.setattr("ttals._io.labelled.parquet_table.BATCH_ROWS", 30)
    codes = {"Bern": "007", "Kyiv": "7", "Oslo": "NA", "Zürich": "1.50"}
    train_of(grid(city=list(codes.values()))).save("t.npz")
    rows = ROWS.assign(city=[*ROWS.city.map(codes)[:-1], "8"])
    (rows.to_csv if "csv" in source else rows.to_parquet)(source, index=False)
    assert main(["predict", "t.npz", source, output]) == 0
    assert "1 of 200 rows get NaN" in capsys.readouterr().err
    found = (pandas.read_csv if "csv" in output else pandas.read_parquet)(output)
    assert list(found) == [*rows, "prediction"]
    np.testing.assert_allclose(found.heat.astype(float), ROWS.heat)
    np.testing.assert_allclose(found.prediction, [*ROWS.heat[:-1], np.nan])
    assert main(["predict", "t.npz", source, source]) == 2


def numbered(labels):
    return ttals.TensorTrain([np.arange(len(labels)).reshape(1, -1, 1)], labels={"t": labels})


HOURS = pandas.date_range("2021-02-01", periods=30, freq="h", tz="Europe/Berlin")
MONTHS = pandas.period_range("2021-01", periods=3, freq="M")


@pytest.mark.parametrize(
    ("labels", "text", "index"),
    [
        (HOURS, "2021-02-01 03:00:00", 3),
        (HOURS, "2021-02-01T03:00:00Z", 4),
        ([False, True], "TRUE", 1),
    ],
)
def test_text_means_the_same_in_a_frame_and_in_a_file(labels, text, index, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    numbered(labels).save("t.npz")
    (table := pandas.DataFrame({"t": [text], "phone": "+41 79"})).to_csv("in.csv", index=False)
    assert main(["predict", "t.npz", "in.csv", "out.csv"]) == 0
    assert pandas.read_csv("out.csv", dtype={"t": str}).values.tolist() == [[text, "+41 79", index]]
    assert numbered(labels).predict(table) == [index]


def test_periods_are_matched_by_what_they_span():
    assert numbered(MONTHS).predict({"t": HOURS[:1]}) == numbered(MONTHS).sel(t=HOURS[0]) == 1
    calendar, fiscal = (pandas.period_range("2021Q1", periods=2, freq=it) for it in ("Q", "Q-MAR"))
    with pytest.warns(UserWarning, match="2 of 2 rows get NaN"):
        numbered(calendar).predict({"t": fiscal})


@needs_arrows_zones
def test_times_are_cut_in_the_zone_of_the_trains_own_table(tmp_path):
    pandas.DataFrame({"t": HOURS[:24], "v": range(24)}).to_parquet(path := tmp_path / "x.parquet")
    train = ttals.decompose(ttals.read(path, columns=["t:hour"], value_column="v"), 1).train
    assert train.predict(pandas.DataFrame({"t": HOURS[3:4].tz_convert("UTC")})) == pytest.approx(
        [3]
    )


def test_columns_that_only_pass_through_are_no_obstacle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    numbered(["a", "b"]).save("t.npz")
    (tmp_path / "in.csv").write_text("t,,\nb,,\n")
    pandas.DataFrame({"t": ["b"], "wait": pandas.to_timedelta(["1h"])}).to_parquet("in.parquet")
    for source, row in ("in.csv", ["b", 1]), ("in.parquet", ["b", "1 hours", 1]):
        assert main(["predict", "t.npz", source, "out.csv"]) == 0
        assert pandas.read_csv("out.csv").values.tolist() == [row]
