"""Complex values in every format that can hold them, and refusals from the others."""

import gzip

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray
import zarr

import ttals
from complex_cases import complex_train, normal
from file_cases import assert_reads_as, refusal, save
from tensor_cases import as_sparse
from ttals._cli.main import main

ARRAY = (np.arange(24) - 1j * np.arange(24)[::-1]).reshape(4, 3, 2) * (np.arange(2) > 0) / 4
MATRIX = ARRAY.reshape(4, 6)


def as_records(array, names=("real", "imag"), part="f8"):
    return np.rec.fromarrays([array.real, array.imag], [(name, part) for name in names])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_arrays_keep_their_type(dtype, tmp_path):
    array = ARRAY.astype(dtype)
    ttals.write(tmp_path / "x.npy", array)
    ttals.write(tmp_path / "x.npz", array)
    scipy.io.savemat(tmp_path / "x.mat", {"X": array})
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = array
    zarr.save(str(tmp_path / "x.zarr"), array)
    xarray.DataArray(array, name="x").to_zarr(tmp_path / "y.zarr", consolidated=False)
    for path in tmp_path.iterdir():
        assert_reads_as(path, array)


@pytest.mark.parametrize("names", [("real", "imag"), ("Im", "Re")])
@pytest.mark.parametrize("part", ["f8", "i2"])
def test_records_of_two_parts_are_complex_values(names, part, tmp_path):
    records = as_records(4 * ARRAY if "real" in names else 4j * ARRAY.conj(), names, part)
    expected = (4 * ARRAY).astype(np.complex64 if part == "i2" else complex)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = records
        assert ttals.decompose(file["x"], 4).train.fit(expected) == pytest.approx(1)
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        dimensions = [file.createDimension(*it).name for it in zip("abc", ARRAY.shape, strict=True)]
        kind = file.createCompoundType(np.asarray(records).dtype, "pair")
        file.createVariable("x", kind, dimensions)[:] = np.asarray(records)
    np.save(tmp_path / "x.npy", records)
    for path in tmp_path.iterdir():
        assert_reads_as(path, expected)


def test_matlab_7_3_arrays_and_sparse_matrices(tmp_path):
    columns = scipy.sparse.csc_array(MATRIX)
    with h5py.File(tmp_path / "x.mat", "w", userblock_size=512) as file:
        file.create_dataset("X", data=as_records(ARRAY.T)).attrs["MATLAB_class"] = b"double"
        group = file.create_group("S")
        group.attrs.update(MATLAB_class=b"double", MATLAB_sparse=4)
        group.update(data=as_records(columns.data), ir=columns.indices, jc=columns.indptr)
    assert_reads_as(tmp_path / "x.mat", ARRAY, array="X")
    assert_reads_as(tmp_path / "x.mat", MATRIX, array="S")


def test_sparse_forms_of_matlab_and_scipy(tmp_path):
    fields = {"subs": np.argwhere(ARRAY) + 1.0, "vals": ARRAY[ARRAY != 0][:, None]}
    variables = {"S": scipy.sparse.csc_array(MATRIX), "T": fields | {"size": [4.0, 3.0, 2.0]}}
    scipy.io.savemat(tmp_path / "x.mat", variables)
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.csr_array(MATRIX))
    assert_reads_as(tmp_path / "x.mat", MATRIX, array="S")
    assert_reads_as(tmp_path / "x.mat", ARRAY, array="T")
    assert_reads_as(tmp_path / "x.npz", MATRIX)


@pytest.mark.parametrize("is_sparse", [True, False])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian", "skew-symmetric"])
def test_matrix_market_agrees_with_scipy(symmetry, is_sparse, rng, tmp_path):
    half = normal(rng, 6, 6).round(3) * (rng.random((6, 6)) < 0.6)
    other = {"symmetric": half.T, "hermitian": half.conj().T, "skew-symmetric": -half.T}
    matrix = half + other.get(symmetry, 0)
    path = tmp_path / "x.mtx"
    scipy.io.mmwrite(
        path, scipy.sparse.coo_array(matrix) if is_sparse else matrix, symmetry=symmetry
    )
    expected = scipy.io.mmread(path)
    expected = expected.toarray() if is_sparse else expected
    np.testing.assert_allclose(expected, matrix)
    assert_reads_as(path, expected)
    assert_reads_as(save(tmp_path, gzip.compress(path.read_bytes()), "x.mtx.gz"), expected)
    if is_sparse:
        assert main(["convert", str(path), str(tmp_path / "x.npz"), "--index"]) == 0
        assert_reads_as(tmp_path / "x.npz", expected)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("coordinate complex general\n2 2 2\n1 1 1 2\n2 2 3\n", "line 4: the row is too short"),
        ("coordinate complex general\n2 2 1\n1 1 1 nan\n", "not a finite number"),
        ("coordinate real general\n2 2 1\n1 1 1 2\n", "too long"),
        ("array complex general\n2 1\n1 2\n3\n", "a real and an imaginary part"),
    ],
)
def test_a_row_without_both_parts_is_refused(body, cause, tmp_path):
    assert cause in refusal(save(tmp_path, f"%%MatrixMarket matrix {body}", "x.mtx"))


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("index", [False, True])
def test_a_sparse_tensor_is_written_bit_for_bit(index, rng, tmp_path):
    array = normal(rng, 30, 20, 25) * (rng.random((30, 20, 25)) < 0.4)
    ttals.write(tmp_path / "x.npz", as_sparse(array), index=index)
    assert_reads_as(tmp_path / "x.npz", array + 0)


@pytest.mark.parametrize("tensor", [ARRAY, as_sparse(ARRAY)], ids=["dense", "sparse"])
@pytest.mark.parametrize("name", ["x.tns", "x.tns.gz"])
def test_text_refuses_complex_values(tensor, name, tmp_path):
    with pytest.raises(ValueError, match=r"cannot hold complex values; write \.npz"):
        ttals.write(tmp_path / name, tensor)
    assert not list(tmp_path.iterdir())


def test_the_command_exports_complex_values_or_refuses(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    array = complex_train((5, 4, 6), 2).to_dense()
    np.save("x.npy", array)
    assert (
        main(["decompose", "x.npy", "--rank", "2", "--output", "t.npz", "--dtype", "float32"]) == 0
    )
    for name, dtype in ("out.npy", np.complex64), ("out.h5", np.complex64):
        assert main(["export", "t.npz", name, "--dtype", "float32"]) == 0
        np.testing.assert_allclose(ttals.read(name), array.astype(dtype), 1e-4, strict=True)
    assert main(["info", "t.npz"]) == 0
    assert "complex128" in capsys.readouterr().out
    save(tmp_path, "dim_0,dim_1,dim_2\n0,0,0\n", "rows.csv")
    for command in [
        *(["export", "t.npz", f"refused.{suffix}"] for suffix in ("nc", "csv", "parquet")),
        ["predict", "t.npz", "rows.csv", "refused.csv"],
        ["decompose", "x.npy", "--rank", "2", "--log1p"],
    ]:
        assert main(command) != 0
        assert "complex" in capsys.readouterr().err
    assert not list(tmp_path.glob("refused*"))


def read_with_attributes(folder, array, **attributes):
    with h5py.File(folder / "x.h5", "w") as file:
        file.create_dataset("x", data=array).attrs.update(attributes)
    return np.asarray(ttals.read(folder / "x.h5"))


@pytest.mark.parametrize("dtype", ["c8", "c16"])
@pytest.mark.parametrize(
    "fill", [1e20, np.float32(1e20), -999.9, -999, 1e20 + 0.1j, np.complex64(0.1j)]
)
def test_fill_values_apply_at_any_precision(tmp_path, dtype, fill):
    array = ARRAY.astype(dtype)
    array[1, 1, 1] = fill
    found = read_with_attributes(tmp_path, array, _FillValue=fill)
    assert np.argwhere(np.isnan(found.imag)).tolist() == [[1, 1, 1]]


def test_a_fill_value_may_be_a_record(tmp_path):
    found = read_with_attributes(
        tmp_path, as_records(ARRAY), _FillValue=as_records(ARRAY[1, 1, 1:])
    )
    assert np.argwhere(np.isnan(found)).tolist() == [[1, 1, 1]]


def test_a_valid_range_hides_no_complex_value(tmp_path):
    with pytest.warns(UserWarning, match="valid range was not applied"):
        np.testing.assert_array_equal(read_with_attributes(tmp_path, ARRAY, valid_min=2.0), ARRAY)


def test_the_command_takes_a_complex_name_for_the_precision(tmp_path):
    np.save(source := tmp_path / "x.npy", ARRAY + np.random.default_rng(0).random(ARRAY.shape))
    out = tmp_path / "train.npz"
    assert (
        main(["decompose", str(source), "--rank", "1", "--dtype", "complex64", "-o", str(out)]) == 0
    )
    assert np.load(out)["core_0"].dtype == np.complex64
