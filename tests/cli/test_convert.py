import argparse
import json

import numpy as np
import pytest

from file_cases import DENSE, assert_reads_as, save, table
from ttals._cli import main
from ttals._cli.source import add_source_arguments, read_source

PIXELS = np.arange(232, 256, dtype=np.uint8).reshape(2, 3, 4)


def convert(*arguments):
    return main(["convert", *map(str, arguments)])


def test_a_tensor_passes_through_every_format(tmp_path, capsys):
    source = save(tmp_path, table(","), "x.csv")
    for name in ("a.tns.gz", "b.npz", "c.npy", "d.tns"):
        assert convert(source, tmp_path / name) == 0
        assert_reads_as(source := tmp_path / name)
    assert capsys.readouterr().out == ""


def test_json_names_the_output(tmp_path, capsys):
    assert convert(save(tmp_path, table()), tmp_path / "y.npz", "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts == {"output": str(tmp_path / "y.npz"), "shape": list(DENSE.shape)}


@pytest.mark.parametrize("name", ["y.txt", "absent/y.npz"])
def test_the_output_is_checked_before_the_input_is_read(tmp_path, capsys, name):
    assert convert(tmp_path / "x.tns", tmp_path / name) == 2
    assert str(tmp_path / name) in capsys.readouterr().err


def test_log1p_of_a_sparse_file(tmp_path):
    assert convert(save(tmp_path, "2 3\n"), tmp_path / "y.npz", "--log1p") == 0
    assert_reads_as(tmp_path / "y.npz", np.log1p([0.0, 3.0]))


def test_log1p_of_bytes_is_taken_in_double_precision(tmp_path):
    np.save(tmp_path / "x.npy", PIXELS)
    assert convert(tmp_path / "x.npy", tmp_path / "y.npy", "--log1p") == 0
    assert_reads_as(tmp_path / "y.npy", np.log1p(PIXELS.astype(float)))


@pytest.mark.parametrize("shape", ["6,4", "6,-1", "-1,4", "6x4"])
def test_reshaping_keeps_a_memory_map(tmp_path, shape):
    np.save(tmp_path / "x.npy", PIXELS)
    parser = argparse.ArgumentParser()
    parser.set_defaults(threads=None, progress=None, comm=None)
    add_source_arguments(parser)
    array = read_source(parser.parse_args([str(tmp_path / "x.npy"), f"--reshape={shape}"]))
    assert isinstance(array, np.memmap)
    assert not array.flags.writeable
    np.testing.assert_array_equal(array, PIXELS.reshape(6, 4))


@pytest.mark.parametrize(
    ("array", "flags", "cause"),
    [
        (PIXELS, ["--reshape", "5,-1"], "24 entries"),
        (PIXELS.T, ["--reshape", "6,4"], "column-major"),
        (None, ["--reshape", "6,4"], "for dense arrays"),
        (DENSE, ["--log1p"], "one is -2"),
        (None, ["--log1p"], "one is -2"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(tmp_path, capsys, array, flags, cause):
    path = save(tmp_path, table(), "x.npy")
    if array is not None:
        np.save(path, array)
    assert convert(path, tmp_path / "y.npz", *flags) == 2
    assert cause in capsys.readouterr().err
