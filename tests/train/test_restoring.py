import pickle
import sys

import numpy as np
import pytest
import xarray

import ttals
from label_cases import train_of
from train_cases import assert_close, dense, random_train
from ttals._cli import main


def ocean(calendar="360_day"):
    times = xarray.date_range("2001-01-01", periods=8, freq="30D", calendar=calendar)
    coordinates = {
        "time": times,
        "y": ("y", np.arange(5.0), {"units": "km"}),
        "latitude": (("x", "y"), np.arange(30.0).reshape(6, 5), {"units": "degrees_north"}),
        "height": ((), 2.0, {"units": "m"}),
        "lead": ("x", np.arange(6).astype("m8[h]").astype("m8[us]")),
        "buoy": ("x", list("abcdef")),
    }
    values = 280 + dense(random_train((8, 5, 6), 2))
    attributes = {"units": "K", "flags": [1, 2]}
    array = xarray.DataArray(values, coordinates, ["time", "y", "x"], "tos", attributes)
    array.time.encoding |= {"units": "days since 1850-01-01", "calendar": calendar}
    return array


def with_land(array):
    array[:, :2, :3] = np.nan
    return array


def assert_restored(found, source):
    xarray.testing.assert_identical(found.copy(data=source.values), source)
    np.testing.assert_allclose(found, source, atol=1e-3)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("calendar", ["360_day", "standard"])
@pytest.mark.parametrize("source", ["in.nc", "in.zarr"])
@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_a_round_trip_through_files_keeps_everything(calendar, source):
    array = with_land(ocean(calendar))
    if xarray.__version__.startswith("2025.6."):  # It cannot open durations, even its own.
        array = array.drop_vars("lead")
    array.to_netcdf(source) if "nc" in source else array.to_zarr(source, consolidated=False)
    assert main(["complete", source, "--max-error", "1e-7", "-o", "t.npz"]) == 0
    assert main(["export", "t.npz", "out.nc"]) == main(["export", "t.npz", "out.h5"]) == 0
    found = xarray.load_dataarray("out.nc")
    assert found.time.encoding["units"] == "days since 1850-01-01"
    assert found.time.encoding["calendar"] == calendar
    again = ttals.complete(ttals.read("out.h5"), max_error=1e-7, rng=0).train
    for each in found, ttals.load("t.npz").to_xarray(), again.to_xarray():
        assert_restored(each, array)


def test_a_selection_keeps_its_part_of_the_mask_and_coordinates():
    array = with_land(ocean())
    train = pickle.loads(pickle.dumps(ttals.complete(array, max_error=1e-7, rng=0).train))
    assert_restored(train.sel(y=[3, 0]).to_xarray(), array.sel(y=[3, 0]))
    assert_restored(train[:, :, 1].to_xarray(), array[:, :, 1])
    assert np.isfinite(train.to_dense()).all()


def test_an_export_that_fills_land_says_so(capsys):
    ttals.complete(with_land(ocean()), max_error=1e-3, rng=0).train.save("t.npz")
    assert main(["export", "t.npz", "out.npy", "--fill"]) == 0
    assert "6 of the 30 cells were known at no time step" in capsys.readouterr().err
    assert np.isfinite(np.load("out.npy")).all()


def test_cells_that_are_unknown_only_by_chance_are_filled(rng):
    array = ocean().where(rng.random(ocean().shape) < 0.25)
    train = ttals.complete(array, max_error=0.1, rng=0).train
    with pytest.warns(UserWarning, match="known at no time step"):
        assert train.to_xarray().notnull().all()


def test_a_mask_takes_little_room(tmp_path):
    array = xarray.DataArray(np.ones((3, 300, 300)), dims=["time", "y", "x"])
    array.values[:, np.hypot(*np.ogrid[:300, :300]) < 200] = np.nan
    (train := ttals.complete(array, 1, max_error=0.1, rng=0).train).save("t.npz")
    assert (tmp_path / "t.npz").stat().st_size < 8 * train.parameters + 300 * 300 / 8 / 2


def test_only_what_is_asked_for_is_computed():
    train = random_train((1000,) * 5, 2)
    array = train.to_xarray()
    assert_close(array[7, [999, 0], ::-500, 3, 4].values[0], train[7, 999, ::-500, 3, 4].to_dense())
    assert array[:0, 0, 0, 0].values.shape == (0, 1000)


def test_values_that_were_computed_lose_the_units():
    train = train_of(ocean())
    assert train.round(2).to_xarray().attrs == ocean().attrs
    for each in train * train, train.sum("x"):
        assert (each.to_xarray().attrs, each.to_xarray().y.attrs) == ({}, {"units": "km"})


def test_a_packed_file_is_read_and_written_without_xarray(monkeypatch):
    array = ocean("standard").drop_vars("lead")
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 280, "_FillValue": -9999}
    array.to_netcdf("in.nc", encoding={"tos": packing})
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "xarray", None)
        assert main(["decompose", "in.nc", "--max-error", "1e-9", "-o", "t.npz"]) == 0
        assert main(["export", "t.npz", "out.nc"]) == 0
    assert_restored(xarray.load_dataarray("out.nc"), xarray.load_dataarray("in.nc"))


@pytest.mark.parametrize(
    "change",
    [lambda it: it[:1], lambda it: it[0], lambda it: it.drop_vars("time").rename(time="member")],
)
def test_without_several_times_land_is_filled_with_a_warning(change):
    train = ttals.complete(change(with_land(ocean())), max_error=0.1, rng=0).train
    with pytest.warns(UserWarning, match="6 of the 30 cells"):
        assert train.to_xarray().notnull().all()
