import datetime
import gzip
import io
import sys
import uuid

import numpy as np
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest

import ttals
from file_cases import refusal, save
from platforms import needs_arrows_zones


@pytest.fixture
def trips(rng):
    count = 5000
    return pandas.DataFrame(
        {
            "note": rng.choice(['say "hi", then\nleave', "", "x"], count),
            "city": rng.choice([f"town {number}" for number in range(300)], count),
            "fare": rng.integers(1, 400, count) / 4,
            "gate": np.sort(rng.integers(-3, 120, count))[::-1],
            "time": np.datetime64("2013-01-01") + rng.integers(2e6, size=count).astype("m8[s]"),
        }
    )


@pytest.fixture(params=["x.csv", "x.csv.gz", "x.parquet"])
def saved(request, tmp_path, monkeypatch):
    """Saves a frame, to be read in many batches."""
    monkeypatch.setattr("ttals._io.labelled.csv_table.BLOCK_BYTES", 20_000)
    monkeypatch.setattr("ttals._io.labelled.parquet_table.BATCH_ROWS", 700)
    monkeypatch.setattr("ttals._io.labelled.tally.FEWEST_MERGED", 1000)

    def saved(frame):
        path = tmp_path / request.param
        if path.suffix == ".parquet":
            frame.to_parquet(path, row_group_size=1100)
        else:
            frame.to_csv(path, index=False)
        return path

    return saved


def assert_is_grouped(tensor, series):
    keys = zip(
        *(each[at] for each, at in zip(tensor.labels, tensor.coords, strict=True)), strict=True
    )
    assert list(keys) == series.index.tolist()
    assert tensor.values.tolist() == series.tolist()
    assert tensor.names == tuple(series.index.names)
    assert tensor.shape == series.index.remove_unused_levels().levshape


def test_rows_are_counted_as_by_groupby(trips, saved):
    tensor = ttals.read(saved(trips), columns=["gate", "city"])
    assert_is_grouped(tensor, trips.groupby(["gate", "city"]).size())


def test_a_value_column_is_summed(trips, saved):
    tensor = ttals.read(saved(trips), columns=["city", "time"], value_column="fare")
    assert_is_grouped(tensor, trips.groupby(["city", "time"]).fare.sum())


def test_a_time_is_cut_to_its_day_hour_and_weekday(trips, saved):
    clock, path = trips.time.dt, saved(trips)
    tensor = ttals.read(path, columns=["time:day", "time:hour"])
    assert_is_grouped(
        tensor, trips.groupby([clock.floor("D").rename("day"), clock.hour.rename("hour")]).size()
    )
    week = ttals.read(path, columns=["time:weekday"])
    assert week.labels[0].tolist() == ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    assert week.to_dense().tolist() == np.bincount(clock.day_of_week).tolist()


def test_rows_with_a_gap_are_counted_and_dropped_only_on_request(trips, saved):
    trips.loc[[7, 4000, 4001], "city"] = None
    trips.loc[[4001, 4999], "fare"] = np.nan
    path, options = saved(trips), {"columns": ["city", "gate"], "value_column": "fare"}
    assert "4 of 5,000 rows (3 in 'city', 2 in 'fare')" in refusal(path, **options)
    with pytest.warns(UserWarning, match="4 of 5,000 rows were dropped"):
        tensor = ttals.read(path, **options, drop_missing=True)
    assert_is_grouped(tensor, trips.dropna(subset="fare").groupby(["city", "gate"]).fare.sum())


def test_without_columns_the_message_shows_the_flag_and_the_names(trips, saved):
    message = refusal(saved(trips.drop(columns="note")))
    assert "--columns" in message
    assert "'city', 'fare', 'gate', 'time'" in message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["town"]}, "no column 'town'; its columns are 'note', 'city'"),
        ({"columns": ["time:year"]}, "day, hour, weekday, but not to 'year'"),
        ({"columns": ["city:day"]}, "'town"),
        ({"columns": ["gate"], "value_column": "city"}, "'city'"),
        ({"columns": ["gate"], "base": 0}, "`base` option does not apply"),
    ],
)
def test_a_bad_request_names_its_cause(trips, saved, options, message):
    assert message in refusal(saved(trips), **options)


def test_completion_refuses_a_position_that_was_measured_twice(tmp_path):
    path = save(tmp_path, "a,b,v\nx,p,1\nx,p,3\ny,q,2\n")
    with pytest.raises(ValueError, match="average"):
        ttals.complete(ttals.read(path, columns=["a", "b"], value_column="v"))


def test_a_compressed_table_comes_through_standard_input(monkeypatch):
    packed = io.BufferedReader(io.BytesIO(gzip.compress(b"a,b\nx,p\nx,p\ny,q\n")))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(packed))
    assert ttals.read("-", columns=["a", "b"]).to_dense().tolist() == [[2, 0], [0, 1]]


@needs_arrows_zones
def test_a_zoned_time_is_cut_by_its_own_clock(tmp_path):
    times = pandas.to_datetime(["2013-06-01 23:30"]).tz_localize("America/New_York")
    pandas.DataFrame({"t": times}).to_parquet(tmp_path / "x.parquet")
    day, hour = ttals.read(tmp_path / "x.parquet", columns=["t:day", "t:hour"]).labels
    assert (str(day[0]), hour[0]) == ("2013-06-01", 23)


SIZES = pandas.DataFrame(
    {"size": pandas.Categorical(list("LLMSL"), ["XS", "S", "M", "ML", "L", "XL"], ordered=True)}
)
POLARS_SIZES = polars.DataFrame(
    {"size": polars.Series(list("LLMSL"), dtype=polars.Enum(SIZES["size"].cat.categories))}
)


def assert_has_every_size(tensor):
    assert tensor.labels[0].tolist() == ["XS", "S", "M", "ML", "L", "XL"]
    assert tensor.to_dense().tolist() == [0, 1, 1, 0, 3, 0]


@pytest.mark.parametrize(
    "frame",
    [
        SIZES,
        POLARS_SIZES,
        pyarrow.table(SIZES),
        pyarrow.concat_tables([pyarrow.table(SIZES)[:2], pyarrow.table(SIZES)[2:]]),
        pyarrow.table(SIZES).to_pandas(types_mapper=pandas.ArrowDtype),
    ],
    ids=["pandas", "polars", "arrow", "arrow in chunks", "arrow in pandas"],
)
def test_an_ordered_categorical_in_memory_keeps_all_its_categories_in_order(frame):
    assert_has_every_size(ttals.SparseTensor.from_columns(frame)[0])


@pytest.mark.parametrize("write", [SIZES.to_parquet, POLARS_SIZES.write_parquet])
@pytest.mark.parametrize("group_rows", [2, 5])
def test_an_ordered_categorical_in_parquet_does_too(write, group_rows, tmp_path, monkeypatch):
    monkeypatch.setattr("ttals._io.labelled.tally.FEWEST_MERGED", 1)
    write(tmp_path / "x.parquet", row_group_size=group_rows)
    assert_has_every_size(ttals.read(tmp_path / "x.parquet", columns=["size"]))


def test_an_unordered_categorical_in_parquet_is_sorted_and_loses_unused_categories(tmp_path):
    SIZES["size"].cat.as_unordered().to_frame().to_parquet(tmp_path / "x.parquet")
    tensor = ttals.read(tmp_path / "x.parquet", columns=["size"])
    assert (tensor.labels[0].tolist(), tensor.values.tolist()) == (["L", "M", "S"], [3, 1, 1])


def test_a_cut_off_parquet_file_is_refused(trips, tmp_path):
    assert "Parquet" in refusal(save(tmp_path, trips.to_parquet()[:-500]), columns=["city"])


def test_periods_do_not_pass_for_their_ordinals(tmp_path):
    months = pandas.DataFrame({"month": pandas.period_range("2024-01", periods=3, freq="M")})
    months.to_parquet(path := tmp_path / "months.parquet")
    train = ttals.decompose(ttals.read(path, columns=["month"]), 1).train
    assert train.to_xarray().indexes["month"].equals(pandas.Index(months.month))


def counts_in(path, *columns, **options):
    tensor = ttals.read(path, columns=columns, **options)
    cells = zip(
        *(each[row].tolist() for each, row in zip(tensor.labels, tensor.coords, strict=True)),
        strict=True,
    )
    return {
        cell if len(cell) > 1 else cell[0]: count
        for cell, count in zip(cells, tensor.values, strict=True)
    }


IDS = [uuid.UUID(int=each) for each in (2, 1, 2)]
LATE = [datetime.datetime(year, 1, 1) for year in (9999, 2021, 9999)]


@pytest.mark.parametrize(
    ("column", "settings", "labels"),
    [
        (list("bab"), {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}, "ab"),
        (pyarrow.array([b"b", b"a", b"b"], pyarrow.binary_view()), {}, "ab"),
        (pyarrow.array([it.bytes for it in IDS], pyarrow.uuid()), {}, map(str, IDS[1:])),
        (LATE, {"use_deprecated_int96_timestamps": True}, LATE[1:]),
    ],
)
def test_parquets_rarer_types_and_encodings_are_labels(tmp_path, column, settings, labels):
    try:
        pyarrow.parquet.write_table(
            pyarrow.table({"c": column}), tmp_path / "x.parquet", **settings
        )
    except pyarrow.ArrowNotImplementedError:
        pytest.skip("this PyArrow cannot write the type")
    assert counts_in(tmp_path / "x.parquet", "c") == dict(zip(labels, [1, 2], strict=True))


def test_a_partitioned_folder_of_parquet_files_is_one_table(trips, tmp_path):
    trips = trips.assign(gate=trips.gate % 3)
    trips.to_parquet(tmp_path / "trips", partition_cols=["gate"])
    (tmp_path / "trips" / "_SUCCESS").touch()
    assert (
        counts_in(tmp_path / "trips", "gate", "city")
        == trips.value_counts(["gate", "city"]).to_dict()
    )
    assert "--columns" in refusal(tmp_path / "trips")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('w\tt\nshe\tP\n"\tQ\nno"\tU\n"a b"\tV\n"\tQ\n', {"she": 1, '"': 2, 'no"': 1, "a b": 1}),
        ('w\tt\n"a\nb"\tP\n"c\td"\tP\n', {"a\nb": 1, "c\td": 1}),
        ('"w","t"\n"NA",1\n"Europe",1\n', {"NA": 1, "Europe": 1}),
        ("w\nthe\nw\nw\n", {"the": 1, "w": 2}),
        ("w,t\n# one\na,1\nw,t\nb,1\n", {"a": 1, "b": 1}),
        ("w,t\n" + "\n" * 300 + "a,1\n", {"a": 1}),
        ("\n" * 300 + "w,t\na,1\n", {"a": 1}),
    ],
)
def test_no_row_is_swallowed(tmp_path, text, expected):
    assert counts_in(save(tmp_path, text), "w") == expected


def test_the_whole_column_decides_whether_na_is_a_code(saved, tmp_path):
    path = save(tmp_path, "land,town\n" + "NA,Bern\n" * 9000 + "NL,NA\nNO,Oslo\nNZ,NA\n")
    assert "2 of 9,003 rows (2 in 'town'), first in line 9002" in refusal(
        path, columns=["land", "town"]
    )
    with pytest.warns(UserWarning, match="2 of 9,003 rows were dropped"):
        found = counts_in(path, "land", "town", drop_missing=True)
    assert found == {("NA", "Bern"): 9000, ("NO", "Oslo"): 1}


def test_where_text_is_quoted_a_bare_na_is_missing(tmp_path):
    path = save(tmp_path, '"land","n"\n"CA",1\n"NA",1\nNA,1\n"NY",1\n')
    with pytest.warns(UserWarning, match="1 of 4 rows"):
        assert counts_in(path, "land", drop_missing=True) == {"CA": 1, "NA": 1, "NY": 1}


def test_times_with_a_zone_are_selected_by_their_local_day(saved):
    times = pandas.date_range("2021-01-01", periods=72, freq="h", tz="Asia/Tokyo")
    tensor = ttals.read(
        saved(pandas.DataFrame({"t": times, "v": range(72)})), columns=["t"], value_column="v"
    )
    day = ttals.decompose(tensor, 1).train.sel(t="2021-01-02")
    assert day.to_dense() == pytest.approx(range(24, 48))


def test_a_folder_whose_files_disagree_on_a_type_is_not_called_damaged(tmp_path):
    for name, label in {"a": 1, "b": "x"}.items():
        pandas.DataFrame({"c": [label]}).to_parquet(tmp_path / f"{name}.parquet")
    assert "disagree on a column's type" in refusal(tmp_path, columns=["c"])
