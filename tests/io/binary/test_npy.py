import numpy as np
import pytest

import ttals
from file_cases import DENSE, refusal, save


@pytest.mark.parametrize("dtype", ["f8", ">f4", "u1", "?"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_an_array_is_mapped_read_only_in_its_own_type(tmp_path, dtype, order):
    array = np.arange(24).reshape(2, 3, 4).astype(dtype, order=order)
    np.save(tmp_path / "x.npy", array)
    found = ttals.read(tmp_path / "x.npy")
    assert isinstance(found, np.memmap)
    assert not found.flags.writeable
    np.testing.assert_array_equal(found, array, strict=True)


class Trap:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("save_array", [np.save, np.savez])
def test_objects_are_never_unpickled(tmp_path, save_array):
    with open(tmp_path / "x", "wb") as file:
        save_array(file, np.array([Trap(tmp_path / "sprung")]))
    assert "pickle" in refusal(tmp_path / "x")
    assert not (tmp_path / "sprung").exists()


def test_an_array_of_anything_but_numbers_is_a_type_error(tmp_path):
    np.save(tmp_path / "x.npy", np.array(["a"]))
    with pytest.raises(TypeError, match=r"x\.npy: .*array of numbers"):
        ttals.read(tmp_path / "x.npy")


@pytest.mark.parametrize("array", [np.float64(1), np.zeros((2, 0))])
def test_an_array_without_modes_or_entries_is_refused(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    assert "size 1 or more" in refusal(tmp_path / "x.npy")


@pytest.mark.parametrize("length", [7, 40, -1])
def test_a_cut_off_file_is_refused(tmp_path, length):
    np.save(tmp_path / "x.npy", DENSE)
    assert "cut off" in refusal(save(tmp_path, (tmp_path / "x.npy").read_bytes()[:length]))


def test_a_huge_claim_is_refused_with_the_limit(tmp_path):
    with open(tmp_path / "x.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
        np.lib.format.write_array_header_1_0(file, header)
    assert "past the limit" in refusal(tmp_path / "x.npy")
