import h5py
import numpy as np
import pytest

import ttals

NAN = np.nan


def saved(folder, dtype, stored, attributes, **storage):
    with h5py.File(folder / "x.h5", "w") as file:
        file.create_dataset("x", data=np.array(stored).astype(dtype), **storage)
        file["x"].attrs.update(attributes)
    return folder / "x.h5"


@pytest.mark.parametrize("storage", [{}, {"chunks": (1,)}], ids=["contiguous", "chunked"])
@pytest.mark.parametrize(
    ("dtype", "stored", "attributes", "values"),
    [
        ("i2", [1, 30000], {"scale_factor": np.int16(10)}, [10, 300000]),
        (">i2", [1, -2], {"add_offset": 0.5}, [1.5, -1.5]),
        ("i4", [2**24 + 1, 7], {"_FillValue": 7}, [2**24 + 1, NAN]),
        ("f4", [1, 1e20], {"missing_value": 1e20}, [1, NAN]),
        ("f4", [1, -9, -99], {"missing_value": [-9, -99]}, [1, NAN, NAN]),
        ("f8", [1, -999], {"missing_value": "-999."}, [1, NAN]),
        ("i2", [2, -1], {"_FillValue": -1, "scale_factor": -0.5}, [-1, NAN]),
        ("u1", [2, 255], {"missing_value": -1}, [2, 255]),
        ("i1", [2, -2, -1], {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [2, 254, NAN]),
        ("i2", [-2, -9], {"_Unsigned": b"true", "valid_range": np.int16([0, -6])}, [NAN, 65527]),
        ("f8", [-1, 0, 9], {"valid_min": 0}, [NAN, 0, 9]),
        ("i2", [5, 11], {"valid_max": np.int16(10), "scale_factor": 2.0}, [10, NAN]),
        ("i2", [-100, 9], {"valid_range": [150.0, 300.0], "add_offset": 300.0}, [200, NAN]),
        ("i2", [500, 3001], {"valid_range": [0.0, 3000.0], "scale_factor": 0.5}, [250, NAN]),
        ("i2", [0, 2500], {"valid_range": [0.0, 300.0], "scale_factor": 0.01}, [0, 25]),
        ("i2", [400, 4000], {"valid_range": [0.0, 3000.0], "scale_factor": 0.01}, [4, NAN]),
        ("f8", [1, -999.9], {"missing_value": np.float32(-999.9)}, [1, NAN]),
    ],
)
def test_stored_numbers_become_values(
    tmp_path, monkeypatch, dtype, stored, attributes, values, storage
):
    monkeypatch.setattr("ttals._io.binary.grids.STEP", 1)
    found = ttals.read(saved(tmp_path, dtype, stored, attributes, **storage))
    np.testing.assert_array_equal(found, values)


def test_a_fill_value_that_never_occurs_costs_neither_the_map_nor_the_type(tmp_path):
    found = ttals.read(saved(tmp_path, "u1", [1, 2], {"_FillValue": 255}))
    assert (type(found), found.dtype) == (np.memmap, np.uint8)


@pytest.mark.parametrize("attributes", [{"scale_factor": [1, 2]}, {"add_offset": "high"}])
def test_an_attribute_that_makes_no_sense_gets_a_warning(tmp_path, attributes):
    with pytest.warns(UserWarning, match="was not applied"):
        assert ttals.read(saved(tmp_path, "i2", [1, 2], attributes)).tolist() == [1, 2]


def test_a_packed_dataset_that_is_passed_as_it_is_gets_a_warning(tmp_path):
    path = saved(tmp_path, "i2", [1, 2], {"scale_factor": 0.5})
    with h5py.File(path) as file, pytest.warns(UserWarning, match="scale_factor was not applied"):
        ttals.decompose(file["x"], 1)


def test_netcdfs_default_fill_counts_in_a_file_with_no_other_sign_of_it(tmp_path):
    path = saved(tmp_path, "f4", [1, 15 * 2.0**119], {}, fillvalue=15 * 2.0**119)
    np.testing.assert_array_equal(ttals.read(path), [1, NAN])
