import gzip
import sys

import netCDF4
import numpy as np
import pytest

import ttals
from file_cases import refusal, save

KELVIN = 280 + np.arange(60.0).reshape(3, 4, 5) / 4
LAND = np.indices(KELVIN.shape).sum(axis=0) > 6

every_form = pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)


def saved(folder, form, values=KELVIN, dtype="f8", fill_value=None, **attributes):
    """A variable over an unlimited time, with the coordinates that real files have."""
    with netCDF4.Dataset(folder / "x.nc", "w", format=form) as file:
        for name, size in {"time": None, "y": 4, "x": 5, "ends": 2}.items():
            file.createDimension(name, size)
        file.createVariable("time", "i2", "time")[:] = [1, 2, 3]
        file["time"].bounds = "time_ends"
        file.createVariable("time_ends", "f4", ("time", "ends"))[:] = 0
        file.createVariable("latitude", "f4", ("y", "x"))[:] = 1
        file.createVariable("station", "S1", ("y", "x"))
        sea = file.createVariable("sea", dtype, ("time", "y", "x"), fill_value=fill_value)
        sea.setncatts({"coordinates": "latitude", **attributes})
        sea[: len(values)] = values
    return folder / "x.nc"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@every_form
def test_the_variable_is_told_from_its_coordinates(tmp_path, form, pack):
    path = save(tmp_path, pack(saved(tmp_path, form).read_bytes()))
    np.testing.assert_array_equal(ttals.read(path), KELVIN)
    assert ttals.read(path, array="/time").tolist() == [1, 2, 3]


@every_form
def test_packed_values_with_gaps_are_what_the_library_makes_of_them(tmp_path, form):
    packing = {"scale_factor": 0.001, "add_offset": 290.0}
    path = saved(tmp_path, form, np.ma.array(KELVIN, mask=LAND), "i2", -32768, **packing)
    with netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(ttals.read(path), file["sea"][:].filled(np.nan))
        for tensor in ttals.read(path), file["sea"], file["sea"][:], list(file["sea"][:]):
            with pytest.raises(ValueError, match=r"NaN|masked"):
                ttals.decompose(tensor, 2)
    np.testing.assert_allclose(ttals.read(path), np.where(LAND, np.nan, KELVIN))


@every_form
def test_a_variable_with_nothing_masked_is_decomposed(tmp_path, form):
    with netCDF4.Dataset(saved(tmp_path, form)) as file:
        for tensor in file["sea"], file["sea"][:]:
            np.testing.assert_allclose(ttals.decompose(tensor, 2).train.to_dense(), KELVIN)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i4"])
@every_form
def test_records_that_were_never_written_are_unknown(tmp_path, form, dtype):
    found = ttals.read(saved(tmp_path, form, KELVIN[:2].round(), dtype))
    np.testing.assert_array_equal(found, [*KELVIN[:2].round(), np.full((4, 5), np.nan)])


@every_form
def test_a_cut_off_file_is_never_filled_with_zeros(tmp_path, form):
    whole = saved(tmp_path, form).read_bytes()
    for length in 30, len(whole) // 2, len(whole) - 1:
        assert "cut off" in refusal(save(tmp_path, whole[:length]))


@every_form
def test_a_large_plain_variable_stays_mapped_where_the_format_allows(tmp_path, form):
    with netCDF4.Dataset(tmp_path / "x.nc", "w", format=form) as file:
        file.createDimension("x", 60)
        group = file.createGroup("run") if form == "NETCDF4" else file
        group.createVariable("sea", "i1", "x")[:] = np.arange(60) - 127
    found = ttals.read(tmp_path / "x.nc")
    assert found.tolist() == list(range(-127, -67))
    assert isinstance(found, np.memmap) == (form == "NETCDF4")


@every_form
def test_without_the_library_version_4_is_still_read(tmp_path, form, monkeypatch):
    path = saved(tmp_path, form, np.ma.array(KELVIN, mask=LAND))
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    if form == "NETCDF4":
        found = ttals.read(path, array="sea")
        np.testing.assert_array_equal(found, np.where(LAND, np.nan, KELVIN))
    else:
        with pytest.raises(ImportError, match="pip install netCDF4"):
            ttals.read(path)


def test_a_variable_that_ends_early_along_a_later_unlimited_dimension(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        file.createDimension("station", 2)
        file.createDimension("time", None)
        file.createVariable("time", "f8", "time")[:] = [1, 2, 3]
        file.createVariable("rain", "i4", ("station", "time"))[:, :2] = [[1, 2], [3, 4]]
    np.testing.assert_array_equal(ttals.read(tmp_path / "x.nc"), [[1, 2, np.nan], [3, 4, np.nan]])
