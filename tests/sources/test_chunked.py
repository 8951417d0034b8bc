import tracemalloc
from collections import Counter
from itertools import product

import dask.array
import h5py
import numpy as np
import pytest
import xarray
import zarr

import ttals
from label_cases import assert_labelled_as, grid
from train_cases import assert_close, dense, random_train

SHAPE, CHUNKS = (22, 9, 14, 10), (5, 4, 14, 3)
ARRAY = dense(random_train(SHAPE, 3)) + np.random.default_rng(1).normal(0, 0.3, SHAPE)


@pytest.fixture(autouse=True)
def _small_arrays_are_streamed(monkeypatch):
    for module in "_sources.dense.chunked", "_tensors.adapters", "_io.binary.grids":
        monkeypatch.setattr(f"ttals.{module}.HELD_BYTES", 100)
    monkeypatch.setattr("ttals._sources.dense.chunked.BLOCK_ENTRIES", 1 << 12)


class Counted:
    """A chunked array that counts how often each chunk is unpacked."""

    def __init__(self, array, chunks=CHUNKS):
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, chunks
        self.array, self.reads = array, Counter()

    def __getitem__(self, key):
        spans = zip(key, self.chunks, strict=True)
        self.reads.update(product(*(range(s.start // c, -(-s.stop // c)) for s, c in spans)))
        return self.array[key].copy()


def in_hdf5(folder):
    file = h5py.File(folder / "x.h5", "w")
    return file.create_dataset("x", data=ARRAY, chunks=CHUNKS, compression="gzip")


def in_netcdf(folder):
    encoding = {"x": {"chunksizes": CHUNKS, "zlib": True}}
    xarray.DataArray(ARRAY, name="x").to_netcdf(folder / "x.nc", encoding=encoding)
    return xarray.open_dataarray(folder / "x.nc")


def in_zarr(folder):
    stored = zarr.open(folder / "x.zarr", mode="w", shape=SHAPE, chunks=CHUNKS, dtype=float)
    stored[:] = ARRAY
    return stored


def in_dask(folder):
    return dask.array.from_array(ARRAY, ((1, 15, 6), 4, 14, (9, 1)))


@pytest.mark.parametrize("store", [in_hdf5, in_netcdf, in_zarr, in_dask])
def test_each_librarys_chunks_give_the_train_of_the_whole_array(store, tmp_path):
    call = {"rank": 3, "method": "exact", "init": "random", "sweeps": 2, "rng": 0}
    result, expected = ttals.decompose(store(tmp_path), **call), ttals.decompose(ARRAY, **call)
    assert_close(result.train.to_dense(), expected.train.to_dense(), 1e-9)


@pytest.mark.filterwarnings("ignore:sweeps=6 was ignored")
@pytest.mark.parametrize("target", [{"rank": 3}, {"max_error": 0.1}], ids=str)
@pytest.mark.parametrize("method", ["auto", "exact", "sampled", "svd", "randomized_svd"])
def test_every_method_reads_whole_chunks_and_reports_the_true_fit(method, target):
    tensor = Counted(ARRAY)
    result = ttals.decompose(tensor, **target, method=method, sweeps=6, rng=0)
    error = np.linalg.norm(result.train.to_dense() - ARRAY) / np.linalg.norm(ARRAY)
    assert result.fit == pytest.approx(1 - error, abs=1e-9)
    assert error < 0.1
    assert len(set(tensor.reads.values())) == 1  # as each pass unpacks each chunk once


@pytest.mark.parametrize(("method", "passes"), [("svd", 1), ("auto", 6)])
def test_few_passes_are_made(method, passes):
    ttals.decompose(tensor := Counted(ARRAY), 3, method=method, rng=0)
    assert max(tensor.reads.values()) <= passes


def test_a_tiny_error_is_resolved():
    exact = dense(random_train(SHAPE, 3))
    assert ttals.decompose(Counted(exact), 3, rng=0).fit > 1 - 1e-13


def test_the_array_is_never_held():
    tensor = Counted(np.random.default_rng(0).random((40, 40, 40, 40)), (4, 4, 40, 8))
    tracemalloc.start()
    ttals.decompose(tensor, 2, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < tensor.array.nbytes / 8


@pytest.mark.parametrize("method", ["auto", "exact", "sampled", "svd"])
def test_a_gap_in_a_late_chunk_is_refused(method):
    gappy = ARRAY.copy()
    gappy[-1, -1, -1, -1] = np.nan
    with pytest.raises(ValueError, match="complete"):
        ttals.decompose(Counted(gappy), 2, method=method, rng=0)


def test_completion_takes_chunks():
    gappy = np.where(ARRAY > 5, np.nan, ARRAY)
    call = {"rank": 2, "sweeps": 4, "rng": 0}
    assert ttals.complete(Counted(gappy), **call).fit == ttals.complete(gappy, **call).fit


def test_a_run_on_chunks_resumes_to_the_same_bits(tmp_path):
    call = {"rank": 2, "sweeps": 3, "tol": 0, "rng": 0, "checkpoint": tmp_path / "run.npz"}
    ttals.decompose(Counted(ARRAY), **call, callback=lambda sweep: True)
    resumed = ttals.decompose(Counted(ARRAY), **call)
    assert resumed.fit == ttals.decompose(Counted(ARRAY), **call | {"checkpoint": None}).fit


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
@pytest.mark.parametrize("name", ["x.nc", "x.zarr"])
def test_a_file_too_large_for_memory_is_read_as_blocks(name, tmp_path, monkeypatch):
    monkeypatch.setattr("ttals._io.binary.grids.free_memory", lambda: 0)
    array = grid().chunk(day=4, city=3)
    if name == "x.nc":
        array.to_netcdf(tmp_path / name, encoding={"heat": {"zlib": True}})
    else:
        array.to_zarr(tmp_path / name)
    tensor = ttals.read(tmp_path / name)
    assert not isinstance(tensor, np.ndarray)
    assert_close(tensor[4:0:-2, 1], grid().values[4:0:-2, 1])
    train = ttals.decompose(tensor, 2, rng=0).train
    assert_close(train.to_dense(), grid().values)
    assert_labelled_as(train, grid())


def test_a_packed_zarr_array_is_unpacked_or_warned_of(tmp_path):
    heat = xarray.DataArray([[np.nan, 285.5], [280, 290]], dims=("y", "x"), name="heat")
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 280, "_FillValue": -999}
    heat.to_zarr(tmp_path / "x.zarr", encoding={"heat": packing}, consolidated=False)
    np.testing.assert_array_equal(ttals.read(tmp_path / "x.zarr" / "heat"), heat)
    with pytest.warns(UserWarning, match="was not applied"):
        ttals.decompose(zarr.open(tmp_path / "x.zarr")["heat"], rank=1)
