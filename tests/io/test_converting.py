"""`ttals convert --index` gives the file that reading and then writing would."""

import gzip
import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import sparse

import ttals
from tensor_cases import skewed_coords
from ttals._base.labelling import Labelling
from ttals._cli import main
from ttals._tensors.sparse import relabelled

pytestmark = pytest.mark.usefixtures("small_limits")

SHAPE = (30, 40, 50)
RNG = np.random.default_rng(0)
COORDS, VALUES = skewed_coords(SHAPE, 9000, RNG), RNG.random(9000)  # unsorted, with repeats
COORDS[:, ::3] = 5  # so many repeats of one entry that they outgrow a batch
MATRIX = scipy.sparse.coo_array((VALUES, COORDS[:2]))
LOWER = COORDS[0] >= COORDS[1]


def text(coords, values=VALUES):
    rows = zip(coords.T.tolist(), values.tolist(), strict=True)
    return "".join(f"{' '.join(map(str, index))} {value!r}\n" for index, value in rows)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.update({f"MODE_{mode}": row + 1 for mode, row in enumerate(COORDS)}, VALUES=VALUES)


def write_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        matrix, group = MATRIX.tocsc(), file.create_group("x")
        group.update(jc=matrix.indptr, ir=matrix.indices, data=matrix.data)
        group.attrs["MATLAB_sparse"] = matrix.shape[0]


def ours(save):
    labels = {"format": "ttals.sparse", "version": 1, "shape": SHAPE}
    return lambda path: save(path, **labels, coords=COORDS.astype(">i4", order="F"), values=VALUES)


SOURCES = {
    "x.tns": lambda path: path.write_text(text(COORDS + 1)),
    "zero.tns.gz": lambda path: path.write_bytes(gzip.compress(text(COORDS).encode())),
    "sorted.tns": lambda path: ttals.write(path, ttals.SparseTensor(COORDS, VALUES)),
    "symmetric.mtx": lambda path: path.write_text(
        f"%%MatrixMarket matrix coordinate real symmetric\n40 40 {LOWER.sum()}\n"
        + text(COORDS[:2, LOWER] + 1, VALUES[LOWER])
    ),
    "unaligned.npz": ours(np.savez),
    "compressed.npz": ours(np.savez_compressed),
    "indexed.npz": lambda path: ttals.write(path, ttals.SparseTensor(COORDS, VALUES), index=True),
    "coo.npz": lambda path: sparse.save_npz(path, sparse.COO(COORDS, VALUES, SHAPE)),
    "gcxs.npz": lambda path: sparse.save_npz(path, sparse.GCXS(sparse.COO(COORDS, VALUES, SHAPE))),
    **{
        f"scipy_{form}.npz": lambda path, form=form: scipy.sparse.save_npz(
            path, MATRIX.asformat(form)
        )
        for form in ("coo", "csr", "csc", "bsr")
    },
    "x.h5": write_hdf5,
    "v73.mat": write_matlab_73,
    "v5.mat": lambda path: scipy.io.savemat(path, {"x": MATRIX.tocsc()}),
}


def convert(*arguments):
    return main(["convert", *map(str, arguments), "--index"])


@pytest.mark.parametrize("name", SOURCES)
def test_every_sparse_format_gives_the_same_bytes_as_write(tmp_path, name):
    SOURCES[name](tmp_path / name)
    assert convert(tmp_path / name, tmp_path / "found.npz", "--log1p") == 0
    expected = relabelled(ttals.read(tmp_path / name).map(np.log1p), Labelling(log1p=True))
    ttals.write(tmp_path / "expected.npz", expected, index=True)
    assert (tmp_path / "found.npz").read_bytes() == (tmp_path / "expected.npz").read_bytes()
    assert len(os.listdir(tmp_path)) == 3


@pytest.mark.parametrize("name", ["x.tns", "unaligned.npz"])
def test_a_given_shape_is_kept_or_refused(tmp_path, capsys, name):
    SOURCES[name](tmp_path / name)
    assert convert(tmp_path / name, tmp_path / "y.npz", "--shape", "99,99,99") == 0
    assert ttals.read(tmp_path / "y.npz").shape == (99, 99, 99)
    for shape in "9,99,99", "99,99":
        assert convert(tmp_path / name, tmp_path / "z.npz", "--shape", shape) == 2
    assert not (tmp_path / "z.npz").exists()


def test_a_file_can_be_indexed_in_place(tmp_path):
    ttals.write(path := tmp_path / "x.npz", tensor := ttals.SparseTensor(COORDS, VALUES))
    assert convert(path, path) == 0
    np.testing.assert_array_equal(ttals.read(path).values, tensor.values)
    assert np.load(path)["version"] == 3


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (text(COORDS + 1) + "1 1 x 1\n", [], "line 9001"),
        ("1 1 -3\n", ["--log1p"], "above -1"),
        ("1 1 1e308\n1 1 1e308\n", [], "is inf"),
        ("tensor\n1\n2\n1\n2\n", [], "indexes are for sparse tensors"),
        ("1 1 1\n", ["--reshape", "1"], "--reshape is for dense arrays"),
    ],
    ids=["line", "log1p", "overflow", "dense", "reshape"],
)
def test_bad_input_is_refused_and_leaves_nothing(tmp_path, capsys, content, flags, message):
    (tmp_path / "x.tns").write_text(content)
    assert convert(tmp_path / "x.tns", tmp_path / "y.npz", *flags) == 2
    assert message in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["x.tns"]


def test_the_disk_is_checked_from_the_first_lines_on(tmp_path, capsys, monkeypatch):
    (tmp_path / "x.tns").write_text("1 1 1 1\n" * 7_000_000 + "never reached\n")
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert convert(tmp_path / "x.tns", tmp_path / "y.npz", "--threads", 1) == 2
    assert "but 100 MB is free" in capsys.readouterr().err


def test_progress_is_shown_on_request(tmp_path, capsys):
    SOURCES["x.tns"](tmp_path / "x.tns")
    assert convert(tmp_path / "x.tns", tmp_path / "y.npz", "--progress") == 0
    shown = capsys.readouterr().err
    assert all(step in shown for step in ("reading", "sorting", "indexing"))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, and caps the heap")
def test_a_tensor_larger_than_the_heap_is_sorted_and_indexed(tmp_path):
    program = """
import re, resource, sys
from ttals._cli import main
from ttals._io import listing
listing.BATCH_BYTES = 1 << 20
used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) << 10
resource.setrlimit(resource.RLIMIT_DATA, (used + (96 << 20),) * 2)
sys.exit(main(["convert", "x.npz", "y.npz", "--index", "--threads", "1"]))
"""
    coords = np.random.default_rng(0).integers(300, size=(3, 6_000_000), dtype=np.int32)
    labels = {"format": "ttals.sparse", "version": 1, "shape": [300] * 3}
    np.savez(tmp_path / "x.npz", **labels, coords=coords, values=np.ones(6_000_000))
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert ttals.read(tmp_path / "y.npz").values.sum() == 6_000_000
