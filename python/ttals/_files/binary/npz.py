"""The tensors in .npz archives: our binary form, SciPy's, pydata/sparse's, and plain arrays."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..._base.checks import NOT_MISSING_DATA
from ..._base.extras import import_extra
from ..._base.types import Shape
from ..._tensors.adapters import to_native
from ..._tensors.sparse import SparseTensor, adopt
from ..contents import Contents, Options
from ..errors import FileError, check_sizes, reporting_damage
from ..streams import Source
from .archive import Archive

FORMAT = "ttals.sparse"
VERSION = 1


def members_for(tensor: SparseTensor | np.ndarray) -> dict[str, Any]:
    if not isinstance(tensor, SparseTensor):
        return {"values": tensor}
    return {
        "format": FORMAT,
        "version": VERSION,
        "shape": np.array(tensor.shape, np.int64),
        "coords": tensor.coords,
        "values": tensor.values,
    }


def read_npz(source: Source, options: Options) -> Contents:
    archive = Archive(source.stream)
    options.allow("array", format="an .npz file")
    if options.array is None:
        format, names = archive.label("format"), set(archive.names)
        if format == FORMAT:
            return Contents(read_binary(archive), f"{FORMAT} .npz")
        if isinstance(format, str) and format.startswith("ttals."):
            raise FileError(
                f"the file is a {format} file, not a tensor; a saved train opens with "
                "ttals.load, `ttals info` or --init"
            )
        if names >= {"data", "shape", "coords"} or names >= {"data", "indptr", "compressed_axes"}:
            return Contents(_from_pydata(archive), "sparse .npz")
        if names >= {"data", "shape"} and format in ("coo", "csr", "csc", "bsr", "dia"):
            return Contents(_from_scipy(source, archive), "SciPy sparse .npz")
    name = options.pick_array(archive.names)
    return Contents(archive.load(name, mapped=True), f"NumPy .npz, array {name!r}")


def read_binary(archive: Archive, span: slice = slice(None)) -> SparseTensor:
    """Read our binary form, or a span of its entries. It is mapped if it can be."""
    archive.check_version(VERSION)
    shape = _shape_in(archive)
    coords, values = (_member(archive, name, span) for name in ("coords", "values"))
    types = (coords.dtype.str[1:], values.dtype.str[1:])
    if types != ("i4", "f8") or values.ndim != 1 or coords.shape != (len(shape), len(values)):
        raise FileError("coords must be int32 of shape (order, nnz), and values float64 of (nnz,)")
    native = partial(np.require, requirements=["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])
    return adopt(native(coords[:, span], np.int32), native(values[span], np.float64), shape)


def _member(archive: Archive, name: str, span: slice) -> np.ndarray:
    mapped = None if span == slice(None) else archive.map(name)  # a part must not load the whole
    return archive.load(name, mapped=True) if mapped is None else mapped


def _shape_in(archive: Archive) -> Shape:
    sizes = archive.load("shape")
    if sizes.ndim != 1 or sizes.dtype.kind not in "iu":
        raise FileError("the array 'shape' must be a list of integers")
    shape = tuple(sizes.tolist())
    check_sizes(shape)
    return shape


def _from_pydata(archive: Archive) -> SparseTensor:
    """Read pydata/sparse's COO form, which SciPy shares past two modes, or its compressed form."""
    if fill_value := archive.label("fill_value"):
        raise FileError(f"the fill value must be 0, not {fill_value}: {NOT_MISSING_DATA}")
    shape = _shape_in(archive)
    if "coords" in archive.names:
        return SparseTensor(archive.load("coords"), archive.load("data"), shape)
    with reporting_damage("pydata/sparse"):
        # A CSR matrix whose rows run over some modes, and its columns over the others.
        row_modes = archive.load("compressed_axes").tolist()
        modes = row_modes + [mode for mode in range(len(shape)) if mode not in row_modes]
        flat = archive.load("indices").astype(np.int64).ravel()
        if row_modes:
            rows = np.searchsorted(archive.load("indptr"), np.arange(len(flat)), "right") - 1
            flat += rows * math.prod(shape[mode] for mode in modes[len(row_modes) :])
        coords = np.array(np.unravel_index(flat, [shape[mode] for mode in modes]))
    return SparseTensor(coords[np.argsort(modes)], archive.load("data"), shape)


def _from_scipy(source: Source, archive: Archive) -> SparseTensor | np.ndarray:
    _shape_in(archive)
    scipy_sparse = import_extra("scipy.sparse", "formats", "reading SciPy's .npz files")
    with reporting_damage("SciPy sparse"):
        source.stream.seek(0)
        matrix = scipy_sparse.load_npz(source.stream)
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy's conversions trust the indices
    return to_native(matrix)
