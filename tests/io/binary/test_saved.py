import numpy as np

from ttals._io.binary.saved import load_arrays, save_arrays


def test_arrays_of_any_name_come_back_from_an_older_version(tmp_path):
    arrays = {"file": np.arange(3), "settings": np.array("text"), "seconds": np.array(0.5)}
    save_arrays(tmp_path / "saved", "other", 2, arrays)
    np.testing.assert_equal(load_arrays(tmp_path / "saved", "other", 3), arrays)
