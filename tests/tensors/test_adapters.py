import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyttb
import scipy.sparse
import sparse

import ttals
from ttals import SparseTensor
from ttals._cli import main
from ttals._tensors.adapters import to_native

# The last slice of each mode is empty, so a shape guessed from the indices would be wrong.
TENSOR = np.pad(np.random.default_rng(0).integers(-1, 2, (3, 4, 5)) * 1.5, (0, 1))
MATRIX = TENSOR[0]


def assert_sparse(foreign, expected):
    native = to_native(foreign)
    assert isinstance(native, SparseTensor)
    np.testing.assert_array_equal(native.to_dense(), expected, strict=True)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def test_a_sparse_tensor_is_taken_as_it_is():
    tensor = SparseTensor([[0], [1]], [2.0])
    assert to_native(tensor) is tensor


def test_arrays_and_memory_maps_are_not_copied(tmp_path):
    mapped = np.memmap(tmp_path / "tensor", np.uint8, "w+", shape=(2, 3))
    for array in (TENSOR.T[::-2], mapped):
        assert np.shares_memory(to_native(array), array)


def test_nested_lists_become_arrays():
    np.testing.assert_array_equal(to_native(TENSOR.tolist()), TENSOR, strict=True)


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "bsr", "dia", "dok", "lil"])
def test_every_scipy_format(layout, kind):
    assert_sparse(getattr(scipy.sparse, f"{layout}_{kind}")(MATRIX), MATRIX)


@pytest.mark.parametrize("array", [TENSOR, MATRIX[0], 0 * TENSOR])
def test_scipy_coo_of_any_order(array):
    pytest.importorskip("scipy", "1.15")
    assert_sparse(scipy.sparse.coo_array(array), array)


def test_scipy_duplicates_add_in_float64_and_stay_in_the_input():
    coo = scipy.sparse.coo_array((np.uint8([200, 200]), ([1, 1], [0, 0])), shape=(2, 1))
    assert_sparse(coo, np.array([[0.0], [400.0]]))
    assert coo.data.tolist() == [200, 200]


@pytest.mark.parametrize("layout", ["coo", "gcxs", "dok"])
def test_every_pydata_format(layout):
    assert_sparse(sparse.COO.from_numpy(TENSOR).asformat(layout), TENSOR)


def test_pydata_with_narrow_coordinates():
    assert_sparse(sparse.COO.from_numpy(TENSOR, idx_dtype=np.int16), TENSOR)


@pytest.mark.parametrize("fill_value", [1.0, np.nan])
def test_a_fill_value_other_than_zero_is_refused(fill_value):
    with pytest.raises(ValueError, match=r"fill value must be 0.*means zero, not unknown"):
        to_native(sparse.COO.from_numpy(TENSOR, fill_value=fill_value))


def test_pyttb_tensors():
    theirs = pyttb.tensor(TENSOR)
    np.testing.assert_array_equal(to_native(theirs), TENSOR)
    assert np.shares_memory(to_native(theirs), theirs.data)
    assert_sparse(theirs.to_sptensor(), TENSOR)
    assert_sparse(pyttb.sptensor(shape=(2, 3)), np.zeros((2, 3)))


def test_dense_torch_tensors_share_their_memory(torch):
    native = to_native(torch.from_numpy(TENSOR).requires_grad_().permute(2, 1, 0))
    np.testing.assert_array_equal(native, TENSOR.T)
    assert np.shares_memory(native, TENSOR)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16", "float8_e4m3fn"])
def test_narrow_torch_types(torch, dtype):
    np.testing.assert_array_equal(to_native(torch.tensor(TENSOR).to(getattr(torch, dtype))), TENSOR)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("dtype", ["float64", "bfloat16"])
def test_every_sparse_torch_layout(torch, dtype):
    tensor = torch.tensor(TENSOR, dtype=getattr(torch, dtype), requires_grad=True)
    for sparse_modes in (1, 2, 3):
        assert_sparse(tensor.to_sparse(sparse_modes), TENSOR)
    matrix = tensor[0]
    for layout in (matrix.to_sparse_csr(), matrix.to_sparse_csc(), matrix.to_sparse_bsr((1, 2))):
        assert_sparse(layout, MATRIX)
    assert_sparse(torch.stack([matrix, -matrix]).to_sparse_csr(), np.stack([MATRIX, -MATRIX]))


@pytest.mark.filterwarnings("ignore:Sparse")
def test_torch_duplicates_add_in_float64(torch):
    values = torch.tensor([256, 1], dtype=torch.bfloat16)
    assert_sparse(torch.sparse_coo_tensor([[0, 0]], values, (2,)), np.array([257.0, 0]))


@pytest.mark.filterwarnings("ignore:.*prototype")
def test_torch_tensors_that_are_refused(torch):
    with pytest.raises(TypeError, match=r"on meta.*x\.cpu\(\)"):
        to_native(torch.ones(2, device="meta"))
    assert to_native(torch.full((2,), 1j).conj()).tolist() == [-1j, -1j]
    with pytest.raises(TypeError, match="nested"):
        to_native(torch.nested.nested_tensor([torch.ones(1), torch.ones(2)]))
    with pytest.raises(ValueError, match="means zero, not unknown"):
        to_native(torch.masked.masked_tensor(torch.ones(2), torch.tensor([True, False])))


@pytest.mark.parametrize(
    ("obj", "error", "message"),
    [
        ("uber.tns", TypeError, "ttals.read"),
        (Path("uber.tns"), TypeError, "ttals.read"),
        ({(0, 0): 1.0}, TypeError, "not dict"),
        (np.ma.masked_equal(TENSOR, 0), ValueError, "means zero, not unknown"),
    ],
)
def test_other_things_are_refused(obj, error, message):
    with pytest.raises(error, match=message):
        to_native(obj)


def test_an_unrelated_module_named_sparse_does_no_harm(monkeypatch):
    monkeypatch.setitem(sys.modules, "sparse", pytest)
    assert to_native(TENSOR) is TENSOR


def test_no_other_library_is_imported():
    script = (
        "import sys, ttals._tensors.adapters as foreign; foreign.to_native([[1.0]]);"
        "print({'scipy', 'sparse', 'pyttb', 'torch', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_repeated_booleans_stay_true_as_in_scipy(tmp_path):
    matrix = scipy.sparse.coo_array(([True] * 3, ([0, 0, 1], [1, 1, 0])), shape=(2, 2))
    scipy.sparse.save_npz(tmp_path / "x.npz", matrix)
    main(["convert", str(tmp_path / "x.npz"), str(tmp_path / "indexed.npz"), "--index"])
    for tensor in matrix, ttals.read(tmp_path / "x.npz"), ttals.read(tmp_path / "indexed.npz"):
        np.testing.assert_array_equal(to_native(tensor).to_dense(), matrix.toarray())


def test_a_series_has_a_mode_for_each_level_of_its_index():
    log = pd.DataFrame({"city": list("bbab"), "hour": [7, 7, 9, 9]})
    counts = log.groupby(["city", "hour"]).size()
    assert to_native(counts).to_dense().tolist() == counts.unstack(fill_value=0).values.tolist()
    with pytest.warns(UserWarning, match="taken as a matrix"):
        assert to_native(counts.to_frame()).shape == (3, 1)
