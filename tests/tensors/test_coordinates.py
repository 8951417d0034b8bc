import h5py
import netCDF4
import numpy as np
import pytest
import sparse
import xarray

import ttals
from label_cases import assert_labelled_as, grid, train_of
from train_cases import assert_close


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_netcdf_files_coordinates_reach_the_train(format, tmp_path):
    grid().to_netcdf(path := tmp_path / "x.nc", format=format, engine="netcdf4")
    with netCDF4.Dataset(path) as file, xarray.open_dataset(path) as dataset:
        for tensor in ttals.read(path), file["heat"], dataset:
            assert_labelled_as(train_of(tensor), grid())


def test_a_model_calendars_dates_stay_as_written(tmp_path):
    days = xarray.date_range("2000-02-27", periods=6, calendar="360_day", use_cftime=True)
    grid(day=days).to_netcdf(tmp_path / "x.nc")
    assert ttals.read(tmp_path / "x.nc").labels[0][3] == "2000-02-30T00:00:00"


def test_hdf5_dimension_scales_are_labels(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"], file["year"] = np.ones((2, 3)), [1999, 2000]
        file["year"].make_scale()
        file["x"].dims[0].attach_scale(file["year"])
    tensor = ttals.read(tmp_path / "x.h5")
    assert tensor.names == ("year", None)
    assert (tensor.labels[0].tolist(), tensor.labels[1]) == ([1999, 2000], None)


def test_a_sparse_array_within_xarray_keeps_its_labels():
    array = grid().copy(data=sparse.COO(grid().values))
    train = ttals.decompose(array, 2, rng=0).train
    assert_labelled_as(train, grid())
    assert_close(train.to_dense(), grid().values, 1e-6)


def test_labels_follow_arithmetic_on_what_was_read_but_not_a_move(tmp_path):
    grid(depth=[1, 2, 3, 4]).to_netcdf(tmp_path / "x.nc")
    tensor = ttals.read(tmp_path / "x.nc")
    assert_labelled_as(train_of(tensor - tensor.mean(axis=0)), grid(depth=[1, 2, 3, 4]))
    for moved in tensor.transpose(0, 2, 1), tensor[::-1], np.roll(tensor, 1), np.sort(tensor):
        assert train_of(moved).labels is None


@pytest.mark.parametrize(
    ("stored", "attributes", "labels"),
    [
        ([0.0, 350], {"valid_range": [-180.0, 180]}, [0, 350]),
        (np.int16([0, 2]), {"scale_factor": 0.5, "add_offset": 10.0}, [10, 11]),
        ([0, 1], {"units": "months since 1970-01-01"}, [0, 1]),
        ([0, 6], {"units": "hours"}, [0, 6]),
        ([0, 0.1], {"units": "hours since 2001-05-01 12"}, ["2001-05-01T12", "2001-05-01T12:06"]),
        ([0, 1], {"units": "days since 2300-01-01"}, ["2300-01-01", "2300-01-02"]),
    ],
)
def test_a_coordinate_is_decoded_by_its_attributes(tmp_path, stored, attributes, labels):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        file.createDimension("x", 2)
        file.createVariable("x", np.asarray(stored).dtype, "x")[:] = stored
        file["x"].setncatts(attributes)
        file.createVariable("v", "f8", "x")[:] = 1
    expected = np.array(labels, "M8[us]") if isinstance(labels[0], str) else np.array(labels)
    assert ttals.read(tmp_path / "x.nc").labels[0].tolist() == expected.tolist()
