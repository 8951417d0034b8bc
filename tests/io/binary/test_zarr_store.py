import numpy as np
import pytest
import xarray
import zarr

import ttals
from label_cases import assert_labelled_as, grid

pytestmark = pytest.mark.filterwarnings("ignore:.*[Zz]arr")


@pytest.mark.parametrize("version", range(2, int(zarr.__version__[0]) + 1))
@pytest.mark.parametrize(
    "packing", [{"_FillValue": -999.0}, {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}]
)
def test_an_array_in_a_group_is_what_xarray_makes_of_it(tmp_path, version, packing):
    path, array = tmp_path / "x.zarr", grid().where(grid() > 0)
    array.to_zarr(
        path, group="a/b", zarr_format=version, encoding={"heat": packing}, consolidated=False
    )
    expected = xarray.open_zarr(path, group="a/b", consolidated=False).heat.load()
    zarr.open_group(path, mode="a")["notes"] = np.zeros(3)
    for found in ttals.read(path, array="a/b/heat"), ttals.read(path / "a/b/heat"):
        np.testing.assert_array_equal(found, expected)
        assert_labelled_as(found, expected)


def test_a_lone_array_follows_its_attributes(tmp_path):
    array = zarr.open_array(tmp_path / "x.zarr", mode="w", shape=(3,), dtype="i2")
    array[:] = [2, 0, -7]
    array.attrs.update(scale_factor=0.5, valid_min=0)
    np.testing.assert_array_equal(ttals.read(tmp_path / "x.zarr"), [1, 0, np.nan])
